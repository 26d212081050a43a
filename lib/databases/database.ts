import type { Batches, PackedBatch, RowBatch } from '../data/batch.ts';
import type { Cell, Column, Shape } from '../data/columns.ts';
import type { RowLayout } from '../data/row-layout.ts';
import type { ColumnChange, Dialect, TableName, TargetName } from './dialect.ts';
import type { FileCopier } from './file-copier.ts';
import type { ListedTable } from './table-list.ts';

export type { ListedTable };

/**
 * One session with a database, used for one thing at a time. Outside `begin`, each statement commits by
 * itself. Every failure is an `AgentError`, and every wait on the network has a time-out.
 */
export interface Database {
  readonly dialect: Dialect;
  /** Set if the session has TLS. */
  readonly encrypted?: boolean;
  /** Set while it keeps one of a pooler's few server connections from other sessions. */
  readonly isPinned?: boolean;
  /** Set where the engine can load files from a bucket by itself. */
  readonly fileCopier?: FileCopier;

  /** Describes the result of a SELECT without running it. Keys are those of a single source table. */
  describeQuery(query: string): Promise<Shape>;

  /** Streams the result of a SELECT, from one snapshot, no faster than it is taken. No batch is empty. */
  read(query: string, columns: Column[], adjusted?: AdjustedInRow): Batches;

  /** Set where rows can go to another server of the engine without being turned into text. */
  readonly packing?: Packing;

  clock(): Promise<SourceClock>;

  /** Finds a table by its exact name first, then ignoring case. */
  describeTable(table: TableName): Promise<Table | undefined>;

  /** The users' tables that this login sees, without views. Only the columns with one of these names are given. */
  listTables(columns: string[]): Promise<ListedTable[]>;

  /** Takes the place of the dialect's, where the catalog must be read first. Its error says why it will not. */
  alterColumn?(table: TableName, change: ColumnChange): Promise<string[] | undefined>;

  /** The statements that a table still needs, after an `alterColumn` that was cut short, before it takes rows. */
  unfinishedAlteration?(table: TableName): Promise<string[]>;

  /** Gives columns whose types all exist here. It creates the table's schema, if one is named, and nothing else. */
  prepareNewTable(table: TableName, columns: Column[]): Promise<Column[]>;

  /** Appends rows by the engine's bulk path and gives their number. A refusal names the column and row. */
  load(table: TableName, columns: Column[], batches: Batches): Promise<number>;

  /** Makes an empty staging table refuse what its target would refuse of a row alone, so that `load` names the row. */
  copyRowChecks?(target: TableName, staging: TableName): Promise<void>;

  /** Refuses what `load` would, for a row that goes in by a statement, where the server would change it in silence. */
  vet?(columns: Column[], row: Cell[]): Promise<void>;

  /** Runs one statement and gives the number of rows that it changed. */
  execute(statement: string): Promise<number>;

  /** Runs a small query of the agent's own. */
  select(query: string): Promise<Cell[][]>;

  begin(): Promise<void>;
  commit(): Promise<void>;

  /** Safe at any time, also twice: it interrupts a running statement and rolls back. It never fails. */
  close(): Promise<void>;
}

/** Runs a small query of the agent's own. */
export type Select = (query: string) => Promise<Cell[][]>;

/** Told of each value that a documented rule changed, so that the run can count it. */
export type Adjusted = (column: string, rule: string) => void;

/** As `Adjusted`, with the value's row. The first of a read is 0. */
export type AdjustedInRow = (column: string, rule: string, row: number) => void;

export interface Packing {
  /** True if `load` takes packed values of the one column for the other. */
  carries(from: Column, to: Column): boolean;
  /** For destinations that need text. Undefined if one of these carried columns cannot be unpacked. */
  unpacker(columns: Column[], layout?: RowLayout): Unpacker | undefined;
  /** As `selectColumns`, for columns in rising order. */
  select(batch: PackedBatch, columns: number[], selected: Buffer): PackedBatch;
  /** True if this query of `table` can be run several times on one snapshot, with no effect but its rows. */
  canProbe(query: string, table: TableName): Promise<boolean>;
  /** Runs `reads` in a transaction that may wait for a slow destination. All see the same rows of `steady`. */
  inTransaction(reads: Batches, steady?: TableName): Batches;
  /** Gives `PackedBatch`es, if the query still has these columns. `load` takes them ahead of ordinary batches. */
  read(query: string, columns: Column[]): Batches;
}

export interface Unpacker {
  /** True if a packed read and unpacking take less time than a read of text. */
  readonly beatsText: boolean;
  /** Gives what `Database.read` would have, or `FileLines` in the layout that was asked for. */
  unpack(batch: PackedBatch): RowBatch;
}

/** One instant on the database's clock, as canonical time stamps. */
export interface SourceClock {
  /** Zoned, ending in `+00`. */
  utc: string;
  /** With no zone: the reading in the database's own zone, which its zoneless columns are filled in. */
  local: string;
  /** That zone's name, such as `Europe/Paris`, if the database tells it. */
  zone?: string;
}

export interface Table extends Shape {
  /** As the database spells it. */
  name: TargetName;
  /** Columns that the database computes, and that therefore take no value. */
  computed: string[];
  /** Identity columns that take a value in an insert, but not in an update. */
  insertOnly?: string[];
  /** Set if other tables inherit from it, so that its statements reach their rows too. */
  hasHeirs?: boolean;
  /** Set if a foreign key or a trigger acts at the end of each statement, so that a load must not be cut in two. */
  needsOneStatement?: boolean;
  /** The storage engine's name, if it cannot roll back. */
  withoutTransactions?: string;
  /** Set if a crash of the server empties it, or one of its partitions. */
  unlogged?: boolean;
}

export interface OpenOptions {
  warn: (message: string) => void;
  /** This server had TLS last time, so a session without it is refused unless the URL switches TLS off. */
  hadTls?: boolean;
}
