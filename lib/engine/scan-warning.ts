import type { QuerySource } from '../config/model.ts';
import { indexOfName, type Shape } from '../data/columns.ts';
import type { Database } from '../databases/database.ts';
import { displayName } from '../databases/dialect.ts';
import { analyzeQuery } from '../sql-text/analysis.ts';
import { trimQuery } from '../sql-text/statements.ts';
import type { Extract } from './extract.ts';
import type { Setting } from './job.ts';
import { blankTokens } from './tokens.ts';

export function leadsAnIndex({ primaryKey, indexes }: Shape, column: string): boolean {
  return primaryKey[0] === column || indexes.some(({ columns }) => columns[0] === column);
}

/** Judges a `delta` on one table by that table's indexes. An engine that has none gets no warning. */
export async function warnOfScan(
  setting: Setting,
  db: Database,
  { delta }: QuerySource,
  { watermark }: Extract,
): Promise<void> {
  const { dialect } = db;
  if (!watermark?.drivesDelta || !dialect.createIndex) return;
  const query = blankTokens(trimQuery(delta!, dialect.engine), dialect);
  const { singleTable, plainColumns } = analyzeQuery(query, dialect.engine);
  const table = singleTable && (await db.describeTable(singleTable));
  if (!table || !plainColumns) return;
  const { named, star } = plainColumns;
  const name = named[indexOfName(named, watermark.column.name)]?.column ?? (star && watermark.column.name);
  const column = name && table.columns[indexOfName(table.columns, name)];
  if (!column || leadsAnIndex(table, column.name)) return;
  const fix = dialect.createIndex(table.name, { columns: [column.name], unique: false }, table.columns);
  if (!fix) return;
  setting.notify(
    'warning',
    `No plain index of ${displayName(table.name)} starts with ${column.name}, so the source is likely to scan ` +
      `the whole table for each delta. At the source (for a view, on its table): ${fix}`,
  );
}
