import type { Connection, Destination } from '../../config/model.ts';
import type { Batches } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import { isSameTable, type ForeignKey } from '../../databases/catalog/foreign-keys.ts';
import type { Database } from '../../databases/database.ts';
import type { StagedChange, TableName } from '../../databases/dialect.ts';
import { foreignKeysAt } from '../foreign-keys/known.ts';
import type { Setting } from '../job.ts';
import { databaseOf } from './database-of.ts';
import { createStaging } from './table-mapping.ts';

/** A session at a dataset's destination, with the temporary tables of one transaction. */
export class TableSession {
  readonly db: Database;
  readonly setting: Setting;
  readonly destination: Destination;
  readonly connection: Connection;
  readonly #temporary: TableName[] = [];

  constructor(db: Database, setting: Setting, destination: Destination) {
    this.db = db;
    this.setting = setting;
    this.destination = destination;
    this.connection = databaseOf(destination)!;
  }

  /** False where creating a temporary table would commit the open transaction. */
  get createsLate(): boolean {
    const { transactionalDdl, transactionalTemporaryTables } = this.db.dialect;
    return transactionalDdl || transactionalTemporaryTables === true;
  }

  async temporaryTable(columns: Column[]): Promise<TableName> {
    const table = await createStaging(this.db, columns);
    this.#temporary.push(table);
    return table;
  }

  /** A new temporary table with these rows. */
  async stage(columns: Column[], rows: Batches): Promise<TableName> {
    const table = await this.temporaryTable(columns);
    await this.db.load(table, columns, rows);
    return table;
  }

  async dropTemporaryTables(): Promise<void> {
    for (const table of this.#temporary.splice(0)) await this.db.execute(this.db.dialect.dropTable(table));
  }

  async commit(): Promise<void> {
    // A temporary table that was committed outlasts a crash of the server.
    if (this.db.dialect.transactionalDdl) await this.dropTemporaryTables();
    await this.db.commit();
    await this.dropTemporaryTables();
  }

  async apply(change: StagedChange): Promise<void> {
    for (const statement of this.db.dialect.applyStaged(change)) await this.db.execute(statement);
  }

  async lock(table: TableName): Promise<void> {
    const statement = this.db.dialect.lockTable?.(table);
    if (statement !== undefined) await this.db.execute(statement);
  }

  /** The foreign keys that point at the table, its own included. */
  async keysTo(table: TableName): Promise<ForeignKey[]> {
    return (await this.#foreignKeys()).filter(({ parent }) => isSameTable(parent, table));
  }

  async keysFrom(table: TableName): Promise<ForeignKey[]> {
    return (await this.#foreignKeys()).filter(({ child }) => isSameTable(child, table));
  }

  #foreignKeys(): Promise<ForeignKey[]> {
    return foreignKeysAt(this.setting.connections, this.connection, this.db);
  }
}
