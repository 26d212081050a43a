import type { Dataset, Scenario } from '../config/model.ts';
import type { Column } from '../data/columns.ts';
import { messageOf, terminal } from '../data/errors.ts';
import { exportSheet, importSheet } from '../state/metrics-sheet.ts';
import { applyEdit, newCheckpoint, type PositionEdit } from '../state/position-edit.ts';
import { keys, type DatasetStatus, type LoadReport } from '../state/records.ts';
import type { Lease } from '../state/store.ts';
import { databaseOf } from './destinations/database-of.ts';
import { markSeen } from './file-source/seen.ts';
import type { Host } from './host.ts';
import { applyEdits, editFor, readCheckpoint } from './positions.ts';
import { appendsAllAgain } from './query-choice.ts';
import { keptAsItIs } from './reconcile/keep.ts';
import { BadRequest, findNamed } from './request.ts';
import { rememberTables } from './tables/discovery.ts';
import { scaleOf } from './watermark/scale.ts';
import { LEASE_MS } from './worker.ts';

/** How far one destination has got with one dataset, as the next run will see it. */
export interface PositionView {
  scenario: string;
  dataset: string;
  destination: string;
  loaded: boolean;
  watermark?: string;
  /** The value of the `LAST_` tokens. */
  extractedAt?: string;
  /** A long extract has begun, and the next run resumes it. */
  unfinished: boolean;
  last?: LoadReport;
}

type Selection = Pick<PositionEdit, 'dataset' | 'destination'>;

const ANY_TIME = { name: '', type: { kind: 'timestamp', precision: 9, zoned: false } } as const;
const ANY_NUMBER = { name: '', type: { kind: 'decimal' } } as const;
const UTC_CLOCK = { local: '2000-01-01 00:00:00', utc: '2000-01-01 00:00:00+00' };

/** Takes no lease, so it also works during a run. */
export async function showPositions(
  host: Host,
  scenario: Scenario,
  dataset?: string,
): Promise<PositionView[]> {
  const datasets =
    dataset === undefined ? scenario.datasets : [findNamed('dataset', scenario.datasets, dataset)];
  const waiting = (await host.sheet?.edits(scenario)) ?? [];
  return (await Promise.all(datasets.map((each) => viewsOf(host, scenario, each, waiting)))).flat();
}

/**
 * For a dataset with no watermark column, the value is the time that the `LAST_` tokens stand for.
 * `keep` accepts a position that no longer fits.
 */
export async function setPosition(
  host: Host,
  scenario: Scenario,
  selection: Selection,
  typed: string,
): Promise<PositionView[]> {
  const { dataset, selected } = select(scenario, selection);
  const { source } = dataset;
  const value = typed.trim();
  const destinations = selected.destination
    ? [selected.destination]
    : dataset.destinations.map(({ name }) => name);
  if (source.kind === 'query' && value.toLowerCase() === 'keep') {
    await editPositions(host, scenario, [], async (lease) => {
      for (const destination of destinations) {
        const stored = await readCheckpoint(host, scenario, dataset.name, destination);
        await lease.advance(
          keys.position(dataset.name, destination),
          keptAsItIs(stored ?? newCheckpoint({ loaded: false })),
        );
      }
    });
    return showPositions(host, scenario, dataset.name);
  }
  if (source.kind === 'files' && !source.api) {
    if (value.toLowerCase() !== 'seen') {
      throw new BadRequest(
        `${dataset.name} loads files, and has no watermark. Write seen to mark its files as loaded.`,
      );
    }
    await editPositions(host, scenario, [], (lease) =>
      markSeen(host, lease, { scenario, dataset, source, destinations }),
    );
    return showPositions(host, scenario, dataset.name);
  }
  const field = source.kind === 'query' ? source.watermarkField : source.api?.watermarkField;
  const column = field === undefined ? ANY_TIME : await knownColumn(host, scenario, dataset, field);
  const canonical = canonicalValue(value, column);
  const change = field === undefined ? { extractedAt: canonical } : { watermark: value };
  await editPositions(host, scenario, [{ ...selected, loaded: true, ...change }]);
  return showPositions(host, scenario, dataset.name);
}

export async function resetPosition(
  host: Host,
  scenario: Scenario,
  selection: Selection,
): Promise<PositionView[]> {
  const { dataset, selected } = select(scenario, selection);
  const appended = appendsAllAgain(dataset) ? await showPositions(host, scenario, dataset.name) : [];
  await editPositions(host, scenario, [{ ...selected, loaded: false }]);
  for (const { destination, loaded, unfinished } of appended) {
    const isTable = databaseOf(findNamed('destination', dataset.destinations, destination)) !== undefined;
    if (!isTable || !(loaded || unfinished) || (selected.destination ?? destination) !== destination)
      continue;
    const message =
      'With action=insert, the next run appends every row again. Empty the table first, unless you want that.';
    host.emit?.({ scenario: scenario.name, dataset: dataset.name, destination, type: 'warning', message });
  }
  return showPositions(host, scenario, dataset.name);
}

export async function exportPositions(host: Host, scenario: Scenario): Promise<string> {
  // An old agent's metrics file is all edits, until a run takes it over.
  if ((await host.sheet?.edits(scenario))?.length) await editPositions(host, scenario, []);
  return exportSheet(host.state, scenario);
}

/** A dataset that the file does not name keeps its position. `unknown` are the rows that name no dataset. */
export async function importPositions(
  host: Host,
  scenario: Scenario,
  bytes: Uint8Array,
  file: string,
): Promise<{ positions: PositionView[]; unknown: string[] }> {
  let sheet: ReturnType<typeof importSheet>;
  try {
    sheet = importSheet(scenario, bytes, file);
  } catch (error) {
    throw new BadRequest(messageOf(error));
  }
  if (sheet.edits.length === 0) {
    throw new BadRequest(`${file} names no dataset of ${scenario.name}. Is it another scenario's file?`);
  }
  await editPositions(host, scenario, sheet.edits);
  return { positions: await showPositions(host, scenario), unknown: sheet.unknown };
}

async function editPositions(
  host: Host,
  scenario: Scenario,
  edits: PositionEdit[],
  then?: (lease: Lease) => Promise<void>,
): Promise<void> {
  const lease = await host.state.acquire(scenario.name, LEASE_MS);
  if (lease.held) {
    throw terminal(`${scenario.name} is running (${lease.holder}). Try again when that run has ended.`);
  }
  try {
    await rememberTables(host, scenario, lease);
    await applyEdits(host, scenario, lease, edits);
    await then?.(lease);
  } finally {
    await lease.release();
  }
}

async function viewsOf(
  host: Host,
  scenario: Scenario,
  dataset: Dataset,
  waiting: PositionEdit[],
): Promise<PositionView[]> {
  const status = await host.state.read<DatasetStatus>(scenario.name, keys.status(dataset.name));
  const reports = new Map(Object.entries(status ?? {}));
  const views = dataset.destinations.map(async ({ name: destination }) => {
    const stored = await readCheckpoint(host, scenario, dataset.name, destination);
    const edit = editFor(waiting, dataset, destination);
    const position = (edit ? applyEdit(stored, edit) : stored)?.value;
    return {
      scenario: scenario.name,
      dataset: dataset.name,
      destination,
      loaded: position?.loaded ?? false,
      watermark: position?.watermark,
      extractedAt: position?.extractedAt?.local,
      unfinished: position?.backfill !== undefined,
      last: reports.get(destination)?.last,
    };
  });
  return Promise.all(views);
}

function select(scenario: Scenario, selection: Selection): { dataset: Dataset; selected: Selection } {
  const dataset = findNamed('dataset', scenario.datasets, selection.dataset);
  const destination =
    selection.destination === undefined
      ? undefined
      : findNamed('destination', dataset.destinations, selection.destination).name;
  return { dataset, selected: { dataset: dataset.name, destination } };
}

/** The watermark column as a run has seen it, if one has. */
async function knownColumn(
  host: Host,
  scenario: Scenario,
  dataset: Dataset,
  field: string,
): Promise<Column | undefined> {
  for (const { name } of dataset.destinations) {
    const column = (await readCheckpoint(host, scenario, dataset.name, name))?.value.watermarkColumn;
    if (column?.name.toLowerCase() === field.toLowerCase()) return column;
  }
  return undefined;
}

/** Refuses now what would otherwise fail the next run. */
function canonicalValue(typed: string, column: Pick<Column, 'name' | 'type'> | undefined): string {
  for (const each of column ? [column] : [ANY_TIME, ANY_NUMBER]) {
    const canonical = scaleOf(each).parse(typed, UTC_CLOCK);
    if (canonical !== undefined) return canonical;
  }
  throw new BadRequest(
    `"${typed}" is not a ${column?.type.kind ?? 'time or number'} value. ` +
      'Write a time as "2026-01-31 23:59:59" and a number as 1234.5.',
  );
}
