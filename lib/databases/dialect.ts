import type { Engine } from '../config/model.ts';
import type { Column, Index, LogicalType } from '../data/columns.ts';

/** Gives a value as canonical text of a new type, or throws a `Misfit`. None is made where all values fit. */
export type Fit = ((value: string) => string) & Shortcuts;

/** Ways to a fit's result that make no string. */
export interface Shortcuts {
  glance?: Glance;
  /** For a type whose values are one byte, before and after. */
  byByte?: (byte: number) => number;
}

/** Spares a `Fit` the usual values: gives where the result ends if it is the value or its beginning, else -1. */
export type Glance = (bytes: Buffer, start: number, end: number) => number;

export interface TableName {
  schema?: string;
  name: string;
}

export interface TargetName extends TableName {
  /** Set if the rows of tables that inherit from it are not meant. */
  only?: boolean;
}

/** How one engine differs from the others: plain values, and pure functions that write SQL. */
export interface Dialect {
  readonly engine: Engine;
  /** The case in which unquoted SQL finds a name. */
  readonly naturalCase: 'lower' | 'upper' | 'any';
  readonly maxNameBytes: number;
  /** False where DDL commits the open transaction. */
  readonly transactionalDdl: boolean;
  /** True where, of all DDL, creating a temporary table does not. */
  readonly transactionalTemporaryTables?: boolean;
  readonly limits: ValueLimits;
  /** True where adding a key rewrites the table: `createTable` makes it, and `addPrimaryKey` is not needed. */
  readonly keyedAtCreation?: boolean;
  /** True where an UPDATE locks its whole table, receipts included: stage the rows before the transaction begins. */
  readonly locksWholeTables?: boolean;
  /** True where a primary key is only declared, so that nothing would refuse a row that was read twice. */
  readonly keysUnenforced?: boolean;
  /** True where VALUES refuses some of the dialect's own literals, which a SELECT takes. */
  readonly insertsBySelect?: boolean;
  /** Where a text's length counts bytes or UTF-16 units: the most that one character takes. */
  readonly unitsPerCharacter?: number;
  /** The most indexes that a table can have beside its primary key. */
  readonly maxIndexes?: number;
  /** Names, in small letters, that no column can have even in quotes. */
  readonly reservedColumns?: string[];
  /** Takes the place of `COUNT(*)` where that overflows at two billion rows. */
  readonly bigCount?: string;

  quote(name: string): string;
  /** A typed constant that holds a canonical value exactly. */
  literal(value: string, column: Pick<Column, 'type' | 'native'>): string;
  /** The canonical value below all others of a date, time-stamp or number type. */
  lowest(type: LogicalType): string;
  /** Guards a column of kind `other` that would round or cut. `fitFor` gives the rule for a part of a value. */
  fitOwnType?: (from: Column, to: Column, fitFor: (type: LogicalType) => Fit | undefined) => Fit | undefined;
  /** Selects from a user's query, which has the alias `q`. */
  selectFrom(query: string, selection: Selection): string;

  /** Each column gets its native type if that is of this engine, else the nearest that loses nothing. */
  createTable(table: TableName, shape: NewTable): string;
  addColumn(table: TableName, column: Column): string;
  /** Keeps the values and all else about the column. Undefined if the engine cannot do that in place. */
  alterColumn?(table: TableName, change: ColumnChange): string[] | undefined;
  /** For two of its own types that the logical types do not tell apart: whether the first holds more. */
  isWiderType?: (name: string, than: string) => boolean;
  addPrimaryKey(table: TableName, columns: string[]): string;
  /** `columns` are the table's. Undefined where the index could not hold all their values. Some engines have no indexes. */
  createIndex?(table: TableName, index: Index, columns?: Column[]): string | undefined;
  /** Does not fail if the table is missing. */
  dropTable(table: TableName): string;

  /** A table that only this session sees, with no constraints. `name` is a plain, unique name. */
  temporaryTable(name: string, columns: Column[]): { table: TableName; create: string };
  /** Statements that apply a staging table to its target, set-based, with no need for a unique index. */
  applyStaged(change: StagedChange): string[];
  /**
   * A condition that two rows, `t` and `s`, differ in any way in these columns, as in case alone. It may also hold
   * for rows that do not. Default: `rowsDiffer`.
   */
  rowsDiffer?(columns: Column[]): string;
  /** Where no key is enforced: inserts a row of SQL literals unless its key is there. It then changes no row. */
  insertIfAbsent?(table: TableName, key: string, values: Record<string, string>): string;
  /** Makes other loads of the agent into this table wait until the transaction ends. The table may be missing. */
  lockTable?(table: TableName): string;
  /** How to undo part of a transaction. An engine with none must load and apply rows in one statement each. */
  readonly savepoint?: { set: string; undo: string; release: string };
  /** True where a failed statement leaves the open transaction as it was. */
  readonly undoesFailedStatement?: boolean;
  /** Where DELETE would leave dead rows to be scanned: how to empty a temporary table without a commit. */
  emptyTemporary?(table: TableName, columns: Column[]): string[];
}

/** What no column of an engine can hold. `fitValues` applies one rule to each. */
export interface ValueLimits {
  /** Decimals of a second in its finest type. Further ones are cut off, and counted. */
  secondDecimals: number;
  /** A NUL in text becomes U+FFFD, and is counted. */
  noNulInText?: boolean;
  /** Empty text or binary becomes NULL, and is counted. */
  emptyIsNull?: boolean;
  /** Text loses its trailing spaces, and is counted. */
  noTrailingSpaces?: boolean;
  /** The same, in a CHAR column only. */
  noTrailingSpacesInChar?: boolean;
  /** The kinds that have no `NaN` or `Infinity`. Such a value is refused. */
  finiteOnly?: ('decimal' | 'float')[];
  /** A date outside the years 1 to 9999, or an infinite one, is refused. */
  fourDigitYears?: boolean;
}

export interface Selection {
  /** SQL expressions over `q`. Default: every column. */
  columns?: string[];
  where?: string;
  /** Gives only the row that follows the first `skip` in this order. */
  pick?: { orderBy: string[]; skip: number };
}

export interface NewTable {
  columns: Column[];
  /** Columns that will get a key or an index, for engines that cannot index every type. */
  indexed: string[];
  /** Made at once only where the dialect is `keyedAtCreation`. */
  primaryKey?: string[];
}

export interface ColumnChange {
  current: Column;
  /** A type that holds all the values of the current one. */
  wider?: Pick<Column, 'type' | 'native'>;
  /** It is to allow NULL. */
  relax: boolean;
  /** It is part of a key or an index, which not every type can be. */
  indexed?: boolean;
}

export interface StagedChange {
  action: 'insert' | 'merge' | 'update' | 'delete';
  target: TableName;
  staging: TableName;
  /** Named alike in both tables, keys included. */
  columns: string[];
  keys: string[];
  /** Set if a key may repeat in the staging table: the row that is greatest by these columns wins, NULL being least. */
  newestBy?: string[];
  /** The keys include the target's primary key, so each row can be looked up. */
  byPrimaryKey?: boolean;
  /** Each key's column in the source and in the target. */
  keyColumns?: { from: Column; to: Column }[];
  /** The staged keys are all that the source has, so a stored key that the target takes for equal is an old spelling. */
  byTargetCollation?: boolean;
  /** Columns that take a value in an insert, but not in an update. */
  insertOnly?: string[];
}

export function qualified(dialect: Pick<Dialect, 'quote'>, { schema, name }: TableName): string {
  return schema === undefined ? dialect.quote(name) : `${dialect.quote(schema)}.${dialect.quote(name)}`;
}

/** As `qualified`, where the table is read, updated or deleted from. */
export function ownRows(dialect: Pick<Dialect, 'quote'>, table: TargetName): string {
  return `${table.only ? 'ONLY ' : ''}${qualified(dialect, table)}`;
}

/** For messages. */
export function displayName({ schema, name }: TableName): string {
  return schema === undefined ? name : `${schema}.${name}`;
}
