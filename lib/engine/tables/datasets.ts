import { isDeepStrictEqual } from 'node:util';
import type { Action, Dataset, Mask, TableDataset } from '../../config/model.ts';
import { indexOfName } from '../../data/columns.ts';
import type { FoundTable } from '../../state/records.ts';
import { datasetKey } from '../command-text.ts';
import { databaseOf } from '../destinations/database-of.ts';
import { isAmong, maskingOf, referringTo, type Defaults } from './overrides.ts';
import { fillTableName } from './patterns.ts';

/** The columns whose presence in a table decides how it is loaded. */
export function columnsNamedBy({ source, keys, masks, types }: TableDataset): string[] {
  const named = [...masks, ...types].map(({ column }) => column);
  return [...(source.watermarkField === undefined ? [] : [source.watermarkField]), ...keys, ...named];
}

/** A default that names a column holds for the tables that have it. A table's own key always holds. */
export function datasetOf(table: FoundTable, { defaults, overrides }: Defaults): Dataset {
  const settings = referringTo(table, overrides) ?? defaults;
  const columnOf = (name: string) => table.columns[indexOfName(table.columns, name)];
  const applicable = <T extends { column: string }>(all: T[], inherited: T[]): T[] =>
    all.filter((each) => columnOf(each.column) || !inherited.some((other) => isDeepStrictEqual(each, other)));

  const hasKeys = settings.keys.every(columnOf) || !isDeepStrictEqual(settings.keys, defaults.keys);
  const keys = hasKeys ? settings.keys : [];
  const field = settings.source.watermarkField;
  const watermark = field === undefined ? undefined : columnOf(field);
  const ownAction = settings.action === defaults.action ? undefined : settings.action;
  const action = ownAction ?? (watermark ? actionFor(settings, table.keyed || keys.length > 0) : 'replace');

  const full = `SELECT ${table.selectList ?? '*'} FROM ${table.only ? 'ONLY ' : ''}${table.quoted}`;
  return {
    ...settings,
    name: table.dataset,
    table: fillTableName(settings.table ?? '{TABLE}', table),
    action,
    replaceIsImplied: action === 'replace' && settings.action !== 'replace',
    keys,
    deletes: action === 'merge' ? settings.deletes : undefined,
    masks: masksOf(table, { defaults, overrides }),
    types: applicable(settings.types, defaults.types),
    source: {
      ...settings.source,
      table: table.quoted,
      full,
      delta: watermark && `${full} WHERE ${watermark.quoted} > {${table.dataset}_HIGH_WATERMARK}`,
      watermarkField: watermark?.name ?? (field === defaults.source.watermarkField ? undefined : field),
      alwaysFull: settings.source.alwaysFull || !watermark,
    },
  };
}

/** The masks of the columns that the table has, and all its own, so that a misspelt one fails. */
export function masksOf(table: FoundTable, settings: Defaults): Mask[] {
  return maskingOf(table, settings).masks.flatMap(({ optional, ...mask }): Mask[] => {
    if (isAmong(table.lost ?? [], mask.column)) return [{ ...mask, optional: true }];
    if (indexOfName(table.columns, mask.column) < 0) return optional ? [] : [mask];
    return [mask.method === 'drop' ? { ...mask, optional: true } : mask];
  });
}

/** With no key, a changed row cannot take the place of its old version, so only `replace` keeps a table true. */
function actionFor({ action, destinations }: TableDataset, keyed: boolean): Action {
  if (keyed || action === 'insert' || action === 'replace') return action ?? 'merge';
  return destinations.some(databaseOf) ? 'replace' : 'insert';
}

/** Why a table is read whole on each run, where its user would expect only the changes. */
export function fullLoadNotice(
  scenario: string,
  { defaults, overrides }: Defaults,
  table: FoundTable,
  lastRun: FoundTable | undefined,
): string | undefined {
  const settings = referringTo(table, overrides) ?? defaults;
  const field = settings.source.watermarkField;
  if (field === undefined || settings.action === 'replace' || settings.source.alwaysFull) return undefined;
  const key = (ending: string): string => datasetKey(scenario, table.dataset, ending);
  if (indexOfName(table.columns, field) < 0) {
    const wasLost =
      lastRun && indexOfName(lastRun.columns, field) >= 0 && field === defaults.source.watermarkField;
    return wasLost
      ? `${table.name} no longer has the column ${field}, so each run copies it in full. If that was renamed, set ${key('high.watermark.field')}.`
      : undefined;
  }
  const isReplaced = datasetOf(table, { defaults, overrides }).action === 'replace';
  if (!isReplaced || settings.destinations.every(databaseOf)) return undefined;
  return (
    `${table.name} has no key, so a database needs all its rows on each run, and its files get them all too. ` +
    `Set ${key('keys')}, or ${key('action')} to insert if rows are only ever added, or to replace if this is meant.`
  );
}
