import { RowBatch, type Batches } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import type { Database } from '../../databases/database.ts';
import { ownRows, qualified, type Dialect, type TableName } from '../../databases/dialect.ts';
import { nameList, rowsDiffer } from '../../databases/sql.ts';
import { textsOf } from '../compare/comparable.ts';
import { keyIndexesOf, type Mapping } from './table-mapping.ts';

const KEYS_IN_BATCH = 10_000;

/** Writes queries of a table `t` beside staged rows `s`. A key that is kept in memory is its row of a batch, as text. */
export class KeyedTable {
  readonly name: TableName;
  readonly keys: string[];
  readonly keyColumns: Column[];
  readonly #db: Database;

  constructor(db: Database, mapping: Mapping) {
    this.name = mapping.table;
    this.keys = mapping.keys;
    this.keyColumns = keyIndexesOf(mapping).map((at) => mapping.pairs[at]!.to);
    this.#db = db;
  }

  get rows(): string {
    return ownRows(this.#db.dialect, this.name);
  }

  get match(): string {
    return equalIn(this.#db.dialect, this.keys);
  }

  keyList(alias?: string): string {
    return nameList(this.#db.dialect, this.keys, alias);
  }

  /** What follows FROM, for the rows whose keys are staged. */
  joined(staging: TableName, on = this.match): string {
    return `${qualified(this.#db.dialect, staging)} s JOIN ${this.rows} t ON ${on}`;
  }

  /** The keys of `t` in the rows of `from`. */
  async keysIn(from: string): Promise<Set<string>> {
    const keys = new Set<string>();
    for await (const batch of this.#db.read(`SELECT ${this.keyList('t')} FROM ${from}`, this.keyColumns))
      for (const key of textsOf(batch)) keys.add(key);
    return keys;
  }
}

export function equalIn({ quote }: Pick<Dialect, 'quote'>, columns: string[]): string {
  return columns.map((name) => `t.${quote(name)} = s.${quote(name)}`).join(' AND ');
}

export function differIn(dialect: Dialect, columns: Column[]): string {
  return dialect.rowsDiffer?.(columns) ?? rowsDiffer(dialect, columns);
}

export function batchesOf(keys: Iterable<string>): RowBatch[] {
  const all = [...keys];
  return Array.from(
    { length: Math.ceil(all.length / KEYS_IN_BATCH) },
    (_, at) =>
      new RowBatch(Buffer.from(`${all.slice(at * KEYS_IN_BATCH, (at + 1) * KEYS_IN_BATCH).join('\n')}\n`)),
  );
}

export async function* without(keys: Iterable<RowBatch>, left: ReadonlySet<string> = new Set()): Batches {
  for (const batch of keys) {
    const texts = left.size > 0 ? textsOf(batch) : [];
    const kept = batch.filter((row) => !left.has(texts[row]!));
    if (kept.rowCount > 0) yield kept;
  }
}

export async function hasDuplicates(db: Database, table: TableName, columns: string[]): Promise<boolean> {
  const names = nameList(db.dialect, columns);
  const repeated = `SELECT ${names} FROM ${qualified(db.dialect, table)} GROUP BY ${names} HAVING COUNT(*) > 1`;
  const [row] = await db.select(`SELECT COUNT(*) AS n FROM (${repeated}) d`);
  return Number(row![0]) > 0;
}
