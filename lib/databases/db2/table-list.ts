import type { Database, ListedTable } from '../database.ts';
import { singleQuoted } from '../sql.ts';
import { catalogColumns, isOneOf, listedTables, type ColumnLister } from '../table-list.ts';

const TABLES = "FROM SYSCAT.TABLES WHERE TYPE = 'T' AND TABSCHEMA NOT LIKE 'SYS%'";
const HIDDEN = "CASE WHEN HIDDEN = 'I' THEN 'hidden' END AS HIDES";

export async function listTables(db: Pick<Database, 'select'>, columns: string[]): Promise<ListedTable[]> {
  return listedTables({
    tables: await db.select(`SELECT TABSCHEMA, TABNAME, CURRENT SCHEMA ${TABLES}`),
    keyed: await db.select(`SELECT TABSCHEMA, TABNAME ${TABLES} AND KEYCOLUMNS > 0`),
    columns: await db.select(
      `SELECT TABSCHEMA, TABNAME, COLNAME, ${HIDDEN} FROM SYSCAT.COLUMNS
       WHERE HIDDEN = 'I' OR ${isOneOf('COLNAME', columns, singleQuoted)}`,
    ),
  });
}

export const listColumns: ColumnLister = (db, tables) =>
  catalogColumns(
    db,
    tables,
    singleQuoted,
    (schemas, names) =>
      `SELECT RTRIM(TABSCHEMA) AS TABSCHEMA, TABNAME, COLNAME, COLNO + 1 AS PLACE, ${HIDDEN},
         CASE WHEN TEXT IS NOT NULL THEN 'computed' END AS COMPUTED, CAST(TEXT AS VARCHAR(8000)) AS FORMULA
       FROM SYSCAT.COLUMNS WHERE TABSCHEMA IN (${schemas}) AND TABNAME IN (${names})`,
  );
