import type { Engine } from '../../config/model.ts';
import type { Batches } from '../../data/batch.ts';
import type { Column, Shape } from '../../data/columns.ts';
import type { RowLayout } from '../../data/row-layout.ts';
import type { Database } from '../../databases/database.ts';
import type { TableName } from '../../databases/dialect.ts';
import type { Checkpoint, TokenValues } from '../../state/records.ts';
import type { DestinationPlan } from '../host.ts';
import type { Replay } from '../rejects/ledger.ts';
import type { UnfitRow } from '../rejects/unfit.ts';
import type { Tracked } from '../tracked.ts';
import type { Mapping } from './table-mapping.ts';

/** What a load's rows look like, and where they come from. */
export interface Content {
  shape: Shape;
  /** The source's engine, if it is a database. */
  engine?: Engine;
  /** As the shape spells it. Of rows with one key, the greatest in this column wins. */
  watermarkColumn?: string;
  /** For the hooks. */
  tokens: TokenValues;
}

/** One delivery. The rows and the checkpoint's next value take effect together, or not at all. */
export interface Load<T> {
  /** Set if the rows carry it. */
  id?: string;
  checkpoint: Tracked<T>;
  content: Content;
  rows: Batches;
  /** At the end of a long extract: what its chunks have left in their checkpoints. */
  gathered?: Checkpoint<T>['gathered'];
  /** A file's rows that did not fit the table's types. Complete once `rows` have ended. */
  unfit?: UnfitRow[];
  /** Set if the rows are ones that were set aside. */
  replay?: Replay;
  /** Called under the lock of a load by key, when all rows are staged and none is applied. It may stage more, or throw. */
  beforeApply?: (db: Database, mapping: Mapping, staging: TableName) => Promise<void>;
  /** Called once the rows have ended, with their number. If it throws, nothing is committed. */
  next(rows: number): Promise<T>;
}

/** One destination of one dataset. */
export interface Target {
  /**
   * Ends what an interrupted load left behind: adopts or forgets it, cleans up, and does what is owed.
   * Gives the rows of a load that it adopted. `midway` spares what a long extract still needs.
   */
  settle<T>(checkpoint: Tracked<T>, midway?: boolean): Promise<number>;

  /** The checkpoint must be settled. Gives the number of rows delivered. */
  deliver<T>(load: Load<T>): Promise<number>;

  /** Prepares for the chunks of the long extract with this id. Doing it twice is harmless. */
  beginChunks<T>(checkpoint: Tracked<T>, content: Content, id: string): Promise<void>;
  deliverChunk<T>(load: Load<T>, id: string): Promise<number>;
  /** Takes a load with no rows, on the checkpoint that `beginChunks` was given. */
  finishChunks<T>(load: Load<T>, id: string, runHooks: boolean): Promise<void>;

  /** True if `deliver` passes this content's rows on unread, so that they may come packed. */
  takesPacked?(content: Content): Promise<boolean>;

  /** Set if `deliver` takes `FileLines` in this layout, and passes them on unread. */
  layout?(content: Content): Promise<RowLayout | undefined>;

  /** Those of the destination's table, if it has one: they give a file's values their types. */
  columns?(): Promise<Column[] | undefined>;

  /** What `deliver` would do. Writes nothing. */
  plan(content: Content): Promise<Pick<DestinationPlan, 'target' | 'steps'>>;
}
