import type { Connection } from '../../config/model.ts';
import type { Batches } from '../../data/batch.ts';
import type { Cell, Column, Shape } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { Database, ListedTable, SourceClock, Table } from '../database.ts';
import type { ColumnChange, Dialect, TableName } from '../dialect.ts';
import { withTableKeys } from '../query-shape.ts';
import { rowsOf } from '../results.ts';
import { RowSecurity } from '../row-security.ts';
import { formatTimestamp, parseMoment, shiftToUtc } from '../time-text.ts';
import { Catalog } from './catalog.ts';
import { Loader } from './loader.ts';
import type { OdbcProfile, TransactionSettings } from './profile.ts';
import { readRows } from './reader.ts';
import type { Session } from './session.ts';

/** Every zone's offset is a multiple of this. */
const OFFSET_STEP_SECONDS = 900;

export class OdbcDatabase implements Database {
  readonly dialect: Dialect;
  readonly #session: Session;
  readonly #profile: OdbcProfile;
  readonly #catalog: Catalog;
  readonly #readOnly: boolean;
  readonly #settings: TransactionSettings | undefined;
  readonly #rowSecurity: RowSecurity;
  #inTransaction = false;
  #commitsAreDurable = false;

  constructor(
    session: Session,
    profile: OdbcProfile,
    connection: Connection,
    settings?: TransactionSettings,
  ) {
    this.dialect = { ...profile.dialect, limits: { ...profile.dialect.limits, noNulInText: true } };
    this.#session = session;
    this.#profile = profile;
    this.#catalog = new Catalog(session, profile);
    this.#readOnly = connection.readOnly;
    this.#rowSecurity = new RowSecurity(connection, this.#catalog.select, profile.securedTables);
    this.#settings = settings;
  }

  async describeQuery(query: string): Promise<Shape> {
    await this.#rowSecurity.checkQuery(query);
    return this.#withSettings(async () =>
      withTableKeys(this, query, await this.#catalog.queryColumns(query)),
    );
  }

  async *read(query: string, columns: Column[]): Batches {
    const before = this.#profile.beforeRead?.(query, this.#inTransaction) ?? [];
    const ownsTransaction = before.length > 0 && !this.#inTransaction;
    if (ownsTransaction) await this.#begin();
    try {
      for (const statement of before) await this.#session.query(statement);
      yield* readRows(this.#session, this.#profile, query, columns);
      if (ownsTransaction) await this.#commit();
    } finally {
      if (ownsTransaction && this.#inTransaction) await this.#rollBack();
    }
  }

  /** Not every engine gives both readings at one instant, so the second serves only to find the offset. */
  async clock(): Promise<SourceClock> {
    const [local, utc] = (await this.#withSettings(() => this.#catalog.select(this.#profile.clock)))[0] as [
      string,
      string,
    ];
    const seconds = (text: string) =>
      /^\d+$/.test(text) ? Number(text) : Date.parse(`${text.slice(0, 19)}Z`) / 1000;
    const offset = Math.round((seconds(local) - seconds(utc)) / OFFSET_STEP_SECONDS) * OFFSET_STEP_SECONDS;
    const moment = parseMoment(local);
    if (moment === undefined || Number.isNaN(offset))
      throw terminal(`${this.#profile.title} gave "${local}" for the time.`);
    return { utc: formatTimestamp(shiftToUtc({ ...moment, offset })), local: formatTimestamp(moment) };
  }

  async describeTable(table: TableName): Promise<Table | undefined> {
    const found = await this.#withSettings(() => this.#catalog.describeTable(table));
    if (found) await this.#rowSecurity.checkTable(found.name);
    return found;
  }

  listTables(columns: string[]): Promise<ListedTable[]> {
    return this.#withSettings(() => this.#profile.listTables(this.#catalog, columns));
  }

  async alterColumn(table: TableName, change: ColumnChange): Promise<string[] | undefined> {
    return this.#profile.alterColumn
      ? this.#profile.alterColumn(this.#catalog.select, table, change)
      : this.dialect.alterColumn?.(table, change);
  }

  async unfinishedAlteration(table: TableName): Promise<string[]> {
    return (await this.#profile.unfinishedAlteration?.(this.#catalog.select, table)) ?? [];
  }

  /** ODBC cannot tell whether a user-defined type exists here. */
  async prepareNewTable(_table: TableName, columns: Column[]): Promise<Column[]> {
    return columns.map(({ native, ...column }) =>
      native
        ? { ...column, native: { engine: native.engine, name: native.fallback ?? native.name } }
        : column,
    );
  }

  async load(table: TableName, columns: Column[], batches: Batches): Promise<number> {
    this.#checkWritable();
    const loader = new Loader(this.#session, this.#profile, table, columns);
    if (this.#inTransaction) return loader.load(batches);
    await this.begin();
    try {
      const rows = await loader.load(batches);
      await this.#commitWrites();
      return rows;
    } catch (error) {
      await this.#rollBack();
      throw error;
    }
  }

  async execute(statement: string): Promise<number> {
    this.#checkWritable();
    const run = async () => Math.max((await this.#session.query(statement)).count, 0);
    const fits = await this.#settings?.prepareFor(statement, this.#inTransaction);
    return fits ? this.#withSettings(run, () => this.#commitWrites()) : run();
  }

  async select(query: string): Promise<Cell[][]> {
    return this.#withSettings(async () => {
      const plain = await this.#catalog.plainRows(query);
      if (plain) return plain;
      const named = await this.#catalog.withDistinctNames(query);
      return rowsOf(this.read(named, await this.#catalog.resultColumns(named)));
    });
  }

  async begin(): Promise<void> {
    const { durableCommits } = this.#profile;
    if (durableCommits && !this.#commitsAreDurable && !this.#readOnly)
      await this.#session.query(durableCommits);
    this.#commitsAreDurable = true;
    await this.#begin();
  }

  async commit(): Promise<void> {
    await this.#commitWrites();
    await this.#profile.awaitDurable?.(this.#catalog.select);
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  async #begin(): Promise<void> {
    await this.#session.use((odbc) => odbc.beginTransaction());
    this.#inTransaction = true;
    await this.#settings?.begin();
  }

  /** Gives `work` a transaction, if the settings need one. */
  async #withSettings<T>(work: () => Promise<T>, commit = () => this.#commit()): Promise<T> {
    if (!this.#settings || this.#inTransaction) return work();
    try {
      await this.#begin();
      const result = await work();
      await commit();
      return result;
    } catch (error) {
      await this.#rollBack();
      throw error;
    }
  }

  async #commitWrites(): Promise<void> {
    if (this.#settings) await this.#session.query(this.#settings.beforeCommit);
    await this.#commit();
  }

  async #commit(): Promise<void> {
    await this.#session.use((odbc) => odbc.commit());
    this.#inTransaction = false;
  }

  async #rollBack(): Promise<void> {
    this.#inTransaction = false;
    await this.#session.use((odbc) => odbc.rollback()).catch(() => this.close());
  }

  #checkWritable(): void {
    if (this.#readOnly)
      throw terminal(
        `This connection to ${this.#profile.title} has readonly=true, and cannot change anything.`,
      );
  }
}
