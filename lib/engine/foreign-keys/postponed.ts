import { createHash } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import type { Dataset, Destination } from '../../config/model.ts';
import { RowBatch } from '../../data/batch.ts';
import { terminal } from '../../data/errors.ts';
import type { StoredRecord } from '../../state/store.ts';
import { textsOf } from '../compare/comparable.ts';
import { jobOf, type Run, type Setting } from '../job.ts';
import type { Outcomes } from './last-deletes.ts';

/** The keys of rows that are gone from the source, and wait until no row refers to them. */
export interface Postponed {
  /** The table's key columns. */
  columns: string[];
  /** The blob has the keys in the layout of a batch, and is named by their digest. */
  blob: string;
  runId: string;
  /** The load that found them. While that is the last, later runs delete them too: its file does not come again. */
  receipt?: string;
}

const KIND = 'postponed';
/** The runs that end with `deleteLast`, each with the tables from which it has deleted. */
const postponing = new WeakMap<Run, { dataset: Dataset; destination: Destination }[]>();

/** The caller promises to end the run with `deleteLast`. */
export function allowPostponing(run: Run): void {
  postponing.set(run, []);
}

export async function deleteLast(run: Run, outcomes: Outcomes): Promise<void> {
  const records = await listPostponed(run);
  if (records.length > 0) await (await import('./last-deletes.ts')).deletePostponed(run, records, outcomes);
  for (const { dataset, destination } of postponing.get(run)?.splice(0) ?? []) {
    if (!outcomes.succeeded(dataset.name, destination.name)) continue;
    const { followSourceRules } = await import('./source-rules.ts');
    await followSourceRules(run, dataset, destination, outcomes).catch((error: unknown) =>
      outcomes.fail(jobOf(run, dataset), destination.name, error),
    );
  }
}

export function noteDeletion({ run, dataset }: Setting, destination: Destination): void {
  const noted = run && postponing.get(run);
  if (!noted?.some((each) => each.dataset === dataset && each.destination === destination))
    noted?.push({ dataset, destination });
}

export function mayPostpone(run: Run | undefined): boolean {
  return run !== undefined && postponing.has(run);
}

export async function postpone(
  { run, dataset }: Setting,
  destination: string,
  about: Pick<Postponed, 'columns' | 'receipt'>,
  keys: Set<string>,
): Promise<void> {
  const bytes = Buffer.from(`${[...keys].join('\n')}\n`);
  const record: Postponed = { ...about, blob: blobName(bytes), runId: run!.record.runId };
  await run!.lease.writeBlob(record.blob, [bytes]);
  await run!.lease.write([KIND, dataset.name, destination], record);
}

/** The keys that a comparison of this run has left waiting. */
export async function postponedInRun({ run, dataset }: Setting, destination: string): Promise<string[]> {
  const record = await run?.host.state.read<Postponed>(run.scenario.name, [KIND, dataset.name, destination]);
  return record && record.runId === run!.record.runId && dataset.action === 'merge'
    ? keysOf(run!, record)
    : [];
}

/** Each record's key goes on with its dataset and destination. */
function listPostponed({ host, scenario }: Run): Promise<StoredRecord<Postponed>[]> {
  return host.state.list<Postponed>(scenario.name, [KIND]);
}

export async function keysOf({ host, scenario }: Run, { blob }: Postponed): Promise<string[]> {
  const bytes = await buffer(host.state.readBlob(scenario.name, blob));
  if (blobName(bytes) !== blob)
    throw terminal("The state's list of rows to delete is damaged. Load the dataset again.");
  return textsOf(new RowBatch(bytes));
}

export async function sweepPostponed(run: Run): Promise<void> {
  const kept = new Set((await listPostponed(run)).map(({ value }) => value.blob));
  for (const name of await run.host.state.listBlobs(run.scenario.name, `${KIND}-`))
    if (!kept.has(name)) await run.lease.removeBlob(name);
}

function blobName(bytes: Buffer): string {
  return `${KIND}-${createHash('sha256').update(bytes).digest('hex')}`;
}
