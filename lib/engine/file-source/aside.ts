/**
 * A writer that cannot be seen may have only paused, and would go on into a file that `move` has removed. So a fresh file
 * gets a hidden name first. The name holds all that a later run needs to tell whether the file has changed since.
 */
import type { FileSource } from '../../config/model.ts';
import type { StoredFile } from '../../stores/store.ts';
import { nowOf, type Job } from '../job.ts';
import type { Contents } from './contents.ts';
import { ASIDE } from './listing.ts';

export const KEPT_ASIDE_MS = 600_000;
const DIGEST_LENGTH = 8;

/** Gives false if the server does not allow it. */
export async function keepAside({ host }: Job, contents: Contents, file: StoredFile): Promise<boolean> {
  const digest = (await contents.digestOf(file)).slice(0, DIGEST_LENGTH);
  const seconds = Math.floor(nowOf(host) / 1000);
  return contents.store.hide!(file.name, `${file.name}.${seconds}-${file.size}-${digest}.loaded`);
}

/** By name, the last file that was kept aside under the name of one of these. */
export function predecessorsOf(files: StoredFile[], aside: StoredFile[]): Map<string, StoredFile> {
  const names = new Set(files.map(({ name }) => name));
  const kept = aside.map((file) => ({ file, match: ASIDE.exec(file.name)! }));
  kept.sort((a, b) => Number(a.match[2]) - Number(b.match[2]) || a.file.modifiedAt - b.file.modifiedAt);
  return new Map(kept.flatMap(({ file, match }) => (names.has(match[1]!) ? [[match[1]!, file]] : [])));
}

/** Removes the files that have held still for long enough, but for the `spared`. Gives a message for each that has changed. */
export async function reviewAside(
  job: Job,
  contents: Contents,
  source: FileSource,
  files: StoredFile[],
  spared: Set<StoredFile>,
): Promise<string[]> {
  const { store } = contents;
  const faults: string[] = [];
  const due: StoredFile[] = [];
  for (const file of files) {
    job.run.signal.throwIfAborted();
    const [, name, seconds, size, digest] = ASIDE.exec(file.name)!;
    const isDue = !spared.has(file) && nowOf(job.host) - Number(seconds) * 1000 >= KEPT_ASIDE_MS;
    if (file.size === Number(size) && !isDue) continue;
    if (file.size === Number(size) && (await contents.digestOf(file)).startsWith(digest!)) {
      due.push(file);
      continue;
    }
    faults.push(
      `${name} was loaded with ${size} bytes, and its writer went on afterwards, so its last row may have been cut short. ` +
        `The whole file is kept as ${file.name} in ${store.description}. ` +
        `${job.dataset.action === 'insert' ? 'Delete its rows at the destination, and rename' : 'Rename'} it to ${name} ` +
        `to load it again. A longer ${source.location.prefix}.settle waits for such a writer.`,
    );
  }
  const open = new Set(await store.openForWriting?.(due.map(({ name }) => name)));
  for (const { name } of due) if (!open.has(name)) await store.remove(name);
  return faults;
}
