import type { Cell, Column, Shape } from '../data/columns.ts';
import type { FilePosition } from './file-records.ts';
import type { Key } from './store.ts';
import type { Fingerprints, Horizon, Window } from './window-records.ts';

export type * from './file-records.ts';
export type * from './table-records.ts';
export type * from './window-records.ts';

// What the agent keeps between runs. A store wraps each record with the version of this format.

export const STATE_FORMAT_VERSION = 1;

export const keys = {
  /** `Checkpoint<Position>` */
  position: (dataset: string, destination: string): Key => ['position', dataset, destination],
  /** `Checkpoint<SliceProgress>` */
  slice: (dataset: string, destination: string, slice: number): Key => [
    'slice',
    dataset,
    destination,
    `${slice}`,
  ],
  /** The start of each `LoadedFile`'s key, which goes on with its name and mark. */
  files: (dataset: string, destination: string): Key => ['file', dataset, destination],
  /** `DatasetStatus` */
  status: (dataset: string): Key => ['status', dataset],
  /** `SourceColumns` */
  columns: (dataset: string, destination: string): Key => ['columns', dataset, destination],
  /** `TableList` */
  tables: ['tables'] as Key,
  /** `{ generation }`: another dataset has found their table empty during that one. */
  emptied: (dataset: string, destination: string): Key => ['emptied', dataset, destination],
  /** `DeletesCheck` */
  deletes: (dataset: string, destination: string): Key => ['deletes', dataset, destination],
  /** `Comparison` */
  comparison: (dataset: string, destination: string): Key => ['comparison', dataset, destination],
  /** `ComparisonProgress` */
  comparing: (dataset: string, destination: string): Key => ['comparing', dataset, destination],
  /** `HandedOverVerify` */
  verify: ['verify'] as Key,
  /** `RunHistory` */
  history: ['history'] as Key,
  /** `HandedOverRun` */
  handedOver: ['run'] as Key,
};

/** A value that changes in step with a commit at a destination. */
export interface Checkpoint<T> {
  revision: number;
  /** A reset starts a new generation, which voids the receipts of older ones. */
  generation: string;
  /** Set if a user began this generation. One that began by itself may stand for a state that was lost. */
  edited?: true;
  value: T;
  /** The load that the destination's receipt must name. */
  receipt?: string;
  /** Digests of the table's name and of its server. */
  place?: { table: string; server: string };
  /** The time in the last file names, in epoch milliseconds. The next ones get a later one. */
  stamp?: number;
  /** Something temporary at the destination, to be removed if its load is given up. */
  draft?: string;
  /** Files in a warehouse's bucket that must not outlive their load: those of one upload, or of a long extract. */
  uploads?: { prefix: string } | { extract: string };
  /** Files of a slice's chunks that wait in such a bucket for the end of the extract. */
  gathered?: { name: string; rows: number }[];
  rejects?: RejectFile;
  /** Saved just before a commit. The next run asks the destination whether that commit happened. */
  pending?: PendingLoad<T>;
  /** Work that is still to do after a commit. */
  owed?: Owed;
}

export interface PendingLoad<T> {
  loadId: string;
  rows: number;
  value: T;
  /** Files that are complete and only need publishing. */
  sealed?: { name: string; size: number; handle?: string }[];
  /** Becomes the checkpoint's `owed` if the commit happened. */
  owed?: Owed;
  /** Set if the load changes the checkpoint's. */
  rejects?: RejectFile;
}

/** The rows that a destination refused, and that wait to be tried again. */
export interface RejectFile {
  /** Unset if there is nothing to keep. */
  blob?: string;
  waiting: number;
  /** The run that last changed it, and the rows that this run has set aside. */
  runId: string;
  added: number;
}

export interface Owed {
  /** The agent created the table, and has not yet built this key and these indexes. */
  indexes?: Pick<Shape, 'primaryKey' | 'indexes'>;
  /** `after.sql` has not yet run. Holds the values of its tokens. */
  afterSql?: TokenValues;
}

/** How far one destination has got with one dataset. */
export interface Position extends FilePosition {
  loaded: boolean;
  /** The greatest value loaded. Canonical text once `watermarkColumn` is set, else as the user typed it. */
  watermark?: string;
  watermarkColumn?: Column;
  /** `delta` delivers nothing at or below this. */
  floor?: string;
  window?: Window;
  /** The rows up to this were delivered with no fingerprints. The next read makes those. */
  deliveredUpTo?: string;
  /** The start of the last successful extract on the source's clock, with no zone, and in UTC if known. */
  extractedAt?: { local: string; utc?: string };
  /** By how many seconds that clock was ahead of the agent's. */
  skew?: number;
  /** The digest of the queries that led here. */
  queries?: string;
  /** The same in parts, to tell a column that was added to them from any other edit. */
  queryParts?: { rest: string; items: string[] };
  /** What decided the text of each column in the last read. */
  forms?: Record<string, string>;
  /** The source's table and sequence at that time. */
  marks?: { identity: string; layout?: string; definition?: string; attached?: string[]; sequence?: string };
  /** Set until it is known whether the source was restored. */
  doubt?: Doubt;
  /** Columns that have been masked since, and whose clear values the table may still hold. */
  unconcealed?: string[];
  /** The masks that led here, by column in small letters. A hash is known by a digest of its key. */
  masks?: Record<string, string>;
  /** The run that last brought this position up to date. */
  runId?: string;
  backfill?: Backfill;
  /** Where the datasets that its tokens name stood, when a run began that has not yet delivered this one. */
  referenced?: Record<string, Position>;
}

/** The newest rows that were delivered are not at the source any more: they were deleted, or it was restored. */
export interface Doubt {
  /** The hashes of some of their keys. */
  keys: number[];
  /** The read saw only the rows above this. */
  above?: string;
  /** Another table has taken the source's place. */
  isReplaced: boolean;
  /** No row of the window is as it was. */
  isWholeWindow: boolean;
  /** And some of their numbers now belong to other rows. */
  isRenumbered?: boolean;
}

/** The source's columns when its table was last made to suit them. */
export interface SourceColumns {
  columns: Column[];
}

/** A long extract that is under way. All that its chunks must agree on is fixed here before the first. */
export interface Backfill {
  id: string;
  /** The run that began it. */
  runId?: string;
  query: QueryName;
  /** Of the query's text, to notice an edit. */
  queryDigest: string;
  tokens: TokenValues;
  /** The result's columns when the extract began. One added since waits for the next extract. */
  columns: string[];
  keys: string[];
  /** The keys at which one slice ends and the next begins. */
  cuts: Cell[][];
  /** The greatest watermark, and the source's clock, before the first chunk. */
  watermark?: string;
  clock: { local: string; utc: string };
  rowsPerSecond?: number;
  horizon?: Horizon;
}

export interface SliceProgress {
  /** The key at which the next chunk starts; `nulls` for the chunk of NULL keys. Unset before the first. */
  next?: Cell[] | 'nulls' | 'done';
  rows: number;
  rowsPerSecond?: number;
  /** What the latest run did with this slice, for the worker that writes that run's report. */
  run?: { id: string; rowsRead: number; rowsLoaded: number; failure?: Failure };
  /** One for each chunk that read rows inside the window. */
  fingerprints: Fingerprints[];
}

export type QueryName = 'full' | 'delta';

/** By the token's name in capitals. No value means the lowest of its type. */
export type TokenValues = Record<string, TokenValue>;

export interface TokenValue extends Pick<Column, 'type' | 'native'> {
  value?: string;
  /** A zoned time stamp as the source's clock reads it, for a token inside a string. */
  reading?: string;
}

/** What happened to one dataset at one destination in one run. Times are ISO 8601, in UTC. */
export interface LoadReport extends Partial<Failure> {
  dataset: string;
  destination: string;
  /** `unchanged`: nothing to deliver. `unfinished`: the deadline came first, and the work can be resumed. */
  status: 'loaded' | 'unchanged' | 'skipped' | 'unfinished' | 'cancelled' | 'failed';
  query?: QueryName;
  /** Rows that the source gave, counting those that had been delivered before. */
  rowsRead: number;
  rowsLoaded: number;
  /** The files of a file source that were delivered, if any. */
  files?: number;
  /** Rows that the destination refused, and that were set aside. They are not in `rowsLoaded`. */
  rowsRejected?: number;
  /** All that were waiting for a replay afterwards, those of earlier runs too. */
  rowsWaiting?: number;
  /** Rows deleted or marked because they are gone from the source. */
  rowsDeleted?: number;
  watermark?: string;
  /** The oldest transaction at the source whose rows are still awaited. */
  openTransaction?: { label: string; since: string };
  startedAt: string;
  finishedAt: string;
}

export interface Failure {
  /** Why a load failed, or was skipped. */
  message: string;
  failedAt: 'source' | 'destination';
  /** Set if a server could not be reached or refused the login. */
  failedStep?: string;
}

/** When deleted rows were last looked for. */
export interface DeletesCheck {
  checkedAt: string;
}

/** What `verify` last found in one table. It holds no key or other value of the table. */
export interface Comparison {
  dataset: string;
  destination: string;
  checkedAt: string;
  status: 'equal' | 'different' | 'repaired' | 'skipped' | 'failed';
  /** `source` and `destination` count rows; the others count keys. */
  counts?: Record<'source' | 'destination' | 'missing' | 'extra' | 'different' | 'pending', number>;
  message?: string;
}

export type Finding = 'missing' | 'extra' | 'different';

export interface Verdict extends Comparison {
  /** Empty if rows have no key: they are then listed whole. */
  keyColumns: string[];
  /** The first thousand. */
  keys: { finding: Finding; key: Cell[] }[];
}

/** As `SliceProgress.next`. */
export type RangeStart = Cell[] | 'nulls' | 'done' | undefined;

/** A comparison that goes in ranges of the key, from one worker to the next. */
export interface ComparisonProgress {
  /** It counts only under this lease, and for these keys and columns. */
  leaseToken: string;
  form: string;
  next: { source?: RangeStart; target?: RangeStart };
  rowsInRange: number;
  /** Workers in a row that did not end a single range. */
  overruns: number;
  sourceRows: number;
  targetRows: number;
  unfit?: { column: string | undefined; reason: string };
  kept: KeptRows[];
}

/** A blob of rows that differed in one range. */
export interface KeptRows {
  origin: 'source' | 'pending' | 'target';
  digest: string;
  bytes: number;
}

/** The last verify that outlasted one process. Its run's id is the token of its lease. */
export interface HandedOverVerify {
  run: HandedOverRun;
  repair: boolean;
  /** Those that have been compared. */
  tables: Verdict[];
  ended: boolean;
}

/** By destination. */
export type DatasetStatus = Record<string, { last: LoadReport; lastSuccess?: LoadReport }>;

export interface RunSummary {
  runId: string;
  status: 'succeeded' | 'failed' | 'cancelled';
  startedAt: string;
  finishedAt: string;
  rowsLoaded: number;
  rowsRejected?: number;
  /** The first failure. */
  error?: string;
}

export interface RunHistory {
  /** The newest is last. */
  runs: RunSummary[];
}

/** What the workers of a run that outlasts one process must share. */
export interface HandedOverRun {
  runId: string;
  startedAt: string;
  options: RunOptions;
  /** The positions that other datasets' tokens refer to, by dataset and destination, as the run found them. */
  referenced: Record<string, Record<string, Position>>;
  /** The loads that have ended. */
  loads: LoadReport[];
}

/** As the user typed them. Both ends are included, and one may be open. */
export interface WatermarkRange {
  from?: string;
  to?: string;
}

export interface RunOptions {
  /** Only these datasets, in any letter case. */
  datasets?: string[];
  /** Run `full` whatever the position. */
  full?: boolean;
  /** Lets this run delete more than `deletes.max.percent`. */
  allowDeletes?: boolean;
  /** Load these watermarks again, and leave the position alone. */
  range?: WatermarkRange;
  /** Names the trigger. A second run with the same id repeats nothing that the first has finished. */
  runId?: string;
}
