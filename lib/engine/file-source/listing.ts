import type { FileSource } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import { sidecarNames, timeInOurName } from '../../formats/read.ts';
import type { Store, StoredFile } from '../../stores/store.ts';

/** The name of a file that is kept aside: its own name, and the time in seconds, its size and its digest back then. */
export const ASIDE = /^[._](.+)\.(\d+)-(\d+)-([0-9a-f]{8})\.loaded$/s;

/** The source's files, oldest first, and those that `move` has kept aside. */
export async function listFiles(
  store: Store,
  { pattern }: FileSource,
): Promise<{ files: StoredFile[]; aside: StoredFile[] }> {
  const matches = matcherOf(pattern);
  const all = await store.list((name) => matches(ASIDE.exec(name)?.[1] ?? name));
  const files = all.filter(({ name }) => !ASIDE.test(name));
  files.sort((a, b) => timeOf(a) - timeOf(b) || (a.name < b.name ? -1 : 1));
  return { files, aside: all.filter(({ name }) => ASIDE.test(name)) };
}

/** Copying a backup elsewhere changes its files' times, but not the time in their names. */
export function timeOf({ name, modifiedAt }: Pick<StoredFile, 'name' | 'modifiedAt'>): number {
  return timeInOurName(name) ?? modifiedAt;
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

export function readMark(mark: string): Omit<StoredFile, 'name'> {
  const [modifiedAt, size, version] = mark.split(' ');
  return { modifiedAt: Number(modifiedAt), size: Number(size), version };
}

export function isSame(a: StoredFile, b: StoredFile): boolean {
  return markOf(a) === markOf(b) && a.changedAt === b.changedAt;
}

export async function isUnchanged(store: Store, file: StoredFile): Promise<boolean> {
  const now = await store.stat(file.name);
  return now !== undefined && isSame(now, file);
}

/** The names that would be sidecars of these files. */
export function sidecarsOf(files: StoredFile[]): Set<string> {
  return new Set(files.flatMap(({ name }) => sidecarNames(name)));
}
