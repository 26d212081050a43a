import { setTimeout as sleep } from 'node:timers/promises';
import type { FileSource } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import { sidecarNames, timeInOurName } from '../../formats/read.ts';
import type { Store, StoredFile } from '../../stores/store.ts';
import { nowOf, type Job } from '../job.ts';

/** A server's clock can be wrong by hours, so only a much older file is sure to be finished. */
const SURELY_OLD_MS = 86_400_000;
const SLOWEST_START_MS = 3_600_000;

/** The source's files, oldest first. */
export async function listFiles(store: Store, { pattern }: FileSource): Promise<StoredFile[]> {
  // Copying a backup elsewhere changes its files' times, but not the time in their names.
  const timeOf = ({ name, modifiedAt }: StoredFile): number => timeInOurName(name) ?? modifiedAt;
  const files = await store.list(matcherOf(pattern));
  return files.sort((a, b) => timeOf(a) - timeOf(b) || (a.name < b.name ? -1 : 1));
}

/** `ORDERS_*` also matches the backups of ORDERS_ARCHIVE, whose rows must not go into the table of ORDERS. */
export function refuseOtherBackups({ pattern }: FileSource, files: StoredFile[]): void {
  const [, start, end] = /^([^*?]+_)\*(.*)$/.exec(pattern) ?? [];
  if (start === undefined) return;
  const other = files.find(({ name }) => timeInOurName(name.slice(start.length)) !== undefined);
  if (!other) return;
  throw terminal(
    `${pattern} also matches ${other.name}, which is the backup of another dataset. End the url in ` +
      `${start}?????????????_????????_*${end} to leave such files out, or in ${start.slice(0, -1)}*${end} to load them too.`,
  );
}

/** A wildcard does not match what a shell hides, or the lock file of a workbook that is open. */
export function matcherOf(pattern: string): (name: string) => boolean {
  if (!/[*?]/.test(pattern)) return (name) => name === pattern;
  const wanted = Array.from(pattern.toLowerCase());
  const mayBeHidden = /^[.~]/.test(pattern);
  return (name) =>
    (mayBeHidden || !/^(\.|~\$)/.test(name)) && matches(Array.from(name.toLowerCase()), wanted);
}

/** A regular expression would take exponential time over a pattern with many stars. */
function matches(name: string[], pattern: string[]): boolean {
  let [at, step, star, starAt] = [0, 0, -1, 0];
  while (at < name.length) {
    if (pattern[step] === '*') [star, starAt] = [step++, at];
    else if (pattern[step] === '?' || pattern[step] === name[at]) [at, step] = [at + 1, step + 1];
    else if (star >= 0) [at, step] = [++starAt, star + 1];
    else return false;
  }
  return pattern.slice(step).every((character) => character === '*');
}

/** What tells two files of one name apart. */
export function markOf({ modifiedAt, size, version }: StoredFile): string {
  return `${modifiedAt} ${size} ${version ?? ''}`.trim();
}

export async function isUnchanged(store: Store, file: StoredFile): Promise<boolean> {
  const now = await store.stat(file.name);
  return now !== undefined && markOf(now) === markOf(file);
}

/** Waits once, and gives the files that have held still. */
export async function settled(
  job: Job,
  store: Store,
  source: FileSource,
  files: StoredFile[],
): Promise<StoredFile[]> {
  const { settleMs } = source;
  const newest = files.reduce((latest, { modifiedAt }) => Math.max(latest, modifiedAt), -Infinity);
  const age = Math.max(nowOf(job.host) - newest, 0);
  if (settleMs === 0 || age > settleMs + SURELY_OLD_MS) return files;
  const stillFor = (await store.hasOurClock?.()) ? age : 0;
  if (stillFor < settleMs) await sleep(settleMs - stillFor, undefined, { signal: job.run.signal });
  const names = new Set(files.map(({ name }) => name));
  const marks = new Map(
    (await store.list((name) => names.has(name))).map((file) => [file.name, markOf(file)]),
  );
  return files.filter((file) => {
    if (marks.get(file.name) === markOf(file)) return true;
    if (marks.has(file.name))
      job.notify('warning', `${file.name} is still being written, and is left for the next run.`);
    return false;
  });
}

/** An export opens its file long before its query gives a row. Removing the file then would lose them all. */
export function mayYetBeFilled({ host }: Job, { size, modifiedAt }: StoredFile): boolean {
  return size === 0 && nowOf(host) - modifiedAt < SLOWEST_START_MS;
}

/** The names that would be sidecars of these files. */
export function sidecarsOf(files: StoredFile[]): Set<string> {
  return new Set(files.flatMap(({ name }) => sidecarNames(name)));
}
