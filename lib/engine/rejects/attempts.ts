import { selectColumns } from '../../data/batch-columns.ts';
import type { Batches } from '../../data/batch.ts';
import { isTransient, type AgentError } from '../../data/errors.ts';
import type { Database } from '../../databases/database.ts';
import { qualified, type StagedChange, type TableName } from '../../databases/dialect.ts';
import { nameList } from '../../databases/sql.ts';
import { textsOf } from '../compare/comparable.ts';
import { keyIndexesOf, stagingColumns, targetColumns, type Mapping } from '../destinations/table-mapping.ts';
import { applyChange } from '../destinations/table-change.ts';
import type { TableSession } from '../destinations/table-session.ts';
import { untangle } from '../destinations/untangle.ts';
import { isRefusal, writeAllBut, type Search } from './search.ts';
import { Segment } from './segments.ts';

/** Writes to one table in steps that a refused row undoes, while the transaction lives on. */
export class Attempts {
  readonly #session: TableSession;
  readonly #db: Database;
  readonly #mapping: Mapping;
  readonly #savepoint: Database['dialect']['savepoint'];

  /** Outside a transaction, a load that fails leaves nothing by itself. */
  constructor(session: TableSession, mapping: Mapping, inTransaction: boolean) {
    const { db } = session;
    this.#session = session;
    this.#db = db;
    this.#mapping = mapping;
    this.#savepoint = inTransaction ? db.dialect.savepoint : undefined;
  }

  get areSlow(): boolean {
    return this.#db.fileCopier !== undefined;
  }

  /** Gives the refusal, if there is one. Any other error is thrown. */
  async attempt(write: () => Promise<unknown>): Promise<AgentError | undefined> {
    const { set, undo, release } = this.#savepoint ?? {};
    let refusal: AgentError | undefined;
    if (set) await this.#db.execute(set);
    try {
      await write();
    } catch (error) {
      if (!isRefusal(error)) throw error;
      refusal = error;
      // Where the server has rolled back everything, the load fails, and for the row's reason.
      if (undo)
        await this.#db
          .execute(undo)
          .catch((lost: unknown) => Promise.reject(isTransient(lost) ? lost : error));
    }
    if (release) await this.#db.execute(release);
    return refusal;
  }

  /** `leaving` are the keys of rows that only wait for their deletion. */
  async applyWhole(change: StagedChange, leaving?: ReadonlySet<string>): Promise<AgentError | undefined> {
    const apply = (): Promise<void> => applyChange(this.#session, this.#mapping, change);
    const refusal = await this.attempt(apply);
    for (const prefersNull of refusal && this.#savepoint ? [true, false] : []) {
      let isTried = true;
      const failure = await this.attempt(async () => {
        isTried = await untangle(this.#session, this.#mapping, change, { leaving, prefersNull });
        if (isTried) await apply();
      });
      if (!isTried) break;
      if (!failure) return undefined;
    }
    return refusal;
  }

  /**
   * No server tells which row spoilt a merge, so the staged rows are read back and go in smaller sets through
   * `spare`, which may be the staging table itself.
   */
  async applyInParts(change: StagedChange, spare: TableName, refused: Search['refused']): Promise<void> {
    const write = (rows: Batches): Promise<number> =>
      change.action === 'insert'
        ? this.#db.load(change.target, targetColumns(this.#mapping), this.#unnumbered(rows))
        : this.applyAlone({ ...change, staging: spare }, rows);
    const staged = new Segment();
    try {
      for await (const batch of this.#readBack(change)) staged.add(batch);
      await writeAllBut(staged.read(), {
        hasSlowAttempts: this.areSlow,
        attempt: (rows) => this.attempt(() => write(rows)),
        refused,
      });
    } finally {
      staged.close();
    }
  }

  /** Applies these rows in place of whatever the staging table holds, and gives their number. */
  async applyAlone(change: StagedChange, rows: Batches): Promise<number> {
    const { dialect } = this.#db;
    const { staging } = change;
    const columns = stagingColumns(this.#mapping);
    await this.#execute(
      dialect.emptyTemporary?.(staging, columns) ?? [`DELETE FROM ${qualified(dialect, staging)}`],
    );
    const staged = await this.#db.load(staging, columns, rows);
    await applyChange(this.#session, this.#mapping, change);
    return staged;
  }

  /** The versions of a key come oldest first, so that the newest wins however the rows are divided. */
  async *#readBack({ staging, keys, newestBy }: StagedChange): Batches {
    const { dialect } = this.#db;
    const columns = stagingColumns(this.#mapping);
    const names = nameList(
      dialect,
      columns.map(({ name }) => name),
    );
    const query = `SELECT ${names} FROM ${qualified(dialect, staging)}`;
    if (!newestBy) return yield* this.#db.read(query, columns);
    const age = newestBy
      .map((name) => dialect.quote(name))
      .map((name) => `CASE WHEN ${name} IS NULL THEN 0 ELSE 1 END, ${name}`);
    const ordered = `${query} ORDER BY ${nameList(dialect, keys)}, ${age.join(', ')}`;
    for await (const batch of this.#db.read(ordered, columns)) {
      const keyOfRow = textsOf(selectColumns(batch, keyIndexesOf({ ...this.#mapping, keys })));
      yield batch.filter((row) => keyOfRow[row] !== keyOfRow[row + 1]);
    }
  }

  async *#unnumbered(rows: Batches): Batches {
    const { pairs, sequence } = this.#mapping;
    for await (const batch of rows) yield sequence ? selectColumns(batch, [...pairs.keys()]) : batch;
  }

  async #execute(statements: string[]): Promise<void> {
    for (const statement of statements) await this.#db.execute(statement);
  }
}
