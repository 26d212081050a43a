import type { Batches } from '../../data/batch.ts';
import type { Cell, Column, Shape } from '../../data/columns.ts';
import { codeOf, terminal, transient } from '../../data/errors.ts';
import type { Database, ListedTable, Packing, SourceClock, Table } from '../database.ts';
import { qualified, type Dialect, type TableName } from '../dialect.ts';
import { columnsChanged } from '../results.ts';
import { nameList, nativeTypeName } from '../sql.ts';
import { binaryCopy, loadMixed } from './binary-copy.ts';
import { canonicalCell, canonicalQuery } from './canonical.ts';
import { describeQuery, describeTable, findMissing } from './catalog.ts';
import { dialectFor } from './dialect.ts';
import { copyQuery } from './locking.ts';
import { rowChecksQuery } from './row-checks.ts';
import { hasActivePolicies, loadByInsert } from './row-security.ts';
import { BEGIN, type Session } from './session.ts';
import { COMMIT_DURABLY, type ServerFacts } from './settings.ts';
import { listTables } from './table-list.ts';

const UNIQUE_VIOLATION = '23505';
const IN_FAILED_TRANSACTION = '25P02';

export class PostgresDatabase implements Database {
  readonly dialect: Dialect;
  readonly encrypted: boolean | undefined;
  readonly packing: Packing | undefined;
  readonly #session: Session;
  readonly #facts: ServerFacts;

  constructor(session: Session, facts: ServerFacts) {
    this.dialect = dialectFor(facts.version);
    this.encrypted = session.encrypted;
    this.packing = session.copiesBinary
      ? binaryCopy(session, (query) => this.describeQuery(query), facts.functionsRead)
      : undefined;
    this.#session = session;
    this.#facts = facts;
  }

  get isPinned(): boolean | undefined {
    return this.#session.isPinned;
  }

  describeQuery(query: string): Promise<Shape> {
    return describeQuery(this.#session, query, this.#facts.moneyScale);
  }

  async *read(query: string, columns: Column[]): Batches {
    const canonical = canonicalQuery(query, columns, this.#facts.inUtc);
    let checked = false;
    for await (const batch of copyQuery(this.#session, canonical, this.#facts)) {
      if (!checked && batch.slice(0, 1).rows()[0]!.length !== columns.length) {
        throw columnsChanged();
      }
      checked = true;
      yield batch;
    }
  }

  async clock(): Promise<SourceClock> {
    const [row] = await this.select(
      "SELECT statement_timestamp(), statement_timestamp()::timestamp, current_setting('TimeZone')",
    );
    return { utc: row![0]!, local: row![1]!, zone: row![2]! };
  }

  describeTable(table: TableName): Promise<Table | undefined> {
    return describeTable(this.#session, table, this.#facts.moneyScale);
  }

  listTables(columns: string[]): Promise<ListedTable[]> {
    return listTables(this, columns);
  }

  async prepareNewTable({ schema }: TableName, columns: Column[]): Promise<Column[]> {
    // An older server may also lack a built-in type, such as a multirange.
    const doubtful = columns.filter((column) => column.native?.fallback || column.type.kind === 'other');
    const types = doubtful.flatMap((column) => nativeTypeName(column, 'postgres') ?? []);
    if (schema === undefined && types.length === 0) return columns;
    const missing = await findMissing(this.#session, schema, types);
    if (missing.schema) await this.#createSchema(schema!);
    return columns.map((column) => {
      const { native } = column;
      if (native?.engine !== 'postgres' || !missing.types.includes(native.name)) return column;
      return { ...column, native: { engine: native.engine, name: native.fallback ?? 'text' } };
    });
  }

  async load(table: TableName, columns: Column[], batches: Batches): Promise<number> {
    if (this.#facts.rowSecurity && (await hasActivePolicies(this, table)))
      return loadByInsert(this, table, columns, batches);
    const names = columns.map((column) => column.name);
    const target = `${qualified(this.dialect, table)} (${nameList(this.dialect, names)})`;
    if (!this.packing) return this.#session.copyIn(target, batches);
    return loadMixed(this.#session, target, batches, () => this.#holdTypes(table, columns));
  }

  async copyRowChecks(target: TableName, staging: TableName): Promise<void> {
    for (const [statement] of await this.select(rowChecksQuery(target, staging)))
      await this.execute(statement!);
  }

  async execute(statement: string): Promise<number> {
    return (await (this.#session.execute?.(statement) ?? this.#session.query(statement))).changedRows;
  }

  async select(query: string): Promise<Cell[][]> {
    const { rows, fields } = await this.#session.query(query);
    return rows.map((row) => row.map((cell, index) => canonicalCell(cell, fields[index]!)));
  }

  async begin(): Promise<void> {
    await this.#session.query(BEGIN);
  }

  async commit(): Promise<void> {
    try {
      await this.#session.query(`${COMMIT_DURABLY}; COMMIT`);
    } catch (error) {
      if (codeOf((error as Error).cause) !== IN_FAILED_TRANSACTION) throw error;
      await this.#session.query('ROLLBACK');
      throw terminal('PostgreSQL rolled the transaction back, because a statement in it failed.');
    }
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  /** A binary value would pass for one of another type of its size, and COPY would wait for a running ALTER. */
  async #holdTypes(table: TableName, columns: Column[]): Promise<void> {
    const held = await describeTable(this.#session, table, this.#facts.moneyScale, { locking: true });
    const types = new Map(held?.columns.map(({ name, native }) => [name, native?.name]));
    if (columns.some(({ name, native }) => types.get(name) !== native?.name))
      throw transient('The table was altered just as the load began.');
  }

  async #createSchema(schema: string): Promise<void> {
    try {
      await this.#session.query(`CREATE SCHEMA IF NOT EXISTS ${this.dialect.quote(schema)}`);
    } catch (error) {
      const madeByAnotherLoad = codeOf((error as Error).cause) === UNIQUE_VIOLATION;
      if (!madeByAnotherLoad) throw error;
    }
  }
}
