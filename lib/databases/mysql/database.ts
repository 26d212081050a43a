import type { Batches } from '../../data/batch.ts';
import type { Cell, Column, Shape } from '../../data/columns.ts';
import type { AdjustedInRow, Database, ListedTable, Select, SourceClock, Table } from '../database.ts';
import type { ColumnChange, Dialect, TableName } from '../dialect.ts';
import { columnsChanged } from '../results.ts';
import { nativeTypeName } from '../sql.ts';
import { alterColumn } from './alter.ts';
import { describeQuery, findTable, readTable } from './catalog.ts';
import { dialectFor, quote, quoteText } from './dialect.ts';
import { awaitDurable } from './durability.ts';
import { isRowTooLarge } from './errors.ts';
import { exactText } from './exact-text.ts';
import { Loader, vetRow } from './loader.ts';
import { RowDecoder } from './row-decoder.ts';
import { fitBeside } from './row-limits.ts';
import type { Session } from './session.ts';
import type { ServerFacts } from './settings.ts';
import { listTables } from './table-list.ts';
import { columnOfField } from './types.ts';
import type { Field } from './wire.ts';

export class MySqlDatabase implements Database {
  readonly dialect: Dialect;
  readonly encrypted: boolean;
  readonly #session: Session;
  readonly #facts: ServerFacts;
  readonly #rows: Select = (query) => this.#session.rows(query);
  #inTransaction = false;
  #offsetMinutes = 0;
  #hasDefaultDatabase: boolean;

  constructor(session: Session, facts: ServerFacts) {
    this.dialect = dialectFor(facts.exactCollation);
    this.encrypted = session.encrypted;
    this.#session = session;
    this.#facts = facts;
    this.#hasDefaultDatabase = facts.hasDefaultDatabase;
  }

  describeQuery(query: string): Promise<Shape> {
    return describeQuery(this.#session, query);
  }

  read(query: string, columns: Column[], adjusted: AdjustedInRow = () => {}): Batches {
    const batches = this.#stream(query, adjusted, (fields) => {
      if (fields.length === columns.length) return columns;
      throw columnsChanged();
    });
    return exactText(this.#session, query, columns, batches);
  }

  async clock(): Promise<SourceClock> {
    const local = `CONVERT_TZ(UTC_TIMESTAMP(6), '+00:00', ${quoteText(this.#facts.zone)})`;
    const [row] = await this.select(`SELECT UTC_TIMESTAMP(6), ${local}`);
    return { utc: `${row![0]}+00`, local: row![1]! };
  }

  async describeTable(table: TableName): Promise<Table | undefined> {
    const found = await findTable(this.#rows, table);
    if (found === undefined) return undefined;
    if (!this.#hasDefaultDatabase) await this.#use(found.name.schema!);
    return { ...found, ...(await readTable(this.#session, found.name)) };
  }

  listTables(columns: string[]): Promise<ListedTable[]> {
    return listTables({ select: this.#rows }, columns);
  }

  alterColumn(table: TableName, change: ColumnChange): Promise<string[] | undefined> {
    return alterColumn(this.#rows, table, change);
  }

  async prepareNewTable(table: TableName, columns: Column[]): Promise<Column[]> {
    const { schema } = table;
    if (schema !== undefined) {
      // CREATE ... IF NOT EXISTS needs the right to create even when it has nothing to do.
      const query = `SELECT schema_name FROM information_schema.schemata WHERE schema_name = ${quoteText(schema)}`;
      const exists = (await this.#session.rows(query)).some(([name]) => name === schema);
      if (!exists) await this.execute(`CREATE DATABASE IF NOT EXISTS ${quote(schema)} CHARACTER SET utf8mb4`);
    }
    // Only recent MariaDB has these types.
    const portable = columns.map((column) =>
      /^(uuid|inet[46])$/.test(nativeTypeName(column, 'mysql') ?? '')
        ? { ...column, native: undefined }
        : column,
    );
    const present = columns.length > 0 ? await this.describeTable(table) : undefined;
    return present ? fitBeside(present.columns, portable) : portable;
  }

  /** The server keeps the rows before a refused one, so a load that fails is undone here. */
  async load(table: TableName, columns: Column[], batches: Batches): Promise<number> {
    const [start, keep, undo] = this.#inTransaction
      ? ['SAVEPOINT agent_load', 'RELEASE SAVEPOINT agent_load', 'ROLLBACK TO SAVEPOINT agent_load']
      : ['START TRANSACTION', 'COMMIT', 'ROLLBACK'];
    await this.execute(start);
    try {
      const rows = await new Loader(this.#session, this.#facts, table, columns).load(batches);
      await this.#session.run(keep);
      return rows;
    } catch (error) {
      await this.#session.run(undo).catch(() => this.close());
      throw error;
    }
  }

  readonly vet = vetRow;

  async execute(statement: string): Promise<number> {
    await this.#useOffset(0);
    const { rows } = await this.#session.run(statement).catch(async (error: unknown) => {
      if (!isRowTooLarge(error) || !/^(CREATE|ALTER) /.test(statement)) throw error;
      // Strict mode refuses a table whose fullest row would not fit a page. Without it, only such a row is refused.
      await this.#session.run('SET SESSION innodb_strict_mode = OFF');
      return this.#session.run(statement);
    });
    return rows;
  }

  async select(query: string): Promise<Cell[][]> {
    const rows: Cell[][][] = [];
    const batches = this.#stream(
      query,
      () => {},
      (fields) => fields.map(columnOfField),
    );
    for await (const batch of batches) rows.push(batch.rows());
    return rows.flat();
  }

  /** After START TRANSACTION, a hook's DDL would leave each later statement to commit by itself. */
  async begin(): Promise<void> {
    await this.#session.run('SET autocommit = 0');
    this.#inTransaction = true;
  }

  async commit(): Promise<void> {
    await this.#session.run('COMMIT');
    this.#inTransaction = false;
    await this.#session.run('SET autocommit = 1, @agent_locks = RELEASE_ALL_LOCKS()');
    await awaitDurable(this.#rows);
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  /**
   * Queries run at the server's present offset, so that NOW() and zoneless constants mean what their author
   * expects. Its zone itself would not do: one hour a year, two TIMESTAMP values read the same.
   */
  async *#stream(query: string, adjusted: AdjustedInRow, columnsOf: (fields: Field[]) => Column[]): Batches {
    const { offsetMinutes } = this.#facts;
    await this.#useOffset(offsetMinutes);
    yield* this.#session.stream(
      query,
      (fields) => new RowDecoder(fields, columnsOf(fields), offsetMinutes, adjusted),
    );
  }

  /** Temporary tables go in the default database, which a URL need not name. */
  async #use(database: string): Promise<void> {
    await this.#session.run(`USE ${quote(database)}`);
    this.#hasDefaultDatabase = true;
  }

  async #useOffset(minutes: number): Promise<void> {
    if (minutes === this.#offsetMinutes) return;
    const size = Math.abs(minutes);
    const zone = `${minutes < 0 ? '-' : '+'}${Math.floor(size / 60)}:${String(size % 60).padStart(2, '0')}`;
    await this.#session.run(`SET time_zone = '${zone}'`);
    this.#offsetMinutes = minutes;
  }
}
