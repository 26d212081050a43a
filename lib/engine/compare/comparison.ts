import { terminal } from '../../data/errors.ts';
import { ScratchFile } from '../../data/scratch-file.ts';
import { keys, type ComparisonProgress } from '../../state/records.ts';
import {
  chunkMs,
  FASTEST_GROWTH,
  FIRST_CHUNK_ROWS,
  hasTimeForChunk,
  SHARE_OF_TIME_FOR_ONE_CHUNK,
} from '../chunks/slice.ts';
import { whyNoChunks } from '../chunks/start.ts';
import { resetCommand } from '../command-text.ts';
import { hasHalfItsTime, nowOf, type Job } from '../job.ts';
import { OutOfTime, ReadLimit } from '../read-limit.ts';
import { concealing } from './conceal.ts';
import { findDifferences, type Differences, type KeyRows, type PendingTest } from './differences.ts';
import { keepRows, readKeptRows, sizeOf } from './kept-rows.ts';
import { nextRange } from './ranges.ts';
import type { Pairing, Sides } from './sides.ts';

const MOST_OVERRUNS = 3;
/** One worker has to judge and mend all of it. */
const MOST_KEPT_MB = 256;

export interface Question {
  pairing: Pairing;
  sides: Sides;
  /** Holds the suspects until the caller has gone through them. */
  scratch: ScratchFile;
  pendingTest?: PendingTest;
  /** False for the rows of a key that need no second look. */
  differs: (rows: KeyRows) => boolean;
}

/**
 * Compares a whole table. One that does not fit the host's deadline goes in ranges of the key: this then throws
 * `OutOfTime`, and the next worker under the same lease goes on. It changes nothing in the table.
 */
export async function compare(job: Job, question: Question): Promise<Differences> {
  if (job.host.deadline === undefined) return inOnePiece(job, question, Infinity);
  return new TimedComparison(job, question).run();
}

class TimedComparison {
  readonly #job: Job;
  readonly #question: Question;
  readonly #deadline: number;
  /** With less, running out of time says nothing about the table. */
  readonly #hasFairTime: boolean;
  #progress: ComparisonProgress;

  constructor(job: Job, question: Question) {
    const { pairs, keys: keyNames } = question.sides.mapping;
    this.#job = job;
    this.#question = question;
    this.#deadline = job.host.deadline!;
    this.#hasFairTime = hasHalfItsTime(job);
    this.#progress = {
      leaseToken: job.run.lease.token,
      form: JSON.stringify([keyNames, pairs.map(({ from, to }) => [to.name, from.type, to.type])]),
      next: {},
      rowsInRange: FIRST_CHUNK_ROWS,
      overruns: 0,
      sourceRows: 0,
      targetRows: 0,
      kept: [],
    };
  }

  async run(): Promise<Differences> {
    const { host, scenario, run } = this.#job;
    const stored = await host.state.read<ComparisonProgress>(scenario.name, this.#key);
    // Under another lease the table may have been loaded since.
    if (stored?.leaseToken !== run.lease.token) return this.#tryOnePiece();
    if (stored.form === this.#progress.form) this.#progress = stored;

    for (let isFirst = true; !this.#hasReadAll; isFirst = false) {
      if (!isFirst && !hasTimeForChunk(this.#job)) throw new OutOfTime();
      await this.#compareRange().catch(async (error: unknown) => {
        if (error instanceof OutOfTime && isFirst && this.#hasFairTime) await this.#slowDown();
        throw error;
      });
    }
    // What follows cannot be cut.
    if (!hasHalfItsTime(this.#job)) throw new OutOfTime();
    const { sourceRows, targetRows, unfit, kept } = this.#progress;
    const { sides, scratch } = this.#question;
    return { sourceRows, targetRows, unfit, suspects: await readKeptRows(run, sides, scratch, kept) };
  }

  async #tryOnePiece(): Promise<Differences> {
    const { host } = this.#job;
    const { pairing, sides } = this.#question;
    const obstacle = whyNoChunks(this.#job, pairing.source, {
      ...pairing.extract,
      keys: sides.queries.source.keys,
    });
    const timeLeft = this.#deadline - nowOf(host);
    const allowedMs =
      obstacle === undefined
        ? Math.min(host.oneChunkMs ?? Infinity, timeLeft * SHARE_OF_TIME_FOR_ONE_CHUNK)
        : timeLeft;
    try {
      return await inOnePiece(this.#job, this.#question, allowedMs);
    } catch (error) {
      if (!(error instanceof OutOfTime) || !this.#hasFairTime) throw error;
      if (obstacle !== undefined) throw tooLong(`cannot go in ranges because ${obstacle}`);
      await this.#save({});
      throw error;
    }
  }

  async #compareRange(): Promise<void> {
    const { host, run } = this.#job;
    const { pairing, sides, pendingTest, differs } = this.#question;
    const before = this.#progress;
    const rows = pairing.source.chunkRows ?? before.rowsInRange;
    const startedAt = nowOf(host);
    const scratch = new ScratchFile();
    try {
      const { next, found } = await within(this.#job, pairing, this.#deadline - startedAt, async () => {
        const { range, next } = await nextRange(pairing, sides, before.next, rows);
        return { next, found: await findDifferences(range, scratch, pendingTest) };
      });
      const conceal = concealing(pairing.dataset, sides);
      const kept = [...before.kept, ...(await keepRows(run, scratch, found.suspects, differs, conceal))];
      if (sizeOf(kept) > MOST_KEPT_MB * 2 ** 20)
        throw tooDifferent(resetCommand(this.#job, pairing.destination.name));
      // Where each range scans the table, for want of an index, a smaller one would be no quicker.
      const growth = Math.min(FASTEST_GROWTH, Math.max(1, chunkMs(this.#job) / (nowOf(host) - startedAt)));
      await this.#save({
        next,
        kept,
        rowsInRange: Math.floor(rows * growth),
        overruns: 0,
        sourceRows: before.sourceRows + found.sourceRows,
        targetRows: before.targetRows + found.targetRows,
        unfit: before.unfit ?? (found.unfit && { column: found.unfit.column, reason: found.unfit.reason }),
      });
    } finally {
      scratch.close();
    }
  }

  async #slowDown(): Promise<void> {
    const { overruns, rowsInRange } = this.#progress;
    if (overruns + 1 >= MOST_OVERRUNS) {
      const fix = this.#question.pairing.source.chunkRows === undefined ? '' : ', or lower chunk.rows';
      throw tooLong(`nor did one range of it. Give the key an index on both sides${fix}`);
    }
    await this.#save({ overruns: overruns + 1, rowsInRange: Math.ceil(rowsInRange / FASTEST_GROWTH) });
  }

  #save(changes: Partial<ComparisonProgress>): Promise<void> {
    this.#progress = { ...this.#progress, ...changes };
    return this.#job.run.lease.write(this.#key, this.#progress);
  }

  get #hasReadAll(): boolean {
    const { source, target } = this.#progress.next;
    return source === 'done' && target === 'done';
  }

  get #key(): readonly string[] {
    return keys.comparing(this.#job.dataset.name, this.#question.pairing.destination.name);
  }
}

function inOnePiece(
  job: Job,
  { pairing, sides, scratch, pendingTest }: Question,
  allowedMs: number,
): Promise<Differences> {
  return within(job, pairing, allowedMs, () => findDifferences(sides, scratch, pendingTest));
}

async function within<T>(
  job: Job,
  { sourceDb, db }: Pairing,
  allowedMs: number,
  read: () => Promise<T>,
): Promise<T> {
  if (allowedMs <= 0) throw new OutOfTime();
  const limit = new ReadLimit(job, [sourceDb, db], allowedMs);
  try {
    const result = await read();
    limit.confirmComplete();
    return result;
  } catch (error) {
    throw limit.explain(error);
  } finally {
    limit.lift();
  }
}

function tooLong(why: string): Error {
  return terminal(`The comparison did not end in the time allowed, and ${why}.`);
}

function tooDifferent(reset: string): Error {
  return terminal(
    `More than ${MOST_KEPT_MB} MB of rows differ, which is too much for a comparison in ranges. If the key is text, ` +
      `give it the same collation on both sides. Otherwise drop the table and use ${reset}.`,
  );
}
