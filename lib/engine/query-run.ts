import type { Destination, QuerySource } from '../config/model.ts';
import { terminal } from '../data/errors.ts';
import type { Database } from '../databases/database.ts';
import type { Backfill, QueryName } from '../state/records.ts';
import { continueBackfill } from './chunks/backfill.ts';
import { SHARE_OF_TIME_FOR_ONE_CHUNK, type LongExtract } from './chunks/slice.ts';
import { planBackfill, resumed, wantsChunks, whyNoChunks } from './chunks/start.ts';
import { unfinished, type Delivery } from './delivery.ts';
import { prepareExtract, type Extract } from './extract.ts';
import { groupBy, readSignature, referencedAt } from './grouping.ts';
import type { SliceWork } from './host.ts';
import { hasHalfItsTime, nowOf, type Job } from './job.ts';
import { chooseQuery } from './query-choice.ts';
import { withSource } from './reading.ts';
import { sourceMismatches, withMarks, withNewMasks } from './reconcile/source-changes.ts';
import { withTableKey } from './table-key.ts';
import { withHorizon } from './watermark/horizon.ts';
import { Watcher } from './watermark/watch.ts';
import { loadWhole, type SharedRead } from './whole-load.ts';

const ONE_CHUNK_MS = 180_000;

/** Brings destinations up to date from a query, with one read for each position. Gives the slices left over. */
export async function runQueries(
  job: Job,
  source: QuerySource,
  deliveries: Delivery[],
): Promise<SliceWork[]> {
  const { host, scenario, dataset, run } = job;
  const left: SliceWork[] = [];
  for (const group of sharingReads(job, deliveries)) {
    const { query, reason } = chooseQuery(job, source, group[0]!.checkpoint.value, run.record.options);
    if (!query) {
      for (const delivery of group) delivery.end('skipped', { message: reason });
      continue;
    }
    for (const { report } of group) report.query = query;
    const destinations = group.map(({ destination }) => destination.name);
    host.emit?.({ scenario: scenario.name, dataset: dataset.name, type: 'started', query, destinations });
    // A delta is mostly empty, and then needs no destination.
    if (query === 'full') for (const { destination } of group) openAhead(job, destination);
    try {
      const long = await withSource(job, source, (db) => loadOrStartChunks(job, db, source, query, group));
      if (!long) continue;
      left.push(...(await continueBackfill(job, long, unfinished(group))));
      left.push(...(await catchUp(job, source, unfinished(group))));
    } catch (error) {
      for (const delivery of unfinished(group)) delivery.fail(error, 'source');
    }
  }
  return left;
}

/** A long extract that an earlier run began lacks the changes since, so a `delta` follows it at once. */
async function catchUp(job: Job, source: QuerySource, deliveries: Delivery[]): Promise<SliceWork[]> {
  const behind = deliveries.filter(({ checkpoint }) => !checkpoint.value.backfill);
  const before = behind.map(({ report }) => ({ ...report }));
  for (const { report } of behind) report.rowsRead = report.rowsLoaded = 0;
  const left = await runQueries(job, source, behind);
  behind.forEach(({ report }, at) => {
    const { query, rowsRead, rowsLoaded } = before[at]!;
    Object.assign(report, {
      query,
      rowsRead: report.rowsRead + rowsRead,
      rowsLoaded: report.rowsLoaded + rowsLoaded,
    });
    if (report.status === 'unchanged' && rowsLoaded > 0) report.status = 'loaded';
  });
  return left;
}

/** The two logins then take their round trips side by side. */
export function openAhead(job: Job, destination: Destination): void {
  if (destination.kind !== 'database') return;
  const warn = (text: string): void => job.notify('warning', text, destination.name);
  job.connections.openAhead(destination.connection, { warn });
}

export function sharingReads({ dataset, run }: Job, deliveries: Delivery[]): Delivery[][] {
  return groupBy(deliveries, ({ checkpoint, destination }) =>
    readSignature(
      dataset,
      checkpoint.value,
      referencedAt(dataset, destination.name, run.record.referenced, checkpoint.value),
    ),
  );
}

export function extractFor(
  job: Job,
  db: Database,
  source: QuerySource,
  query: QueryName,
  { checkpoint, destination }: Delivery,
): Promise<Extract> {
  const referenced = referencedAt(job.dataset, destination.name, job.run.record.referenced, checkpoint.value);
  return prepareExtract(job, db, {
    source,
    query,
    position: checkpoint.value,
    referenced,
    range: job.run.record.options.range,
  });
}

/** Gives the long extract, if there is one to go on with. */
async function loadOrStartChunks(
  job: Job,
  db: Database,
  source: QuerySource,
  query: QueryName,
  group: Delivery[],
): Promise<LongExtract | undefined> {
  const described = await withMarks(
    job,
    db,
    withNewMasks(job, await extractFor(job, db, source, query, group[0]!)),
  );
  const { backfill } = described.position;
  if (backfill)
    return {
      source,
      backfill,
      extract: resumed(job, { source, extract: described, deliveries: group }, backfill),
    };

  const mismatches = await sourceMismatches(job, db, described);
  for (const delivery of group) {
    const mismatch = mismatches.find((each) => each.concerns(job.dataset, delivery.destination));
    if (mismatch) delivery.fail(mismatch, 'source');
  }
  const deliveries = unfinished(group);
  if (deliveries.length === 0) return undefined;
  const extract = await withHorizon(job, db, source, await withTableKey(job, described, deliveries));
  const watcher = new Watcher(db, extract);
  const narrowed = await watcher.narrow();

  const read = { source, extract, deliveries };
  const obstacle = whyNoChunks(job, source, extract);
  if (obstacle === undefined && (await wantsChunks(db, source, narrowed))) {
    return startChunks(job, read, await planBackfill(db, source, extract));
  }
  if (obstacle !== undefined && (source.slices > 1 || source.chunkRows !== undefined)) {
    job.notify('warning', `The extract goes in one piece, because ${obstacle}.`);
  }

  const hadFairTime = hasHalfItsTime(job);
  const cutShort = await loadWhole(
    job,
    db,
    { ...read, extract: narrowed, watcher },
    obstacle === undefined ? oneChunkLimit(job) : undefined,
  );
  if (!cutShort || !hadFairTime) return undefined;
  if (obstacle !== undefined) {
    throw terminal(
      `The extract did not end in the time allowed, and cannot go in chunks because ${obstacle}.`,
    );
  }
  const rowsPerSecond = cutShort.rowsPerSecond || undefined;
  return startChunks(
    job,
    read,
    await withSource(job, source, (fresh) => planBackfill(fresh, source, extract, rowsPerSecond)),
  );
}

function oneChunkLimit({ host }: Job): (flowingMs: number) => boolean {
  const timeLeft = (host.deadline ?? Infinity) - nowOf(host);
  const end = nowOf(host) + timeLeft * SHARE_OF_TIME_FOR_ONE_CHUNK;
  return (flowingMs) => flowingMs > (host.oneChunkMs ?? ONE_CHUNK_MS) || nowOf(host) > end;
}

async function startChunks(
  { run }: Job,
  { source, extract, deliveries }: SharedRead,
  planned: Backfill,
): Promise<LongExtract> {
  const backfill = { ...planned, runId: run.record.runId };
  for (const delivery of unfinished(deliveries)) {
    await delivery.attempt(async () => {
      await delivery.settle();
      // The long extract holds its own tokens. If it outlasts this run, the next keeps those for the delta after it.
      await delivery.checkpoint.save({ value: { ...extract.position, referenced: undefined, backfill } });
    });
  }
  return { source, extract, backfill };
}
