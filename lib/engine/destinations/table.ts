import { createHash } from 'node:crypto';
import type { DatabaseDestination } from '../../config/model.ts';
import type { Column } from '../../data/columns.ts';
import { isTransient, messageOf, terminal } from '../../data/errors.ts';
import { readTriggers } from '../../databases/catalog/foreign-keys.ts';
import type { Database, Table } from '../../databases/database.ts';
import type { TableName } from '../../databases/dialect.ts';
import { tableNameFor } from '../../databases/names.ts';
import { forgetForeignKeys } from '../foreign-keys/known.ts';
import { circleOf } from '../foreign-keys/order.ts';
import type { DestinationPlan } from '../host.ts';
import type { Setting } from '../job.ts';
import { isRefusal } from '../rejects/search.ts';
import type { Tracked } from '../tracked.ts';
import { refuseUnsafeTable } from './durability.ts';
import { runScript, scriptOf } from './hooks.ts';
import { Ownership } from './ownership.ts';
import { despiteRace } from './race.ts';
import { ReceiptRow } from './receipts.ts';
import { checkHistory } from './table-history.ts';
import { TableKeeper } from './table-keeper.ts';
import { TableLoad, type Piece } from './table-load.ts';
import { isKeyed, mapColumns, stagingColumns } from './table-mapping.ts';
import { planTableLoad } from './table-plan.ts';
import { TableSession } from './table-session.ts';
import type { Content, Load, Target } from './target.ts';

const WORK_TABLE_PREFIX = 'agent_work_';

type Work<T> = (db: Database, keeper: TableKeeper) => Promise<T>;

/** Rows and a receipt commit together. After a crash, the receipt tells whether they did. */
export class TableTarget implements Target {
  readonly #setting: Setting;
  readonly #destination: DatabaseDestination;
  readonly #adapt: (db: Database) => Database;

  /** `adapt` may give the rows another way into the database. */
  constructor(setting: Setting, destination: DatabaseDestination, adapt = (db: Database): Database => db) {
    this.#adapt = adapt;
    this.#setting = setting;
    this.#destination = destination;
  }

  async settle<T>(checkpoint: Tracked<T>, midway = false): Promise<number> {
    const { pending, draft, owed } = checkpoint.current;
    if (!pending && (midway || (draft === undefined && !owed))) return 0;
    return this.#withDatabase(async (db, keeper) => {
      const rows = await this.#decidePending(db, keeper, checkpoint);
      // The only load on a checkpoint that is midway is the one that ends the extract.
      if (!midway || rows !== undefined) await this.#finishUp(db, keeper, checkpoint);
      return rows ?? 0;
    });
  }

  deliver<T>(load: Load<T>): Promise<number> {
    return this.#loading((db, keeper) => this.#run(db, keeper, load, { kind: 'whole' }));
  }

  beginChunks<T>(checkpoint: Tracked<T>, content: Content, id: string): Promise<void> {
    return this.#withDatabase(async (db, keeper) => {
      const table = await despiteRace(async () => {
        const found = await keeper.find();
        refuseUnsafeTable(found, this.#setting.dataset, this.#destination);
        const session = new TableSession(db, this.#setting, this.#destination);
        await Ownership.open(
          session,
          { destination: this.#destination, keeper, table: found },
          checkpoint,
          content,
        );
        await checkHistory(
          db,
          this.#setting,
          { destination: this.#destination, keeper, table: found },
          checkpoint,
        );
        if (found) return keeper.evolveFully(found, content);
        return keeper.create(content, (indexes) => checkpoint.save({ owed: { indexes } }));
      });
      const columns = stagingColumns(mapColumns(db.dialect, this.#setting.dataset, content, table));
      const work = this.#workTable(db, keeper, table, id);
      if (!work) return;
      const begun = await db.describeTable(work);
      // An earlier release numbered the rows of fewer sources.
      const numbering = columns.slice(begun?.columns.length ?? Infinity);
      for (const column of numbering) await db.execute(db.dialect.addColumn(work, column));
      if (begun) return;
      await checkpoint.save({ draft: work.name });
      await db.execute(db.dialect.createTable(work, { columns, indexed: [] }));
    });
  }

  deliverChunk<T>(load: Load<T>, id: string): Promise<number> {
    return this.#loading(async (db, keeper) => {
      const work = this.#workTable(db, keeper, await keeper.find(), id);
      return this.#run(db, keeper, load, { kind: 'chunk', work });
    });
  }

  finishChunks<T>(load: Load<T>, id: string, hooks: boolean): Promise<void> {
    return this.#loading(async (db, keeper) => {
      const work = this.#workTable(db, keeper, await keeper.find(), id);
      if (!work) await this.#buildOwedIndexes(keeper, load.checkpoint);
      await this.#run(db, keeper, load, { kind: 'last', work, hooks });
    });
  }

  async takesPacked(content: Content): Promise<boolean> {
    const { dataset } = this.#setting;
    if (dataset.beforeSql.length > 0 || dataset.maxRejects > 0) return false;
    return this.#looking(async ({ dialect, packing }, keeper) => {
      if (!packing) return false;
      let table = await keeper.find();
      if (!table) {
        const design = keeper.designed(content);
        table = { ...design, columns: keeper.withChosenTypes(design.columns, content) };
      }
      // Rows that are applied by key are staged, and reach the table in one statement anyway.
      if (table.needsOneStatement && !isKeyed(dataset)) return false;
      const { pairs, sourceWidth, sequence } = mapColumns(dialect, dataset, content, table);
      return (
        pairs.length === sourceWidth && !sequence && pairs.every(({ from, to }) => packing.carries(from, to))
      );
    });
  }

  columns(): Promise<Column[] | undefined> {
    return this.#looking(async (_db, keeper) => (await keeper.find())?.columns);
  }

  plan(content: Content): Promise<Pick<DestinationPlan, 'target' | 'steps'>> {
    return this.#looking((db, keeper) =>
      planTableLoad(db, keeper, this.#setting, this.#destination, content),
    );
  }

  async #run<T>(db: Database, keeper: TableKeeper, load: Load<T>, piece: Piece): Promise<number> {
    const rows = await new TableLoad(db, this.#setting, this.#destination, load, piece)
      .run()
      .catch((error: unknown) => {
        const circle = circleOf(this.#setting.run!, this.#setting.dataset);
        throw circle && isRefusal(error) ? terminal(`${error.message} ${circle}`, { cause: error }) : error;
      });
    await this.#finishUp(db, keeper, load.checkpoint);
    return rows;
  }

  /** Gives the load's rows if it committed. With no receipts that is unknown, and it is loaded again. */
  async #decidePending<T>(
    db: Database,
    keeper: TableKeeper,
    checkpoint: Tracked<T>,
  ): Promise<number | undefined> {
    const { pending } = checkpoint.current;
    if (!pending) return undefined;
    const receipt = new ReceiptRow(
      db,
      this.#setting,
      keeper.schemaBeside(await keeper.find()),
      checkpoint.key,
    );
    if (this.#destination.receipts && (await receipt.lastLoad()) === pending.loadId) {
      return checkpoint.adopt({ receipt: pending.loadId });
    }
    await checkpoint.save({ pending: undefined });
    return undefined;
  }

  /** Does what follows a commit. Each step may be done twice. */
  async #finishUp<T>(db: Database, keeper: TableKeeper, checkpoint: Tracked<T>): Promise<void> {
    const { draft, owed } = checkpoint.current;
    if (draft === undefined && !owed) return;
    if (draft !== undefined) {
      await db.execute(
        db.dialect.dropTable({ schema: keeper.schemaBeside(await keeper.find()), name: draft }),
      );
    }
    await this.#buildOwedIndexes(keeper, checkpoint);
    if (owed?.afterSql) {
      const options = { dialect: db.dialect, tokens: owed.afterSql, autoCommit: true };
      await runScript(db, scriptOf('after.sql', this.#setting.dataset.afterSql, options), this.#warn);
      forgetForeignKeys(this.#setting.connections);
    }
    await checkpoint.save({ draft: undefined, owed: undefined });
  }

  async #buildOwedIndexes<T>(keeper: TableKeeper, checkpoint: Tracked<T>): Promise<void> {
    const keying = checkpoint.current.owed?.indexes;
    if (!keying) return;
    try {
      await despiteRace(async () => {
        const table = await keeper.find();
        if (table) await keeper.build(table, keying);
      });
    } catch (error) {
      if (isTransient(error)) throw error;
      this.#warn(`The rows are loaded, but a key or index could not be built: ${messageOf(error)}`);
    }
  }

  /** A reader must never find the table emptied, so such chunks are gathered and applied as one. */
  #workTable(db: Database, keeper: TableKeeper, table: Table | undefined, id: string): TableName | undefined {
    const { action, beforeSql } = this.#setting.dataset;
    if (action !== 'replace' && beforeSql.length === 0) return undefined;
    const unique = createHash('sha256').update(`${id} ${this.#destination.name}`).digest('hex').slice(0, 16);
    return {
      ...tableNameFor(db.dialect, { dataset: WORK_TABLE_PREFIX + unique }),
      schema: keeper.schemaBeside(table),
    };
  }

  /** What a trigger's own statement is refused reads as a refusal of the loaded row. */
  #loading<T>(work: Work<T>): Promise<T> {
    return this.#withDatabase(work).catch(async (error: unknown) => {
      if (!isRefusal(error)) throw error;
      const triggers = await this.#looking(async (db, keeper) => {
        const table = await keeper.find();
        return table ? readTriggers(db, table.name) : [];
      }).catch(() => []);
      if (triggers.length > 0)
        error.message += ` The cause may be one of the table's triggers: ${triggers.join(', ')}.`;
      throw error;
    });
  }

  /** For work that runs no hook, and so leaves the session fit for the load. */
  #looking<T>(work: Work<T>): Promise<T> {
    return this.#withDatabase(work, false);
  }

  #withDatabase<T>(work: Work<T>, mayRunHooks = true): Promise<T> {
    const { beforeSql, afterSql } = this.#setting.dataset;
    const use = { warn: this.#warn, once: mayRunHooks && beforeSql.length + afterSql.length > 0 };
    return this.#setting.connections.withDatabase(this.#destination.connection, use, (db) =>
      work(this.#adapt(db), new TableKeeper(db, this.#setting, this.#destination.name)),
    );
  }

  readonly #warn = (message: string): void =>
    this.#setting.notify('warning', message, this.#destination.name);
}
