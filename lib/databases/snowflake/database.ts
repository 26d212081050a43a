import type { Connection } from '../../config/model.ts';
import { BatchBuilder, type Batches } from '../../data/batch.ts';
import type { Cell, Column, Shape } from '../../data/columns.ts';
import type { Database, ListedTable, SourceClock, Table } from '../database.ts';
import type { Dialect, TableName } from '../dialect.ts';
import type { FileCopier } from '../file-copier.ts';
import { withTableKeys } from '../query-shape.ts';
import { clockAt, columnsChanged } from '../results.ts';
import { doubleQuoted } from '../sql.ts';
import { describeTable, findSchema } from './catalog.ts';
import { fileCopier } from './copy.ts';
import { nameOf, snowflakeDialect } from './dialect.ts';
import { load } from './load.ts';
import { refuseRowPolicies } from './row-security.ts';
import type { Session } from './session.ts';
import { listTables } from './table-list.ts';
import { typeOf } from './types.ts';
import { decoderOf } from './wire-values.ts';

/** Temporary, so that no rows stay behind after a crash. */
const STAGE = 'INTEGRATION_AGENT_UPLOADS';

export class SnowflakeDatabase implements Database {
  readonly dialect: Dialect = snowflakeDialect;
  readonly fileCopier: FileCopier;
  readonly #session: Session;
  readonly #connection: Connection;
  #hasStage = false;

  constructor(session: Session, connection: Connection) {
    this.#connection = connection;
    this.#session = session;
    this.fileCopier = fileCopier(session);
  }

  async describeQuery(query: string): Promise<Shape> {
    const columns = (await this.#session.describe(query)).map((column) => {
      const type = column.getType();
      const size = type === 'fixed' ? column.getPrecision() : undefined;
      return {
        name: column.getName(),
        nullable: column.isNullable(),
        ...typeOf(type, size, column.getScale() ?? undefined),
      };
    });
    await refuseRowPolicies(this.#session, this.#connection, query);
    const describer = {
      dialect: this.dialect,
      describeTable: (table: TableName) => describeTable(this.#session, table),
    };
    return withTableKeys(describer, query, columns);
  }

  async *read(query: string, columns: Column[]): Batches {
    const builder = new BatchBuilder();
    for await (const row of this.#rows(withExactFloats(query, columns), columns)) {
      const batch = builder.add(row);
      if (batch) yield batch;
    }
    const last = builder.flush();
    if (last) yield last;
  }

  async clock(): Promise<SourceClock> {
    const [row] = await this.select('SELECT CURRENT_TIMESTAMP()::timestamp_tz(9)');
    return clockAt(row![0]!);
  }

  async describeTable(table: TableName): Promise<Table | undefined> {
    const found = await describeTable(this.#session, table);
    if (found)
      await refuseRowPolicies(this.#session, this.#connection, `SELECT * FROM ${nameOf(found.name)}`);
    return found;
  }

  listTables(columns: string[]): Promise<ListedTable[]> {
    return listTables(this, columns);
  }

  async prepareNewTable({ schema }: TableName, columns: Column[]): Promise<Column[]> {
    if (schema !== undefined && (await findSchema(this.#session, schema)) !== schema)
      await this.#createSchema(schema);
    return columns;
  }

  async load(table: TableName, columns: Column[], batches: Batches): Promise<number> {
    await this.#makeStage();
    return load(this.#session, STAGE, table, columns, batches);
  }

  async execute(statement: string): Promise<number> {
    const [report = {}] = await this.#session.reports(statement);
    return Object.entries(report)
      .filter(([name]) => name.startsWith('number of rows '))
      .reduce((sum, [, count]) => sum + Number(count), 0);
  }

  async select(query: string): Promise<Cell[][]> {
    const rows: Cell[][] = [];
    for await (const row of this.#rows(query)) rows.push(row);
    return rows;
  }

  /** The stage comes first, because making it would commit. */
  async begin(): Promise<void> {
    await this.#makeStage();
    await this.execute('BEGIN TRANSACTION');
  }

  async commit(): Promise<void> {
    await this.execute('COMMIT');
  }

  close(): Promise<void> {
    return this.#session.close();
  }

  /** CREATE SCHEMA also enters it, where the session's stages and the other datasets' tables are not. */
  async #createSchema(schema: string): Promise<void> {
    const [[current] = []] = await this.select('SELECT CURRENT_SCHEMA()');
    await this.execute(`CREATE SCHEMA IF NOT EXISTS ${doubleQuoted(schema)}`);
    if (current) await this.execute(`USE SCHEMA ${doubleQuoted(current)}`);
  }

  async #makeStage(): Promise<void> {
    if (!this.#hasStage) await this.execute(`CREATE TEMPORARY STAGE ${STAGE}`);
    this.#hasStage = true;
  }

  async *#rows(query: string, expected?: Column[]): AsyncGenerator<Cell[]> {
    const { columns, rows } = await this.#session.query(query);
    if (expected && expected.length !== columns.length) throw columnsChanged();
    const decoders = columns.map((column, at) =>
      decoderOf(expected?.[at]!.type.kind === 'float' ? 'real' : column.getType()),
    );
    for await (const row of rows) yield row.map((raw, at) => (raw === null ? null : decoders[at]!(raw)));
  }
}

/** Snowflake rounds a float to about ten digits on its way into a JSON result. */
function withExactFloats(query: string, columns: Column[]): string {
  if (!columns.some(({ type }) => type.kind === 'float')) return query;
  const exact = columns.map(({ type }, at) =>
    type.kind === 'float' ? `TO_VARCHAR(q.$${at + 1}, 'TME')` : `q.$${at + 1}`,
  );
  return snowflakeDialect.selectFrom(query, { columns: exact });
}
