import { randomUUID } from 'node:crypto';
import { appendColumns } from '../../data/batch-columns.ts';
import type { Batches } from '../../data/batch.ts';
import type { Cell, Column } from '../../data/columns.ts';
import { qualified, type StagedChange } from '../../databases/dialect.ts';
import { postponedInRun } from '../foreign-keys/postponed.ts';
import { optionalSelfLinks } from '../foreign-keys/removal.ts';
import type { Setting } from '../job.ts';
import { batchesOf, differIn, equalIn, KeyedTable } from './keyed-table.ts';
import { targetColumns, type Mapping } from './table-mapping.ts';
import type { TableSession } from './table-session.ts';

// A server that checks each row by itself refuses some changes whose end is sound. These steps get it there.

export interface Untangling {
  /** The keys of rows that are gone from the source, and wait for their deletion. Default: those postponed in this run. */
  leaving?: ReadonlySet<string>;
  /** A check may refuse a made-up value, and some unique indexes take only one NULL. */
  prefersNull: boolean;
}

/** The destinations at which a dataset's load wanted a unique value that a row outside that load holds. */
const obstructed = new WeakMap<Setting, Set<string>>();

/** True once after such a load. The row may be one that is gone from the source. */
export function wasObstructed(setting: Setting, destination: string): boolean {
  return obstructed.get(setting)?.delete(destination) ?? false;
}

/** Prepares the table for a change that it has refused. False if there is nothing to try. */
export async function untangle(
  session: TableSession,
  mapping: Mapping,
  change: StagedChange,
  how: Untangling,
): Promise<boolean> {
  if (change.action !== 'merge' && change.action !== 'update') return false;
  let isChanged = false;
  for (const unique of session.createsLate ? otherUniques(mapping) : [])
    isChanged = (await freeValues(session, mapping, change, unique, how)) || isChanged;

  // New rows go in first, without their references to each other.
  const links = optionalSelfLinks({ columns: targetColumns(mapping) }, await session.keysTo(mapping.table));
  if (links.length === 0 || change.action === 'update') return isChanged;
  await session.apply({ ...change, columns: change.columns.filter((name) => !links.includes(name)) });
  return true;
}

/** The unique indexes whose values a change by key can move from one row to another. */
export function otherUniques({ uniques, keys, pairs }: Mapping): string[][] {
  const isLoaded = (name: string): boolean => pairs.some(({ to }) => to.name === name);
  return uniques.filter((unique) => unique.every(isLoaded) && !keys.every((key) => unique.includes(key)));
}

/** Gives a placeholder to each row that gives up a unique value which another row takes, as in a swap. */
async function freeValues(
  session: TableSession,
  mapping: Mapping,
  change: StagedChange,
  unique: string[],
  { leaving, prefersNull }: Untangling,
): Promise<boolean> {
  const { dialect } = session.db;
  const table = new KeyedTable(session.db, mapping);
  const columns = targetColumns(mapping).filter(({ name }) => unique.includes(name));
  const holders = await table.keysIn(
    `${table.joined(change.staging, equalIn(dialect, unique))} WHERE NOT (${table.match})`,
  );
  if (holders.size === 0) return false;
  const changing = await table.keysIn(`${table.joined(change.staging)} WHERE ${differIn(dialect, columns)}`);
  const { setting, destination } = session;
  const gone = leaving ?? new Set(await postponedInRun(setting, destination.name));
  const keys = [...holders].filter((key) => changing.has(key) || gone.has(key));
  if (keys.length < holders.size)
    obstructed.set(setting, (obstructed.get(setting) ?? new Set<string>()).add(destination.name));
  if (keys.length === 0) return false;

  const linking = (await session.keysFrom(table.name)).flatMap((key) => key.columns);
  // A row that refers to the value would follow it to the placeholder, and might stay there.
  const referenced = (await session.keysTo(table.name))
    .filter(({ onUpdate }) => onUpdate !== 'CASCADE' || keys.some((key) => !changing.has(key)))
    .flatMap((key) => key.referenced);
  for (const column of columns.filter(
    ({ name }) => !table.keys.includes(name) && !referenced.includes(name),
  )) {
    const isNull = column.nullable && (prefersNull || linking.includes(column.name));
    if (!isNull && linking.includes(column.name)) continue;
    const placeholder = isNull ? () => null : await placeholders(session, change, column);
    if (!placeholder) continue;
    async function* rows(): Batches {
      let count = 0;
      for (const batch of batchesOf(keys)) yield appendColumns(batch, () => [placeholder!(count++)]);
    }
    const staging = await session.stage([...table.keyColumns, column], rows());
    await session.apply({
      action: 'update',
      target: table.name,
      staging,
      keys: table.keys,
      columns: [...table.keys, column.name],
    });
    return true;
  }
  return false;
}

/** Values that no row is likely to have. If one does, the change is refused as before. */
async function placeholders(
  { db }: TableSession,
  { target, staging }: StagedChange,
  { name, type }: Column,
): Promise<((count: number) => Cell) | undefined> {
  if (type.kind === 'text') return (count) => `~${count.toString(36)}~`.slice(0, type.length);
  if (type.kind === 'uuid') return () => randomUUID();
  if (type.kind === 'date')
    return (count) => new Date(Date.UTC(5000, 0, 1 + count)).toISOString().slice(0, 10);
  if (type.kind !== 'integer' && type.kind !== 'decimal') return undefined;
  let greatest = 0n;
  for (const table of [target, staging]) {
    const [row] = await db.select(
      `SELECT MAX(${db.dialect.quote(name)}) AS most FROM ${qualified(db.dialect, table)}`,
    );
    const most = BigInt(/^\d+/.exec(row?.[0] ?? '')?.[0] ?? 0);
    if (most > greatest) greatest = most;
  }
  return (count) => `${greatest + 1n + BigInt(count)}`;
}
