import type { QuerySource, Scenario } from '../config/model.ts';
import { isDone, loadSlice, openLane, tallyOf, type Lane } from './chunks/slice.ts';
import { resumed } from './chunks/start.ts';
import { deliveriesLeft } from './dataset-run.ts';
import { unfinished, type Delivery } from './delivery.ts';
import type { Host, SliceWork } from './host.ts';
import { jobOf, type Job } from './job.ts';
import { extractFor, sharingReads } from './query-run.ts';
import { withSource } from './reading.ts';
import { withRetries } from './retry.ts';
import { asWorker, handedOver } from './worker.ts';

/**
 * Works on one slice of a run that was handed over, until the host's deadline. `finished` is also true
 * if it failed: the failure is kept with the slice, and `continueRun` reports it.
 */
export async function runSlice(
  host: Host,
  declared: Scenario,
  leaseToken: string,
  work: SliceWork,
): Promise<{ finished: boolean }> {
  const assignment = await handedOver(host, declared, leaseToken);
  await assignment.lease.renew(assignment.leaseMs);
  const dataset = assignment.scenario.datasets.find(({ name }) => name === work.dataset);
  if (dataset?.source.kind !== 'query') return { finished: true };
  const { source } = dataset;

  return asWorker(assignment, async (run) => {
    const job = jobOf(run, dataset);
    const deliveries = deliveriesLeft(job);
    const lanes = new Map<Delivery, Lane>();
    await withRetries(job, deliveries, (open) => loadLanes(job, source, work.slice, open, lanes));

    for (const [{ report }, { progress }] of lanes) {
      const { status, message = '', failedAt = 'source', failedStep } = report;
      if (status !== 'failed') continue;
      const tally = { ...tallyOf(job, progress.value), failure: { message, failedAt, failedStep } };
      await progress.save({ value: { ...progress.value, run: tally } });
    }
    return {
      finished: [...lanes.values()].every((lane) => isDone(lane) || lane.delivery.report.status === 'failed'),
    };
  });
}

async function loadLanes(
  job: Job,
  source: QuerySource,
  slice: number,
  deliveries: Delivery[],
  lanes: Map<Delivery, Lane>,
): Promise<void> {
  for (const delivery of deliveries) await delivery.open();
  for (const group of sharingReads(job, deliveries)) {
    const { backfill } = group[0]!.checkpoint.value;
    if (!backfill || slice > backfill.cuts.length) continue;
    for (const delivery of group) lanes.set(delivery, await openLane(job, delivery, backfill, slice));
    try {
      const extract = await withSource(job, source, (db) =>
        extractFor(job, db, source, backfill.query, group[0]!),
      );
      const long = {
        source,
        backfill,
        extract: resumed(job, { source, extract, deliveries: group }, backfill),
      };
      await loadSlice(
        job,
        long,
        slice,
        group.map((delivery) => lanes.get(delivery)!),
      );
    } catch (error) {
      for (const delivery of unfinished(group)) delivery.fail(error, 'source');
    }
  }
}
