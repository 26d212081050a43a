import { setTimeout as sleep } from 'node:timers/promises';
import type { FileSource } from '../../config/model.ts';
import type { Store, StoredFile } from '../../stores/store.ts';
import { hasHalfItsTime, nowOf, type Job } from '../job.ts';
import { endsLine } from './contents.ts';
import { isSame } from './listing.ts';

/** A server's clock can be wrong by hours, so only a much older file is sure to be finished. */
const SURELY_OLD_MS = 86_400_000;
const SLOWEST_START_MS = 3_600_000;
/** A file whose writer seems to have only paused is given four times `settle` on top, up to this. */
const MOST_EXTRA_MS = 8000;
const POLL_MS = 250;

export interface Unready {
  /** Files that have changed, gone or come during the wait, and those that are open. */
  names: Set<string>;
  /** Those of them that a writer was at work on. */
  written: string[];
  /** The source's files after the wait, if some writer may have ended meanwhile. */
  newListing?: StoredFile[];
}

/** Waits for the writers of these files, and tells which cannot be loaded as they were listed. `all` is that listing. */
export async function awaitWriters(
  job: Job,
  store: Store,
  source: FileSource,
  {
    files,
    all,
    listAgain,
  }: { files: StoredFile[]; all: StoredFile[]; listAgain: () => Promise<StoredFile[]> },
): Promise<Unready> {
  if (files.length === 0) return { names: new Set(), written: [] };
  const startedAt = performance.now();
  const patienceMs = source.settleMs + Math.min(4 * source.settleMs, MOST_EXTRA_MS);
  const pause = (ms: number): Promise<void> => sleep(ms, undefined, { signal: job.run.signal });
  const fresh = files.filter((file) => isFresh(job, source, file));
  const hasOurClock = (await store.hasOurClock?.()) ?? false;
  const stillFor = ({ modifiedAt }: StoredFile): number =>
    Math.max(hasOurClock ? nowOf(job.host) - modifiedAt : 0, performance.now() - startedAt);

  let wait = fresh.reduce((most, file) => Math.max(most, source.settleMs - stillFor(file)), 0);
  for (const file of store.hide ? fresh : []) {
    const left = patienceMs - stillFor(file);
    if (left > wait && (await stopsInMidLine(store, file))) wait = left;
  }
  if (wait > 0) await pause(wait);

  const filled = files.filter(({ size }) => size > 0);
  let open = new Set(await store.openForWriting?.(filled.map(({ name }) => name)));
  const mayEndSoon = (file: StoredFile): boolean => open.has(file.name) && stillFor(file) < patienceMs;
  while (fresh.some(mayEndSoon) && hasHalfItsTime(job)) {
    await pause(POLL_MS);
    open = new Set(await store.openForWriting!([...open]));
  }

  const now = fresh.length > 0 ? await listAgain() : all;
  const byName = new Map(now.map((file) => [file.name, file]));
  const names = new Set(byName.keys());
  for (const { name } of all) names.delete(name);
  const written: string[] = [];
  for (const file of files) {
    const listed = byName.get(file.name);
    if (listed && isSame(listed, file) && !open.has(file.name)) continue;
    names.add(file.name);
    if (listed) written.push(file.name);
  }
  return { names, written, newListing: written.some((name) => !open.has(name)) ? now : undefined };
}

/** Whether a writer that cannot be seen may yet go on with it. */
export function isFresh({ host }: Job, { settleMs }: FileSource, { modifiedAt }: StoredFile): boolean {
  return settleMs > 0 && nowOf(host) - modifiedAt <= settleMs + SURELY_OLD_MS;
}

/** An export opens its file long before its query gives a row. Removing the file then would lose them all. */
export function mayYetBeFilled({ host }: Job, { size, modifiedAt }: StoredFile): boolean {
  return size === 0 && nowOf(host) - modifiedAt < SLOWEST_START_MS;
}

/** Such a file cannot be read at all until it is whole. */
export function tellsItsEnd(name: string): boolean {
  return /\.(json|xml|xlsx?|parquet|gz|zip|pdf|png|jpe?g)$/i.test(name);
}

async function stopsInMidLine(store: Store, file: StoredFile): Promise<boolean> {
  if (file.size === 0 || tellsItsEnd(file.name)) return false;
  // Its load will tell why a file cannot be read.
  return !(await endsLine(store, file).catch(() => true));
}
