import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Dataset, Scenario, TableSelection } from '../../config/model.ts';
import { likelyMeant } from '../../config/problems.ts';
import { indexOfName } from '../../data/columns.ts';
import { AgentError, isTransient, terminal } from '../../data/errors.ts';
import type { ListedTable } from '../../databases/database.ts';
import { qualified, type Dialect } from '../../databases/dialect.ts';
import { keys, type FoundTable, type NamedTable, type TableList } from '../../state/records.ts';
import type { Lease } from '../../state/store.ts';
import { Connections } from '../connections.ts';
import type { Host } from '../host.ts';
import { RETRY_DELAYS_MS } from '../retry.ts';
import { refuseClashes, withoutCopies } from './clashes.ts';
import { columnsNamedBy, datasetOf, fullLoadNotice, referringTo } from './datasets.ts';
import { nameDatasets, namesOf } from './naming.ts';
import { fillTableName, idOf, selectTables } from './patterns.ts';

type Notify = (type: 'warning' | 'retry', message: string) => void;

/** A scenario whose `datasets` include those of its tables. */
export interface Discovered extends Scenario {
  /** What those datasets were made from. */
  tableList?: TableList;
}

/** Asks the source for its tables, and writes nothing. A scenario with no `tables` is given back as it is. */
export async function withTables(host: Host, scenario: Discovered): Promise<Discovered> {
  const { tables } = scenario;
  if (!tables || scenario.tableList) return scenario;
  const notify: Notify = (type, text) =>
    host.emit?.({
      scenario: scenario.name,
      dataset: tables.defaults.name,
      type,
      message: host.config.redact(text),
    });
  const warn = (text: string): void => notify('warning', text);
  const { found: before = [], gone: goneBefore = [] } = (await readList(host, scenario)) ?? {};
  const earlier = [...before, ...goneBefore];
  const source = await askSource(host, tables, notify);
  const named = nameDatasets(selectTables(source.all, tables), earlier);
  const found = withoutCopies(
    named.map((table) => asFound(table, source.dialect)),
    tables,
    source,
  );
  checkKeys(scenario.name, tables, { found, earlier, all: source.all, warn });

  const lastRun = new Map(before.map((table) => [idOf(table), table]));
  for (const table of found) {
    const notice = fullLoadNotice(scenario.name, tables, table, lastRun.get(idOf(table)));
    if (notice !== undefined && !scenario.datasets.some((dataset) => isFor(dataset, table))) warn(notice);
  }

  const present = new Set(found.map(idOf));
  const gone = earlier.flatMap(({ schema, name, dataset }) =>
    present.has(idOf({ schema, name })) ? [] : [{ schema, name, dataset }],
  );
  for (const { schema, name } of before.filter((table) => !present.has(idOf(table))))
    warn(`${schema}.${name} is no longer among the tables. Its copy and its position are kept.`);
  const discovered = expand(scenario, tables, { found, gone });
  refuseClashes(discovered, found);
  return discovered;
}

/** With the tables that the last run found. It needs no network and no secret. */
export async function withKnownTables(host: Pick<Host, 'state'>, scenario: Discovered): Promise<Discovered> {
  const list = scenario.tables && !scenario.tableList ? await readList(host, scenario) : undefined;
  return list ? expand(scenario, scenario.tables!, list) : scenario;
}

/** A run only warns of this, as its copies are still right. For `check` and `plan` it is a fault. */
export function watermarkFault({ name, tables, tableList }: Discovered): string | undefined {
  const column = tables?.defaults.source.watermarkField;
  return tableList && column !== undefined && noneHas(tableList.found, column)
    ? unknownWatermark(name, column)
    : undefined;
}

function unknownWatermark(scenario: string, column: string): string {
  return (
    `scenario.${scenario}.tables.high.watermark.field names the column ${column}, which no table has, ` +
    'so each run would copy them in full. Correct the name, or remove the key.'
  );
}

function noneHas(found: FoundTable[], column: string): boolean {
  return found.every(({ columns }) => indexOfName(columns, column) < 0);
}

export async function rememberTables(host: Host, scenario: Discovered, lease: Lease): Promise<void> {
  const { tableList } = scenario;
  if (tableList && !isDeepStrictEqual(tableList, await readList(host, scenario)))
    await lease.write(keys.tables, tableList);
}

function readList({ state }: Pick<Host, 'state'>, { name }: Scenario): Promise<TableList | undefined> {
  return state.read(name, keys.tables);
}

async function askSource(
  host: Host,
  { connection, defaults, overrides }: TableSelection,
  notify: Notify,
): Promise<{ dialect: Dialect; all: ListedTable[] }> {
  const warn = (text: string): void => notify('warning', text);
  const columns = [...new Set([defaults, ...overrides].flatMap(columnsNamedBy))];
  const connections = new Connections(host.connectors);
  const cancel = (): void => void connections.close();
  host.signal?.addEventListener('abort', cancel);
  try {
    for (const delays = [...(host.retryDelaysMs ?? RETRY_DELAYS_MS)]; ;) {
      try {
        return await connections.withDatabase(connection, { warn }, async (db) => ({
          dialect: db.dialect,
          all: await db.listTables(columns),
        }));
      } catch (error) {
        if (!(error instanceof AgentError)) throw error;
        const message = `Cannot list the tables of the source (${connection.prefix}.url). ${error.message}`;
        const delay = isTransient(error) ? delays.shift() : undefined;
        if (delay === undefined)
          throw new AgentError(error.kind, message, { cause: error, step: error.step });
        notify('retry', `${message} Trying again in ${delay / 1000} s.`);
        await sleep(delay, undefined, { signal: host.signal });
      }
    }
  } finally {
    host.signal?.removeEventListener('abort', cancel);
    await connections.close();
  }
}

function asFound(table: ListedTable & { dataset: string }, dialect: Dialect): FoundTable {
  const { schema, name, dataset, keyed } = table;
  const columns = table.columns.toSorted().map((each) => ({ name: each, quoted: dialect.quote(each) }));
  return { schema, name, dataset, keyed, columns, quoted: qualified(dialect, table) };
}

/** A key that applies to no table is most likely misspelled. */
function checkKeys(
  scenario: string,
  { include, defaults, overrides }: TableSelection,
  {
    found,
    earlier,
    all,
    warn,
  }: { found: FoundTable[]; earlier: NamedTable[]; all: ListedTable[]; warn: (message: string) => void },
): void {
  const key = `scenario.${scenario}.tables`;
  if (found.length === 0) {
    const schemas = [...new Set(all.map(({ schema }) => schema))].sort().join(', ');
    const seen = schemas ? `This login sees tables in: ${schemas}.` : 'This login sees none.';
    throw terminal(`${key}=${include.join(', ')} leaves no table to load. ${seen}`);
  }
  const isAbsent = (column: string): boolean => noneHas(found, column);
  const unmasked = defaults.masks.find(({ column }) => isAbsent(column));
  if (unmasked) throw terminal(`${key}.mask names the column ${unmasked.column}, which no table has.`);
  const { watermarkField } = defaults.source;
  for (const column of columnsNamedBy(defaults).filter(isAbsent)) {
    warn(
      column === watermarkField
        ? unknownWatermark(scenario, column)
        : `A key under ${key} names the column ${column}, which no table has.`,
    );
  }
  for (const table of found) {
    const own = referringTo(table, overrides);
    const masked = own?.masks.map(({ column }) => ({ name: column }));
    for (const { column } of defaults.masks) {
      if (masked && indexOfName(table.columns, column) >= 0 && indexOfName(masked, column) < 0)
        warn(
          `${column} of ${table.name} is not masked: scenario.${scenario}.${own!.name}.mask takes the place of ${key}.mask.`,
        );
    }
  }
  const used = new Set([...found, ...earlier].map((table) => referringTo(table, overrides)));
  for (const { name, masks } of overrides.filter((each) => !used.has(each))) {
    const meant = likelyMeant(
      name,
      found.map(({ dataset }) => dataset),
    );
    const fix = `Correct the name${meant ? `, perhaps to ${meant}` : ''}, or remove them.`;
    const message = `The keys of scenario.${scenario}.${name} belong to no table. ${fix}`;
    // The table that was meant would go out in the clear.
    if (!isDeepStrictEqual(masks, defaults.masks)) throw terminal(message);
    warn(message);
  }
}

/** A dataset with a query of its own takes the place of the table that it is named after. */
function expand(scenario: Scenario, tables: TableSelection, tableList: TableList): Discovered {
  const { found } = tableList;
  const declared = scenario.datasets.map((dataset) => {
    const table = found.find((each) => isFor(dataset, each));
    if (!table && /\{SCHEMA\}/i.test(dataset.table ?? '')) {
      throw terminal(
        `${dataset.name} is named after no table, so it has no {SCHEMA}. Set scenario.${scenario.name}.${dataset.name}.table.`,
      );
    }
    const origin = table ?? { schema: '', name: dataset.name.toLowerCase() };
    return { ...dataset, table: dataset.table && fillTableName(dataset.table, origin) };
  });
  const generated = found
    .filter((table) => !declared.some((dataset) => isFor(dataset, table)))
    .map((table) => datasetOf(table, tables));
  return { ...scenario, datasets: [...declared, ...generated], tableList };
}

function isFor({ name }: Dataset, table: FoundTable): boolean {
  return name === table.dataset || name === namesOf(table)[0];
}
