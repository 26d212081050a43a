import type { Batches } from '../../data/batch.ts';
import { terminal } from '../../data/errors.ts';
import type { Bytes } from '../../formats/format.ts';
import { BadFile, readRows, type FileRows, type SourceFile } from '../../formats/read.ts';
import type { LoadedFile, Position } from '../../state/records.ts';
import type { Store, StoredFile } from '../../stores/store.ts';
import type { Delivery } from '../delivery.ts';
import { nowOf, type Job } from '../job.ts';
import type { Contents } from './contents.ts';
import { copyFile } from './copy.ts';
import { entryOf } from './ledger.ts';
import { isUnchanged, readMark } from './listing.ts';
import { clockOf, deliverRows, readOptionsOf, tokensAt, withRows, type Blame } from './rows.ts';

/** Files that reach a destination together, or not at all. */
export interface FileLoad {
  files: StoredFile[];
  /** Its place in the order of loading. */
  time: number;
  /** Its name is that of another file's sidecar. */
  isSidecar: boolean;
}

export interface Loading {
  job: Job;
  delivery: Delivery;
  contents: Contents;
  blame: Blame;
  /** Set if the destination takes files as they are. */
  copies?: Store;
  /** What was loaded under the first file's name, if that has not left the source since. */
  earlier?: LoadedFile;
}

/** Gives false if there were no rows and the destination was left alone. */
export async function loadFiles({ files, time, isSidecar }: FileLoad, loading: Loading): Promise<boolean> {
  const { job, delivery, contents, blame, copies } = loading;
  const { checkpoint, destination } = delivery;
  const first = files[0]!;
  const extractedAt = clockOf(job);
  const next = async (facts: Partial<LoadedFile> = {}): Promise<Position> => {
    job.run.signal.throwIfAborted();
    const entries: LoadedFile[] = [];
    for (const file of files) {
      const digest = await blame.source(contents.digestOf(file));
      if (!(await blame.source(isUnchanged(contents.store, file))))
        throw terminal('It changed while it was read.');
      entries.push({ ...entryOf(file), digest, runId: job.run.record.runId, ...facts });
    }
    const { lastFiles = [] } = checkpoint.value;
    return { ...checkpoint.value, loaded: true, extractedAt, lastFiles: [...lastFiles, ...entries] };
  };
  if (copies) {
    const bytes = blame.sourceOf(contents.read(first));
    await copyFile(job, copies, { name: first.name, bytes, checkpoint, destination, next });
    return true;
  }

  const skipped = files.length === 1 ? await blame.source(rowsLoadedBefore(first, loading)) : 0;
  // A true sidecar has no rows. Read as XML, a file of data that only has such a name is not lost.
  const settings = isSidecar ? ({ name: 'xml', parameters: {} } as const) : job.scenario.format;
  return withRows(
    job,
    delivery,
    { file: joined(files, contents), settings, blame },
    (shape, batches, locate, unfit) => {
      let count = 0;
      async function* rows(): Batches {
        for await (const batch of batches) {
          const start = Math.max(skipped - count, 0);
          count += batch.rowCount;
          if (start < batch.rowCount) yield start === 0 ? batch : batch.slice(start);
        }
      }
      // A file with no bytes is a failed export, and no reason to empty a table.
      const skipsEmpty =
        isSidecar || (files.every(({ size }) => size === 0) && job.dataset.action === 'replace');
      const facts = (): Partial<LoadedFile> => ({
        // A clock that is ahead must not make every later file look late.
        time: count > 0 || !skipsEmpty ? Math.min(time, nowOf(job.host)) : undefined,
        rows: files.length === 1 && unfit.length === 0 ? count : undefined,
      });
      return deliverRows(job, delivery, {
        content: { shape, tokens: tokensAt(job, delivery) },
        rows: rows(),
        next: () => next(facts()),
        locate: (row) => locate(row + skipped),
        unfit,
        skipsEmpty,
      });
    },
  );
}

export function joined(files: StoredFile[], contents: Contents): SourceFile {
  const filled = files.filter(({ size }) => size > 0);
  const [first, ...followedBy] = (filled.length > 0 ? filled : files).map((file) => contents.readable(file));
  return { ...first!, followedBy };
}

/** The rows at the start of a file that has grown since they were appended to the table. */
async function rowsLoadedBefore(file: StoredFile, loading: Loading): Promise<number> {
  const { job, contents, earlier } = loading;
  const { action, beforeSql } = job.dataset;
  // A `before.sql` may empty the table.
  if (!earlier || action !== 'insert' || beforeSql.length > 0) return 0;
  const { size } = readMark(earlier.mark);
  if (size === 0 || size >= file.size || earlier.digest === undefined) return 0;
  const start = await contents.startOf(file, size);
  if (start.digest !== earlier.digest) return 0;
  const rows = start.endsLine ? (earlier.rows ?? (await countRows(file, size, loading))) : undefined;
  if (rows !== undefined) return rows;
  throw terminal(
    `${file.name} was loaded with ${size} bytes and has grown since. ` +
      `${start.endsLine ? 'Which of its rows are new cannot be told' : 'Its last row was cut short'}. ` +
      'Delete its rows from the table, and rename the file to load it whole.',
  );
}

/** The rows in a file's first `size` bytes. Undefined if one does not fit the table, as it would be set aside twice. */
async function countRows(
  file: StoredFile,
  size: number,
  { job, delivery, contents }: Loading,
): Promise<number | undefined> {
  async function* open(): Bytes {
    let left = size;
    for await (const chunk of contents.read(file)) {
      yield chunk.subarray(0, left);
      if ((left -= chunk.length) <= 0) return;
    }
  }
  const options = {
    targetColumns: await delivery.target.columns?.(),
    ...readOptionsOf(job.dataset),
    warn() {},
  };
  let rows: FileRows | undefined;
  try {
    rows = await readRows({ ...contents.readable(file), open }, job.scenario.format, options);
    let count = 0;
    for await (const batch of rows.batches) count += batch.rowCount;
    return count;
  } catch (error) {
    if (error instanceof BadFile) return undefined;
    throw error;
  } finally {
    await rows?.close();
  }
}
