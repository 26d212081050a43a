import { movesFiles } from '../../config/datasets.ts';
import { selectColumns } from '../../data/batch-columns.ts';
import { terminal } from '../../data/errors.ts';
import { plural } from '../../data/wording.ts';
import { displayName, qualified, type TableName } from '../../databases/dialect.ts';
import { nameList } from '../../databases/sql.ts';
import { datasetKey, resetCommand } from '../command-text.ts';
import { identities } from '../rejects/fit.ts';
import { keyText } from './key-trail.ts';
import { hasDuplicates } from './keyed-table.ts';
import { rowsIn } from './row-count.ts';
import { isSourceKey, keyIndexesOf, targetColumns, type Mapping } from './table-mapping.ts';
import type { TableSession } from './table-session.ts';

/** Throws if a key has two newest rows that differ. A query gives its rows in no order, so neither is the later. */
export async function refuseTies(
  { db, setting }: TableSession,
  mapping: Mapping,
  staging: TableName,
): Promise<void> {
  const { dialect } = db;
  const { keys, pairs } = mapping;
  const watermark = mapping.newestBy!.slice(0, -1).filter((name) => !keys.includes(name));
  if (!(await hasDuplicates(db, staging, [...keys, ...watermark]))) return;

  const columns = targetColumns(mapping);
  const keyIndexes = keyIndexesOf(mapping);
  const textsIn = (indexes: number[]): ReturnType<typeof identities> => {
    const texts = identities(indexes.map((at) => columns[at]!));
    return (batch) => (indexes.length === 0 ? [] : texts(selectColumns(batch, indexes)));
  };
  const keysOf = textsIn(keyIndexes);
  const watermarksOf = textsIn(watermark.map((name) => columns.findIndex((each) => each.name === name)));
  const rowsOf = identities(columns);
  const ignoresCase = keyIndexes.some((at) => columns[at]!.ignoresCase);
  const newestFirst = watermark
    .map((name) => dialect.quote(name))
    .map((name) => `, CASE WHEN ${name} IS NULL THEN 1 ELSE 0 END, ${name} DESC`);
  const query =
    `SELECT ${nameList(
      dialect,
      columns.map(({ name }) => name),
    )} FROM ${qualified(dialect, staging)} ` + `ORDER BY ${nameList(dialect, keys)}${newestFirst.join('')}`;

  let newest: { key: string; watermark?: string; row: string } | undefined;
  for await (const batch of db.read(query, columns)) {
    const [watermarks, rows] = [watermarksOf(batch), rowsOf(batch)];
    for (const [at, spelt] of keysOf(batch).entries()) {
      const key = ignoresCase ? spelt.toLowerCase() : spelt;
      if (key !== newest?.key) newest = { key, watermark: watermarks[at], row: rows[at]! };
      if (watermarks[at] !== newest.watermark || rows[at] === newest.row) continue;
      const named = keyText(
        keyIndexes.map((index) => pairs[index]!),
        keyIndexes.map((index) => batch.cell(at, index)),
      );
      throw terminal(
        `Several rows have ${named}${watermark.length > 0 ? ` and the same ${watermark[0]}` : ''}, and they differ, ` +
          `so all but one would be lost. Set ${datasetKey(setting.scenario.name, setting.dataset.name, 'keys')} ` +
          "to the columns that identify a row, and make them the table's key.",
      );
    }
  }
}

/** A merge keeps one row for each key, so keys that identify no row leave a table shorter than its first load. */
export async function warnOfSharedKeys(
  { db, setting, destination }: TableSession,
  mapping: Mapping,
  { rowsLoaded, isNew }: { rowsLoaded: number; isNew: boolean },
): Promise<void> {
  const { dataset } = setting;
  if (
    dataset.action !== 'merge' ||
    !mapping.sequence ||
    (isSourceKey(mapping) && setting.dataset.source.kind === 'query')
  )
    return;
  const kept = await rowsIn(db, mapping.table);
  if (kept >= rowsLoaded) return;
  // A moved file is gone, so the table may hold all that is left of it.
  const steps = movesFiles(dataset)
    ? ''
    : `${isNew ? ', drop the table,' : ''} and use ${resetCommand(setting, destination.name)}`;
  const message =
    `${displayName(mapping.table)} got ${plural(kept, 'row')} from ${plural(rowsLoaded, 'row')}, because a merge ` +
    `keeps one for each ${mapping.keys.join(', ')}. If that does not identify a row, correct keys${steps}.`;
  setting.notify('warning', message, destination.name);
}
