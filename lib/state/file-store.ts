import { randomUUID } from 'node:crypto';
import {
  createReadStream,
  existsSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmdirSync,
  rmSync,
} from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { setImmediate as breathe } from 'node:timers/promises';
import { codeOf, messageOf, terminal } from '../data/errors.ts';
import { flushFolder, ifPresent, makeFolder, whenUnlocked, writeFlushed, type Content } from './disk.ts';
import { checkBlobName, damaged, unwrap, wrap } from './envelope.ts';
import { scenarioFolder, uniqueName } from './file-names.ts';
import { LeaseFolder } from './lease-folder.ts';
import { closeToOthers } from './owner-only.ts';
import {
  LeaseLost,
  StaleRecord,
  type BlobContent,
  type Held,
  type Key,
  type Lease,
  type StateStore,
  type StoredRecord,
} from './store.ts';

const READS_BETWEEN_PAUSES = 500;

/** State in `<dataFolder>/<scenario>/state`: a JSON file for each record, a folder for each part of its key. */
export class FileStateStore implements StateStore {
  readonly #dataFolder: string;
  readonly #now: () => number;

  constructor(dataFolder: string, { now = Date.now }: { now?: () => number } = {}) {
    this.#dataFolder = resolve(dataFolder);
    this.#now = now;
  }

  async acquire(scenario: string, ttlMs: number): Promise<Lease | Held> {
    const folder = this.#folder(scenario);
    const taken = await explained(folder, async () => {
      closeToOthers(this.#dataFolder);
      await makeFolder(folder);
      return new LeaseFolder(folder, this.#now).take(ttlMs);
    });
    return typeof taken === 'string' ? this.resume(scenario, taken) : taken;
  }

  resume(scenario: string, token: string): Lease {
    return new FileLease(scenario, token, this.#folder(scenario), this.#now);
  }

  read<T>(scenario: string, key: Key): Promise<T | undefined> {
    const folder = this.#folder(scenario);
    return explained(folder, async () => readRecord<T>(recordPath(folder, key))?.value);
  }

  list<T>(scenario: string, prefix: Key): Promise<StoredRecord<T>[]> {
    const folder = this.#folder(scenario);
    return explained(folder, async () => {
      const records: StoredRecord<T>[] = [];
      for (const path of [recordPath(folder, prefix), ...recordsBelow(keyPath(folder, prefix))]) {
        const record = readRecord<T>(path);
        // A copy that a person or a sync program left beside a record is not one.
        if (!record || recordPath(folder, record.key) !== path) continue;
        if (records.push(record) % READS_BETWEEN_PAUSES === 0) await breathe();
      }
      return records;
    });
  }

  async *readBlob(scenario: string, name: string): AsyncIterable<Uint8Array> {
    const path = blobPath(this.#folder(scenario), name);
    try {
      yield* createReadStream(path);
    } catch (error) {
      throw codeOf(error) === 'ENOENT' ? damaged(path, error) : explain(error, path);
    }
  }

  listBlobs(scenario: string, namePrefix: string): Promise<string[]> {
    const folder = join(this.#folder(scenario), 'blobs');
    return explained(folder, async () =>
      (ifPresent(() => readdirSync(folder)) ?? [])
        .filter((file) => /^([a-z0-9-]|_[a-z])+$/.test(file))
        .map((file) => file.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase()))
        .filter((name) => name.startsWith(namePrefix)),
    );
  }

  #folder(scenario: string): string {
    return join(scenarioFolder(this.#dataFolder, scenario), 'state');
  }
}

class FileLease implements Lease {
  readonly held = false;
  readonly token: string;
  readonly #scenario: string;
  readonly #folder: string;
  readonly #leases: LeaseFolder;
  readonly #ownFolder: string;
  /** The folders from which records were removed. */
  readonly #thinned = new Set<string>();

  constructor(scenario: string, token: string, stateFolder: string, now: () => number) {
    this.token = token;
    this.#scenario = scenario;
    this.#folder = stateFolder;
    this.#leases = new LeaseFolder(stateFolder, now);
    this.#ownFolder = this.#leases.folderOf(token);
  }

  async write(key: Key, value: object): Promise<void> {
    await this.#put(recordPath(this.#folder, key), wrap(key, value));
  }

  /** Check and rename are one synchronous step, and the workers of one run share a process. */
  async advance(key: Key, value: { revision: number }): Promise<void> {
    const path = recordPath(this.#folder, key);
    await this.#put(path, wrap(key, value), () => {
      const stored = readRecord<{ revision?: number }>(path)?.value;
      const follows = value.revision === 1 ? !stored : stored?.revision === value.revision - 1;
      if (!follows) throw new StaleRecord(key);
    });
  }

  remove(key: Key): Promise<void> {
    const path = recordPath(this.#folder, key);
    this.#thinned.add(dirname(path));
    return this.#delete(path);
  }

  async writeBlob(name: string, content: BlobContent): Promise<void> {
    await this.#put(blobPath(this.#folder, name), content);
  }

  async removeBlob(name: string): Promise<void> {
    await this.#delete(blobPath(this.#folder, name));
  }

  renew(ttlMs: number): Promise<void> {
    return this.#whileHeld(() => this.#leases.renew(this.token, ttlMs));
  }

  release(): Promise<void> {
    // Only now, when no write is about to use them. Each file that a source ever had would otherwise leave one.
    if (existsSync(this.#ownFolder)) for (const folder of this.#thinned) removeIfEmpty(folder);
    return explained(this.#folder, () => this.#leases.evict(this.#ownFolder));
  }

  #put(path: string, content: Content, check?: () => void): Promise<void> {
    return this.#whileHeld(async (draft) => {
      await writeFlushed(draft, content);
      await makeFolder(dirname(path));
      await whenUnlocked(() => {
        check?.();
        renameSync(draft, path);
      });
      await flushFolder(dirname(path));
    });
  }

  #delete(path: string): Promise<void> {
    return this.#whileHeld(async (trash) => {
      await whenUnlocked(() => ifPresent(() => renameSync(path, trash)));
      if (existsSync(trash)) await flushFolder(dirname(path));
      else if (!existsSync(this.#ownFolder)) throw new LeaseLost(this.#scenario);
    });
  }

  /** Gives the action a temporary path in the holder's folder, which is gone once the lease is lost. */
  async #whileHeld(action: (temporary: string) => Promise<void>): Promise<void> {
    const temporary = join(this.#ownFolder, randomUUID());
    try {
      await action(temporary);
    } catch (error) {
      throw existsSync(this.#ownFolder) ? explain(error, this.#folder) : new LeaseLost(this.#scenario);
    } finally {
      rmSync(temporary, { force: true });
    }
  }
}

function removeIfEmpty(folder: string): void {
  try {
    rmdirSync(folder);
  } catch {
    // It still has records, or is in use. It does no harm.
  }
}

function keyPath(stateFolder: string, key: Key): string {
  return join(stateFolder, 'records', ...key.map(uniqueName));
}

function recordPath(stateFolder: string, key: Key): string {
  return `${keyPath(stateFolder, key)}.json`;
}

/** Capitals are marked, for disks that ignore case. */
function blobPath(stateFolder: string, name: string): string {
  return join(
    stateFolder,
    'blobs',
    checkBlobName(name).replace(/[A-Z]/g, (c) => `_${c.toLowerCase()}`),
  );
}

function readRecord<T>(path: string): StoredRecord<T> | undefined {
  const text = ifPresent(() => readFileSync(path, 'utf8'));
  return text === undefined ? undefined : unwrap<T>(text, path);
}

function recordsBelow(folder: string): string[] {
  return (ifPresent(() => readdirSync(folder, { withFileTypes: true })) ?? []).flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.isDirectory()) return recordsBelow(path);
    return /^\w*-[0-9a-f]+\.json$/.test(entry.name) ? [path] : [];
  });
}

async function explained<T>(place: string, action: () => Promise<T>): Promise<T> {
  try {
    return await action();
  } catch (error) {
    throw explain(error, place);
  }
}

function explain(error: unknown, place: string): unknown {
  if (!(error instanceof Error && 'syscall' in error)) return error;
  return terminal(
    `Cannot use the state in ${place}: ${messageOf(error)}. Check that the agent may write there and that the disk has room.`,
    { cause: error },
  );
}
