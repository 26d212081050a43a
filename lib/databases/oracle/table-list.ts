import type { Database, ListedTable } from '../database.ts';
import { singleQuoted } from '../sql.ts';
import { catalogColumns, isOneOf, listedTables, type ColumnLister } from '../table-list.ts';

const OF_USERS = "owner IN (SELECT username FROM all_users WHERE oracle_maintained = 'N')";
const HIDDEN = "CASE WHEN hidden_column = 'YES' THEN 'hidden' END AS hides";
/** Not the server's own hidden columns, such as those behind an index or an object's attributes. */
const COLUMNS = "all_tab_cols WHERE (hidden_column = 'NO' OR user_generated = 'YES')";

/** Without the tables that only store a part of another table or of an index. */
export async function listTables(db: Pick<Database, 'select'>, columns: string[]): Promise<ListedTable[]> {
  return listedTables({
    tables: await db.select(
      `SELECT owner, table_name, SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA') AS own FROM all_tables
       WHERE ${OF_USERS} AND temporary = 'N' AND secondary = 'N' AND nested = 'NO' AND iot_name IS NULL`,
    ),
    keyed: await db.select(
      `SELECT owner, table_name FROM all_constraints
       WHERE ${OF_USERS} AND constraint_type = 'P' AND status = 'ENABLED' AND validated = 'VALIDATED'`,
    ),
    columns: await db.select(
      `SELECT owner, table_name, column_name, ${HIDDEN} FROM ${COLUMNS}
       AND ${OF_USERS} AND (hidden_column = 'YES' OR ${isOneOf('column_name', columns, singleQuoted)})`,
    ),
  });
}

/** A formula is a LONG, which a query cannot give as text. XMLTYPE is virtual only in how it is stored. */
export const listColumns: ColumnLister = (db, tables) =>
  catalogColumns(
    db,
    tables,
    singleQuoted,
    (schemas, names) =>
      `SELECT owner, table_name, column_name, internal_column_id, ${HIDDEN},
         CASE WHEN virtual_column = 'YES' AND data_type <> 'XMLTYPE' THEN 'computed' END AS computed
       FROM ${COLUMNS} AND owner IN (${schemas}) AND table_name IN (${names})`,
  );
