import type { Dataset, QuerySource } from '../../config/model.ts';
import { nextTimes } from '../../config/schedule.ts';
import { ScratchFile } from '../../data/scratch-file.ts';
import { keys, type DeletesCheck } from '../../state/records.ts';
import type { Delivery } from '../delivery.ts';
import { databaseOf } from '../destinations/database-of.ts';
import { noteMirrored } from '../destinations/ownership.ts';
import type { TableKeeper } from '../destinations/table-keeper.ts';
import { wasObstructed } from '../destinations/untangle.ts';
import { postponedInRun } from '../foreign-keys/postponed.ts';
import { nowOf, type Job } from '../job.ts';
import { OutOfTime } from '../read-limit.ts';
import { runReconciled } from '../reconcile/reconcile.ts';
import { RowSpool } from '../row-spool.ts';
import { compare } from './comparison.ts';
import type { KeyRows } from './differences.ts';
import { mend } from './mend.ts';
import { withPairing } from './pairing.ts';
import { loadMissing } from './returned.ts';
import { keysOnly, type Pairing } from './sides.ts';

/** Removes or marks the rows that are gone from `full`, at each table that this run has brought up to date. */
export async function followDeletes(job: Job, source: QuerySource, deliveries: Delivery[]): Promise<void> {
  for (const delivery of deliveries) {
    const { report, destination } = delivery;
    if (!databaseOf(destination)) continue;
    try {
      if (wasObstructed(job, destination.name) && report.status === 'failed')
        await deleteFirst(job, source, delivery);
      if (['loaded', 'unchanged', 'skipped'].includes(report.status)) await check(job, source, delivery);
    } catch (error) {
      if (error instanceof OutOfTime) delivery.reopen();
      else delivery.fail(error, 'destination');
    }
  }
}

/** A new row may take the unique value of one that is gone. Its load is tried again once that has given way. */
async function deleteFirst(job: Job, source: QuerySource, delivery: Delivery): Promise<void> {
  await delivery.settle();
  const { loaded, backfill } = delivery.checkpoint.value;
  if (job.dataset.deletes?.mode !== 'hard' || !loaded || backfill) return;
  const { rowsDeleted } = await withPairing(job, source, delivery, (pairing, keeper) =>
    matchKeys(job, pairing, keeper, false),
  );
  if (rowsDeleted === 0) return;
  delivery.report.rowsDeleted = rowsDeleted;
  delivery.reopen();
  await runReconciled(job, source, [delivery]);
}

async function check(job: Job, source: QuerySource, delivery: Delivery): Promise<void> {
  const { host, scenario, dataset, run } = job;
  const { report, destination, checkpoint } = delivery;
  const key = keys.deletes(dataset.name, destination.name);
  const startedAt = new Date(nowOf(host));
  const last = dataset.deletes?.schedule && (await host.state.read<DeletesCheck>(scenario.name, key));
  if (!(await isDue(dataset, last, startedAt))) return;
  // A first extract with no rows leaves the dataset unloaded, though its table may have rows from before a reset.
  if (!checkpoint.value.loaded && !(await delivery.target.columns?.())) return;
  const { rowsDeleted, rowsLoaded } = await withPairing(job, source, delivery, (pairing, keeper) =>
    matchKeys(job, pairing, keeper),
  );
  // Deletes that wait for other tables may yet fail, and only a new comparison would try them again.
  if (dataset.deletes?.schedule && (await postponedInRun(job, destination.name)).length === 0)
    await run.lease.write(key, { checkedAt: startedAt.toISOString() } satisfies DeletesCheck);

  report.rowsLoaded += rowsLoaded;
  // Rows that wait for other tables are found by each comparison of the run.
  if (rowsDeleted > 0) report.rowsDeleted = Math.max(rowsDeleted, report.rowsDeleted ?? 0);
  if (rowsDeleted + rowsLoaded > 0) delivery.end('loaded');
}

async function isDue({ deletes }: Dataset, last: DeletesCheck | undefined, now: Date): Promise<boolean> {
  if (!deletes?.schedule || !last) return true;
  const [next] = await nextTimes(deletes.schedule, new Date(last.checkedAt), 1);
  return next !== undefined && next <= now;
}

/** Deletes the rows that only the table has, and loads those that only the source has. */
async function matchKeys(
  job: Job,
  pairing: Pairing,
  keeper: TableKeeper,
  loads = true,
): Promise<{ rowsDeleted: number; rowsLoaded: number }> {
  const scratch = new ScratchFile();
  try {
    const sides = keysOnly(pairing);
    const found = await compare(job, { pairing, sides, scratch, differs: isOnOneSide });
    const [gone, missing] = [new RowSpool(scratch), new RowSpool(scratch)];
    for (const rows of found.suspects) {
      if (!isOnOneSide(rows)) continue;
      const { batch, row } = rows.source[0] ?? rows.target[0]!;
      // A NULL identifies no row.
      if (sides.keys.some((column) => batch.isNullAt(batch.cellStart(row, column)))) continue;
      (rows.source.length > 0 ? missing : gone).add(batch, row);
    }

    const rowsDeleted = await mend(job, pairing, keeper, sides, {
      gone,
      present: missing,
      tableRows: found.targetRows,
    });
    if (pairing.dataset.deletes?.mode === 'hard') await noteMirrored(job, pairing.destination.name);
    const rowsLoaded = loads && missing.count > 0 ? await loadMissing(job, pairing, keeper, missing) : 0;
    return { rowsDeleted, rowsLoaded };
  } finally {
    scratch.close();
  }
}

function isOnOneSide({ source, target }: KeyRows): boolean {
  return source.length === 0 || target.length === 0;
}
