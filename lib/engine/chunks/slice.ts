import type { QuerySource } from '../../config/model.ts';
import type { Batches } from '../../data/batch.ts';
import { ScratchFile } from '../../data/scratch-file.ts';
import type { AdjustedInRow, Database } from '../../databases/database.ts';
import { newCheckpoint } from '../../state/position-edit.ts';
import { keys, type Backfill, type Checkpoint, type SliceProgress } from '../../state/records.ts';
import type { Delivery } from '../delivery.ts';
import type { Extract } from '../extract.ts';
import { fanOut, peek } from '../fan-out.ts';
import { groupBy } from '../grouping.ts';
import { nowOf, type Job } from '../job.ts';
import { OutOfTime } from '../read-limit.ts';
import { contentOf, once, reading, withSource } from '../reading.ts';
import { Tracked } from '../tracked.ts';
import { openSieve } from '../watermark/sieve.ts';
import { KeyRanges } from './key-ranges.ts';

const CHUNK_MS = 60_000;
export const FIRST_CHUNK_ROWS = 100_000;

// The rest is for the first chunks, should the work turn out to be long.
export const SHARE_OF_TIME_FOR_ONE_CHUNK = 0.6;

// A short chunk says little about speed, and keys need not be evenly spread.
export const FASTEST_GROWTH = 8;

export interface LongExtract {
  source: QuerySource;
  extract: Extract;
  backfill: Backfill;
}

/** One destination's progress through one slice. */
export interface Lane {
  delivery: Delivery;
  progress: Tracked<SliceProgress>;
}

export async function openLane(
  job: Job,
  delivery: Delivery,
  backfill: Backfill,
  slice: number,
): Promise<Lane> {
  const key = keys.slice(job.dataset.name, delivery.destination.name, slice);
  const stored = await job.host.state.read<Checkpoint<SliceProgress>>(job.scenario.name, key);
  const fresh = {
    ...newCheckpoint<SliceProgress>({ rows: 0, fingerprints: [] }, backfill.id),
    revision: stored?.revision ?? 0,
    stamp: delivery.checkpoint.current.stamp,
  };
  return {
    delivery,
    progress: new Tracked(job.run.lease, key, stored?.generation === backfill.id ? stored : fresh),
  };
}

export function isDone({ progress }: Lane): boolean {
  return progress.value.next === 'done';
}

/** What this run has done in a lane. */
export function tallyOf(job: Job, { run }: SliceProgress): NonNullable<SliceProgress['run']> {
  const id = job.run.record.runId;
  return run?.id === id ? run : { id, rowsRead: 0, rowsLoaded: 0 };
}

/** Loads one slice chunk by chunk, until it is done or time is up. */
export async function loadSlice(job: Job, long: LongExtract, slice: number, lanes: Lane[]): Promise<void> {
  for (const { delivery, progress } of lanes) await delivery.attempt(() => delivery.target.settle(progress));
  for (let chunks = 0; ; chunks++) {
    const open = lanes.filter((lane) => lane.delivery.isUnfinished && !isDone(lane));
    const [abreast] = groupBy(open, ({ progress }) => JSON.stringify(progress.value.next));
    if (!abreast || (chunks > 0 && !hasTimeForChunk(job))) return;
    try {
      await withSource(job, long.source, (db) => loadChunk(job, db, long, slice, abreast));
    } catch (error) {
      if (!(error instanceof OutOfTime)) throw error;
      // A later chunk had only what was left of the worker's time.
      return chunks === 0 ? slowDown(long, abreast) : undefined;
    }
  }
}

async function loadChunk(
  job: Job,
  db: Database,
  long: LongExtract,
  slice: number,
  lanes: Lane[],
): Promise<void> {
  const { source, extract, backfill } = long;
  const { archive } = job.run;
  const startedAt = nowOf(job.host);
  const ranges = new KeyRanges(db, extract);
  const { sql, following, size } = await nextChunk(job, ranges, long, slice, lanes[0]!.progress.value);
  const scratch = new ScratchFile();
  try {
    const warn = (message: string): void => job.notify('warning', message);
    const sieve = await openSieve(extract, {
      archive,
      scratch,
      warn,
      chunk: { watermark: backfill.watermark },
    });
    const fingerprints = once(async () => {
      const { prints } = sieve.result();
      return prints && prints.count > 0 ? [await archive.save(prints)] : [];
    });
    const read = (adjusted: AdjustedInRow): Batches => db.read(sql, extract.shape.columns, adjusted);
    await reading(job, db, { read, sieve }, async (stream) => {
      const next = async ({ progress: { value } }: Lane, rows: number): Promise<SliceProgress> => {
        const run = tallyOf(job, value);
        const times = { totalMs: nowOf(job.host) - startedAt, flowingMs: stream.flowingMs() };
        return {
          next: following,
          rows: value.rows + rows,
          rowsPerSecond: (size * growth(job, times) * 1000) / chunkMs(job),
          run: { id: run.id, rowsRead: run.rowsRead + stream.rowsRead(), rowsLoaded: run.rowsLoaded + rows },
          fingerprints: [...value.fingerprints, ...(await fingerprints())],
        };
      };
      const { empty, rows } = await peek(stream.rows);
      if (empty) {
        for (const lane of lanes) await lane.progress.save({ value: await next(lane, 0) });
        return;
      }
      const content = contentOf(extract, source);
      await fanOut(rows, lanes, {
        async consume(lane, branch) {
          const load = {
            checkpoint: lane.progress,
            content,
            rows: stream.rowsFor(lane.delivery.destination, branch),
            next: (count: number) => next(lane, count),
          };
          await lane.delivery.target.deliverChunk(load, backfill.id);
        },
        failed: ({ delivery }, error) => delivery.fail(error, 'destination'),
      });
    });
  } finally {
    scratch.close();
  }
}

async function nextChunk(
  job: Job,
  ranges: KeyRanges,
  { source, backfill }: LongExtract,
  slice: number,
  { next, rowsPerSecond = backfill.rowsPerSecond }: SliceProgress,
): Promise<{ sql: string; following: SliceProgress['next']; size: number }> {
  const byTime = rowsPerSecond === undefined ? FIRST_CHUNK_ROWS : (rowsPerSecond * chunkMs(job)) / 1000;
  const size = source.chunkRows ?? Math.max(1, Math.floor(byTime));
  if (typeof next === 'string') return { sql: ranges.rowsIn('nulls'), following: 'done', size };
  const rest = { from: next ?? backfill.cuts[slice - 1], to: backfill.cuts[slice] };
  const end = await ranges.keyAfter(rest, size);
  const afterRanges = slice === backfill.cuts.length && ranges.mayBeNull ? 'nulls' : 'done';
  return { sql: ranges.rowsIn({ from: rest.from, to: end ?? rest.to }), following: end ?? afterRanges, size };
}

/**
 * How much larger the next chunk may be. A smaller one would not shorten the wait for its first row, as with
 * a key that has no index, so that wait never shrinks it.
 */
function growth(job: Job, { totalMs, flowingMs }: { totalMs: number; flowingMs: number }): number {
  const workerMs = (job.host.deadline ?? Infinity) - job.run.workingSince;
  const despiteWait = Math.min(chunkMs(job) / Math.max(1, flowingMs), 2 * totalMs < workerMs ? 2 : 1);
  return Math.min(FASTEST_GROWTH, Math.max(chunkMs(job) / Math.max(1, totalMs), despiteWait));
}

/** The next try gets a smaller chunk, so that one fits in the end. */
async function slowDown({ backfill }: LongExtract, lanes: Lane[]): Promise<void> {
  for (const { progress } of lanes) {
    const speed =
      progress.value.rowsPerSecond ?? backfill.rowsPerSecond ?? (FIRST_CHUNK_ROWS * 1000) / CHUNK_MS;
    await progress.save({ value: { ...progress.value, rowsPerSecond: speed / 2 } });
  }
}

/** A worker with a deadline aims at four chunks or more. */
export function chunkMs({ host, run }: Job): number {
  return Math.max(1, Math.min(CHUNK_MS, ((host.deadline ?? Infinity) - run.workingSince) / 4));
}

export function hasTimeForChunk(job: Job): boolean {
  return nowOf(job.host) + chunkMs(job) < (job.host.deadline ?? Infinity);
}
