/** What the agent keeps holds rows, keys and messages, so only its own account may read it. */
import { chmodSync, lchownSync, readdirSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf } from '../data/errors.ts';

export const FILE_MODE = 0o600;
export const FOLDER_MODE = 0o700;

const OTHERS = 0o077;

/** Closes what others can still read, with all that it holds. Windows has no modes: there a folder inherits its rights. */
export function closeToOthers(path: string): void {
  if (process.platform === 'win32') return;
  whereAllowed(() => {
    if (!isOpen(path)) return;
    close(path);
    // A mounted volume may belong to another account, while what the agent keeps in it does not.
    closeContents(path);
  });
}

function closeContents(folder: string): void {
  for (const entry of readdirSync(folder, { withFileTypes: true })) {
    const path = join(folder, entry.name);
    whereAllowed(() => {
      if (entry.isSymbolicLink() || !isOpen(path)) return;
      close(path);
      // A disk that keeps no modes would be walked on every run.
      if (entry.isDirectory() && !isOpen(path)) closeContents(path);
    });
  }
}

function isOpen(path: string): boolean {
  return (statSync(path).mode & OTHERS) !== 0;
}

function close(path: string): void {
  whereAllowed(() => chmodSync(path, statSync(path).mode & FOLDER_MODE));
}

/** What root makes in another account's folder, as a command under `sudo` does, has to stay readable for that account. */
export function giveToFolderOwner(path: string): void {
  if (process.geteuid?.() !== 0) return;
  whereAllowed(() => {
    const { uid, gid } = statSync(dirname(path));
    if (uid !== 0) lchownSync(path, uid, gid);
  });
}

/** A path that cannot be used at all is reported by whatever needs it. */
function whereAllowed(action: () => void): void {
  try {
    action();
  } catch (error) {
    if (!['ENOENT', 'ENOTDIR', 'EPERM', 'EACCES', 'EROFS', 'ENOTSUP'].includes(codeOf(error) ?? ''))
      throw error;
  }
}
