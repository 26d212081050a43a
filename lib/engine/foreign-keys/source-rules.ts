import type { Dataset, Destination } from '../../config/model.ts';
import { indexOfName, type Column } from '../../data/columns.ts';
import { ScratchFile } from '../../data/scratch-file.ts';
import type { ForeignKey, LinkedTable } from '../../databases/catalog/foreign-keys.ts';
import { ownRows, qualified } from '../../databases/dialect.ts';
import { nameList } from '../../databases/sql.ts';
import { withPairing } from '../compare/pairing.ts';
import { loadAgain } from '../compare/returned.ts';
import { keysOnly } from '../compare/sides.ts';
import { Delivery } from '../delivery.ts';
import { TableKeeper } from '../destinations/table-keeper.ts';
import { targetColumns } from '../destinations/table-mapping.ts';
import { jobOf, type Job, type Run } from '../job.ts';
import { withSource } from '../reading.ts';
import { RowSpool } from '../row-spool.ts';
import { foreignKeysAt } from './known.ts';
import type { Outcomes } from './last-deletes.ts';

/**
 * ON DELETE SET NULL and ON UPDATE CASCADE at the source change a child's rows with no new watermark. So once a
 * table of `tables` has lost rows, the copied rows that referred to those are read again.
 */
export async function followSourceRules(
  run: Run,
  parent: Dataset,
  destination: Destination,
  outcomes: Outcomes,
): Promise<void> {
  const { source } = parent;
  if (source.kind !== 'query' || source.table === undefined) return;
  const links = await withSource(jobOf(run, parent), source, async (db) => {
    const copies = (dataset: Dataset, table: LinkedTable): boolean =>
      dataset.source.kind === 'query' && dataset.source.table === qualified(db.dialect, table.root ?? table);
    return (await foreignKeysAt(run.connections, source.connection, db))
      .filter(
        (key) =>
          copies(parent, key.parent) && (key.onDelete.startsWith('SET') || key.onUpdate !== 'NO ACTION'),
      )
      .flatMap((key) =>
        run.scenario.datasets
          .filter((child) => child.action === 'merge' && copies(child, key.child))
          .map((child) => ({ key, child })),
      );
  });
  for (const { key, child } of links) {
    if (outcomes.succeeded(child.name, destination.name))
      await reloadOrphans(jobOf(run, child), parent, destination, key);
  }
}

async function reloadOrphans(
  job: Job,
  parent: Dataset,
  destination: Destination,
  key: ForeignKey,
): Promise<void> {
  const { source } = job.dataset;
  if (source.kind !== 'query') return;
  const delivery = new Delivery(job, destination);
  await delivery.open();
  if (!delivery.checkpoint.value.loaded) return;
  await withPairing(job, source, delivery, async (pairing, keeper) => {
    const { db, table } = pairing;
    const { dialect } = db;
    const referred = await new TableKeeper(db, jobOf(job.run, parent), destination.name).find();
    const inCopy = (alias: string, names: string[], columns: Column[] = []): string[] =>
      names
        .flatMap((name) => columns[indexOfName(columns, name)] ?? [])
        .map(({ name }) => `${alias}.${dialect.quote(name)}`);
    const [given, wanted] = [
      inCopy('c', key.columns, table.columns),
      inCopy('t', key.referenced, referred?.columns),
    ];
    // Masks may have dropped a column, or made the two sides unlike.
    const isMasked = ({ masks }: Dataset, names: string[]): boolean =>
      masks.some(
        ({ column }) =>
          indexOfName(
            names.map((name) => ({ name })),
            column,
          ) >= 0,
      );
    if (Math.min(given.length, wanted.length) < key.columns.length) return;
    if (isMasked(job.dataset, key.columns) !== isMasked(parent, key.referenced)) return;

    const keys = targetColumns(keysOnly(pairing).mapping);
    const query =
      `SELECT ${nameList(
        dialect,
        keys.map(({ name }) => name),
        'c',
      )} FROM ${ownRows(dialect, table.name)} c ` +
      `WHERE ${given.map((each) => `${each} IS NOT NULL`).join(' AND ')} AND NOT EXISTS (SELECT 1 FROM ` +
      `${ownRows(dialect, referred!.name)} t WHERE ${given.map((each, at) => `${wanted[at]} = ${each}`).join(' AND ')})`;
    const scratch = new ScratchFile();
    try {
      const orphans = new RowSpool(scratch);
      for await (const batch of db.read(query, keys))
        for (let row = 0; row < batch.rowCount; row++) orphans.add(batch, row);
      if (orphans.count > 0) await loadAgain(job, pairing, keeper, orphans);
    } finally {
      scratch.close();
    }
  });
}
