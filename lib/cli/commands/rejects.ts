import type { Dataset } from '../../config/model.ts';
import { count, plural, shortened } from '../../data/wording.ts';
import { commandText } from '../../engine/command-text.ts';
import type { ReplayResult, WaitingRows } from '../../engine/rejects/commands.ts';
import { selectScenario } from '../selection.ts';
import type { Outcome, Session } from '../session.ts';
import type { Printer, TableColumn } from '../terminal/printer.ts';
import { localTime, marks, styled } from '../terminal/text.ts';

const ROWS_SHOWN = 20;
const VALUE_LENGTH = 60;
const NONE = 'No rejected rows are waiting.';
const COLUMNS: TableColumn[] = [
  ...['', 'dataset', 'destination'].map((title) => ({ title })),
  ...['loaded', 'outdated', 'waiting'].map((title) => ({ title, align: 'right' as const })),
];

export async function show(session: Session, name?: string, dataset?: string): Promise<Outcome> {
  const config = await session.config();
  const scenario = selectScenario(config, name);
  const agent = await session.agent();
  const appendedFiles = config.scenarios
    .flatMap(({ name, datasets }) => (name === scenario ? datasets : []))
    .filter(({ source, action }) => source.kind === 'files' && !source.api && action === 'insert');
  const rejects = await agent.ask('rejects show', { scenario, dataset });
  const print = (out: Printer): void => {
    if (rejects.length === 0) out.line(NONE);
    for (const waiting of rejects) {
      printWaiting(out, waiting);
      const appended = appendedFiles.find((each) => each.name === waiting.dataset);
      if (appended) out.block(2, correctionAdvice(scenario, appended, waiting.destination));
    }
  };
  return { ok: true, json: { rejects }, print };
}

export async function replay(session: Session, name?: string, dataset?: string): Promise<Outcome> {
  const scenario = selectScenario(await session.config(), name);
  const agent = await session.agent({
    signal: session.shell.interruption(),
    emit: (event) => session.tell(event),
  });
  const replays = await agent.ask('rejects replay', { scenario, dataset });
  return { ok: replays.every(isCleared), json: { replays }, print: (out) => printReplays(out, replays) };
}

export async function discard(
  session: Session,
  scenario: string,
  dataset: string,
  { destination }: { destination?: string },
): Promise<Outcome> {
  const agent = await session.agent();
  const discards = await agent.ask('rejects discard', { scenario, dataset, destination });
  const print = (out: Printer): void => {
    if (discards.length === 0) out.line(NONE);
    for (const each of discards)
      out.line(
        styled('bold', `${each.dataset} → ${each.destination}`),
        `: ${plural(each.discarded, 'row')} discarded`,
      );
  };
  return { ok: true, json: { discards }, print };
}

function printWaiting(out: Printer, { dataset, destination, waiting, rows }: WaitingRows): void {
  out.line(styled('bold', `${dataset} → ${destination}`), `: ${plural(waiting, 'row')} waiting`);
  const shown = rows.slice(0, ROWS_SHOWN);
  for (const { refusedAt, reason, column, values } of shown) {
    const cells = Object.entries(values).map(
      ([name, cell]) => `${name}=${shortened(cell ?? 'NULL', VALUE_LENGTH)}`,
    );
    out.block(2, cells.join(', ').replaceAll('\n', ' '));
    out.block(4, styled('dim', `${localTime(new Date(refusedAt))}  ${column ? `${column}: ` : ''}${reason}`));
  }
  if (waiting > shown.length)
    out.block(2, styled('dim', `and ${count(waiting - shown.length)} more: --json lists up to 1,000`));
}

function correctionAdvice(scenario: string, { name, destinations }: Dataset, destination: string): string {
  // A new file would also go to the destinations that took the row.
  const how =
    destinations.length > 1
      ? 'Insert the corrected rows yourself'
      : 'Send only the corrected rows, in a new file';
  const discard = commandText('rejects', 'discard', scenario, name, '--destination', destination);
  return `The files' other rows are loaded, and a corrected file would append them again. ${how}, and then use ${discard}.`;
}

function printReplays(out: Printer, replays: ReplayResult[]): void {
  if (replays.length === 0) return out.line(NONE);
  const rows = replays.map((result) => [
    isCleared(result) ? marks.good : marks.bad,
    result.dataset,
    result.destination,
    ...[result.loaded, result.outdated, result.waiting].map(count),
  ]);
  out.table(COLUMNS, rows);
  for (const { dataset, destination, error } of replays)
    if (error) out.block(2, `${dataset} → ${destination}: ${error}`);
  if (replays.some(({ waiting, error }) => waiting > 0 && !error))
    out.line('Some rows were refused again. `rejects show` says why, and `rejects discard` gives them up.');
}

function isCleared({ waiting, error }: ReplayResult): boolean {
  return waiting === 0 && error === undefined;
}
