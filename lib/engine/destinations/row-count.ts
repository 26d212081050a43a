import type { Database } from '../../databases/database.ts';
import { qualified, type TableName } from '../../databases/dialect.ts';
import { rowCount } from '../../databases/sql.ts';

export async function rowsIn(db: Database, table: TableName): Promise<number> {
  const { dialect } = db;
  const all = `SELECT * FROM ${qualified(dialect, table)}`;
  const [counted] = await db.select(dialect.selectFrom(all, { columns: [`${rowCount(dialect)} AS n`] }));
  return Number(counted![0]);
}
