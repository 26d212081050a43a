import type { Database } from '../../databases/database.ts';
import { ownRows, qualified, type TableName } from '../../databases/dialect.ts';
import { rowCount } from '../../databases/sql.ts';

export async function rowsIn(db: Database, table: TableName): Promise<number> {
  const { dialect } = db;
  const all = `SELECT * FROM ${ownRows(dialect, table)}`;
  const [counted] = await db.select(dialect.selectFrom(all, { columns: [`${rowCount(dialect)} AS n`] }));
  return Number(counted![0]);
}

export function hasRows(db: Database, table: TableName): Promise<boolean> {
  return hasRow(db, table, `SELECT 1 FROM ${ownRows(db.dialect, table)}`);
}

/** Whether the query gives a row. Not every engine can select from no table, so it takes any that exists. */
export async function hasRow(db: Database, table: TableName, query: string): Promise<boolean> {
  const oneRow = `SELECT COUNT(*) AS n FROM ${qualified(db.dialect, table)} WHERE 1 = 0`;
  return (await db.select(db.dialect.selectFrom(oneRow, { where: `EXISTS (${query})` }))).length > 0;
}
