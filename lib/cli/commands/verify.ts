import type { Verdict, VerifyReport } from '../../engine/verify.ts';
import { toldOnce } from '../same-message.ts';
import { selectScenario } from '../selection.ts';
import type { Outcome, Session } from '../session.ts';
import type { Printer, TableColumn } from '../terminal/printer.ts';
import { count, marks, styled, type Span } from '../terminal/text.ts';

const KEYS_SHOWN = 20;
const COUNTED = ['missing', 'extra', 'different', 'pending'] as const;
const COLUMNS: TableColumn[] = [
  ...['', 'dataset', 'destination', 'result'].map((title) => ({ title })),
  ...['rows', ...COUNTED].map((title) => ({ title, align: 'right' as const })),
];

const MARKS: Record<Verdict['status'], Span> = {
  equal: marks.good,
  repaired: marks.good,
  skipped: marks.idle,
  different: marks.bad,
  failed: marks.bad,
};

const SUMMARIES: Record<VerifyReport['status'], Span> = {
  equal: styled('green', 'has no differences'),
  different: styled('red', 'differs from its source'),
  failed: styled('red', 'could not be compared in full'),
  busy: styled('yellow', 'is running'),
};

export async function verify(
  session: Session,
  name: string | undefined,
  flags: { dataset?: string[]; repair?: boolean; allowDeletes?: boolean },
): Promise<Outcome> {
  const scenario = selectScenario(await session.config(), name);
  const agent = await session.agent({
    signal: session.shell.interruption(),
    emit: (event) => session.tell(event),
  });
  const { dataset: datasets, repair, allowDeletes } = flags;
  const request = { scenario, datasets, repair, allowDeletes };
  const report = await agent.ask('verify', request);
  return { ok: report.status === 'equal', json: report, print: (out) => printReport(out, report) };
}

function printReport(out: Printer, { scenario, status, tables, message }: VerifyReport): void {
  if (status === 'equal' && tables.every((table) => table.status === 'skipped')) {
    out.line(styled('bold', scenario), ' has no table to compare');
  } else {
    const wasRepaired = status === 'equal' && tables.some((table) => table.status === 'repaired');
    out.line(
      styled('bold', scenario),
      ' ',
      wasRepaired ? styled('green', 'was repaired') : SUMMARIES[status],
    );
  }
  if (message) out.block(2, message);
  if (tables.length > 0) out.table(COLUMNS, tables.map(rowOf));
  const detailed = tables.filter((table) => table.message || table.keys.length > 0);
  const saying = (table: Verdict) => [table.status, table.message, table.keyColumns, table.keys];
  for (const { first, places } of toldOnce(detailed, saying)) printDetails(out, places, first);
}

function rowOf({ status, dataset, destination, counts }: Verdict): Span[] {
  const numbers = (['source', ...COUNTED] as const).map((name) =>
    counts?.[name] ? count(counts[name]) : styled('dim', '-'),
  );
  return [MARKS[status], dataset, destination, status, ...numbers];
}

function printDetails(out: Printer, places: string, { status, message, keyColumns, keys }: Verdict): void {
  out.line();
  out.line('  ', MARKS[status], ' ', styled('bold', places));
  if (message) out.block(4, message);
  for (const { finding, key } of keys.slice(0, KEYS_SHOWN)) {
    const cells = key.map((cell, at) => `${keyColumns[at] ? `${keyColumns[at]}=` : ''}${cell ?? 'NULL'}`);
    out.block(4, `${finding.padEnd(9)} ${cells.join(', ').replaceAll('\n', ' ')}`);
  }
  if (keys.length > KEYS_SHOWN) out.block(4, styled('dim', 'and more: --json lists the first 1,000'));
}
