import type { Connection } from '../../config/model.ts';
import type { Batches } from '../../data/batch.ts';
import type { Cell, Column, Shape } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { Database, ListedTable, SourceClock, Table } from '../database.ts';
import type { Dialect, TableName } from '../dialect.ts';
import { withTableKeys } from '../query-shape.ts';
import { clockAt, rowsOf } from '../results.ts';
import { RowSecurity } from '../row-security.ts';
import { computedColumns, findTable, tableKeys } from './catalog.ts';
import { dialectFor, tableName, type ServerFacts } from './dialect.ts';
import { insertRows, vetRow } from './loader.ts';
import { checkReadable, readRows } from './reader.ts';
import { SECURED_TABLES } from './row-security.ts';
import type { Session } from './session.ts';
import { listTables } from './table-list.ts';
import { columnOf, MAX_VARCHAR } from './types.ts';

export class OracleDatabase implements Database {
  readonly dialect: Dialect;
  readonly #session: Session;
  readonly #facts: ServerFacts;
  readonly #readOnly: boolean;
  /** The definition of a temporary table outlives the session, so closing runs those of these that nobody has. */
  readonly #drops = new Set<string>();
  readonly #select = (query: string): Promise<Cell[][]> => this.select(query);
  readonly #rowSecurity: RowSecurity;
  #inTransaction = false;

  constructor(session: Session, facts: ServerFacts, connection: Connection) {
    const dialect = dialectFor(facts);
    this.dialect = {
      ...dialect,
      temporaryTable: (name, columns) => {
        const temporary = dialect.temporaryTable(name, columns);
        this.#drops.add(dialect.dropTable(temporary.table));
        return temporary;
      },
    };
    this.#session = session;
    this.#facts = facts;
    this.#readOnly = connection.readOnly;
    this.#rowSecurity = new RowSecurity(connection, this.#select, SECURED_TABLES);
  }

  async describeQuery(query: string): Promise<Shape> {
    const columns = await this.#columnsOf(query);
    columns.forEach(checkReadable);
    await this.#rowSecurity.checkQuery(query);
    return withTableKeys(this, query, columns);
  }

  read(query: string, columns: Column[]): Batches {
    return readRows(this.#session, query, columns);
  }

  async clock(): Promise<SourceClock> {
    const [row] = await this.select('SELECT SYSTIMESTAMP AS now FROM dual');
    return clockAt(row![0]!);
  }

  async describeTable(table: TableName): Promise<Table | undefined> {
    const name = await findTable(this.#select, table);
    if (name === undefined) return undefined;
    await this.#rowSecurity.checkTable(name);
    return {
      name,
      columns: await this.#columnsOf(`SELECT * FROM ${tableName(name)}`),
      computed: await computedColumns(this.#select, name),
      ...(await tableKeys(this.#select, name)),
    };
  }

  listTables(columns: string[]): Promise<ListedTable[]> {
    return listTables(this, columns);
  }

  /** A schema is a user here, which the agent does not create. Some types exist only on some servers. */
  async prepareNewTable(_table: TableName, columns: Column[]): Promise<Column[]> {
    return columns.map((column) => {
      const isExtended = column.type.kind === 'text' && (column.type.length ?? 0) > MAX_VARCHAR;
      const isRecent = /^(BOOLEAN|JSON|XMLTYPE)$/.test(column.native?.name ?? '');
      return isExtended || isRecent ? { ...column, native: undefined } : column;
    });
  }

  /** The server keeps the rows around a refused one, so a load that fails is undone here. */
  async load(table: TableName, columns: Column[], batches: Batches): Promise<number> {
    this.#checkWritable();
    await this.#session.run('SAVEPOINT agent_load', false);
    try {
      const rows = await insertRows(this.#session, { table, columns, unicode: this.#facts.unicode }, batches);
      if (!this.#inTransaction) await this.#session.commit();
      return rows;
    } catch (error) {
      await this.#session.run('ROLLBACK TO SAVEPOINT agent_load', false).catch(() => this.close());
      throw error;
    }
  }

  readonly vet = vetRow;

  async execute(statement: string): Promise<number> {
    this.#checkWritable();
    const rows = await this.#session.run(statement, !this.#inTransaction);
    this.#drops.delete(statement);
    return rows;
  }

  async select(query: string): Promise<Cell[][]> {
    return rowsOf(this.read(query, await this.#columnsOf(query)));
  }

  /** A transaction begins with its first change. */
  async begin(): Promise<void> {
    this.#inTransaction = true;
  }

  async commit(): Promise<void> {
    await this.#session.commit();
    this.#inTransaction = false;
  }

  close(): Promise<void> {
    return this.#session.close([...this.#drops]);
  }

  async #columnsOf(query: string): Promise<Column[]> {
    return (await this.#session.describe(query)).map(columnOf);
  }

  /** SET TRANSACTION READ ONLY would freeze the session's view of the data at a time before its clock. */
  #checkWritable(): void {
    if (this.#readOnly)
      throw terminal('This connection to Oracle has readonly=true, and cannot change anything.');
  }
}
