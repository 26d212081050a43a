import { mkdirSync, writeFileSync } from 'node:fs';
import { open, writeFile } from 'node:fs/promises';
import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../data/errors.ts';
import { FILE_MODE, FOLDER_MODE, giveToFolderOwner } from './owner-only.ts';
import type { BlobContent } from './store.ts';

export type Content = string | BlobContent;

/** Gives undefined if the file or folder is not there. */
export function ifPresent<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Writes a file and waits until its bytes would survive a power cut. */
export async function writeFlushed(path: string, content: Content): Promise<void> {
  const file = await open(path, 'w', FILE_MODE);
  try {
    giveToFolderOwner(path);
    await writeFile(file, content);
    await file.datasync();
  } finally {
    await file.close();
  }
}

/** Makes a rename or removal in the folder survive a power cut. */
export async function flushFolder(path: string): Promise<void> {
  // Windows and some network disks cannot flush a folder, and journal renames by themselves.
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  try {
    await folder.sync();
  } catch (error) {
    if (codeOf(error) !== 'EINVAL' && codeOf(error) !== 'ENOTSUP') throw error;
  } finally {
    await folder.close();
  }
}

/** Gives the folders that it had to make, the outermost first. */
export function makeFolderSync(path: string): string[] {
  const firstMade = mkdirSync(path, { recursive: true, mode: FOLDER_MODE });
  if (firstMade === undefined) return [];
  const made: string[] = [];
  for (let each = path; each.length >= firstMade.length; each = dirname(each)) made.unshift(each);
  for (const each of made) giveToFolderOwner(each);
  return made;
}

export async function makeFolder(path: string): Promise<void> {
  for (const made of makeFolderSync(path).toReversed()) await flushFolder(dirname(made));
}

/** For a file that need not survive a power cut. */
export function writeUnflushed(path: string, text: string, flag: 'w' | 'a' = 'w'): void {
  writeFileSync(path, text, { flag, mode: FILE_MODE });
  giveToFolderOwner(path);
}

/** How a file that another program has open is refused. */
function isLocked(error: unknown): boolean {
  return ['EBUSY', 'EPERM', 'EACCES'].includes(codeOf(error) ?? '');
}

/** On Windows a rename fails while a virus scanner or a reader has the file open. */
export async function whenUnlocked<T>(action: () => T): Promise<T> {
  for (let delayMs = 10; ; delayMs *= 2) {
    try {
      return action();
    } catch (error) {
      if (process.platform !== 'win32' || !isLocked(error) || delayMs > 1000) throw error;
      await sleep(delayMs);
    }
  }
}
