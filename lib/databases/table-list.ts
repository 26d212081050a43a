import type { Engine } from '../config/model.ts';
import type { Cell } from '../data/columns.ts';
import type { Database } from './database.ts';
import type { TableName } from './dialect.ts';

export interface ListedTable extends Required<TableName> {
  inDefaultSchema: boolean;
  /** It has a primary key. */
  keyed: boolean;
  /** Those that were asked for. */
  columns: string[];
  /** The tables whose SELECT gives its rows too. */
  parents?: TableName[];
  /** Set for an heir that its parent cannot stand for, as it has more columns or a second parent. */
  extendsParent?: true;
  /** Set if `SELECT *` leaves out some of its columns. */
  hidesColumns?: true;
  /** Set for a view or the like, which no wildcard matches. */
  onlyByName?: true;
}

/** Three answers of a catalog. Each row starts with a table's schema and name. */
export interface CatalogRows {
  /**
   * They go on with the session's default schema, and may go on with `view` or `heir` for `onlyByName` or
   * `extendsParent`, and with a parent's schema and name. There is one for each parent.
   */
  tables: Cell[][];
  /** Those with a primary key. */
  keyed: Cell[][];
  /** They go on with a column's name, and with `hidden` if that shows that the table hides columns. */
  columns: Cell[][];
}

const idOf = (row: Cell[]): string => JSON.stringify(row.slice(0, 2));

export function listedTables({ tables, keyed, columns }: CatalogRows): ListedTable[] {
  const listed = new Map<string, ListedTable>();
  for (const row of tables) {
    const [schema, name, defaultSchema, kind, parentSchema, parent] = row;
    const otherParents = listed.get(idOf(row))?.parents ?? [];
    listed.set(idOf(row), {
      schema: schema!,
      name: name!,
      inDefaultSchema: schema === defaultSchema,
      keyed: false,
      columns: [],
      ...(parent && { parents: [...otherParents, { schema: parentSchema!, name: parent }] }),
      ...(kind === 'heir' && { extendsParent: true }),
      ...(kind === 'view' && { onlyByName: true }),
    });
  }
  for (const row of keyed) Object.assign(listed.get(idOf(row)) ?? {}, { keyed: true });
  for (const row of columns) {
    const table = listed.get(idOf(row));
    table?.columns.push(row[2]!);
    if (table && row[3] === 'hidden') table.hidesColumns = true;
  }
  return [...listed.values()];
}

/** The condition that a catalog's column holds one of these names, in any letter case. */
export function isOneOf(column: string, names: string[], quoteText: (text: string) => string): string {
  if (names.length === 0) return '1 = 0';
  return `LOWER(${column}) IN (${names.map((name) => `LOWER(${quoteText(name)})`).join(', ')})`;
}

export interface StoredColumn {
  name: string;
  /** From 1. */
  position: number;
  /** `SELECT *` leaves it out. */
  hidden: boolean;
  /** Set if the server computes it from other columns. It is empty if the catalog does not show it. */
  formula?: string;
  /** Set if the account may not read it: a NULL to select in its place. */
  substitute?: string;
}

export interface StoredColumns {
  columns: StoredColumn[];
  /** Set if there are more, which the catalog does not show to this account. */
  incomplete?: boolean;
  /** The server's own id of the table, where it has one. */
  identity?: string;
}

type Table = Required<TableName>;

/** `expected` names the columns that the account is not meant to read. */
export type ColumnLister = (db: Database, tables: Table[], expected: string[]) => Promise<StoredColumns[]>;

const COLUMN_LISTERS: Partial<Record<Engine, () => Promise<{ listColumns: ColumnLister }>>> = {
  postgres: () => import('./postgres/table-list.ts'),
  mysql: () => import('./mysql/table-list.ts'),
  sqlserver: () => import('./sqlserver/table-list.ts'),
  oracle: () => import('./oracle/table-list.ts'),
  snowflake: () => import('./snowflake/table-list.ts'),
  db2: () => import('./db2/table-list.ts'),
};

/** Every column of each of these tables. Where the catalog's query finds none, the table's description serves. */
export const listColumns: ColumnLister = async (db, tables, expected) => {
  if (tables.length === 0) return [];
  const listed = await (await COLUMN_LISTERS[db.dialect.engine]?.())?.listColumns(db, tables, expected);
  const all: StoredColumns[] = [];
  for (const [at, table] of tables.entries()) {
    const found = listed?.[at];
    all.push(found?.columns.length ? found : await describedColumns(db, table));
  }
  return all;
};

async function describedColumns(db: Database, { schema, name }: Table): Promise<StoredColumns> {
  const { columns = [], computed = [] } = (await db.describeTable({ schema, name })) ?? {};
  return {
    columns: columns.map((column, at) => ({
      name: column.name,
      position: at + 1,
      hidden: false,
      formula: computed.includes(column.name) ? '' : undefined,
    })),
  };
}

/** Oracle takes no more than 1,000 in a list. */
const TABLES_IN_QUERY = 500;

/**
 * Runs `query` with lists of the tables' schemas and names. Its rows hold a table's schema and name, a column's
 * name and position, and may go on with `hidden`, with `computed`, with the formula, with the substitute, and
 * with the table's identity.
 */
export async function catalogColumns(
  db: Pick<Database, 'select'>,
  tables: Table[],
  quoteText: (text: string) => string,
  query: (schemas: string, names: string) => string,
): Promise<StoredColumns[]> {
  const list = (texts: string[]): string => [...new Set(texts)].map(quoteText).join(', ');
  const all: StoredColumns[] = [];
  for (let from = 0; from < tables.length; from += TABLES_IN_QUERY) {
    const part = tables.slice(from, from + TABLES_IN_QUERY);
    const found = new Map(
      part.map(({ schema, name }) => [idOf([schema, name]), { columns: [] } as StoredColumns]),
    );
    const sql = query(list(part.map(({ schema }) => schema)), list(part.map(({ name }) => name)));
    for (const row of await db.select(sql)) {
      const [, , name, position, hidden, computed, formula, substitute, identity] = row;
      const table = found.get(idOf(row));
      if (table && identity) table.identity = identity;
      table?.columns.push({
        name: name!,
        position: Number(position),
        hidden: hidden === 'hidden',
        formula: computed === 'computed' ? (formula ?? '') : undefined,
        substitute: substitute ?? undefined,
      });
    }
    for (const table of found.values())
      all.push({ ...table, columns: table.columns.sort((a, b) => a.position - b.position) });
  }
  return all;
}
