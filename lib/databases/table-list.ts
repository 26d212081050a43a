import type { Cell } from '../data/columns.ts';
import type { TableName } from './dialect.ts';

export interface ListedTable extends Required<TableName> {
  inDefaultSchema: boolean;
  /** It has a primary key. */
  keyed: boolean;
  columns: string[];
  /** Set for a partition: the table that gives its rows too. */
  parent?: TableName;
}

/** Three answers of a catalog. Each row starts with a table's schema and name. */
export interface CatalogRows {
  /** They go on with the session's default schema, and for a partition with its parent's schema and name. */
  tables: Cell[][];
  /** Those with a primary key. */
  keyed: Cell[][];
  /** They go on with a column's name. */
  columns: Cell[][];
}

export function listedTables({ tables, keyed, columns }: CatalogRows): ListedTable[] {
  const idOf = (row: Cell[]): string => JSON.stringify(row.slice(0, 2));
  const listed = new Map<string, ListedTable>();
  for (const row of tables) {
    const [schema, name, defaultSchema, parentSchema, parent] = row;
    listed.set(idOf(row), {
      schema: schema!,
      name: name!,
      inDefaultSchema: schema === defaultSchema,
      keyed: false,
      columns: [],
      ...(parent && { parent: { schema: parentSchema!, name: parent } }),
    });
  }
  for (const row of keyed) Object.assign(listed.get(idOf(row)) ?? {}, { keyed: true });
  for (const row of columns) listed.get(idOf(row))?.columns.push(row[2]!);
  return [...listed.values()];
}

/** The condition that a catalog's column holds one of these names, in any letter case. */
export function isOneOf(column: string, names: string[], quoteText: (text: string) => string): string {
  if (names.length === 0) return '1 = 0';
  return `LOWER(${column}) IN (${names.map((name) => `LOWER(${quoteText(name)})`).join(', ')})`;
}
