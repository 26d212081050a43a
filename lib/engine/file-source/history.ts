import { createHash } from 'node:crypto';
import type { FileHistory, HistoryPage, LoadedFile } from '../../state/records.ts';
import type { Key, Lease } from '../../state/store.ts';
import { readMark } from './listing.ts';

export const FILES_A_PAGE = 1000;
export const PAGES_KEPT = 25;

/** An entry is these hashes, each of so many characters of Base64. */
const WIDTHS = { name: 8, size: 3, mark: 5, digest: 12 };
const ENTRY_LENGTH = 28;
const NO_DIGEST = '.'.repeat(WIDTHS.digest);

/** What the history knows of an earlier file with the same name and size. */
export interface Namesake {
  hasSameMark: boolean;
  /** No file of that name has come since. */
  isLatest: boolean;
  /** Unset if no digest was kept. */
  hasDigest?: (digest: string) => boolean;
}

export function newHistory(): FileHistory {
  return { open: { entries: '', newest: 0 }, fullPages: 0 };
}

/** The last files that have left a source, at a few bytes each. Its full pages are read only if a new file has come. */
export class History {
  #stored: FileHistory;
  readonly #key: Key;
  readonly #read: (key: Key) => Promise<HistoryPage | undefined>;
  /** By number. */
  readonly #unsaved = new Map<number, HistoryPage>();
  #byName: Promise<Map<string, string[]>> | undefined;

  constructor(stored: FileHistory, key: Key, read: (key: Key) => Promise<HistoryPage | undefined>) {
    this.#stored = stored;
    this.#key = key;
    this.#read = read;
  }

  get isEmpty(): boolean {
    return this.#stored.fullPages === 0 && this.#stored.open.entries === '';
  }

  /** Whether a file of this time may be among those that were dropped. */
  mayHaveForgotten(modifiedAt: number): boolean {
    return modifiedAt <= (this.#stored.forgottenUpTo ?? -Infinity);
  }

  async hasName(name: string): Promise<boolean> {
    return (await (this.#byName ??= this.#index())).has(hashOf(name, WIDTHS.name));
  }

  async namesakes(file: LoadedFile): Promise<Namesake[]> {
    const wanted = entryOf(file);
    const [sizeEnd, markEnd] = [WIDTHS.name + WIDTHS.size, ENTRY_LENGTH - WIDTHS.digest];
    const entries = (await (this.#byName ??= this.#index())).get(wanted.slice(0, WIDTHS.name)) ?? [];
    return entries.flatMap((entry, at) => {
      if (!entry.startsWith(wanted.slice(0, sizeEnd))) return [];
      const hasDigest = (digest: string): boolean => entry.endsWith(hashOf(digest, WIDTHS.digest));
      return {
        hasSameMark: entry.startsWith(wanted.slice(0, markEnd)),
        isLatest: at === entries.length - 1,
        hasDigest: entry.endsWith(NO_DIGEST) ? undefined : hasDigest,
      };
    });
  }

  add(file: LoadedFile, now: number): void {
    const { open, fullPages } = this.#stored;
    const newest = Math.max(open.newest, Math.min(readMark(file.mark).modifiedAt, now));
    const page = { entries: open.entries + entryOf(file), newest };
    const isFull = page.entries.length === FILES_A_PAGE * ENTRY_LENGTH;
    if (isFull) this.#unsaved.set(fullPages, page);
    this.#stored = {
      ...this.#stored,
      open: isFull ? newHistory().open : page,
      fullPages: fullPages + Number(isFull),
    };
    this.#byName = undefined;
  }

  /** Writes the full pages, and then has `commit` write the rest. A crash between them changes nothing. */
  async save(lease: Lease, commit: (history: FileHistory) => Promise<void>): Promise<void> {
    const dropped = [...this.#unsaved.keys()]
      .map((number) => number - PAGES_KEPT)
      .filter((number) => number >= 0);
    for (const number of dropped) {
      const times = [(await this.#page(number))?.newest, this.#stored.forgottenUpTo];
      this.#stored.forgottenUpTo = Math.max(...times.map((time) => time ?? 0));
    }
    for (const [number, page] of this.#unsaved) await lease.write(this.#keyOf(number), page);
    await commit(this.#stored);
    this.#unsaved.clear();
    for (const number of dropped) await lease.remove(this.#keyOf(number));
  }

  async remove(lease: Lease): Promise<void> {
    for (const number of this.#kept()) await lease.remove(this.#keyOf(number));
  }

  async #index(): Promise<Map<string, string[]>> {
    const byName = new Map<string, string[]>();
    for (const page of [
      ...(await Promise.all(this.#kept().map((number) => this.#page(number)))),
      this.#stored.open,
    ]) {
      for (let at = 0; page && at < page.entries.length; at += ENTRY_LENGTH) {
        const name = page.entries.slice(at, at + WIDTHS.name);
        if (!byName.has(name)) byName.set(name, []);
        byName.get(name)!.push(page.entries.slice(at, at + ENTRY_LENGTH));
      }
    }
    return byName;
  }

  #kept(): number[] {
    const { fullPages } = this.#stored;
    const length = Math.min(fullPages, PAGES_KEPT);
    return Array.from({ length }, (_, at) => fullPages - length + at);
  }

  async #page(number: number): Promise<HistoryPage | undefined> {
    return this.#unsaved.get(number) ?? this.#read(this.#keyOf(number));
  }

  #keyOf(number: number): Key {
    return [...this.#key, `${number}`];
  }
}

function entryOf({ name, mark, digest }: LoadedFile): string {
  return (
    hashOf(name, WIDTHS.name) +
    hashOf(`${readMark(mark).size}`, WIDTHS.size) +
    hashOf(mark, WIDTHS.mark) +
    (digest === undefined ? NO_DIGEST : hashOf(digest, WIDTHS.digest))
  );
}

function hashOf(text: string, width: number): string {
  return createHash('sha256').update(text).digest('base64url').slice(0, width);
}
