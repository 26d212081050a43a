import { readdirSync, readFileSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname, join, posix } from 'node:path';
import { setImmediate as breathe } from 'node:timers/promises';
import { draftName, removeIfAbandoned } from '../../data/drafts.ts';
import { flushFolder, ifPresent, makeFolder, whenUnlocked, writeFlushed } from '../../state/disk.ts';
import type { Spool, SpooledFile } from './spool.ts';

const FILES_BETWEEN_PAUSES = 500;

/** Reads are synchronous, so that `/health` does not queue behind a load's work on the thread pool. */
export class FolderSpool implements Spool {
  readonly #root: string;

  constructor(dataFolder: string) {
    this.#root = dataFolder;
  }

  async write(name: string, text: string): Promise<void> {
    const path = join(this.#root, name);
    const draft = join(dirname(path), draftName());
    await makeFolder(dirname(path));
    try {
      await writeFlushed(draft, text);
      await whenUnlocked(() => renameSync(draft, path));
    } finally {
      rmSync(draft, { force: true });
    }
    await flushFolder(dirname(path));
  }

  async read(name: string): Promise<string | undefined> {
    return ifPresent(() => readFileSync(join(this.#root, name), 'utf8'));
  }

  async list(prefix: string): Promise<SpooledFile[]> {
    const folder = prefix.slice(0, prefix.lastIndexOf('/') + 1);
    const files: SpooledFile[] = [];
    for (const entry of ifPresent(() => readdirSync(join(this.#root, folder))) ?? []) {
      const name = posix.join(folder, entry);
      removeIfAbandoned(join(this.#root, folder), entry);
      if (entry.startsWith('.') || !name.startsWith(prefix)) continue;
      const stats = statSync(join(this.#root, name), { throwIfNoEntry: false });
      if (!stats?.isFile()) continue;
      if (files.push({ name, size: stats.size }) % FILES_BETWEEN_PAUSES === 0) await breathe();
    }
    return files;
  }

  async remove(name: string): Promise<void> {
    await whenUnlocked(() => rmSync(join(this.#root, name), { force: true }));
  }
}
