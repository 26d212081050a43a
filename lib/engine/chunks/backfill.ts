import { ScratchFile } from '../../data/scratch-file.ts';
import type { RejectFile } from '../../state/records.ts';
import { unfinished, type Delivery } from '../delivery.ts';
import { noRows } from '../fan-out.ts';
import type { SliceWork } from '../host.ts';
import { hasHalfItsTime, type Job } from '../job.ts';
import { runsFullEveryTime } from '../query-choice.ts';
import { contentOf } from '../reading.ts';
import { tableDestination } from '../reconcile/copy-check.ts';
import { isReconciled, PositionMismatch } from '../reconcile/mismatch.ts';
import { merged, PrintList } from '../watermark/prints.ts';
import { hasWindow } from '../watermark/sieve.ts';
import { positionAfter } from '../watermark/window.ts';
import { isDone, loadSlice, openLane, tallyOf, type Lane, type LongExtract } from './slice.ts';

/** Takes a long extract as far as time allows. Gives the slices that are left. */
export async function continueBackfill(
  job: Job,
  long: LongExtract,
  deliveries: Delivery[],
): Promise<SliceWork[]> {
  const { backfill, extract, source } = long;
  const content = contentOf(extract, source);
  const slices = await Promise.all(
    Array.from({ length: backfill.cuts.length + 1 }, (_, slice) =>
      Promise.all(deliveries.map((delivery) => openLane(job, delivery, backfill, slice))),
    ),
  );
  const lanesOf = (delivery: Delivery): Lane[] => slices.flat().filter((lane) => lane.delivery === delivery);
  for (const delivery of deliveries) {
    await delivery.attempt(async () => {
      if (lanesOf(delivery).some(({ progress }) => progress.value.rows > 0))
        await refuseLostChunks(job, delivery);
      await delivery.target.beginChunks(delivery.checkpoint, content, backfill.id);
    });
  }
  for (const { delivery, progress } of slices.flat()) {
    const { failure } = tallyOf(job, progress.value);
    if (failure) delivery.end('failed', failure);
  }

  const isOpen = (lane: Lane): boolean => lane.delivery.isUnfinished && !isDone(lane);
  const handsOver =
    job.host.spreadsSlices === true && slices.filter((lanes) => lanes.some(isOpen)).length > 1;
  const loads = handsOver ? [] : slices.map((lanes, slice) => loadSlice(job, long, slice, lanes));
  const outcomes = await Promise.allSettled(loads);
  for (const delivery of deliveries) report(job, delivery, lanesOf(delivery));
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;

  for (const delivery of unfinished(deliveries)) {
    const lanes = lanesOf(delivery);
    // Building indexes or applying a work table can be long, and cannot be cut.
    if (lanes.every(isDone) && hasHalfItsTime(job))
      await delivery.attempt(() => finish(job, long, delivery, lanes));
  }
  return slices.flatMap((lanes, slice) => (lanes.some(isOpen) ? [{ dataset: job.dataset.name, slice }] : []));
}

/** Chunks that wait in a work table are not lost with the table. */
async function refuseLostChunks(
  { dataset }: Job,
  { target, destination, checkpoint }: Delivery,
): Promise<void> {
  if (!isReconciled(dataset) || !target.columns || checkpoint.current.draft !== undefined) return;
  if (!tableDestination(destination) || (await target.columns())) return;
  throw new PositionMismatch('The table was dropped in the middle of a long extract.', { isEmpty: true });
}

function report(job: Job, delivery: Delivery, lanes: Lane[]): void {
  const tallies = lanes.map(({ progress }) => tallyOf(job, progress.value));
  delivery.report.rowsRead = tallies.reduce((sum, { rowsRead }) => sum + rowsRead, 0);
  delivery.report.rowsLoaded = tallies.reduce((sum, { rowsLoaded }) => sum + rowsLoaded, 0);
}

async function finish(job: Job, long: LongExtract, delivery: Delivery, lanes: Lane[]): Promise<void> {
  const { backfill, extract, source } = long;
  const { archive, record, lease } = job.run;
  const { checkpoint, target } = delivery;
  const scratch = new ScratchFile();
  try {
    const lists: PrintList[] = [];
    for (const fingerprints of lanes.flatMap(({ progress }) => progress.value.fingerprints)) {
      lists.push(await archive.load(fingerprints, new PrintList(scratch, 0)));
    }
    const prints = hasWindow(extract) ? new PrintList(scratch).append(merged(lists)) : undefined;
    const position = await positionAfter(extract, { top: backfill.watermark, prints }, { archive, scratch });
    const stamp = Math.max(0, ...lanes.map(({ progress }) => progress.current.stamp ?? 0));
    if (stamp > (checkpoint.current.stamp ?? 0)) await checkpoint.save({ stamp });

    const hadRows = lanes.some(({ progress }) => progress.value.rows > 0);
    const loaded = hadRows || job.scenario.emptyDatasets || job.dataset.action === 'replace';
    // Other datasets may have moved on since the first chunks were read.
    const { referenced } = checkpoint.value;
    const hasDelta = source.delta !== undefined && !runsFullEveryTime(job.dataset) && !record.options.full;
    const isBehind = hasDelta && backfill.runId !== record.runId;
    const next = async (): Promise<typeof position> => ({
      ...position,
      referenced,
      runId: isBehind ? undefined : record.runId,
    });
    const gathered = lanes.flatMap(({ progress }) => progress.current.gathered ?? []);
    await target.finishChunks(
      { checkpoint, content: contentOf(extract, source), rows: noRows(), next, gathered },
      backfill.id,
      loaded,
    );
    // Rows that were gathered first are refused only now.
    const added = ({ rejects }: { rejects?: RejectFile }): number =>
      rejects?.runId === record.runId ? rejects.added : 0;
    const refusedLast = lanes.reduce(
      (rest, { progress }) => rest - added(progress.current),
      added(checkpoint.current),
    );
    delivery.report.rowsLoaded = Math.max(0, delivery.report.rowsLoaded - refusedLast);
    for (const { progress } of lanes) await lease.remove(progress.key);
    if (!isBehind) delivery.end(loaded ? 'loaded' : 'unchanged');
  } finally {
    scratch.close();
  }
}
