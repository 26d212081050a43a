import type { XmlDestination } from '../../config/xml/model.ts';
import { indexOfName, type Column, type Index } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { Table } from '../../databases/database.ts';
import { displayName, type Dialect } from '../../databases/dialect.ts';
import { matchColumns, newColumnNames, tableNameFor } from '../../databases/names.ts';
import { mapColumns, type Mapping } from '../../engine/destinations/table-mapping.ts';
import type { MappedColumn, MappedRows } from '../column-rules.ts';
import type { Frame } from '../frame.ts';
import type { Link } from '../link.ts';
import { columnIndex } from '../rows.ts';

export interface Target {
  frame: Frame;
  link: Link;
  destination: XmlDestination;
}

/** Creates the table if it is missing and the destination has `metadata`. */
export async function findTable(
  { link, destination }: Target,
  columns: MappedColumn[],
  indexes: Index[],
): Promise<Table> {
  const { db, dialect } = link;
  const name = tableNameFor(dialect, { table: destination.table, dataset: destination.name });
  const found = await db.describeTable(name);
  if (found) return found;
  if (!destination.creates)
    throw terminal(
      `There is no table ${displayName(name)}. Create it, or add <metadata/> to the destination.`,
    );

  const names = newColumnNames(dialect, columns);
  const designed: Column[] = [];
  for (const [at, column] of columns.entries())
    designed.push({ ...(await typed(column, dialect)), name: names[at]! });
  const copies = indexes.flatMap(({ columns: indexed, unique }) => {
    const renamed = indexed.flatMap((each) => names[indexOfField(columns, each)] ?? []);
    return renamed.length === indexed.length ? { columns: renamed, unique } : [];
  });
  await link.define(async (session) => {
    const prepared = await session.prepareNewTable(name, designed);
    await session.execute(
      dialect.createTable(name, { columns: prepared, indexed: copies.flatMap((index) => index.columns) }),
    );
    const made = copies.length > 0 ? (await session.describeTable(name))!.columns : [];
    for (const statement of copies.flatMap((index) => dialect.createIndex?.(name, index, made) ?? []))
      await session.execute(statement);
  });
  return (await db.describeTable(name))!;
}

async function typed(
  { rule, name, type, nullable, native }: MappedColumn,
  { engine }: Dialect,
): Promise<Column> {
  if (rule?.nativeType) return { name, type, nullable, native: { engine, name: rule.nativeType } };
  if (!rule?.jdbcType) return { name, type, nullable, native };
  const { columnOfElement } = await import('../../formats/xml/metadata.ts');
  return { ...columnOfElement({ name, type: rule.jdbcType }), nullable };
}

/** Finds a column by its name in the source. */
function indexOfField(columns: MappedColumn[], field: string): number {
  return columns.findIndex(({ name, rule }) => (rule?.field ?? name).toLowerCase() === field.toLowerCase());
}

/** A key may be written as the table or as the source names it. */
export function keyIndex(columns: MappedColumn[], key: string): number {
  const tags = columns.map(({ name, rule }) => ({ name: rule?.name ?? name }));
  const found = [indexOfName(columns, key), indexOfName(tags, key), indexOfField(columns, key)];
  return found.find((index) => index >= 0) ?? columnIndex(columns, key);
}

export function mappingOf(
  { link: { dialect }, destination }: Target,
  { columns, primaryKey: unique = [] }: MappedRows,
  table: Table,
): Mapping {
  const { action, creates } = destination;
  const matched = matchColumns(dialect, columns, table);
  const missing = columns.filter((_, at) => !matched[at]).map(({ name }) => name);
  if (missing.length > 0 && !creates && action !== 'delete') {
    throw terminal(
      `${displayName(table.name)} has no column for ${missing.join(', ')}. Add it there, or add <metadata/> to the destination to leave it out.`,
    );
  }
  const keys =
    action === 'insert' ? [] : destination.keys.map((key) => columns[keyIndex(columns, key)]!.name);
  const primaryKey = unique.map((index) => columns[index]!.name);
  return mapColumns(dialect, { action, keys }, { shape: { columns, primaryKey, indexes: [] } }, table);
}
