import { indexOfName } from '../data/columns.ts';
import type { Delivery } from './delivery.ts';
import { overwrites } from './destinations/database-of.ts';
import type { Extract } from './extract.ts';
import type { Job } from './job.ts';
import { tableDestination, withTable } from './reconcile/copy-check.ts';

/** A merge with no key of its own goes by its table's, and the window needs that to tell the versions of a row. */
export async function withTableKey(job: Job, extract: Extract, deliveries: Delivery[]): Promise<Extract> {
  const { keys, rules, shape, position } = extract;
  const merged = deliveries.find(({ destination }) => overwrites(job.dataset, destination));
  if (keys.length > 0 || !rules.by || !merged || extract.keeps) return extract;
  // A fault of the destination shows when the load begins.
  const names = await withTable(
    job,
    tableDestination(merged.destination)!,
    async (_, keeper) => (await keeper.find())?.primaryKey,
  ).catch(() => position.window?.keys);
  const found = names?.map((name) => shape.columns[indexOfName(shape.columns, name)]?.name) ?? [];
  return found.every((name) => name !== undefined) ? { ...extract, keys: found } : extract;
}
