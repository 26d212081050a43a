import { createReadStream } from 'node:fs';
import { mkdir, open, readdir, rename, rm, stat, statfs, writeFile } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import type { Location } from '../../config/model.ts';
import { BATCH_BYTES } from '../../data/batch.ts';
import { type AgentError, codeOf, messageOf, terminal, transient } from '../../data/errors.ts';
import { unless } from '../calls.ts';
import type { FileSystem } from '../file-system.ts';
import { FolderStore } from '../folder-store.ts';
import type { Store, StoredFile } from '../store.ts';
import { openForWriting } from './writers.ts';

/** Linux's numbers for ext4, XFS, Btrfs, ZFS, tmpfs and overlayfs. Any other may be a network drive. */
const LOCAL_FILE_SYSTEMS = [0xef53, 0x58465342, 0x9123683e, 0x2fc12fc1, 0x01021994, 0x794c7630];

const unlessMissing = unless((error) => codeOf(error) === 'ENOENT');

export function openFileStore(location: Location): Store {
  return new FolderStore(new Disk(location.path), location);
}

class Disk implements FileSystem {
  readonly description: string;
  readonly #folder: string;
  readonly #closing = new AbortController();

  constructor(folder: string) {
    this.description = folder;
    this.#folder = folder;
  }

  async makeFolder(path: string): Promise<void> {
    await mkdir(join(this.#folder, path), { recursive: true });
  }

  async write(path: string, content: AsyncIterable<Uint8Array>): Promise<void> {
    const file = await open(join(this.#folder, path), 'wx');
    try {
      await writeFile(file, content, { signal: this.#closing.signal });
      await file.sync();
    } finally {
      await file.close();
    }
    await syncFolder(this.#folder);
  }

  read(path: string, start?: number): AsyncIterable<Uint8Array> {
    const { signal } = this.#closing;
    return createReadStream(join(this.#folder, path), { highWaterMark: BATCH_BYTES, signal, start });
  }

  async rename(from: string, to: string): Promise<void> {
    const target = join(this.#folder, to);
    await rename(join(this.#folder, from), target);
    await syncFolder(dirname(target));
  }

  async renameOver(from: string, to: string): Promise<boolean> {
    await this.rename(from, to);
    return true;
  }

  remove(path: string): Promise<void> {
    return rm(join(this.#folder, path), { force: true });
  }

  async stat(path: string): Promise<Omit<StoredFile, 'name'> | undefined> {
    const facts = await unlessMissing(stat(join(this.#folder, path)));
    return facts?.isFile()
      ? { size: facts.size, modifiedAt: facts.mtimeMs, changedAt: facts.ctimeMs }
      : undefined;
  }

  async names(): Promise<string[] | undefined> {
    const entries = await unlessMissing(readdir(this.#folder, { withFileTypes: true }));
    return entries?.filter((entry) => !entry.isDirectory()).map((entry) => entry.name);
  }

  async hasOurClock(): Promise<boolean> {
    const facts = await statfs(this.#folder).catch(() => undefined);
    return facts !== undefined && LOCAL_FILE_SYSTEMS.includes(facts.type);
  }

  openForWriting(paths: string[]): Promise<string[]> {
    return openForWriting(this.#folder, paths);
  }

  explain(error: unknown, doing: string): AgentError {
    const code = codeOf(error) ?? '';
    const failure = `Cannot ${doing} in ${this.description}: ${messageOf(error)}.`;
    if (/^E(ACCES|PERM|ROFS)$/.test(code)) {
      return terminal(`${failure} Give the agent's account rights there.`, { cause: error, step: 'rights' });
    }
    if (/^E(NOSPC|DQUOT)$/.test(code)) return terminal(`${failure} Free some space.`, { cause: error });
    const mayPass = /^E(BUSY|AGAIN|IO|STALE|[MN]FILE|TIMEDOUT)$/.test(code);
    return (mayPass ? transient : terminal)(failure, { cause: error });
  }

  async close(): Promise<void> {
    this.#closing.abort();
  }
}

/** Makes a new name survive a power cut. Windows and some network drives cannot do that for a folder. */
async function syncFolder(path: string): Promise<void> {
  const folder = await open(path, 'r').catch(() => undefined);
  await folder?.sync().catch(() => {});
  await folder?.close();
}
