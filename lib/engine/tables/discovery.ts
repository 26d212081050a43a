import { isDeepStrictEqual } from 'node:util';
import type { Dataset, Mask, Scenario, TableSelection } from '../../config/model.ts';
import { likelyMeant } from '../../config/problems.ts';
import { indexOfName } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { ListedTable } from '../../databases/database.ts';
import { qualified } from '../../databases/dialect.ts';
import { keys, type FoundTable, type NamedTable, type TableList } from '../../state/records.ts';
import type { Lease } from '../../state/store.ts';
import type { Host } from '../host.ts';
import { refuseClashes, withoutCopies } from './clashes.ts';
import { columnsNamedBy, datasetOf, fullLoadNotice, masksOf } from './datasets.ts';
import { askSource, type Listing, type Notify } from './listing.ts';
import { knownColumns, MaskGuard } from './mask-guard.ts';
import { refuseUncopiedNames, trackExclusions } from './named.ts';
import { nameDatasets, namesOf } from './naming.ts';
import { isAmong, maskingOf, referringTo } from './overrides.ts';
import { fillTableName, idOf, type SelectedTable } from './patterns.ts';
import { selectListOf } from './select-list.ts';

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
  const last = (await readList(host, scenario)) ?? { found: [], gone: [] };
  const { found: before } = last;
  const earlier = [...before, ...last.gone];
  const source = await askSource(host, scenario.name, tables, notify);
  const listed = withoutCopies(
    nameDatasets(source.selected, earlier).map((table) => asFound(table, tables, source)),
    tables,
    source,
  );
  refuseUncopiedNames(scenario.name, tables, { all: source.all, found: listed });
  const exclusions = trackExclusions(scenario.name, tables, { all: source.all, found: listed, last });
  const found = withMasksApplied(scenario, tables, { listed, last, source });
  checkKeys(scenario.name, tables, { found, earlier, all: source.all, warn });

  const lastRun = new Map(before.map((table) => [idOf(table), table]));
  for (const table of found) {
    const notice = fullLoadNotice(scenario.name, tables, table, lastRun.get(idOf(table)));
    if (notice !== undefined && !scenario.datasets.some((dataset) => isFor(dataset, table))) warn(notice);
  }

  const present = new Set(found.map(idOf));
  const gone = earlier
    .filter((table) => !present.has(idOf(table)))
    .map(({ schema, name, dataset, ancestors, vetted, lost }) => ({
      schema,
      name,
      dataset,
      ...(ancestors && { ancestors }),
      ...(vetted && { vetted }),
      ...(lost && { lost }),
    }));
  for (const { schema, name } of before.filter((table) => !present.has(idOf(table))))
    warn(`${schema}.${name} is no longer among the tables. Its copy and its position are kept.`);
  const discovered = expand(scenario, tables, { found, gone, ...exclusions });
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

function asFound(
  table: SelectedTable & NamedTable,
  { defaults, overrides }: TableSelection,
  { dialect, stored }: Listing,
): FoundTable {
  const { schema, name, dataset, keyed, ancestors, only } = table;
  const named = [defaults, ...overrides].flatMap(columnsNamedBy);
  const columns = (stored.get(idOf(table))?.columns.map((column) => column.name) ?? table.columns)
    .filter((each) => isAmong(named, each))
    .sort()
    .map((each) => ({ name: each, quoted: dialect.quote(each) }));
  const quoted = qualified(dialect, table);
  return {
    schema,
    name,
    dataset,
    keyed,
    columns,
    quoted,
    ...(ancestors && { ancestors }),
    ...(only && { only }),
  };
}

/** Gives each table what it selects, once it is clear that this holds no masked value under another name. */
function withMasksApplied(
  { name, datasets }: Scenario,
  tables: TableSelection,
  { listed, last, source }: { listed: FoundTable[]; last: TableList; source: Listing },
): FoundTable[] {
  const settings = { ...tables, overrides: [...datasets, ...tables.overrides] };
  const guard = new MaskGuard(name, settings, source, last, listed);
  const selected = new Map(source.selected.map((table) => [idOf(table), table]));
  return listed.map((table) => {
    const stored = source.stored.get(idOf(table));
    if (!stored) return table;
    const masking = maskingOf(table, settings);
    const own = datasets.find((dataset) => isFor(dataset, table));
    if (own && !selectsAll(own)) return table;
    const record = guard.vet(table, stored, masking);
    const selectList = own
      ? undefined
      : selectListOf(source.dialect, selected.get(idOf(table))!, stored, masking.masks);
    return { ...table, ...record, ...(selectList && { selectList }) };
  });
}

/** A query that lists its columns takes no new one. */
function selectsAll({ source }: Dataset): boolean {
  return source.kind === 'query' && /\*\s*(,|from\b)/i.test(`${source.full} ${source.delta}`);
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
  const seen = earlier.flatMap((table) => [...knownColumns(table), ...(table.lost ?? [])]);
  const unmasked = defaults.masks.find(({ column }) => isAbsent(column) && !isAmong(seen, column));
  if (unmasked) throw terminal(`${key}.mask names the column ${unmasked.column}, which no table has.`);
  const { watermarkField } = defaults.source;
  for (const column of columnsNamedBy({ ...defaults, masks: [] }).filter(isAbsent)) {
    warn(
      column === watermarkField
        ? unknownWatermark(scenario, column)
        : `A key under ${key} names the column ${column}, which no table has.`,
    );
  }
  const ancestors = found.flatMap((table) => table.ancestors ?? []).map((each) => ({ ...each, dataset: '' }));
  const used = new Set([...found, ...earlier, ...ancestors].map((table) => referringTo(table, overrides)));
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
    const masks = [
      ...dataset.masks,
      ...(table && dataset.source.kind === 'query' ? defaultMasks(dataset, table, tables) : []),
    ];
    return { ...dataset, masks, table: dataset.table && fillTableName(dataset.table, origin) };
  });
  const generated = found
    .filter((table) => !declared.some((dataset) => isFor(dataset, table)))
    .map((table) => datasetOf(table, tables));
  return { ...scenario, datasets: [...declared, ...generated], tableList };
}

/** The masks of a table hold for a query that takes its place, where that gives their columns. */
function defaultMasks({ masks, unmasked = [] }: Dataset, table: FoundTable, tables: TableSelection): Mask[] {
  const decided = [...masks.map(({ column }) => column), ...unmasked];
  return masksOf(table, tables).flatMap((mask) =>
    isAmong(decided, mask.column) ? [] : { ...mask, optional: true },
  );
}

function isFor({ name }: Dataset, table: FoundTable): boolean {
  return name === table.dataset || name === namesOf(table)[0];
}
