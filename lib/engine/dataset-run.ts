import {
  keys,
  type Checkpoint,
  type DatasetStatus,
  type LoadReport,
  type SliceProgress,
} from '../state/records.ts';
import type { Key } from '../state/store.ts';
import { Delivery, endedEarlier, hasEnded, unfinished } from './delivery.ts';
import { overwrites } from './destinations/database-of.ts';
import type { SliceWork } from './host.ts';
import type { Job } from './job.ts';
import { whyNoRange } from './range.ts';
import { runReconciled } from './reconcile/reconcile.ts';
import { withRetries } from './retry.ts';
import { Tracked } from './tracked.ts';
import { withWindowOpened } from './watermark/closed-window.ts';

export interface DatasetOutcome {
  loads: LoadReport[];
  /** What is left of a long extract. */
  slices: SliceWork[];
}

export interface StoredSlice {
  key: Key;
  value: Checkpoint<SliceProgress>;
}

/** Runs one dataset, apart from the loads that an earlier worker of this run has ended. */
export async function runDataset(job: Job, storedSlices: StoredSlice[]): Promise<DatasetOutcome> {
  const { dataset, run } = job;
  const deliveries = deliveriesLeft(job);
  let slices: SliceWork[] = [];
  await withRetries(job, deliveries, async (open) => {
    await Promise.all(open.map((delivery) => delivery.attempt(() => prepare(job, delivery, storedSlices))));
    slices = [...slices, ...(await runSource(job, open))];
    if (
      dataset.deletes &&
      !run.record.options.range &&
      dataset.action === 'merge' &&
      dataset.source.kind === 'query'
    ) {
      await (await import('./compare/deletes.ts')).followDeletes(job, dataset.source, open);
    }
  });
  const loads = deliveries.map(({ report }) => report);
  await recordEnded(job, loads.filter(hasEnded));
  return { loads, slices };
}

/** One for each destination whose load no earlier worker of this run has ended. */
export function deliveriesLeft(job: Job): Delivery[] {
  const { dataset, run } = job;
  return dataset.destinations
    .filter(({ name }) => !endedEarlier(run, dataset.name, name))
    .map((destination) => new Delivery(job, destination));
}

async function prepare(job: Job, delivery: Delivery, storedSlices: StoredSlice[]): Promise<void> {
  const { dataset, run } = job;
  run.signal.throwIfAborted();
  await delivery.open();
  await delivery.settle();
  const opened =
    dataset.source.kind === 'query' &&
    withWindowOpened(delivery.checkpoint.current, overwrites(dataset, delivery.destination));
  if (opened) await delivery.checkpoint.save({ value: opened });
  const { runId, backfill } = delivery.checkpoint.value;

  for (const stored of storedSlices.filter(
    ({ key }) => key[1] === dataset.name && key[2] === delivery.destination.name,
  )) {
    if (stored.value.generation === backfill?.id) continue;
    // Of a long extract that has ended or was reset. Its unpublished files are no longer wanted.
    storedSlices.splice(storedSlices.indexOf(stored), 1);
    await delivery.target.settle(new Tracked(run.lease, stored.key, { ...stored.value, pending: undefined }));
    await run.lease.remove(stored.key);
  }
  if (runId === run.record.runId && !backfill)
    delivery.end(delivery.report.rowsLoaded > 0 ? 'loaded' : 'unchanged');
  const message = whyNoRange(dataset, delivery.checkpoint.value, run.record.options);
  if (message) delivery.end('skipped', { message });
}

async function runSource(job: Job, deliveries: Delivery[]): Promise<SliceWork[]> {
  const { source } = job.dataset;
  if (source.kind === 'query') return runReconciled(job, source, deliveries);
  await (await import('./file-source/run.ts')).runFiles(job, source, unfinished(deliveries));
  return [];
}

/** Keeps the outcome for the metrics file and the dashboard, and announces it. */
export async function recordEnded(
  { host, scenario, dataset, run }: Pick<Job, 'host' | 'scenario' | 'run'> & { dataset: { name: string } },
  loads: LoadReport[],
): Promise<void> {
  if (loads.length === 0) return;
  host.emit?.({ scenario: scenario.name, dataset: dataset.name, type: 'finished', loads });
  const key = keys.status(dataset.name);
  const status = (await host.state.read<DatasetStatus>(scenario.name, key)) ?? {};
  const updated = loads.map((last) => {
    const succeeded = last.status === 'loaded' || last.status === 'unchanged';
    return [
      last.destination,
      { last, lastSuccess: succeeded ? last : status[last.destination]?.lastSuccess },
    ];
  });
  await run.lease.write(key, { ...status, ...Object.fromEntries(updated) });
}
