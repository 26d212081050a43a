import type { Engine } from '../../config/model.ts';
import type { Database, Table } from '../database.ts';
import { qualified } from '../dialect.ts';

/** Finds the generators of these columns that would give a value which the table has, and writes what moves them on. */
export type SequenceMoves = (db: Database, table: Table, columns: string[]) => Promise<string[]>;

/** Informix's serials and Sybase's identities move by themselves. Snowflake's cannot be moved. */
const ENGINES: Partial<Record<Engine, () => Promise<{ moves: SequenceMoves }>>> = {
  postgres: () => import('../postgres/sequences.ts'),
  mysql: () => import('../mysql/sequences.ts'),
  sqlserver: () => import('../sqlserver/sequences.ts'),
  oracle: () => import('../oracle/sequences.ts'),
  db2: () => import('../db2/sequences.ts'),
};

/** Moves each sequence that fills one of these columns past the table's values, and never back. */
export async function advanceSequences(db: Database, table: Table, loaded: string[]): Promise<void> {
  const numbers = table.columns
    .filter(({ name, type }) => loaded.includes(name) && (type.kind === 'integer' || type.kind === 'decimal'))
    .map(({ name }) => name);
  const engine = numbers.length > 0 ? await ENGINES[db.dialect.engine]?.() : undefined;
  for (const statement of (await engine?.moves(db, table, numbers)) ?? []) await db.execute(statement);
}

export interface Sequence {
  /** The value that it would give next. */
  next: bigint;
  step: bigint;
  least: bigint;
  greatest: bigint;
}

/** From a catalog's four numbers, in that order. */
export function sequenceOf(cells: (string | null)[]): Sequence {
  const [next, step, least, greatest] = cells.map(wholeNumber);
  return { next: next!, step: step!, least: least!, greatest: greatest! };
}

/**
 * The last of its values that the column has reached, if it would still give that. It keeps to its own steps,
 * since another server may use those in between.
 */
export async function lastReached(
  db: Database,
  table: Table,
  column: string,
  { next, step, least, greatest }: Sequence,
): Promise<bigint | undefined> {
  const name = db.dialect.quote(column);
  const [edge, from, to] = step > 0n ? ['MAX', next, greatest] : ['MIN', least, next];
  const [row] = await db.select(
    `SELECT ${edge}(${name}) AS reached FROM ${qualified(db.dialect, table.name)} WHERE ${name} BETWEEN ${from} AND ${to}`,
  );
  return row?.[0] ? next + ((wholeNumber(row[0]) - next) / step) * step : undefined;
}

function wholeNumber(text: string | null): bigint {
  return BigInt(text!.split('.')[0]!);
}
