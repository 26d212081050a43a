import { resolve } from 'node:path';
import type { Entry } from './entries.ts';
import type { Key, KeyTable, ValueOf } from './keys/key.ts';
import type { Place } from './problems.ts';
import type { Reader } from './reader.ts';

/** The keys under one prefix, typed by their table. */
export class Section<Table extends KeyTable> {
  readonly reader: Reader;
  readonly prefix: string;
  /** The keys that hold where one is not set here. */
  readonly inherited: Section<Table> | undefined;
  readonly #table: KeyTable;
  readonly #prefixes: string[];

  /** A key that is not set under `prefix` is looked for under `inherited`. */
  constructor(reader: Reader, table: Table, prefix: string, inherited?: string) {
    this.reader = reader;
    this.prefix = prefix;
    this.inherited = inherited ? new Section(reader, table, inherited) : undefined;
    this.#table = table;
    this.#prefixes = [prefix, ...(inherited ? [inherited] : [])].map((each) => each && `${each}.`);
  }

  entry(ending: string): Entry | undefined {
    return this.#prefixes.map((prefix) => this.reader.origin.entries.get(prefix + ending)).find(Boolean);
  }

  has(ending: string): boolean {
    return this.entry(ending) !== undefined;
  }

  /** A faulty value is reported, and reads as if it were not set. */
  get<Ending extends keyof Table & string>(ending: Ending): ValueOf<Table[Ending]> {
    const { type, default: preset } = this.#table[ending] as Key;
    const entry = this.entry(ending);
    const value = entry && this.reader.read(entry, type.parse);
    return (value ?? (preset === undefined ? undefined : type.parse(preset))) as ValueOf<Table[Ending]>;
  }

  /** A key's text as it is, or the absolute path of the file that holds it. */
  keyOrPath(ending: string): string | undefined {
    const entry = this.entry(ending);
    if (!entry) return undefined;
    const asWritten = (text: string): boolean => isKeyText(text) || this.reader.waits(entry);
    return this.reader.read(entry, (text) =>
      asWritten(text) ? text : resolve(this.reader.origin.home, text),
    );
  }

  fault(ending: string, message: string): void {
    this.reader.problems.fault(this.#place(ending), message);
  }

  warn(ending: string, message: string): void {
    this.reader.problems.warn(this.#place(ending), message);
  }

  /** A key that is missing is reported at the first line of its section. */
  #place(ending: string): Place {
    const entry = this.entry(ending);
    if (entry) return entry;
    if (!this.prefix) return { key: ending };
    const [first] = this.reader.origin.entries.under(this.prefix);
    return { file: first?.file, line: first?.line, key: `${this.prefix}.${ending}` };
  }
}

export function isKeyText(text: string): boolean {
  return /-----BEGIN |^PuTTY-User-Key-File|^(MI[A-Za-z0-9+/=\s]{60,}|MC[A-Za-z0-9+/=]{50,}|[A-Za-z0-9+/]{43}=)$/.test(
    text,
  );
}
