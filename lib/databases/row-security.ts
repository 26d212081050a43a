/** For engines whose catalog lists the tables that have a row-level policy, but not whom it spares. */
import type { Connection } from '../config/model.ts';
import { terminal, type AgentError } from '../data/errors.ts';
import { analyzeQuery } from '../sql-text/analysis.ts';
import { lex } from '../sql-text/lexer.ts';
import type { Select } from './database.ts';
import { displayName, type TableName } from './dialect.ts';

export function rowsHidden(table: string, { prefix }: Pick<Connection, 'prefix'>): AgentError {
  return terminal(
    `${table} has a row-level security policy, which may hide rows from this account. ` +
      `If the account sees every row that it should, set ${prefix}.row.security=true.`,
    { step: 'rights' },
  );
}

/** Refuses such tables unless the connection accepts policies. It asks the catalog once. */
export class RowSecurity {
  readonly #connection: Connection;
  readonly #select: Select;
  readonly #query: string | undefined;
  #secured: TableName[] | undefined;

  /** `query` gives the schema and name of each table with a policy, and of each view of one. */
  constructor(connection: Connection, select: Select, query: string | undefined) {
    this.#connection = connection;
    this.#select = select;
    this.#query = connection.rowSecurity ? undefined : query;
  }

  /** `table` is spelt as in the catalog. */
  async checkTable(table: TableName): Promise<void> {
    const isSecured = (await this.#tables()).some(
      ({ schema, name }) => schema === table.schema && name === table.name,
    );
    if (isSecured) throw rowsHidden(displayName(table), this.#connection);
  }

  /** Goes by the names in its text. A query of a single table is left to `checkTable`, which knows the schema. */
  async checkQuery(query: string): Promise<void> {
    const tables = await this.#tables();
    if (tables.length === 0) return;
    const { engine } = this.#connection;
    const names = lex(query, engine)
      .filter(({ kind }) => kind === 'word' || kind === 'name')
      .map(({ quoting, ...whole }) =>
        query.slice((quoting ?? whole).start, (quoting ?? whole).end).toLowerCase(),
      );
    const single = analyzeQuery(query, engine).singleTable?.name.toLowerCase();
    const named = tables.find(
      ({ name }) => name.toLowerCase() !== single && names.includes(name.toLowerCase()),
    );
    if (named) throw rowsHidden(displayName(named), this.#connection);
  }

  async #tables(): Promise<TableName[]> {
    if (this.#query === undefined) return [];
    return (this.#secured ??= (await this.#select(this.#query)).map(([schema, name]) => ({
      schema: schema!,
      name: name!,
    })));
  }
}
