import { indexOfName, type Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { Database, Table } from '../../databases/database.ts';
import { displayName, type TableName } from '../../databases/dialect.ts';
import { matchColumns, newColumnNames, tableNameFor } from '../../databases/names.ts';
import { keys as stateKeys, type SourceColumns } from '../../state/records.ts';
import { commandText, resetCommand } from '../command-text.ts';
import { columnNamed } from '../extract.ts';
import type { Setting } from '../job.ts';
import { refuseShortenedTwins } from '../tables/clashes.ts';
import { isAgentColumn } from './shaping.ts';
import { rowsIn } from './row-count.ts';
import { asNewTable, designTable, keyingStatements, type Keying } from './table-design.ts';
import { TableRefit } from './table-refit.ts';
import type { Content } from './target.ts';

/** Finds, creates and alters a dataset's table in one session. */
export class TableKeeper {
  /** As it is looked for and created. */
  readonly name: TableName;
  readonly #db: Database;
  readonly #setting: Setting;
  readonly #destination: string;

  constructor(db: Database, setting: Setting, destination: string) {
    const { name: dataset, table, source } = setting.dataset;
    const sourceEngine = source.kind === 'query' ? source.connection.engine : undefined;
    this.name = tableNameFor(db.dialect, { table, dataset, sourceEngine });
    refuseShortenedTwins(db.dialect, setting.scenario, setting.dataset);
    this.#db = db;
    this.#setting = setting;
    this.#destination = destination;
  }

  async find(): Promise<Table | undefined> {
    const table = await this.#db.describeTable(this.name);
    // Where `tables` reads a parent alone, each heir is a copy of its own.
    const { source } = this.#setting.dataset;
    if (table?.hasHeirs && source.kind === 'query' && source.full?.endsWith(` ONLY ${source.table}`))
      table.name.only = true;
    return table;
  }

  /** Where the agent's own tables go: beside this one, where it is sure to have rights. */
  schemaBeside(table: Table | undefined): string | undefined {
    return this.name.schema === undefined ? undefined : (table?.name.schema ?? this.name.schema);
  }

  /** The table that `create` and `build` would make. */
  designed(content: Content): Table {
    return {
      ...designTable(this.#db.dialect, this.#setting.dataset, content),
      name: this.name,
      computed: [],
    };
  }

  /** Creates the table with no key or index: `beforehand` is told of those, so that a crash cannot lose them. */
  async create(content: Content, beforehand: (keying: Keying) => Promise<void>): Promise<Table> {
    const { dialect } = this.#db;
    const { primaryKey, indexes, ...design } = this.designed(content);
    const columns = this.withChosenTypes(await this.#db.prepareNewTable(this.name, design.columns), content);
    await beforehand({ primaryKey, indexes });
    await this.refit(content).remember();
    await this.#db.execute(dialect.createTable(this.name, asNewTable({ columns, primaryKey, indexes })));
    return (await this.find())!;
  }

  async build(table: Table, keying: Keying): Promise<void> {
    for (const statement of keyingStatements(this.#db.dialect, table, keying))
      await this.#db.execute(statement);
  }

  /** The columns that `evolve` would add. Fails or warns instead if `schema.changes` says so. */
  columnsToAdd(table: Table, { shape, engine }: Content): Column[] {
    const { action, schemaChanges } = this.#setting.dataset;
    const matched = matchColumns(this.#db.dialect, shape.columns, table, engine);
    const missing = shape.columns.filter((_, at) => !matched[at]);
    if (missing.length === 0 || action === 'delete') return [];
    const lacks = `${displayName(table.name)} has no column for ${missing.map(({ name }) => name).join(', ')}`;
    if (schemaChanges === 'fail') throw terminal(`${lacks}. Add it there, or set schema.changes=evolve.`);
    if (schemaChanges === 'ignore') {
      this.#setting.notify(
        'warning',
        `${lacks}: left out, as schema.changes=ignore asks.`,
        this.#destination,
      );
      return [];
    }
    const names = newColumnNames(this.#db.dialect, missing, engine);
    return missing.map((column, at) => ({ ...column, name: names[at]!, nullable: true }));
  }

  /** Gives columns that are about to be created the types that `types` names for them. */
  withChosenTypes(columns: Column[], { shape, engine }: Content): Column[] {
    const { dialect } = this.#db;
    const chosen = new Map<string, string>();
    for (const { column, type } of this.#setting.dataset.types) {
      const source = shape.columns[columnNamed(shape, column, 'types')]!;
      chosen.set(newColumnNames(dialect, [source], engine)[0]!, type);
    }
    return columns.map((column) => {
      const name = chosen.get(column.name);
      return name === undefined ? column : { ...column, native: { engine: dialect.engine, name } };
    });
  }

  refit(content: Content): TableRefit {
    return new TableRefit(this.#db, this.#setting, this.#destination, content);
  }

  /** Adds columns and alters those that need it. Call it outside a transaction. */
  async evolveFully(table: Table, content: Content): Promise<Table> {
    const evolved = await this.evolve(table, content);
    return (await this.refit(content).run(evolved)) ? (await this.find())! : evolved;
  }

  /** Adds the missing columns, and gives the table as it is afterwards. */
  async evolve(table: Table, content: Content): Promise<Table> {
    const wanted = this.columnsToAdd(table, content);
    if (wanted.length === 0) return table;
    await this.#refuseNewKey(table, content);
    await this.#refuseLostKey(table, content, wanted);
    this.#warnOfMisspelling(table, content, wanted);
    for (const column of this.withChosenTypes(await this.#db.prepareNewTable(table.name, wanted), content)) {
      await this.#db.execute(this.#db.dialect.addColumn(table.name, column));
      const message = `Added the column ${column.name} to ${displayName(table.name)}.${this.#howToFill(column)}`;
      this.#setting.notify('schema-change', message, this.#destination);
    }
    return (await this.find())!;
  }

  /** A file that brings one column and lacks another may only have its name wrong. */
  #warnOfMisspelling(table: Table, { shape, engine }: Content, added: Column[]): void {
    if (engine !== undefined) return;
    const matched = matchColumns(this.#db.dialect, shape.columns, table);
    const unfilled = table.columns.filter(
      (column) => !matched.includes(column) && !table.computed.includes(column.name),
    );
    const [brought, lacked] = [added, unfilled].map((columns) =>
      columns
        .map(({ name }) => name)
        .filter((name) => !isAgentColumn(name))
        .join(', '),
    );
    if (!brought || !lacked) return;
    const message =
      `A file brings ${brought}, which ${displayName(table.name)} did not have, and no values for ${lacked}. ` +
      'If that is a misspelling, drop the new column, correct the file and load it again. schema.changes=fail refuses such files.';
    this.#setting.notify('warning', message, this.#destination);
  }

  /** A delta brings only the rows that change, so without a reload the others would hold NULL for good. */
  #howToFill({ name }: Column): string {
    const { scenario, dataset } = this.#setting;
    const { action, source } = dataset;
    const isRepairable = action === 'merge' && source.kind === 'query' && source.full !== undefined;
    if (dataset.reconcile || !isRepairable || source.alwaysFull || isAgentColumn(name)) return '';
    const repair = commandText('verify', scenario.name, '--dataset', dataset.name, '--repair');
    return ` Older rows get its value by ${repair}.`;
  }

  /** A column of the table's key that is no longer loaded, beside a new one, was most likely renamed. */
  async #refuseLostKey(table: Table, { shape, engine }: Content, added: Column[]): Promise<void> {
    const { host, scenario, dataset } = this.#setting;
    const matched = matchColumns(this.#db.dialect, shape.columns, table, engine);
    const unfilled = table.primaryKey.filter((name) => !matched.some((column) => column?.name === name));
    if (unfilled.length === 0 || dataset.action === 'update') return;
    const before = await host.state.read<SourceColumns>(
      scenario.name,
      stateKeys.columns(dataset.name, this.#destination),
    );
    const lost = unfilled.find((name) => indexOfName(before?.columns ?? [], name) >= 0);
    if (lost === undefined) return;
    throw terminal(
      `The source no longer has ${lost}, which is in the primary key of ${displayName(table.name)}, and has the new ` +
        `${added.map(({ name }) => name).join(', ')}. If it was renamed, rename it there too. Else drop the table and ` +
        `use ${resetCommand(this.#setting, this.#destination)}.`,
    );
  }

  /** The rows that are there would hold NULL in it, so a merge would add each of them again. */
  async #refuseNewKey(table: Table, { shape, engine }: Content): Promise<void> {
    const { dialect } = this.#db;
    const { dataset } = this.#setting;
    if (dataset.action !== 'merge') return;
    const matched = matchColumns(dialect, shape.columns, table, engine);
    const keys = dataset.keys.length > 0 ? dataset.keys : shape.primaryKey;
    const key = keys.find((name) => !matched[columnNamed(shape, name, 'keys')]);
    if (key === undefined || (await rowsIn(this.#db, table.name)) === 0) return;
    throw terminal(
      `${displayName(table.name)} has rows but no column for the key ${key}, so a merge would double them. ` +
        `Add and fill that column, or rename the one that was it, and make it part of the table's primary key. Or drop the table and use ${resetCommand(this.#setting, this.#destination)}.`,
    );
  }
}
