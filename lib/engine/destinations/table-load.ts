import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { DatabaseDestination } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import type { Database, Table } from '../../databases/database.ts';
import { advanceSequences } from '../../databases/catalog/sequences.ts';
import { displayName, type TableName } from '../../databases/dialect.ts';
import type { Position } from '../../state/records.ts';
import { resetCommand } from '../command-text.ts';
import { forgetForeignKeys } from '../foreign-keys/known.ts';
import { loadedParents, loadMissingParents } from '../foreign-keys/parents.ts';
import { countingAdjustments, type Setting } from '../job.ts';
import { Attempts } from '../rejects/attempts.ts';
import { applyOrNameCulprit } from '../rejects/culprit.ts';
import { RejectLedger } from '../rejects/ledger.ts';
import { LenientWriter } from '../rejects/writer.ts';
import { refuseUnsafeTable } from './durability.ts';
import { runScript, scriptOf, type Script } from './hooks.ts';
import { Ownership, refuseOverwriting } from './ownership.ts';
import { despiteRace } from './race.ts';
import { prepareTransaction } from './receipts.ts';
import { rowsIn } from './row-count.ts';
import { checkHistory } from './table-history.ts';
import { TableKeeper } from './table-keeper.ts';
import {
  isKeyed,
  isSourceKey,
  mapColumns,
  stagedChange,
  stagingColumns,
  targetColumns,
  type Mapping,
} from './table-mapping.ts';
import { Replacement } from './table-replace.ts';
import { fillTable } from './table-rows.ts';
import { TableSession } from './table-session.ts';
import type { Load } from './target.ts';
import { refuseTies, warnOfSharedKeys } from './ties.ts';
import { otherUniques } from './untangle.ts';

/** Which piece of a dataset's load one transaction is. `work` is the table that gathers the chunks, if any. */
export type Piece =
  | { kind: 'whole' }
  | { kind: 'chunk'; work?: TableName }
  /** What follows the last chunk. Hooks run only if `hooks` is set. */
  | { kind: 'last'; work?: TableName; hooks: boolean };

/** One transaction at a database destination: receipt, hooks and rows. */
export class TableLoad<T> {
  readonly #db: Database;
  readonly #session: TableSession;
  readonly #setting: Setting;
  readonly #destination: DatabaseDestination;
  readonly #load: Load<T>;
  readonly #piece: Piece;
  readonly #keeper: TableKeeper;
  readonly #before: Script;
  readonly #after: Script;
  readonly #id: string;
  #created = false;
  /** Set if rows may be set aside, or some are waiting. */
  #rejects: RejectLedger | undefined;
  #ownership: Ownership | undefined;
  #replacement: Replacement | undefined;
  #staging: { table: TableName; mapping: Mapping } | undefined;

  constructor(db: Database, setting: Setting, destination: DatabaseDestination, load: Load<T>, piece: Piece) {
    this.#db = db;
    this.#session = new TableSession(db, setting, destination);
    this.#setting = setting;
    this.#destination = destination;
    this.#load = load;
    this.#id = load.id ?? randomUUID();
    this.#piece = piece;
    this.#keeper = new TableKeeper(db, setting, destination.name);
    const { beforeSql, afterSql } = setting.dataset;
    const hooked = piece.kind === 'whole' || (piece.kind === 'last' && piece.hooks);
    const options = {
      dialect: db.dialect,
      tokens: load.content.tokens,
      autoCommit: destination.connection.autoCommit,
    };
    this.#before = scriptOf('before.sql', hooked ? beforeSql : [], options);
    this.#after = scriptOf('after.sql', hooked ? afterSql : [], options);
  }

  /** Gives the number of rows. What must follow the commit is left in the checkpoint as owed. */
  async run(): Promise<number> {
    const { dialect } = this.#db;
    // A hook that commits must not run until the source has given every row.
    const stagesFirst = this.#hasRows && (this.#before.commits || dialect.locksWholeTables === true);
    const createsInside = dialect.transactionalDdl && !this.#before.commits && !stagesFirst;

    this.#rejects = await RejectLedger.open(
      this.#setting,
      this.#destination.name,
      this.#load,
      this.#piece.kind,
    );
    let table = await this.#findAndEvolve();
    const begin = await prepareTransaction(this.#db, this.#setting, this.#destination, {
      checkpoint: this.#load.checkpoint,
      loadId: this.#id,
      schema: this.#keeper.schemaBeside(table),
    });
    if (createsInside) await begin();
    table ??= await (createsInside ? this.#createUnderLock() : despiteRace(() => this.#findOrCreate()));
    const siftsWork = this.#rejects !== undefined && this.#work !== undefined;
    if (this.#hasRows ? stagesFirst || (await this.#needsStaging(table)) : siftsWork)
      await this.#createStaging(table);
    if (this.#replaces && (this.#staging || this.#work)) await this.#replacementOf(table).prepare();
    const stagedRows = stagesFirst ? await this.#stage(false) : undefined;

    if (this.#before.commits) table = await this.#runBefore(table);
    if (!createsInside) await begin();
    if (!this.#before.commits) table = await this.#runBefore(table);
    const rows = await this.#write(table, stagedRows);
    const wroteTable = this.#work ? this.#piece.kind === 'last' : rows > 0;
    if (wroteTable && !this.#created && this.#setting.dataset.action !== 'delete')
      await advanceSequences(
        this.#db,
        table,
        targetColumns(this.#map(table)).map(({ name }) => name),
      );
    if (this.#piece.kind === 'whole' && !(this.#load.checkpoint.value as Position).loaded)
      await warnOfSharedKeys(this.#session, this.#map(table), { rowsLoaded: rows, isNew: this.#created });
    const keysInside = this.#created && createsInside;
    if (keysInside) await this.#keeper.build(table, this.#load.checkpoint.current.owed!.indexes!);
    const left = await this.#countLeft(table, rows);
    if (!this.#after.commits) await this.#runHook(this.#after);
    // A temporary table that was committed outlasts a crash of the server.
    if (createsInside) await this.#session.dropTemporaryTables();
    await this.#commit(rows, keysInside);
    await this.#session.dropTemporaryTables();
    if (this.#replaces) await this.#ownership?.replaced(left);
    return rows;
  }

  get #hasRows(): boolean {
    return this.#piece.kind !== 'last';
  }

  get #replaces(): boolean {
    return this.#setting.dataset.action === 'replace' && this.#piece.kind !== 'chunk';
  }

  get #work(): TableName | undefined {
    return this.#piece.kind === 'whole' ? undefined : this.#piece.work;
  }

  async #findAndEvolve(): Promise<Table | undefined> {
    const table = await despiteRace(async () => {
      const found = await this.#keeper.find();
      refuseUnsafeTable(found, this.#setting.dataset, this.#destination);
      const at = { destination: this.#destination, keeper: this.#keeper, table: found };
      if (this.#piece.kind === 'whole')
        await checkHistory(this.#db, this.#setting, at, this.#load.checkpoint);
      if (this.#piece.kind !== 'chunk' && !this.#load.replay) {
        this.#ownership = await Ownership.open(this.#session, at, this.#load.checkpoint, this.#load.content);
      }
      // A new schema is made at once, or loads beside this one would wait for its commit.
      if (!found) await this.#db.prepareNewTable(this.#keeper.name, []);
      return found && this.#keeper.evolveFully(found, this.#load.content);
    });
    const name = displayName(this.#keeper.name);
    if (!table && this.#piece.kind !== 'whole') {
      throw terminal(
        `${name} was dropped in the middle of a long extract. Start again with ${resetCommand(this.#setting, this.#destination.name)}.`,
      );
    }
    return table;
  }

  async #createUnderLock(): Promise<Table> {
    await this.#session.lock(this.#keeper.name);
    return this.#findOrCreate();
  }

  async #findOrCreate(): Promise<Table> {
    const { checkpoint, content } = this.#load;
    const found = await this.#keeper.find();
    if (found) return this.#keeper.evolve(found, content);
    const table = await this.#keeper.create(content, (indexes) => checkpoint.save({ owed: { indexes } }));
    this.#created = true;
    return table;
  }

  /** Rows with unique keys go straight into a table that nothing else can have filled. */
  async #needsStaging(table: Table): Promise<boolean> {
    const { dataset } = this.#setting;
    if (!this.#work && (await this.#hasLoadedParents(table))) return true;
    if (this.#replaces && !this.#work)
      return (
        this.#map(table).sequence !== undefined ||
        (!this.#created && this.#replacementOf(table).wantsStaging())
      );
    if (!isKeyed(dataset) || this.#work) return false;
    const { transactionalDdl, keyedAtCreation } = this.#db.dialect;
    const isEmpty =
      this.#created && (transactionalDdl || keyedAtCreation) && this.#before.statements.length === 0;
    return !(isEmpty && dataset.action === 'merge' && !this.#map(table).sequence);
  }

  async #hasLoadedParents(table: Table): Promise<boolean> {
    if (this.#created || this.#setting.dataset.action === 'delete') return false;
    return (await loadedParents(this.#session, this.#map(table))).length > 0;
  }

  async #createStaging(target: Table): Promise<void> {
    const mapping = this.#map(target);
    this.#staging = { table: await this.#session.temporaryTable(stagingColumns(mapping)), mapping };
  }

  #replacementOf(table: Table): Replacement {
    const receipt = this.#destination.receipts ? this.#id : undefined;
    const replacing = {
      table,
      mapping: this.#map(table),
      ownership: this.#ownership,
      rejects: this.#rejects,
      receipt,
    };
    return (this.#replacement ??= new Replacement(this.#session, replacing));
  }

  /** So that the next replace can tell if others have added rows. */
  async #countLeft(table: Table, rows: number): Promise<{ rows: number; receipt: string } | undefined> {
    if (!this.#replaces || !this.#setting.dataset.replaceIsImplied || !this.#destination.receipts)
      return undefined;
    // A hook's own rows go with each replace, as they were meant to.
    if (this.#setting.dataset.afterSql.length + this.#setting.dataset.beforeSql.length > 0) return undefined;
    return { rows: this.#created ? rows : await rowsIn(this.#db, table.name), receipt: this.#id };
  }

  async #runHook(script: Script): Promise<void> {
    await runScript(this.#db, script, this.#warn);
    if (script.statements.length > 0) forgetForeignKeys(this.#setting.connections);
  }

  #stage(inTransaction = true): Promise<number> {
    return this.#fill(this.#staging!.table, this.#staging!.mapping, inTransaction);
  }

  #fill(table: TableName, mapping: Mapping, inTransaction = true): Promise<number> {
    return countingAdjustments(this.#warn, (adjusted) => {
      if (this.#rejects) {
        return new LenientWriter(this.#session, mapping, this.#rejects, inTransaction).fill(
          table,
          this.#load.rows,
          adjusted,
        );
      }
      return fillTable(this.#db, this.#load.rows, { into: table, mapping, adjusted });
    });
  }

  async #runBefore(table: Table): Promise<Table> {
    if (this.#before.statements.length === 0) return table;
    // The write proves that this run still has the lease, before a step that no receipt guards.
    if (this.#before.commits) await this.#load.checkpoint.save({});
    await this.#runHook(this.#before);
    const found = await this.#findOrCreate();
    if (!isDeepStrictEqual(found, table)) this.#replacement = undefined;
    return found;
  }

  async #write(table: Table, stagedRows: number | undefined): Promise<number> {
    const { dataset } = this.#setting;
    const mapping = this.#map(table);
    const work = this.#work;
    if (this.#piece.kind === 'chunk' && work) return this.#gather(work, mapping, stagedRows);
    if (this.#replaces) return this.#replace(table, mapping, stagedRows);
    if (!this.#hasRows) return work ? this.#apply(work, mapping).then(() => 0) : 0;
    if (!this.#staging) return this.#fill(mapping.table, mapping);
    const staged = { ...this.#staging.mapping, table: table.name };
    if (this.#rejects && stagedRows === undefined && !staged.sequence) {
      // Each staged row of such a merge reaches the table, and a refusal is far cheaper to find while staging.
      if (dataset.action === 'merge') await this.#db.copyRowChecks?.(table.name, this.#staging.table);
      // Without that key, each segment would scan the table.
      // Rows that swap a unique value must go together.
      if (
        isKeyed(dataset) &&
        staged.byPrimaryKey &&
        otherUniques(staged).length === 0 &&
        !(await this.#hasLoadedParents(table))
      )
        return this.#applyInSegments(this.#staging.table, staged, this.#rejects);
    }
    const rows = stagedRows ?? (await this.#stage());
    return rows - (await this.#apply(this.#staging.table, staged));
  }

  async #replace(table: Table, mapping: Mapping, stagedRows: number | undefined): Promise<number> {
    const replacement = this.#replacementOf(table);
    const staging = this.#work ?? this.#staging?.table;
    const rows = this.#work || !staging ? 0 : (stagedRows ?? (await this.#stage()));
    if (staging) await loadMissingParents(this.#session, mapping, staging);
    await this.#session.lock(table.name);
    if (!staging) return replacement.clear().then(() => this.#fill(mapping.table, mapping));
    const refused = (await replacement.applyDifferences(staging)) ?? (await this.#apply(staging, mapping));
    return this.#work ? 0 : rows - refused;
  }

  async #applyInSegments(staging: TableName, mapping: Mapping, rejects: RejectLedger): Promise<number> {
    await this.#session.lock(mapping.table);
    const writer = new LenientWriter(this.#session, mapping, rejects, true);
    return countingAdjustments(this.#warn, (adjusted) =>
      writer.fillAndApply(stagedChange(this.#setting.dataset, mapping, staging), this.#load.rows, adjusted),
    );
  }

  async #gather(work: TableName, mapping: Mapping, stagedRows: number | undefined): Promise<number> {
    if (stagedRows === undefined) return this.#fill(work, mapping);
    const columns = stagingColumns(mapping).map(({ name }) => name);
    const change = {
      action: 'insert' as const,
      target: work,
      staging: this.#staging!.table,
      columns,
      keys: [],
    };
    await this.#session.apply(change);
    return stagedRows;
  }

  /** Gives the number of rows that were set aside. */
  async #apply(staging: TableName, mapping: Mapping): Promise<number> {
    const { dataset } = this.#setting;
    if (dataset.action !== 'delete' && !this.#replaces)
      await loadMissingParents(this.#session, mapping, staging);
    if (isKeyed(dataset)) await this.#session.lock(mapping.table);
    if (!this.#load.replay) await refuseOverwriting(this.#session, mapping, staging);
    await this.#load.beforeApply?.(this.#db, mapping, staging);
    // Of a file's rows the last wins, and so does a row that one scan gave twice.
    if (isKeyed(dataset) && mapping.sequence && this.#load.content.engine && !isSourceKey(mapping))
      await refuseTies(this.#session, mapping, staging);
    const change = stagedChange(dataset, mapping, staging);
    if (this.#rejects) {
      return new LenientWriter(this.#session, mapping, this.#rejects, true).apply(
        change,
        this.#staging!.table,
      );
    }
    // The search empties the table that it reads, and a work table has to outlast a failure.
    if (staging === this.#staging?.table) await applyOrNameCulprit(this.#session, mapping, change);
    else {
      const refusal = await new Attempts(this.#session, mapping, true).applyWhole(change);
      if (refusal) throw refusal;
    }
    return 0;
  }

  async #commit(rows: number, keysAreBuilt: boolean): Promise<void> {
    const { checkpoint, content } = this.#load;
    const owed = this.#after.commits ? { afterSql: content.tokens } : undefined;
    const value = await this.#load.next(rows);
    const rejects = await this.#rejects?.save();
    await checkpoint.propose({ loadId: this.#id, rows, value, owed, rejects });
    await this.#db.commit();
    await checkpoint.adopt(this.#destination.receipts ? { receipt: this.#id } : {});
    if (keysAreBuilt) await checkpoint.save({ owed });
  }

  #map(table: Table): Mapping {
    return mapColumns(this.#db.dialect, this.#setting.dataset, this.#load.content, table);
  }

  readonly #warn = (message: string): void =>
    this.#setting.notify('warning', message, this.#destination.name);
}
