import type { Column, Shape } from '../data/columns.ts';
import { analyzeQuery } from '../sql-text/analysis.ts';
import type { Database } from './database.ts';
import { keysInResult } from './table-keys.ts';

/** Gives a result the keys of its single table, for engines that do not tell where a column came from. */
export async function withTableKeys(
  database: Pick<Database, 'dialect' | 'describeTable'>,
  query: string,
  columns: Column[],
): Promise<Shape> {
  const { outerJoin, singleTable, plainColumns } = analyzeQuery(query, database.dialect.engine);
  const table = singleTable && (await database.describeTable(singleTable));
  return {
    columns: outerJoin ? columns.map((column) => ({ ...column, nullable: true })) : columns,
    ...keysInResult(table, plainColumns, columns),
  };
}
