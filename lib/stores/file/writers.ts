import { constants, lstatSync, readdirSync, readlinkSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as breathe } from 'node:timers/promises';

/**
 * Those of a folder's files that some process has open for writing. Linux lists a process's open files as links, whose
 * own mode says how each was opened. Other systems show none, and only root sees those of other accounts.
 */
export async function openForWriting(folder: string, names: string[]): Promise<string[]> {
  if (process.platform !== 'linux' || names.length === 0) return [];
  const byPath = new Map(
    names.map((name) => [ifVisible(() => realpathSync.native(join(folder, name))), name]),
  );
  const open = new Set<string>();
  for (const pid of ifVisible(() => readdirSync('/proc'))?.filter((entry) => /^\d+$/.test(entry)) ?? []) {
    for (const descriptor of ifVisible(() => readdirSync(`/proc/${pid}/fd`)) ?? []) {
      const link = `/proc/${pid}/fd/${descriptor}`;
      const name = ifVisible(() => byPath.get(readlinkSync(link)));
      if (name !== undefined && ifVisible(() => lstatSync(link).mode & constants.S_IWUSR)) open.add(name);
    }
    await breathe();
  }
  return [...open];
}

/** Processes end and files close while we look. */
function ifVisible<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
