import { terminal } from '../../data/errors.ts';
import { displayName, qualified, type StagedChange } from '../../databases/dialect.ts';
import { isReferredBy, readingChild } from '../foreign-keys/referrers.ts';
import { refuseCascade } from '../foreign-keys/removal.ts';
import { differIn, KeyedTable } from './keyed-table.ts';
import { targetColumns, type Mapping } from './table-mapping.ts';
import type { TableSession } from './table-session.ts';
import { refuseAlteredRows } from './triggers.ts';

/** Applies staged rows to their table, unless that would harm the rows that refer to it. */
export async function applyChange(
  session: TableSession,
  mapping: Mapping,
  change: StagedChange,
): Promise<void> {
  if (change.action === 'delete') await refuseCascade(session, mapping, change.staging);
  else if (change.action !== 'insert') {
    await refuseLostReferences(session, mapping, change);
    await respellKeys(session, mapping, change);
  }
  await session.apply(change);
  if (change.action === 'merge' || change.action === 'update')
    await refuseAlteredRows(session, mapping, change);
}

/** ON UPDATE CASCADE keeps a reference. SET NULL and SET DEFAULT lose it. */
async function refuseLostReferences(
  session: TableSession,
  mapping: Mapping,
  change: StagedChange,
): Promise<void> {
  const { dialect } = session.db;
  const { keys, keyColumns = [] } = change;
  const mayChange = (name: string): boolean =>
    !keys.includes(name) || keyColumns.some(({ to }) => to.name === name && to.ignoresCase);
  if (!mapping.uniques.flat().some(mayChange)) return;
  const table = new KeyedTable(session.db, mapping);
  for (const key of await session.keysTo(table.name)) {
    const columns = targetColumns(mapping).filter(
      ({ name }) => key.referenced.includes(name) && mayChange(name),
    );
    if (!key.onUpdate.startsWith('SET') || columns.length === 0) continue;
    const reached = `${table.joined(change.staging)} WHERE ${differIn(dialect, columns)} AND ${isReferredBy(dialect, key)}`;
    if ((await readingChild(key, table.keysIn(reached))).size === 0) continue;
    throw terminal(
      `${key.referenced.join(', ')} changes in rows of ${displayName(table.name)}, and the rows of ${displayName(key.child)} ` +
        `that refer to them would lose that reference (ON UPDATE ${key.onUpdate}). Make ${key.name} ON UPDATE CASCADE.`,
    );
  }
}

/** Where the source ignores the case of a key and the table does not, a respelt key would arrive as a second row. */
async function respellKeys(
  { db, setting }: TableSession,
  mapping: Mapping,
  change: StagedChange,
): Promise<void> {
  const { dialect } = db;
  const loose = (change.keyColumns ?? [])
    .filter(({ from, to }) => from.ignoresCase && !to.ignoresCase && to.type.kind === 'text')
    .map(({ to }) => to.name);
  // These delete the old spelling, once nothing refers to it.
  if (loose.length === 0 || setting.dataset.action === 'replace' || setting.dataset.deletes?.mode === 'hard')
    return;
  const table = new KeyedTable(db, mapping);
  const columns = table.keyColumns;
  const folded = (alias: string, name: string): string =>
    loose.includes(name) ? `LOWER(${alias}.${dialect.quote(name)})` : `${alias}.${dialect.quote(name)}`;
  const alias = (prefix: string, at: number): string => dialect.quote(`agent_${prefix}_${at}`);
  const parts = table.keys.map(
    (name, at) =>
      `s.${dialect.quote(name)} AS ${alias('new', at)}, ${folded('s', name)} AS ${alias('low', at)}`,
  );
  const unmatched =
    `SELECT DISTINCT ${parts.join(', ')} FROM ${qualified(dialect, change.staging)} s ` +
    `WHERE NOT EXISTS (SELECT 1 FROM ${table.rows} t WHERE ${table.match})`;
  const alike = table.keys.map((name, at) => `${folded('t', name)} = n.${alias('low', at)}`);
  const respelt = await db.select(
    `SELECT ${table.keyList('t')}, ${table.keys.map((_, at) => `n.${alias('new', at)}`).join(', ')} ` +
      `FROM (${unmatched}) n JOIN ${table.rows} t ON ${alike.join(' AND ')}`,
  );
  const done = new Set<string>();
  for (const cells of respelt) {
    const [old, now] = [0, columns.length].map((first) =>
      columns.map(
        (column, at) => `${dialect.quote(column.name)} = ${dialect.literal(cells[first + at]!, column)}`,
      ),
    );
    const set = now!.filter((_, at) => loose.includes(columns[at]!.name)).join(', ');
    if (!done.has(now!.join()))
      await db.execute(`UPDATE ${table.rows} SET ${set} WHERE ${old!.join(' AND ')}`);
    done.add(now!.join());
  }
}
