import type { QuerySource } from '../config/model.ts';
import type { Batches } from '../data/batch.ts';
import { ScratchFile } from '../data/scratch-file.ts';
import type { AdjustedInRow, Database } from '../databases/database.ts';
import type { Position } from '../state/records.ts';
import type { Delivery } from './delivery.ts';
import type { Extract } from './extract.ts';
import { fanOut, peek } from './fan-out.ts';
import type { Job } from './job.ts';
import { planPacking, readPacked, type Unpacking } from './packed-read.ts';
import { OutOfTime } from './read-limit.ts';
import { contentOf, once, reading, type Reading, type ReadOrder } from './reading.ts';
import { fileLoadId, folderMismatch } from './reconcile/folder-check.ts';
import { openSieve } from './watermark/sieve.ts';
import type { Watcher } from './watermark/watch.ts';
import { positionAfter } from './watermark/window.ts';

const SHORTEST_SAMPLE_MS = 100;

export interface SharedRead {
  source: QuerySource;
  extract: Extract;
  deliveries: Delivery[];
  watcher?: Watcher;
}

/**
 * Delivers an extract as one load to each destination. If time runs out first, all of it is rolled back,
 * and the speed reached is given, or 0 if it is not known.
 */
export async function loadWhole(
  job: Job,
  db: Database,
  read: SharedRead,
  isTimeUp: ReadOrder['isTimeUp'],
): Promise<{ rowsPerSecond: number } | undefined> {
  const { extract } = read;
  const { archive, record } = job.run;
  const scratch = new ScratchFile();
  try {
    const sieve = await openSieve(extract, { archive, scratch, warn: (text) => job.notify('warning', text) });
    const next = once(async () => ({
      ...(await positionAfter(extract, sieve.result(), { archive, scratch, watcher: read.watcher })),
      runId: record.runId,
    }));
    const unpacking = await planPacking(db, read.source, extract, read.deliveries);
    const rows = (adjusted: AdjustedInRow): Batches =>
      unpacking ? readPacked(db, extract) : db.read(extract.sql, extract.shape.columns, adjusted);
    return await reading(job, db, { read: rows, sieve, isTimeUp }, async (stream) => {
      try {
        await deliverAll(job, read, stream, next, unpacking);
        return undefined;
      } catch (error) {
        if (!(error instanceof OutOfTime)) throw error;
        const flowingMs = stream.flowingMs();
        return { rowsPerSecond: flowingMs < SHORTEST_SAMPLE_MS ? 0 : (stream.rowsRead() * 1000) / flowingMs };
      } finally {
        for (const { report } of read.deliveries) report.rowsRead = stream.rowsRead();
      }
    });
  } finally {
    scratch.close();
  }
}

async function deliverAll(
  job: Job,
  { source, extract, deliveries }: SharedRead,
  stream: Reading,
  next: () => Promise<Position>,
  unpacking: Unpacking | undefined,
): Promise<void> {
  const { empty, rows } = await peek(stream.rows);
  if (empty && !job.scenario.emptyDatasets && job.dataset.action !== 'replace') {
    // A first extract with no rows leaves the dataset unloaded, so that `full` runs again.
    const position = extract.position.loaded
      ? await next()
      : { loaded: false, runId: job.run.record.runId, unconcealed: extract.position.unconcealed };
    for (const delivery of deliveries) {
      await delivery.checkpoint.save({ value: position });
      delivery.end('unchanged');
    }
    return;
  }

  const content = contentOf(extract, source);
  await fanOut(rows, deliveries, {
    async consume(delivery, branch) {
      const { target, checkpoint, report } = delivery;
      let proposed = 0;
      const counted = (count: number): Promise<Position> => {
        proposed = count;
        return next();
      };
      try {
        await target.deliver({
          id: await idOfLoad(job, delivery, extract),
          checkpoint,
          content,
          rows: stream.rowsFor(delivery.destination, unpacking?.(delivery, branch) ?? branch),
          next: counted,
        });
      } finally {
        // What follows a commit can fail too, and the rows are loaded all the same.
        if (checkpoint.value.runId === job.run.record.runId) report.rowsLoaded = proposed;
      }
      delivery.end('loaded');
    },
    failed: (delivery, error) => delivery.fail(error, 'destination'),
  });
}

/** Files have no receipt, so their names must tell whether the state knows all loads. */
async function idOfLoad(
  job: Job,
  { destination, checkpoint }: Delivery,
  { keeps }: Extract,
): Promise<string | undefined> {
  if (destination.kind !== 'files' || destination.snowflake) return undefined;
  const mismatch = keeps ? undefined : await folderMismatch(job, destination, checkpoint.current);
  if (mismatch) throw mismatch;
  return fileLoadId(job, destination, checkpoint.current);
}
