import { isDeepStrictEqual } from 'node:util';
import type { Dataset } from '../../config/model.ts';
import { indexOfName, type Column } from '../../data/columns.ts';
import type { Table } from '../../databases/database.ts';
import type { ColumnChange, Dialect } from '../../databases/dialect.ts';
import { matchColumns } from '../../databases/names.ts';
import { holds, typeForBoth, type Typed } from '../../databases/widening.ts';
import { asNewTable } from './table-design.ts';
import type { Content } from './target.ts';

/**
 * What a table's columns need, now that the source's are no longer as they were `before`. Only a change at the
 * source is followed: a column that its owner made narrower or stricter, or of another type, stays so.
 */
export function columnChanges(
  dialect: Dialect,
  dataset: Dataset,
  table: Table,
  { before, content: { shape, engine } }: { before: Column[]; content: Content },
): ColumnChange[] {
  const [wasFor, isFor] = [before, shape.columns].map((all) => matchColumns(dialect, all, table, engine));
  const { indexed } = asNewTable(table);
  return table.columns.flatMap((current) => {
    const [was, now] = [before[wasFor!.indexOf(current)], shape.columns[isFor!.indexOf(current)]];
    if (!was || table.computed.includes(current.name)) return [];
    const getsNulls = now ? now.nullable && !was.nullable : dataset.action !== 'update';
    const relax = getsNulls && !current.nullable && !table.primaryKey.includes(current.name);
    const isChosen = dataset.types.some(({ column }) => indexOfName([was], column) === 0);
    const rezoned = now && isRewritten(dataset) ? inNewZone(current, was, now) : undefined;
    const wider = now && !isChosen ? (rezoned ?? widerType(dialect, current, was, now)) : undefined;
    return relax || wider ? [{ current, wider, relax, indexed: indexed.includes(current.name) }] : [];
  });
}

/** True if the table's old rows are loaded again when a column changes. */
function isRewritten({ action, reconcile }: Dataset): boolean {
  return action === 'replace' || (action === 'merge' && reconcile);
}

/** Set if the source's column has gained or lost its time zone, and the table's is as the source's was. */
function inNewZone({ type: own }: Column, { type: was }: Column, { type: now }: Column): Typed | undefined {
  if (own.kind !== 'timestamp' || was.kind !== 'timestamp' || now.kind !== 'timestamp') return undefined;
  const follows = own.zoned === was.zoned && was.zoned !== now.zoned;
  return follows ? { type: { ...now, precision: Math.max(own.precision, now.precision) } } : undefined;
}

function widerType(dialect: Dialect, current: Column, was: Column, now: Column): Typed | undefined {
  if (isDeepStrictEqual([was.type, was.native], [now.type, now.native])) return undefined;
  if (!holds(current, was) || isTooSmall(dialect, current, was)) return undefined;
  if (!holds(current, now)) return hasFinestType(dialect, current) ? undefined : typeForBoth(current, now);
  if (isTooSmall(dialect, current, now)) return now;
  return hasUnitsFor(dialect, current, was) && !hasUnitsFor(dialect, current, now)
    ? { type: now.type }
    : undefined;
}

/** Further decimals of a second are cut off, and counted. */
function hasFinestType({ limits }: Dialect, { type }: Column): boolean {
  return (type.kind === 'time' || type.kind === 'timestamp') && type.precision >= limits.secondDecimals;
}

/** Where lengths do not count characters: whether the column holds a text of the source's widest ones. */
function hasUnitsFor(
  { engine, unitsPerCharacter = 1 }: Dialect,
  { type: room }: Column,
  { type, native }: Column,
): boolean {
  if (room.kind !== 'text' || type.kind !== 'text' || native?.engine === engine) return true;
  return (room.length ?? Infinity) >= (type.length ?? Infinity) * unitsPerCharacter;
}

/** By what only the engine's own names for the two types tell. */
function isTooSmall({ engine, isWiderType }: Dialect, current: Column, { native }: Column): boolean {
  if (native?.engine !== engine || !current.native) return false;
  return isWiderType?.(native.name, current.native.name) ?? false;
}
