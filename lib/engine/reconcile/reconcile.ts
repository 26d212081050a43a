import { randomUUID } from 'node:crypto';
import type { QuerySource } from '../../config/model.ts';
import { isTransient } from '../../data/errors.ts';
import { activityOf } from '../../databases/activity.ts';
import { unfinished, type Delivery } from '../delivery.ts';
import type { SliceWork } from '../host.ts';
import type { Job, Run } from '../job.ts';
import { openAhead, runQueries } from '../query-run.ts';
import { OutOfTime } from '../read-limit.ts';
import { copyMismatch, tableDestination } from './copy-check.ts';
import { isReconciled } from './mismatch.ts';
import { hasMoved, placeOf } from './table-check.ts';

/**
 * Brings destinations up to date from a query. One whose position turns out not to fit is loaded again in full,
 * if that doubles nothing.
 */
export async function runReconciled(
  job: Job,
  source: QuerySource,
  deliveries: Delivery[],
): Promise<SliceWork[]> {
  if (job.run.record.options.range) return runQueries(job, source, unfinished(deliveries));
  const slices = await (isReconciled(job.dataset)
    ? runChecked(job, source, deliveries)
    : runQueries(job, source, unfinished(deliveries)));
  for (const delivery of deliveries.filter((each) => isCurrent(each) && each.checkpoint.value.unconcealed))
    await delivery.attempt(async () => (await import('./clear-values.ts')).removeClearValues(job, delivery));
  return slices;
}

function isCurrent({ report }: Delivery): boolean {
  return report.status === 'loaded' || report.status === 'unchanged';
}

async function runChecked(job: Job, source: QuerySource, deliveries: Delivery[]): Promise<SliceWork[]> {
  const isSure = ({ checkpoint: { value } }: Delivery): boolean =>
    !value.doubt || value.backfill !== undefined;

  // A doubt that an earlier run has left comes before any more rows.
  for (const delivery of unfinished(deliveries)) await settleDoubt(job, source, delivery);
  for (const delivery of unfinished(deliveries))
    if (idleTable(job, delivery)) openAhead(job, delivery.destination);
  const slices = await runQueries(job, source, unfinished(deliveries).filter(isSure));
  for (const delivery of deliveries.filter(isCurrent)) await checkIdleTable(job, delivery);
  for (const delivery of deliveries.filter(isCurrent)) await settleDoubt(job, source, delivery);

  const mismatched = deliveries.filter(({ mismatch }) => mismatch);
  for (const delivery of mismatched) await delivery.attempt(() => restart(job, delivery));
  return [...slices, ...(await runQueries(job, source, unfinished(mismatched)))];
}

/** As a reset does. The new generation voids a receipt that no longer agrees. */
async function restart(job: Job, delivery: Delivery): Promise<void> {
  const { mismatch, destination, checkpoint } = delivery;
  if (!mismatch?.allowsReload(job.dataset, destination)) return;
  const { isEmpty, unconcealed = [] } = mismatch.details;
  const { referenced, unconcealed: earlier = [] } = checkpoint.value;
  const masked = [...new Set([...earlier, ...unconcealed])];
  delivery.reopen();
  await checkpoint.save({
    generation: randomUUID(),
    edited: true,
    receipt: undefined,
    place: placeOf(job.dataset, destination),
    rejects: isEmpty ? undefined : checkpoint.current.rejects,
    value: { loaded: false, referenced, unconcealed: masked.length > 0 ? masked : undefined },
  });
  job.notify('warning', `${mismatch.message} All rows are loaded again.`, destination.name);
}

async function settleDoubt(job: Job, source: QuerySource, delivery: Delivery): Promise<void> {
  const { checkpoint } = delivery;
  if (!checkpoint.value.doubt || checkpoint.value.backfill) return;
  try {
    await checkpoint.save({ value: await (await import('./doubt.ts')).resolveDoubt(job, source, delivery) });
  } catch (error) {
    if (error instanceof OutOfTime) delivery.reopen();
    else delivery.fail(error, 'source');
  }
}

/** A load looks at its table by itself. With nothing to load, one that cannot be reached is no fault. */
async function checkIdleTable(job: Job, delivery: Delivery): Promise<void> {
  if (delivery.report.status !== 'unchanged' || !idleTable(job, delivery)) return;
  const { destination, checkpoint } = delivery;
  const found = await copyMismatch(job, destination, checkpoint.current).catch((error: unknown) => {
    if (isTransient(error)) unreachableIn(job).add(destination.name);
    return null;
  });
  if (found) return delivery.fail(found, 'destination');
  // The same database has a new address.
  const place = placeOf(job.dataset, destination);
  if (found !== null && place?.server !== checkpoint.current.place?.server)
    await delivery.attempt(() => checkpoint.save({ place }));
}

/** True if the table is to be looked at even when there is nothing to load. */
function idleTable(job: Job, { destination, checkpoint }: Delivery): boolean {
  const table = tableDestination(destination);
  if (!table || !checkpoint.value.loaded || unreachableIn(job).has(destination.name)) return false;
  return (
    !activityOf(table.connection.engine).isCostlyToAsk ||
    hasMoved(job, { ...table, receipts: false }, checkpoint.current)
  );
}

const unreachable = new WeakMap<Run, Set<string>>();

/** So that hundreds of idle datasets do not each wait for a server that is down. */
function unreachableIn({ run }: Job): Set<string> {
  return unreachable.get(run) ?? unreachable.set(run, new Set()).get(run)!;
}
