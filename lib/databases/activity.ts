import type { Engine } from '../config/model.ts';
import type { Column } from '../data/columns.ts';
import type { Database } from './database.ts';
import type { TableName } from './dialect.ts';
import { mysqlActivity } from './mysql/activity.ts';
import { oracleActivity } from './oracle/activity.ts';
import { postgresActivity } from './postgres/activity.ts';
import { sqlServerActivity } from './sqlserver/activity.ts';

export type Asked = Pick<Database, 'dialect' | 'select' | 'execute'>;

export interface OpenTransaction {
  /** The same for as long as it is open. */
  id: string;
  /** For a person to find it, such as `process 4711`. */
  label: string;
  hasWritten: boolean;
  /** Set if this account may see it. */
  ageSeconds?: number;
  /** It may have been listed under another id before. */
  isRenamed?: boolean;
}

export interface Transactions {
  open: OpenTransaction[];
  /** Takes the place of a look in `open`, where an id stands for several transactions. */
  isOpen?: (id: string) => boolean;
  /** Some may be missing from the list. */
  isPartial?: boolean;
  /** Set on a standby: by how much its data trails its clock. Infinite if that is not known. */
  lagSeconds?: number;
}

/** What tells a table from one that has taken its place, as after a restore. */
export interface TableMarks {
  identity: string;
  /** Changes when old rows may have changed with no new watermark, as by a rewrite or a column that was made anew. */
  layout?: string;
  /** Of a view: changes with its query. Only two that begin alike, up to any space, can be compared. */
  definition?: string;
  /** The partitions that were tables of their own before, as SQL names them. */
  attached?: string[];
  /** The last value of the sequence that fills the column, if this account may see it. */
  sequence?: string;
}

/** What a server tells of the writes to it, by the driver or through ODBC. An engine has what it can. */
export interface Activity {
  /** Those of others. Undefined if this account may not see them. */
  transactions?: (db: Asked) => Promise<Transactions | undefined>;
  /** The statement that lets an account see them. */
  grant?: (user: string) => string;
  /** Makes the next query, and no later one, give rows that are not committed too. It takes no right. */
  readUncommitted?: string;
  /** For a column that the server numbers itself: the value up to which every row has committed. */
  committedUpTo?: (db: Database, column: Column, query: string) => Promise<string | undefined>;
  marks?: (db: Asked, table: TableName, column: string) => Promise<TableMarks | undefined>;
  /** Aggregates over the alias `q` that change with any value. The first that the server takes is used. */
  checksums?: (db: Asked, columns: Column[]) => string[];
  /** Each session starts a warehouse that is paid for by the minute. */
  isCostlyToAsk?: boolean;
}

const ACTIVITIES: Partial<Record<Engine, Activity>> = {
  postgres: postgresActivity,
  mysql: mysqlActivity,
  sqlserver: sqlServerActivity,
  oracle: oracleActivity,
  snowflake: { isCostlyToAsk: true },
};

export function activityOf(engine: Engine): Activity {
  return ACTIVITIES[engine] ?? {};
}
