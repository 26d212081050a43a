import { randomUUID } from 'node:crypto';
import { readdirSync, readFileSync, renameSync, rmdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../data/errors.ts';
import { isKnownDead, thisProcess, type ProcessIdentity } from '../data/process-identity.ts';
import { ifPresent, makeFolderSync, whenUnlocked, writeUnflushed } from './disk.ts';
import { STATE_FORMAT_VERSION } from './records.ts';
import type { Held } from './store.ts';

interface Holder extends ProcessIdentity {
  version: number;
  expiresAt: number;
}

const HOLDER_FILE = 'holder.json';
const ATTEMPTS = 5;

/**
 * A lease made of renames, which are atomic on network disks too.
 *
 * `lease/` holds one folder, named by the holder's token. A taker renames a prepared folder to `lease`, which
 * fails while it has content, so one taker wins. Every write is a rename out of the holder's folder, and
 * a take-over first moves that folder away, so a stale holder cannot write, however long it was paused.
 */
export class LeaseFolder {
  readonly #lease: string;
  readonly #scratch: string;
  readonly #now: () => number;

  constructor(stateFolder: string, now: () => number) {
    this.#lease = join(stateFolder, 'lease');
    this.#scratch = join(stateFolder, 'scratch');
    this.#now = now;
  }

  /** Exists for as long as the token holds the lease. */
  folderOf(token: string): string {
    return join(this.#lease, token.replace(/[^\w-]|^$/g, '_'));
  }

  /** Gives the new token, or who has the lease. */
  async take(ttlMs: number): Promise<string | Held> {
    makeFolderSync(this.#scratch);
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      for (const entry of ifPresent(() => readdirSync(this.#lease)) ?? []) {
        const holder = this.#holderIn(join(this.#lease, entry));
        if (holder && holder.expiresAt > this.#now() && !isKnownDead(holder)) {
          return { held: true, holder: `process ${holder.pid} on ${holder.host}` };
        }
        await this.evict(join(this.#lease, entry));
      }
      const token = this.#claim(ttlMs);
      if (token) return token;
    }
    return { held: true, holder: 'another process' };
  }

  async renew(token: string, ttlMs: number): Promise<void> {
    const draft = join(this.folderOf(token), randomUUID());
    writeUnflushed(draft, this.#holderText(ttlMs));
    await whenUnlocked(() => renameSync(draft, join(this.folderOf(token), HOLDER_FILE)));
  }

  /** It names one holder's folder, so a slow caller can never end a later lease. */
  async evict(holderFolder: string): Promise<void> {
    const trash = join(this.#scratch, randomUUID());
    await whenUnlocked(() => ifPresent(() => renameSync(holderFolder, trash)));
    unlessRaced(() => rmSync(trash, { recursive: true, force: true }));
    unlessRaced(() => rmdirSync(this.#lease));
  }

  #claim(ttlMs: number): string | undefined {
    const token = randomUUID();
    const claim = join(this.#scratch, token);
    const won = unlessRaced(() => {
      makeFolderSync(join(claim, token));
      writeUnflushed(join(claim, token, HOLDER_FILE), this.#holderText(ttlMs));
      // Windows does not rename onto an empty folder.
      unlessRaced(() => rmdirSync(this.#lease));
      renameSync(claim, this.#lease);
    });
    // The winner also clears what killed processes left.
    for (const name of won ? readdirSync(this.#scratch) : [token]) {
      unlessRaced(() => rmSync(join(this.#scratch, name), { recursive: true, force: true }));
    }
    return won ? token : undefined;
  }

  #holderText(ttlMs: number): string {
    const holder: Holder = {
      version: STATE_FORMAT_VERSION,
      ...thisProcess(),
      expiresAt: this.#now() + ttlMs,
    };
    return JSON.stringify(holder);
  }

  /** A living holder's file is always whole, so one that a power cut emptied counts as no holder. */
  #holderIn(folder: string): Holder | undefined {
    try {
      return JSON.parse(readFileSync(join(folder, HOLDER_FILE), 'utf8'));
    } catch (error) {
      if (error instanceof SyntaxError || ['ENOENT', 'ENOTDIR'].includes(codeOf(error) ?? ''))
        return undefined;
      throw error;
    }
  }
}

const raceCodes = [
  'ENOENT',
  'ENOTEMPTY',
  'EEXIST',
  ...(process.platform === 'win32' ? ['EPERM', 'EBUSY'] : []),
];

/** False if another process got there first. */
function unlessRaced(action: () => void): boolean {
  try {
    action();
    return true;
  } catch (error) {
    if (raceCodes.includes(codeOf(error) ?? '')) return false;
    throw error;
  }
}
