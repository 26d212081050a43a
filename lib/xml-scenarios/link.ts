import { randomBytes } from 'node:crypto';
import { indexOfName, type Column } from '../data/columns.ts';
import { terminal } from '../data/errors.ts';
import type { Database } from '../databases/database.ts';
import { qualified, type Dialect, type TableName } from '../databases/dialect.ts';
import { mayCommit } from '../sql-text/statements.ts';
import { isTolerable, LostTransaction } from './failure.ts';
import type { Rows } from './rows.ts';

export interface LinkOptions {
  warn: (message: string) => void;
  /** Works in a second session with the same database. */
  aside: (work: (db: Database) => Promise<unknown>) => Promise<unknown>;
}

/** One connection's session. Its transaction begins with the first write, so that a reader holds no locks. */
export class Link {
  readonly db: Database;
  readonly dialect: Dialect;
  readonly #options: LinkOptions;
  #isOpen = false;
  #onCommit: (() => void)[] = [];
  /** By their columns. They cannot be dropped before the transaction ends. */
  readonly #stagingTables = new Map<string, { table: TableName; outlivesSession: boolean }>();

  constructor(db: Database, options: LinkOptions) {
    this.db = db;
    this.dialect = db.dialect;
    this.#options = options;
  }

  /** Whether loaded rows wait for its commit. */
  get hasLoads(): boolean {
    return this.#onCommit.length > 0;
  }

  async begin(): Promise<void> {
    if (!this.#isOpen) await this.db.begin();
    this.#isOpen = true;
  }

  onCommit(listener: () => void): void {
    this.#onCommit.push(listener);
  }

  async commit(): Promise<void> {
    if (this.#isOpen) await this.db.commit();
    this.#isOpen = false;
    for (const listener of this.#onCommit.splice(0)) listener();
    for (const [key, { table }] of this.#stagingTables) {
      await this.db.execute(this.dialect.dropTable(table));
      this.#stagingTables.delete(key);
    }
  }

  async close(): Promise<void> {
    await this.db.close();
    for (const { table, outlivesSession } of this.#stagingTables.values()) {
      if (outlivesSession)
        await this.#options.aside((db) => db.execute(this.dialect.dropTable(table))).catch(() => {});
    }
  }

  /** The query has not run yet. Until its rows are read to their end, the session can do nothing else. */
  async query(sql: string): Promise<Rows> {
    const { columns, primaryKey } = await this.db.describeQuery(sql);
    const adjusted = (column: string, rule: string): void =>
      this.#options.warn(`Changed values of column ${column}: ${rule}`);
    return {
      columns,
      primaryKey: primaryKey.map((name) => indexOfName(columns, name)),
      batches: this.db.read(sql, columns, adjusted),
      packed: this.db.packing?.read(sql, columns),
    };
  }

  /** Runs a user's statement. If it is `guarded` and fails, the transaction survives. */
  async run(statement: string, guarded: boolean): Promise<void> {
    const ending = /^(?:(commit|end)|rollback|abort)(\s+(work|tran|transaction))?$/i.exec(statement);
    if (ending?.[1]) return this.commit();
    if (ending && this.hasLoads)
      throw terminal('A ROLLBACK would undo the rows loaded before it. Remove it: an error rolls all back.');
    await this.begin();
    const mayEnd = mayCommit(statement, this.dialect.engine);
    if (this.hasLoads && mayEnd)
      this.#options.warn(
        'A statement may commit the rows loaded before it. A later error would not roll them back.',
      );
    // Where DDL commits, it takes the savepoint with it, and an error undoes only its own statement anyway.
    const commitsByItself = mayEnd && !this.dialect.transactionalDdl;
    const execute = (): Promise<number> => this.db.execute(statement);
    try {
      await (guarded && !ending && !commitsByItself ? this.guard(execute) : execute());
    } catch (error) {
      if (commitsByItself && guarded && isTolerable(error)) await this.db.begin();
      throw error;
    }
    // Or each later statement would commit as it runs.
    if (ending || commitsByItself) await this.db.begin();
  }

  /** If `work` fails with a tolerable error, the transaction has survived. */
  async guard<T>(work: () => Promise<T>): Promise<T> {
    const savepoint = this.#isOpen ? this.dialect.savepoint : undefined;
    if (!savepoint) return work();
    await this.#onSavepoint(savepoint.set);
    const result = await work().catch(async (error: unknown) => {
      if (!isTolerable(error)) throw error;
      await this.#onSavepoint(savepoint.undo, error);
      await this.#onSavepoint(savepoint.release, error);
      throw error;
    });
    await this.#onSavepoint(savepoint.release);
    return result;
  }

  /** Some engines have no statement for a release. One that is refused shows that the transaction has ended. */
  async #onSavepoint(statement: string, cause?: unknown): Promise<void> {
    if (statement === '') return;
    await this.db.execute(statement).catch((error: unknown) => {
      throw isTolerable(error) ? new LostTransaction(cause ?? error) : error;
    });
  }

  /** Runs the agent's own DDL where it commits nothing. */
  async define(work: (db: Database) => Promise<unknown>): Promise<void> {
    if (this.dialect.transactionalDdl) await this.begin();
    await (this.#isOpen && !this.dialect.transactionalDdl ? this.#options.aside(work) : work(this.db));
  }

  /** Lends `work` an empty table, inside the transaction. */
  async withStaging<T>(columns: Column[], work: (table: TableName) => Promise<T>): Promise<T> {
    const { db, dialect } = this;
    const key = JSON.stringify(columns);
    // A temporary table that was committed outlasts a crash of the server.
    if (dialect.transactionalDdl) await this.begin();
    const staging = this.#stagingTables.get(key) ?? (await this.#createStaging(columns));
    if (!dialect.transactionalDdl) this.#stagingTables.set(key, staging);
    await this.begin();
    const result = await work(staging.table);
    await db.execute(
      dialect.transactionalDdl
        ? dialect.dropTable(staging.table)
        : `DELETE FROM ${qualified(dialect, staging.table)}`,
    );
    return result;
  }

  async #createStaging(columns: Column[]): Promise<{ table: TableName; outlivesSession: boolean }> {
    const { dialect } = this;
    const name = `agent_stage_${randomBytes(8).toString('hex')}`;
    if (this.#isOpen && !dialect.transactionalDdl && !dialect.transactionalTemporaryTables) {
      await this.define((db) => db.execute(dialect.createTable({ name }, { columns, indexed: [] })));
      return { table: { name }, outlivesSession: true };
    }
    const { table, create } = dialect.temporaryTable(name, columns);
    await this.db.execute(create);
    return { table, outlivesSession: false };
  }
}
