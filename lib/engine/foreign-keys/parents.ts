import type { Connection, Dataset } from '../../config/model.ts';
import { ScratchFile } from '../../data/scratch-file.ts';
import type { ForeignKey } from '../../databases/catalog/foreign-keys.ts';
import { qualified, type TableName } from '../../databases/dialect.ts';
import { nameList } from '../../databases/sql.ts';
import { hasRow } from '../destinations/row-count.ts';
import { forgetRowCount } from '../destinations/ownership.ts';
import { targetColumns, type Mapping } from '../destinations/table-mapping.ts';
import type { TableSession } from '../destinations/table-session.ts';
import { jobOf, type Setting } from '../job.ts';
import { RowSpool } from '../row-spool.ts';
import { databaseId, destinationAt, writersAt } from './known.ts';
import { isSelfReference } from './referrers.ts';

// Each table is read at its own moment, so a child's rows may refer to a parent that was added since that was read.

/** The datasets whose loads wait for this job's, so that a circle of keys ends. */
const waiting = new WeakMap<Setting, Dataset[]>();

/** The foreign keys of the loaded columns whose parent this run copies from a query, each with that dataset. */
export async function loadedParents(
  session: TableSession,
  mapping: Mapping,
): Promise<{ key: ForeignKey; parent: Dataset }[]> {
  const { db, setting, connection } = session;
  const { scenario, dataset, run } = setting;
  // The parent needs sessions of its own, which a hook's locks could keep waiting for good.
  const isShared = ({ address }: Connection): boolean => address.kind !== 'embedded';
  if (scenario.datasets.length < 2 || dataset.beforeSql.length > 0 || !isShared(connection)) return [];
  const keys = (await session.keysFrom(mapping.table)).filter(
    (key) =>
      !isSelfReference(key) && key.columns.every((name) => mapping.pairs.some(({ to }) => to.name === name)),
  );
  if (keys.length === 0) return [];
  const chosen = run?.record.options.datasets?.map((name) => name.toUpperCase()) ?? [];
  const writersOf = writersAt(scenario.datasets, databaseId(connection), db.dialect);
  // Each partition may declare the same key.
  const distinct = new Map(
    keys.map((key) => [JSON.stringify([key.columns, key.parent, key.referenced]), key]),
  );
  return [...distinct.values()].flatMap((key) => {
    const parent = writersOf(key.parent).find(
      ({ name, action, source }) =>
        (chosen.length === 0 || chosen.includes(name)) &&
        (action === 'merge' || action === 'replace') &&
        source.kind === 'query' &&
        source.full !== undefined &&
        isShared(source.connection),
    );
    return parent && !waiting.get(setting)?.includes(parent) ? [{ key, parent }] : [];
  });
}

/** Copies the rows that the staged ones refer to, and that their tables lack. Call it before the table is locked. */
export async function loadMissingParents(
  session: TableSession,
  mapping: Mapping,
  staging: TableName,
): Promise<void> {
  const { db, setting, connection } = session;
  const { dialect } = db;
  for (const { key, parent } of await loadedParents(session, mapping)) {
    const given = key.columns.map((name) => `s.${dialect.quote(name)}`);
    const match = key.referenced.map((name, at) => `t.${dialect.quote(name)} = ${given[at]}`).join(' AND ');
    const orphans =
      `${qualified(dialect, staging)} s WHERE ${given.map((each) => `${each} IS NOT NULL`).join(' AND ')} ` +
      `AND NOT EXISTS (SELECT 1 FROM ${qualified(dialect, key.parent)} t WHERE ${match})`;
    const { source } = parent;
    if (source.kind !== 'query' || !(await hasRow(db, mapping.table, `SELECT 1 FROM ${orphans}`))) continue;

    const [{ Delivery }, { hasMovingFull, withPairing }, { loadAgain }, { wholeRows }] = await Promise.all([
      import('../delivery.ts'),
      import('../compare/pairing.ts'),
      import('../compare/returned.ts'),
      import('../compare/sides.ts'),
    ]);
    const job = jobOf(setting.run!, parent);
    waiting.set(job, [...(waiting.get(setting) ?? []), setting.dataset]);
    const delivery = new Delivery(job, destinationAt(parent, databaseId(connection))!);
    await delivery.open();
    if (hasMovingFull(source) || delivery.checkpoint.value.backfill) continue;
    await withPairing(job, source, delivery, async (pairing, keeper) => {
      const { keys, pairs } = wholeRows(pairing).mapping;
      if (keys.length !== key.referenced.length || !keys.every((name) => key.referenced.includes(name)))
        return;
      const names = pairs.flatMap(({ to }) => key.columns[key.referenced.indexOf(to.name)] ?? []);
      const columns = names.map((name) => targetColumns(mapping).find((column) => column.name === name)!);
      const scratch = new ScratchFile();
      try {
        const missing = new RowSpool(scratch);
        for await (const batch of db.read(
          `SELECT DISTINCT ${nameList(dialect, names, 's')} FROM ${orphans}`,
          columns,
        ))
          for (let row = 0; row < batch.rowCount; row++) missing.add(batch, row);
        await forgetRowCount(job, delivery.destination.name);
        await loadAgain(job, pairing, keeper, missing);
      } finally {
        scratch.close();
      }
    });
  }
}
