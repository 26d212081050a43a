import type { Database, ListedTable } from '../database.ts';
import { catalogColumns, isOneOf, listedTables, type ColumnLister } from '../table-list.ts';
import { text } from './dialect.ts';

/** From the information schema, because SHOW stops at 10,000 rows. */
export async function listTables(db: Pick<Database, 'select'>, columns: string[]): Promise<ListedTable[]> {
  const select = (view: string, more: string, where: string) =>
    db.select(`SELECT table_schema, table_name${more} FROM information_schema.${view} WHERE ${where}`);
  return listedTables({
    tables: await select(
      'tables',
      ", CURRENT_SCHEMA(), CASE WHEN table_type <> 'BASE TABLE' THEN 'view' END AS kind",
      "table_schema <> 'INFORMATION_SCHEMA'",
    ),
    keyed: await select('table_constraints', '', "constraint_type = 'PRIMARY KEY'"),
    columns: await select('columns', ', column_name', isOneOf('column_name', columns, text)),
  });
}

export const listColumns: ColumnLister = (db, tables) =>
  catalogColumns(
    db,
    tables,
    text,
    (schemas, names) =>
      'SELECT table_schema, table_name, column_name, ordinal_position FROM information_schema.columns ' +
      `WHERE table_schema IN (${schemas}) AND table_name IN (${names})`,
  );
