import type { Database, Table } from '../../databases/database.ts';
import { ownRows, type TableName } from '../../databases/dialect.ts';
import { rowCount } from '../../databases/sql.ts';

export async function rowsIn(db: Database, table: TableName): Promise<number> {
  const { dialect } = db;
  const all = `SELECT * FROM ${ownRows(dialect, table)}`;
  const [counted] = await db.select(dialect.selectFrom(all, { columns: [`${rowCount(dialect)} AS n`] }));
  return Number(counted![0]);
}

/** With a primary key, the first row is found without a scan. */
export async function hasRows(db: Database, { name, primaryKey }: Table): Promise<boolean> {
  if (primaryKey.length === 0) return (await rowsIn(db, name)) > 0;
  return hasRow(db, `SELECT * FROM ${ownRows(db.dialect, name)}`, primaryKey);
}

/** Whether the query gives a row. It is sorted by these of its columns. */
export async function hasRow(db: Database, query: string, columns: string[]): Promise<boolean> {
  const orderBy = columns.map((name) => `q.${db.dialect.quote(name)}`);
  return (
    (await db.select(db.dialect.selectFrom(query, { columns: orderBy, pick: { orderBy, skip: 0 } }))).length >
    0
  );
}
