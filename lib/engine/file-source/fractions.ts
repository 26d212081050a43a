import { displayName } from '../../databases/dialect.ts';
import { NeedsDecimal } from '../../formats/read.ts';
import type { Delivery } from '../delivery.ts';
import { asNewTable } from '../destinations/table-design.ts';
import type { Job } from '../job.ts';
import { withTable } from './table.ts';

/** A column that holds integers only because the first file had no fraction becomes decimal, and the load is repeated. */
export async function wideningForFractions<T>(
  job: Job,
  delivery: Delivery,
  load: () => Promise<T>,
): Promise<T> {
  const { report } = delivery;
  const { rowsRead } = report;
  const widened = new Set<string>();
  for (;;) {
    try {
      return await load();
    } catch (error) {
      if (!(error instanceof NeedsDecimal) || widened.has(error.column)) throw error;
      if (!(await widen(job, delivery, error.column))) throw error;
      widened.add(error.column);
      report.rowsRead = rowsRead;
    }
  }
}

/** Gives false where the column has to stay as it is. */
async function widen(job: Job, delivery: Delivery, name: string): Promise<boolean> {
  const { destination } = delivery;
  // Without receipts, the table may have kept the rows of the load that failed.
  const rollsBack = destination.kind === 'database' && destination.receipts;
  if (job.dataset.schemaChanges !== 'evolve' || !rollsBack) return false;
  await delivery.settle();
  const isWidened = await withTable(job, destination, async (db, keeper) => {
    const table = await keeper.find();
    const current = table?.columns.find((column) => column.name === name);
    if (!table || !current || table.primaryKey.includes(name)) return false;
    const indexed = asNewTable(table).indexed.includes(name);
    const change = { current, wider: { type: { kind: 'decimal' } as const }, relax: false, indexed };
    const statements = db.alterColumn
      ? await db.alterColumn(table.name, change)
      : db.dialect.alterColumn?.(table.name, change);
    if (!statements) return false;
    for (const statement of statements) await db.execute(statement);
    const message = `Widened the column ${name} of ${displayName(table.name)}: ${statements.join('; ')}`;
    job.notify('schema-change', message, destination.name);
    return true;
  });
  return isWidened ?? false;
}
