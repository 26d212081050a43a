import type { Batches } from '../../data/batch.ts';
import type { Cell } from '../../data/columns.ts';
import type { PooledSession } from './pooled-session.ts';

export const SERVER_START = '(extract(epoch FROM pg_postmaster_start_time()) * 1000)::bigint';

/** At a stricter level, a load that had waited for `lockTable` would not see the rows of the load before it. */
export const BEGIN = 'BEGIN ISOLATION LEVEL READ COMMITTED';

/** What the connector needs from a server or from the embedded database. Every failure is an `AgentError`. */
export interface Session {
  readonly copiesBinary?: boolean;
  readonly encrypted?: boolean;
  readonly inTransaction: boolean;
  /** Set if it keeps one of a pooler's server connections from other clients. */
  readonly isPinned?: boolean;
  /** Where it is not UTF8. */
  readonly clientEncoding?: string;
  /** The process id that the login gave. A pooler makes one up. */
  readonly announcedPid?: number;
  /** The session to use in place of this one, once a pooler has shown. */
  asPooled?(): Promise<PooledSession>;
  /** Takes the value of `SERVER_START`, by which the server is known again. */
  noteServer?(start: string): void;
  /** Runs one or more statements and gives the answer to the last. */
  query(sql: string): Promise<Answer>;
  /** As `query`, for statements that may be a user's. */
  execute?(sql: string): Promise<Answer>;
  describe(query: string): Promise<Field[]>;
  /** Runs statements of which one is `COPY … TO STDOUT`. Where others may write meanwhile, `check` gets the answer. */
  copyOut(statement: string, check?: (answer: Answer) => void): Batches;
  /** `target` is the table with its column list. */
  copyIn(target: string, batches: Batches, options?: CopyOptions): Promise<number>;
  close(): Promise<void>;
}

export interface CopyOptions {
  binary?: boolean;
  /** Of the same load, for the number of a refused row. */
  rowsBefore?: number;
}

/** A column as the protocol describes it. Both ids are 0 unless it comes straight from a table. */
export interface Field {
  name: string;
  tableID: number;
  columnID: number;
  dataTypeID: number;
  dataTypeModifier: number;
}

/** Gathers the messages that answer a request, and keeps those of its last statement. */
export class Answer {
  fields: Field[] = [];
  rows: Cell[][] = [];
  /** Such as `INSERT 0 5` or `ROLLBACK`. */
  tag = '';

  handleRowDescription({ fields }: { fields: Field[] }): void {
    this.fields = fields;
    this.rows = [];
  }

  handleDataRow({ fields }: { fields: Cell[] }): void {
    this.rows.push(fields);
  }

  handleCommandComplete({ text }: { text: string }): void {
    this.tag = text;
  }

  get changedRows(): number {
    return Number(/^(?:INSERT \d+|UPDATE|DELETE|MERGE|COPY) (\d+)$/.exec(this.tag)?.[1] ?? 0);
  }
}
