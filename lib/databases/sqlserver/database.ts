import type { Connection } from '../../config/model.ts';
import { BatchBuilder, type Batches } from '../../data/batch.ts';
import { type Cell, type Column, indexOfName, type Shape } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { Database, ListedTable, SourceClock, Table } from '../database.ts';
import { type Dialect, displayName, type TableName } from '../dialect.ts';
import { withTableKeys } from '../query-shape.ts';
import { clockAt, columnsChanged } from '../results.ts';
import { RowSecurity } from '../row-security.ts';
import { findTable, resultColumns, tableColumns, tableKeys } from './catalog.ts';
import { cellOf } from './cells.ts';
import { nameOf, sqlServerDialect } from './dialect.ts';
import { FLUSH_LOG } from './durability.ts';
import { quote, text } from './literals.ts';
import { load, vetRow } from './load.ts';
import { SECURED_TABLES } from './row-security.ts';
import type { Session } from './session.ts';
import { listTables } from './table-list.ts';

export class SqlServerDatabase implements Database {
  readonly dialect: Dialect = sqlServerDialect((table) => this.#identities.get(nameOf(table)));
  readonly encrypted: boolean;
  readonly #session: Session;
  /** The identity column of each table that was described. */
  readonly #identities = new Map<string, string | undefined>();
  readonly #select = (query: string): Promise<Cell[][]> => this.select(query);
  readonly #rowSecurity: RowSecurity;
  #inTransaction = false;

  constructor(session: Session, connection: Connection) {
    this.#rowSecurity = new RowSecurity(connection, this.#select, SECURED_TABLES);
    this.encrypted = session.encrypted;
    this.#session = session;
  }

  async describeQuery(query: string): Promise<Shape> {
    await this.#rowSecurity.checkQuery(query);
    return withTableKeys(this, query, await resultColumns(this.#select, query));
  }

  async *read(query: string, columns: Column[]): Batches {
    const builder = new BatchBuilder();
    let rows = 0;
    yield* this.#session.stream(query, (values) => {
      if (values.length !== columns.length) throw columnsChanged();
      rows++;
      return builder.add(values.map((value, at) => cellOf(value, columns[at], rows)));
    });
    const last = builder.flush();
    if (last) yield last;
  }

  async clock(): Promise<SourceClock> {
    const [row] = await this.select('SELECT SYSDATETIMEOFFSET()');
    return clockAt(row![0]!);
  }

  async describeTable(table: TableName): Promise<Table | undefined> {
    const name = await findTable(this.#select, table);
    if (!name) return undefined;
    await this.#rowSecurity.checkTable(name);
    const { columns, computed, identity } = await tableColumns(this.#select, name);
    if (columns.length === 0) return undefined;
    for (const spelling of [table, name]) this.#identities.set(nameOf(spelling), identity);
    return { name, columns, computed, ...(await tableKeys(this.#select, name)) };
  }

  listTables(columns: string[]): Promise<ListedTable[]> {
    return listTables(this, columns);
  }

  async prepareNewTable({ schema }: TableName, columns: Column[]): Promise<Column[]> {
    if (schema !== undefined) {
      await this.execute(
        `IF SCHEMA_ID(${text(schema)}) IS NULL EXEC(${text(`CREATE SCHEMA ${quote(schema)}`)})`,
      );
    }
    return columns;
  }

  async load(table: TableName, columns: Column[], batches: Batches): Promise<number> {
    this.#checkTransaction();
    const { columns: present, identity } = await tableColumns(this.#select, table);
    const declared = columns.map(({ name }) => {
      const column = present[indexOfName(present, name)];
      if (!column) throw terminal(`${displayName(table)} does not exist, or has no column ${name}.`);
      return column;
    });
    const hasIdentity = declared.some(({ name }) => name === identity);
    return load(this.#session, this.#select, { table, columns: declared, hasIdentity }, batches);
  }

  vet(columns: Column[], row: Cell[]): Promise<void> {
    return vetRow(this.#session, this.#select, columns, row);
  }

  async execute(statement: string): Promise<number> {
    this.#checkTransaction();
    return this.#session.run(statement);
  }

  async select(query: string): Promise<Cell[][]> {
    const rows: Cell[][] = [];
    const cells = (values: unknown[]): Cell[] => values.map((value) => cellOf(value, undefined, 0));
    for await (const row of this.#session.stream(query, cells)) rows.push(row);
    return rows;
  }

  async begin(): Promise<void> {
    await this.#session.begin();
    this.#inTransaction = true;
  }

  /** A hook may have committed already, or have begun a nested transaction. */
  async commit(): Promise<void> {
    await this.execute('WHILE @@TRANCOUNT > 0 COMMIT TRANSACTION');
    this.#inTransaction = false;
    await this.#session.run(FLUSH_LOG);
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  /** Without this, the statements after an ignored error would each commit by themselves. */
  #checkTransaction(): void {
    if (this.#inTransaction && this.#session.rolledBack) {
      throw terminal('SQL Server rolled the transaction back, because a statement in it failed.');
    }
  }
}
