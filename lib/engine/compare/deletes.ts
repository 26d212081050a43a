import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Dataset, QuerySource } from '../../config/model.ts';
import { nextTimes } from '../../config/schedule.ts';
import type { Batches } from '../../data/batch.ts';
import { indexOfName, type Cell } from '../../data/columns.ts';
import { messageOf, terminal } from '../../data/errors.ts';
import { ScratchFile } from '../../data/scratch-file.ts';
import { keys, type DeletesCheck } from '../../state/records.ts';
import type { Delivery } from '../delivery.ts';
import { databaseOf } from '../destinations/database-of.ts';
import type { TableKeeper } from '../destinations/table-keeper.ts';
import { nowOf, type Job } from '../job.ts';
import { OutOfTime } from '../read-limit.ts';
import { isRefusal } from '../rejects/search.ts';
import { RowSpool } from '../row-spool.ts';
import { textsOf } from './comparable.ts';
import { compare } from './comparison.ts';
import type { KeyRows } from './differences.ts';
import { goneAmong } from './gone.ts';
import { brakeFor, mend } from './mend.ts';
import { withPairing } from './pairing.ts';
import { loadAgain } from './returned.ts';
import { keysOnly, type Pairing, type Sides } from './sides.ts';

const MISSING_KEYS_REMEMBERED = 100_000;
const DELETED_KEYS_REMEMBERED = 5000;
const ABSENT_KEYS_WATCHED = 100;
const REPAIR = '`verify` lists them, and `verify --repair` loads them.';
const NEVER_LOADED =
  'The source has rows that the table lacks and that no delta brings, such as deleted rows that were put back ' +
  `with their old watermark. ${REPAIR}`;

interface Outcome extends Required<Pick<DeletesCheck, 'absent' | 'deleted'>> {
  rowsDeleted: number;
  /** The keys that an earlier check deleted, and that the source has again. */
  returned: Cell[][];
}

/** Removes or marks the rows that are gone from `full`, at each table that this run has brought up to date. */
export async function followDeletes(job: Job, source: QuerySource, deliveries: Delivery[]): Promise<void> {
  for (const delivery of deliveries) {
    const { report, destination } = delivery;
    if (!['loaded', 'unchanged', 'skipped'].includes(report.status) || !databaseOf(destination)) continue;
    try {
      await check(job, source, delivery);
    } catch (error) {
      if (error instanceof OutOfTime) delivery.reopen();
      else delivery.fail(error, 'destination');
    }
  }
}

async function check(job: Job, source: QuerySource, delivery: Delivery): Promise<void> {
  const { host, scenario, dataset, run } = job;
  const { report, destination, checkpoint } = delivery;
  const key = keys.deletes(dataset.name, destination.name);
  const startedAt = new Date(nowOf(host));
  const last = await host.state.read<DeletesCheck>(scenario.name, key);
  if (!checkpoint.value.loaded || !(await isDue(dataset, last, startedAt))) return;
  const { rowsDeleted, returned, absent, deleted } = await withPairing(
    job,
    source,
    delivery,
    (pairing, keeper) => deleteGone(job, pairing, keeper, new Set(last?.deleted)),
  );
  const stillAbsent = absent.filter((each) => last?.absent?.includes(each)).length;
  if (stillAbsent > (last?.stillAbsent ?? 0) && !checkpoint.current.rejects?.waiting)
    job.notify('warning', NEVER_LOADED, destination.name);
  const isNews =
    absent.length > 0 || last?.absent?.length || !isDeepStrictEqual(deleted, last?.deleted ?? []);
  if (dataset.deletes?.schedule || isNews)
    await run.lease.write(key, { checkedAt: startedAt.toISOString(), absent, stillAbsent, deleted });

  const rowsLoaded = returned.length > 0 ? await loadReturned(job, source, delivery, returned) : 0;
  report.rowsLoaded += rowsLoaded;
  if (rowsDeleted > 0) report.rowsDeleted = rowsDeleted;
  if (rowsDeleted + rowsLoaded > 0) delivery.end('loaded');
}

/** It is tried once and only warns, so that a row which the table refuses cannot fail every run. */
async function loadReturned(
  job: Job,
  source: QuerySource,
  delivery: Delivery,
  returned: Cell[][],
): Promise<number> {
  try {
    return await withPairing(job, source, delivery, (pairing, keeper) =>
      loadAgain(job, pairing, keeper, returned),
    );
  } catch (error) {
    job.run.signal.throwIfAborted();
    const message = `Deleted rows are back at the source, and could not be loaded again: ${messageOf(error)} ${REPAIR}`;
    job.notify('warning', message, delivery.destination.name);
    return 0;
  }
}

async function isDue({ deletes }: Dataset, last: DeletesCheck | undefined, now: Date): Promise<boolean> {
  if (!deletes?.schedule || !last) return true;
  const [next] = await nextTimes(deletes.schedule, new Date(last.checkedAt), 1);
  return next !== undefined && next <= now;
}

/** `deleted` has the digests of the keys that earlier checks deleted, oldest first. */
async function deleteGone(
  job: Job,
  pairing: Pairing,
  keeper: TableKeeper,
  deleted: Set<string>,
): Promise<Outcome> {
  const scratch = new ScratchFile();
  try {
    const sides = keysOnly(pairing);
    const found = await compare(job, { pairing, sides, scratch, differs: isOnOneSide });
    const unmatched = { source: new RowSpool(scratch), target: new RowSpool(scratch), bytes: 0 };
    const missing = new Set<string>();
    const returned: Cell[][] = [];
    for (const rows of found.suspects) {
      if (!isOnOneSide(rows)) continue;
      const side = rows.source.length > 0 ? 'source' : 'target';
      const { batch, row, text } = rows[side][0]!;
      unmatched[side].add(batch, row);
      unmatched.bytes += text.length + 1;
      if (side === 'target') continue;
      if (missing.size < MISSING_KEYS_REMEMBERED) missing.add(text);
      if (deleted.size > 0 && deleted.delete(digestOf(text)))
        returned.push(sides.keys.map((column) => batch.cell(row, column)));
    }

    const gone = goneAmong(unmatched, sides, scratch);
    // A row that is put back with its old watermark is in no delta.
    const marked = missing.size > 0 ? sides.marked?.() : undefined;
    const back = marked && (await rowsWhere(sides, marked, (key) => missing.delete(key), scratch));
    const refusal = brakeFor(pairing, gone.count, found.targetRows);
    if (refusal !== undefined) throw terminal(refusal);
    await mend(job, pairing, keeper, sides, { gone, back }).catch((error: unknown) => {
      throw isRefusal(error) ? keptByTable(error) : error;
    });
    return {
      rowsDeleted: gone.count,
      returned,
      absent: [...missing].slice(0, ABSENT_KEYS_WATCHED).map(digestOf),
      deleted: canLoadAgain(pairing, sides) ? withDigests([...deleted], sides, gone) : [],
    };
  } finally {
    scratch.close();
  }
}

/** No refusal of a loaded row, so `max.rejects` would not help. */
function keptByTable(cause: Error): Error {
  return terminal(
    `Rows are gone from the source, and the table refuses their deletion: ${cause.message} Nothing was deleted. ` +
      'Remove what refers to them, or change the constraint.',
    { cause },
  );
}

function isOnOneSide({ source, target }: KeyRows): boolean {
  return source.length === 0 || target.length === 0;
}

/** The source cannot be asked for a masked key. */
function canLoadAgain({ dataset: { deletes, masks } }: Pairing, { queries }: Sides): boolean {
  const { columns } = queries.source.shape;
  return deletes?.mode === 'hard' && masks.every(({ column }) => indexOfName(columns, column) < 0);
}

function withDigests(earlier: string[], sides: Sides, gone: RowSpool): string[] {
  let latest: string[] = [];
  for (const batch of gone)
    latest = [...latest, ...textsOf(sides.comparable(batch))].slice(-DELETED_KEYS_REMEMBERED);
  return [...earlier, ...latest.map(digestOf)].slice(-DELETED_KEYS_REMEMBERED);
}

async function rowsWhere(
  sides: Sides,
  batches: Batches,
  test: (key: string) => boolean,
  scratch: ScratchFile,
): Promise<RowSpool> {
  const chosen = new RowSpool(scratch);
  for await (const batch of batches) {
    textsOf(sides.comparable(batch)).forEach((key, row) => test(key) && chosen.add(batch, row));
  }
  return chosen;
}

function digestOf(key: string): string {
  return createHash('sha256').update(key).digest('base64url').slice(0, 12);
}
