import type { Destination, QuerySource } from '../config/model.ts';
import { PackedBatch, type Batches } from '../data/batch.ts';
import type { Adjusted, AdjustedInRow, Database } from '../databases/database.ts';
import { overwrites } from './destinations/database-of.ts';
import type { Content } from './destinations/target.ts';
import type { Extract } from './extract.ts';
import { countingAdjustments, nowOf, type Job, type Setting } from './job.ts';
import { OutOfTime, ReadLimit } from './read-limit.ts';
import { CountingSieve } from './watermark/counting-sieve.ts';
import type { Sieve } from './watermark/sieve.ts';

export interface Reading {
  /** Those not delivered before. No batch is empty. */
  rows: Batches;
  /** What a destination is to get of its branch of `rows`. */
  rowsFor(destination: Destination, branch: Batches): Batches;
  /** So far, counting those delivered before. */
  rowsRead(): number;
  /** Since the first batch came. The wait for that one is much the same for few rows as for many. */
  flowingMs(): number;
}

export interface ReadOrder {
  /** The query's rows, told of each value that a rule changes. */
  read: (adjusted: AdjustedInRow) => Batches;
  sieve: Sieve;
  /** Asked at each batch. The host's deadline stops even a silent query. */
  isTimeUp?: (flowingMs: number) => boolean;
}

export function withSource<T>(
  setting: Setting,
  source: QuerySource,
  work: (db: Database) => Promise<T>,
): Promise<T> {
  return setting.connections.withDatabase(
    source.connection,
    { warn: (text) => setting.notify('warning', text) },
    work,
  );
}

export function contentOf({ shape, watermark, tokens }: Extract, { connection }: QuerySource): Content {
  return { shape, engine: connection.engine, watermarkColumn: watermark?.column.name, tokens };
}

/** Runs a query for `consume`. A session whose read did not end is not used again. */
export async function reading<T>(
  job: Job,
  db: Database,
  { read, sieve, isTimeUp }: ReadOrder,
  consume: (reading: Reading) => Promise<T>,
): Promise<T> {
  const { host, connections } = job;
  let rowsRead = 0;
  let firstBatchAt: number | undefined;
  const flowingMs = (): number => (firstBatchAt === undefined ? 0 : nowOf(host) - firstBatchAt);
  let ended = false;
  const limit = new ReadLimit(job, [db], (host.deadline ?? Infinity) - nowOf(host));

  const rowsFor = (destination: Destination, branch: Batches): Batches =>
    sieve.newest && overwrites(job.dataset, destination) ? sieve.newest(branch) : branch;

  async function* sifted(adjusted: Adjusted): Batches {
    const counting = new CountingSieve(sieve, adjusted);
    try {
      for await (const batch of read(counting.note)) {
        rowsRead += batch.rowCount;
        firstBatchAt ??= nowOf(host);
        if (isTimeUp?.(flowingMs())) throw new OutOfTime();
        job.progress(batch);
        const fresh = batch instanceof PackedBatch ? batch : counting.sift(batch);
        if (fresh.rowCount > 0) yield fresh;
      }
    } catch (error) {
      throw limit.explain(error);
    }
    limit.confirmComplete();
    ended = true;
  }

  try {
    return await countingAdjustments(
      (message) => ended && job.notify('warning', message),
      (adjusted) => consume({ rows: sifted(adjusted), rowsFor, rowsRead: () => rowsRead, flowingMs }),
    );
  } finally {
    limit.lift();
    if (!ended) await connections.drop(db);
  }
}

export function once<T>(make: () => Promise<T>): () => Promise<T> {
  let made: Promise<T> | undefined;
  return () => (made ??= make());
}
