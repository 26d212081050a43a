import { randomBytes } from 'node:crypto';
import type { Batches } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import type { Database } from '../database.ts';
import { qualified, type TableName } from '../dialect.ts';
import { quoteText } from './dialect.ts';

export async function hasActivePolicies(db: Database, table: TableName): Promise<boolean> {
  const [row] = await db.select(`SELECT row_security_active(${quoteText(qualified(db.dialect, table))})`);
  return row![0] === 't';
}

/** COPY refuses a table whose policies apply, so its rows go by way of a temporary one. */
export async function loadByInsert(
  db: Database,
  target: TableName,
  columns: Column[],
  batches: Batches,
): Promise<number> {
  const { dialect } = db;
  const name = `agent_stage_${randomBytes(8).toString('hex')}`;
  const { table: staging, create } = dialect.temporaryTable(name, columns);
  await db.execute(create);
  const rows = await db.load(staging, columns, batches);
  const names = columns.map((column) => column.name);
  const insert = dialect.applyStaged({ action: 'insert', target, staging, columns: names, keys: [] });
  for (const statement of [...insert, dialect.dropTable(staging)]) await db.execute(statement);
  return rows;
}
