import type { Cell, Column, Index } from '../../data/columns.ts';
import { analyzeQuery } from '../../sql-text/analysis.ts';
import type { Select, Table } from '../database.ts';
import { qualified, type TableName } from '../dialect.ts';
import { keysOf, nameInResult, pickTable } from '../table-keys.ts';
import type { OdbcProfile } from './profile.ts';
import type { Session } from './session.ts';
import { standardType } from './types.ts';

/** Describes results and tables through ODBC's own functions, as far as those go. */
export class Catalog {
  readonly #session: Session;
  readonly #profile: OdbcProfile;

  constructor(session: Session, profile: OdbcProfile) {
    this.#session = session;
    this.#profile = profile;
  }

  /** For queries whose results are only names and small integers, which need no cast. */
  readonly select: Select = async (query) =>
    (await this.#session.query(query)).map((row) =>
      row.map((value) => (value === null ? null : `${value as string}`.trimEnd())),
    );

  /**
   * Runs a query as written, since not every one can be a subquery: its columns may lack names. Undefined if a value
   * needs a cast to be exact, which a negative integer may too, being a large unsigned one.
   */
  async plainRows(query: string): Promise<Cell[][] | undefined> {
    const profile = this.#profile;
    if (profile.typeNames || profile.rowsToSkip?.(query)) return undefined;
    const rows = await this.#session.query(query);
    const kinds = rows.columns.map(
      (each) => (profile.logicalType?.(each, undefined) ?? standardType(each)).kind,
    );
    const cells = rows.map((row) => row.map((value) => (value === null ? null : `${value as string}`)));
    const isExact = (cell: Cell, at: number): boolean =>
      cell === null || kinds[at] === 'text' || (kinds[at] === 'integer' && /^\d{1,15}$/.test(cell));
    return cells.every((row) => row.every(isExact)) ? cells : undefined;
  }

  /** A read picks columns by name, and the agent's own queries may repeat one. */
  async withDistinctNames(query: string): Promise<string> {
    const profile = this.#profile;
    if (!profile.renameColumns) return query;
    const { columns } = await this.#session.query(profile.dialect.selectFrom(query, { where: '1 = 0' }));
    return profile.renameColumns(query, columns.length);
  }

  /** ODBC can describe only a statement that has run, so this runs one that gives no rows. */
  async resultColumns(query: string): Promise<Column[]> {
    const { dialect } = this.#profile;
    const { columns } = await this.#session.query(dialect.selectFrom(query, { where: '1 = 0' }));
    const namesQuery = this.#profile.typeNames?.(
      query,
      columns.map(({ name }) => name),
    );
    const [typeNames = []] = namesQuery === undefined ? [] : await this.select(namesQuery);
    const { outerJoin } = analyzeQuery(query, dialect.engine);
    return columns.map((described, index) => {
      const typeName = typeNames[index] ?? undefined;
      const type = this.#profile.logicalType?.(described, typeName) ?? standardType(described);
      const keepsName = typeName !== undefined && (type.kind === 'other' || type.kind === 'json');
      return {
        name: described.name,
        type,
        nullable: described.nullable || outerJoin,
        ...(keepsName && { native: { engine: dialect.engine, name: typeName } }),
      };
    });
  }

  /** ODBC does not tell that an integer has no sign, but the catalog does for a single table's own columns. */
  async queryColumns(query: string): Promise<Column[]> {
    const columns = await this.resultColumns(query);
    const { singleTable, plainColumns } = analyzeQuery(query, this.#profile.dialect.engine);
    const name = this.#profile.tableColumns && singleTable && (await this.#findTable(singleTable));
    if (!name) return columns;
    const table = await this.#profile.tableColumns!(this.select, name);
    const unsigned = table.columns.filter(({ type }) => type.kind === 'integer' && type.unsigned);
    return columns.map((column) => {
      const own = unsigned.find((each) => nameInResult(each.name, plainColumns!, columns) === column.name);
      return own ? { ...column, type: own.type } : column;
    });
  }

  async describeTable(wanted: TableName): Promise<Table | undefined> {
    const name = await this.#findTable(wanted);
    if (name === undefined) return undefined;
    const columns = (await this.#profile.tableColumns?.(this.select, name)) ?? {
      columns: await this.resultColumns(`SELECT * FROM ${qualified(this.#profile.dialect, name)}`),
      computed: [],
    };
    const place = [name.schema ?? null, null] as const;
    const [catalog, schema] = this.#profile.schemaIsCatalog ? place : place.toReversed();
    const keyParts = await this.#session.use((odbc) => odbc.primaryKeys(catalog!, schema!, name.name));
    const primaryKey = keyParts
      .toSorted((a, b) => Number(a[4]) - Number(b[4]))
      .map((row) => String(row[3]).trimEnd());
    const indexes = await this.#profile.indexes(this.select, name);
    const isKey = (index: Index) => JSON.stringify(index.columns) === JSON.stringify(primaryKey);
    const withoutTransactions = await this.#profile.withoutTransactions?.(this.select, name);
    return {
      name,
      ...columns,
      primaryKey,
      indexes: indexes.filter((index) => !isKey(index)),
      ...(withoutTransactions && { withoutTransactions }),
      ...((await this.#profile.isUnlogged?.(this.select, name)) && { unlogged: true }),
    };
  }

  async #findTable(wanted: TableName): Promise<TableName | undefined> {
    const { schemaIsCatalog, searchPath } = this.#profile;
    // Patterns heed case, so each letter becomes a wildcard.
    const pattern = wanted.name.replace(/[^\d]/gu, (character) => (/\p{ASCII}/u.test(character) ? '_' : '%'));
    const catalog = schemaIsCatalog ? (wanted.schema ?? null) : null;
    const rows = await this.#session.use((odbc) => odbc.tables(catalog, null, pattern, null));
    const found = rows.map((row) => ({
      name: {
        schema: (row[schemaIsCatalog ? 0 : 1] as Cell)?.trimEnd() || undefined,
        name: String(row[2]).trimEnd(),
      },
    }));
    if (wanted.schema !== undefined || searchPath === undefined) return pickTable(found, wanted)?.name;
    const schemas = (await this.select(searchPath)).flat();
    const visible = schemas.flatMap((schema) => found.filter(({ name }) => name.schema === schema));
    return pickTable(visible, wanted)?.name;
  }
}

/** From rows of an index's name, a column's name, and 1 if the index is unique, in the order of the columns. */
export function indexesIn(rows: Cell[][]): Index[] {
  const parts = rows.map(([index, column, unique]) => ({
    index: index!,
    column: column!,
    unique: unique === '1',
    primary: false,
  }));
  return keysOf(parts).indexes;
}
