import type { Database, ListedTable } from '../database.ts';
import { catalogColumns, isOneOf, listedTables, type ColumnLister } from '../table-list.ts';
import { text } from './literals.ts';

const NAMES = 'schema_name(t.schema_id), t.name';
const COLUMNS = 'sys.tables t JOIN sys.columns c ON c.object_id = t.object_id';

/** A server that is too old for a property gives NULL. */
const property = (name: string): string => `coalesce(columnproperty(c.object_id, c.name, '${name}'), 0)`;

/** Beside a column set, `SELECT *` gives that in place of the sparse columns. */
const HIDES = `(${property('IsHidden')} = 1 OR c.is_column_set = 1)`;

export async function listTables(db: Pick<Database, 'select'>, columns: string[]): Promise<ListedTable[]> {
  return listedTables({
    tables: await db.select(`SELECT ${NAMES}, schema_name() FROM sys.tables t WHERE t.is_ms_shipped = 0`),
    keyed: await db.select(
      `SELECT ${NAMES} FROM sys.tables t JOIN sys.indexes i ON i.object_id = t.object_id ` +
        'WHERE i.is_primary_key = 1 AND i.is_disabled = 0',
    ),
    columns: await db.select(
      `SELECT ${NAMES}, c.name, CASE WHEN ${HIDES} THEN 'hidden' END AS hides FROM ${COLUMNS} ` +
        `WHERE ${HIDES} OR ${isOneOf('c.name', columns, text)}`,
    ),
  });
}

/** Without a column set, which repeats other columns, and a graph's internal ones, which cannot be selected. */
export const listColumns: ColumnLister = (db, tables) =>
  catalogColumns(
    db,
    tables,
    text,
    (schemas, names) =>
      `SELECT ${NAMES}, c.name, c.column_id, CASE WHEN ${HIDES} THEN 'hidden' END AS hides, ` +
      `CASE WHEN c.is_computed = 1 THEN 'computed' END AS computed, f.definition, ` +
      `CASE WHEN has_perms_by_name(quotename(schema_name(t.schema_id)) + '.' + quotename(t.name), 'OBJECT', 'SELECT', ` +
      `c.name, 'COLUMN') = 0 THEN 'CAST(NULL AS varchar(1))' END AS substitute FROM ${COLUMNS} ` +
      'LEFT JOIN sys.computed_columns f ON f.object_id = c.object_id AND f.column_id = c.column_id ' +
      `WHERE schema_name(t.schema_id) IN (${schemas}) AND t.name IN (${names}) ` +
      `AND (NOT ${HIDES} OR ${property('GeneratedAlwaysType')} > 0)`,
  );
