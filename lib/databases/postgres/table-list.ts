import type { Database, ListedTable } from '../database.ts';
import { catalogColumns, isOneOf, listedTables, type ColumnLister } from '../table-list.ts';
import { quoteText } from './dialect.ts';

const NAMES = 'n.nspname::text, c.relname::text';
const RELATIONS = 'pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace';
const TABLES = `${RELATIONS} AND (c.relkind IN ('r', 'p') OR c.relkind = 'f' AND c.oid IN (SELECT inhrelid FROM pg_inherits))
  AND n.nspname !~ '^(pg_|information_schema$)'`;

/** An heir with one parent and no columns of its own counts as a partition. An extension's tables come with the extension. */
export async function listTables(db: Pick<Database, 'select'>, columns: string[]): Promise<ListedTable[]> {
  return listedTables({
    tables: await db.select(
      `SELECT ${NAMES}, current_schema()::text,
         CASE WHEN i.inhrelid IS NULL THEN NULL
           WHEN EXISTS (SELECT FROM pg_inherits WHERE inhrelid = c.oid AND inhparent <> i.inhparent) OR EXISTS (
             SELECT FROM pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped AND attinhcount = 0)
           THEN 'heir' END AS kind,
         pn.nspname::text, p.relname::text FROM ${TABLES}
       LEFT JOIN pg_inherits i ON i.inhrelid = c.oid
       LEFT JOIN pg_class p ON p.oid = i.inhparent LEFT JOIN pg_namespace pn ON pn.oid = p.relnamespace
       WHERE NOT EXISTS (
         SELECT FROM pg_depend WHERE classid = 'pg_class'::regclass AND objid = c.oid AND deptype = 'e')`,
    ),
    // A key is not unique across a table's heirs.
    keyed: await db.select(
      `SELECT ${NAMES} FROM ${TABLES} JOIN pg_index i ON i.indrelid = c.oid AND i.indisprimary AND i.indisvalid
       WHERE c.relkind = 'p' OR NOT c.relhassubclass`,
    ),
    columns: await db.select(
      `SELECT ${NAMES}, a.attname::text FROM ${TABLES} JOIN pg_attribute a ON a.attrelid = c.oid
       WHERE a.attnum > 0 AND ${isOneOf('a.attname::text COLLATE "default"', columns, quoteText)}`,
    ),
  });
}

/** A field of a NULL row has the column's type, and takes no right. */
export const listColumns: ColumnLister = (db, tables) =>
  catalogColumns(
    db,
    tables,
    quoteText,
    (schemas, names) =>
      `SELECT ${NAMES}, a.attname::text, a.attnum, NULL::text AS hidden,
         CASE WHEN a.attgenerated <> '' THEN 'computed' END AS computed,
         CASE WHEN a.attgenerated <> '' THEN (
           SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = c.oid AND adnum = a.attnum) END AS formula,
         CASE WHEN NOT has_column_privilege(c.oid, a.attnum, 'SELECT')
           THEN format('(NULL::%I.%I).%I', n.nspname, c.relname, a.attname) END AS substitute, c.oid::text
       FROM ${RELATIONS} JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
       WHERE n.nspname IN (${schemas}) AND c.relname IN (${names})`,
  );
