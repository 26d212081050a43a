import type { Connection } from '../../config/model.ts';
import type { Column, Index, LogicalType } from '../../data/columns.ts';
import type { ListedTable, Select, Table } from '../database.ts';
import type { ColumnChange, Dialect, TableName } from '../dialect.ts';
import type { Described } from './driver.ts';

/** What a JDBC URL says. */
export interface Server {
  host: string;
  port?: number;
  database?: string;
  /** Gives a parameter by its name in lower case. One that is never asked for is named in a warning. */
  parameter: (name: string) => string | undefined;
}

/** Settings that are made again in each transaction, because a pooler may give each another session. */
export interface TransactionSettings {
  begin(): Promise<unknown>;
  /** Ends a transaction that has written. */
  readonly beforeCommit: string;
  /** Called before a statement that may be a user's. True if it can have a transaction of its own. */
  prepareFor(statement: string, inTransaction: boolean): Promise<boolean>;
}

/** What the ODBC connector must know of an engine, beyond what ODBC itself tells. */
export interface OdbcProfile {
  /** For messages: the engine, and its vendor's driver. */
  readonly title: string;
  readonly driver: string;
  readonly dialect: Dialect;

  /** The connection string for a JDBC URL. */
  addressKeywords?(server: Server): Record<string, string | number | undefined>;
  /** Added to every connection string that lacks them. */
  readonly keywords?: Record<string, string>;
  /** Variables that the driver reads, set unless they are already. */
  readonly environment?: Record<string, string>;
  /** Statements that run after `init.sql`. */
  readonly setup: string[];
  /** Where it is given, it also runs `init.sql`. */
  transactionSettings?(
    connection: Connection,
    run: (sql: string) => Promise<unknown>,
  ): Promise<TransactionSettings>;
  /** The step that mends what the server has said. */
  adviceFor?(message: string, prefix: string): string | undefined;
  /** Makes the session's commits wait for the disk. It runs before the first transaction that writes. */
  readonly durableCommits?: string;
  /** Where no setting does: resolves once the commit just made is on disk. */
  awaitDurable?(select: Select): Promise<unknown>;

  /** A query of the local time, and of UTC as a time stamp or as seconds since 1970. */
  readonly clock: string;
  /** A query of the schemas in which a name without one is looked for, in order. Without it, any will do. */
  readonly searchPath?: string;
  /** True where ODBC calls a table's schema its catalog. */
  readonly schemaIsCatalog?: boolean;
  indexes(select: Select, table: TableName): Promise<Index[]>;
  listTables(db: { select: Select }, columns: string[]): Promise<ListedTable[]>;
  /** Where ODBC's types hide what a table's columns hold. */
  tableColumns?(select: Select, table: TableName): Promise<Pick<Table, 'columns' | 'computed'>>;
  /** A query of the tables whose rows a policy may hide, as `RowSecurity` takes it. */
  readonly securedTables?: string;
  /** As `Table.withoutTransactions`. */
  withoutTransactions?(select: Select, table: TableName): Promise<string | undefined>;
  /** As `Table.unlogged`. */
  isUnlogged?(select: Select, table: TableName): Promise<boolean>;
  /** These two are as those of `Database`. */
  alterColumn?(select: Select, table: TableName, change: ColumnChange): Promise<string[] | undefined>;
  unfinishedAlteration?(select: Select, table: TableName): Promise<string[]>;

  /** A query of one row with the type's name for each of these columns, where ODBC's types say too little. */
  typeNames?(query: string, names: string[]): string;
  /** The query with a name of its own for each of its columns. */
  renameColumns?(query: string, count: number): string;
  /** Corrects the type that ODBC reports. */
  logicalType?(described: Described, typeName: string | undefined): LogicalType | undefined;

  /** Statements that must run before a query's cursor is opened, in its transaction. */
  beforeRead?(query: string, inTransaction: boolean): string[];
  /** The SQL that gives a column as exact text. Undefined where the driver's own value is exact. */
  asText(expression: string, column: Column): string | undefined;
  /** The SQL that gives a text's length in UTF-16 units, or in characters. Undefined where the engine cannot. */
  lengthOf?(expression: string, isLong: boolean): string | undefined;
  /** True where `COUNT(*) OVER ()`, which guards a fetch of many rows, is missing or shuffles them. */
  readonly readsRowByRow?: boolean;
  /** Like `selectFrom`, where a query's ORDER BY would be lost in parentheses. */
  selectInOrder?(query: string, expressions: string[], names: string[]): string;
  /** The rows to drop from the start of a result, where `selectFrom` cannot skip them. */
  rowsToSkip?(query: string): number;
  /** True if the driver can fetch many rows at once although they hold long values. */
  readonly fetchesLongValuesInBlocks?: boolean;

  /** The rows of an INSERT, from their literals. Without it, rows are inserted one by one. */
  manyRows?(rows: (string | null)[][], columns: Column[]): string;
  readonly maxRowsPerInsert?: number;
  /** Why the server would change this value without a word. It goes on from the value: `is too long`. */
  objectionTo?(value: string, column: Column): string | undefined;
}

/** `manyRows` in standard SQL. */
export function valuesList(rows: (string | null)[][]): string {
  return `VALUES ${rows.map((row) => `(${row.map((value) => value ?? 'NULL').join(', ')})`).join(', ')}`;
}
