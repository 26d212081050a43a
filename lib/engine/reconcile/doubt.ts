import type { QuerySource } from '../../config/model.ts';
import type { Column } from '../../data/columns.ts';
import type { Database } from '../../databases/database.ts';
import type { Doubt, Position } from '../../state/records.ts';
import { KeyRanges } from '../chunks/key-ranges.ts';
import { hasMovingFull, withPairing } from '../compare/pairing.ts';
import { selectOf } from '../compare/sides.ts';
import { verifyTable } from '../compare/verify-table.ts';
import type { Delivery } from '../delivery.ts';
import { overwrites } from '../destinations/database-of.ts';
import { describeExtract, type Extract } from '../extract.ts';
import { referencedAt } from '../grouping.ts';
import type { Job } from '../job.ts';
import { withSource } from '../reading.ts';
import { isNumber } from '../watermark/bounds.ts';
import { layoutOf, loadHash, rowHasher } from '../watermark/row-hasher.ts';
import { ifAllowed } from '../watermark/transactions.ts';
import { PositionMismatch } from './mismatch.ts';

const RESTORED = 'The source has gone back to an earlier state, as after a restore:';

/**
 * Finds out whether the newest rows were deleted, which is ordinary, or the source was restored. Throws
 * `PositionMismatch` if it was, and else gives the position without the doubt.
 */
export async function resolveDoubt(job: Job, source: QuerySource, delivery: Delivery): Promise<Position> {
  const { doubt, ...position } = delivery.checkpoint.value;
  const { destination } = delivery;
  const canCompare = job.dataset.action === 'merge' && source.full !== undefined && !hasMovingFull(source);
  const compares = canCompare && overwrites(job.dataset, destination);
  const isEmptyBelow = await withSource(job, source, async (db) => {
    const referenced = referencedAt(job.dataset, destination.name, job.run.record.referenced, position);
    const extract = await describeExtract(job, db, { source, query: 'delta', position, referenced });
    return extract.rules.by === 'watermark' && examineSource(db, extract, doubt!, compares);
  });
  if (isEmptyBelow)
    return isNumber(position.watermarkColumn!) && doubt!.isWholeWindow ? reopened(position) : position;
  if (!compares) return position;

  const { counts } = await withPairing(job, source, delivery, (pairing, keeper) =>
    verifyTable(job, pairing, keeper, false),
  );
  const wrong = counts!.missing + counts!.different - (delivery.checkpoint.current.rejects?.waiting ?? 0);
  if (wrong <= 0) return position;
  throw new PositionMismatch(
    'Rows below the watermark differ from the copy, as after a restore or a rewrite of the source.',
  );
}

/** Throws if the source itself shows a restore. True if it has no row below the window, so that the read saw all. */
async function examineSource(
  db: Database,
  extract: Extract,
  doubt: Doubt,
  compares: boolean,
): Promise<boolean> {
  const { position, watermark } = extract;
  const { column, scale } = watermark!;
  if (doubt.above === undefined) return false;
  const all = extract.render('delta', { start: null });
  const where = `q.${db.dialect.quote(column.name)} <= ${db.dialect.literal(doubt.above, column)}`;
  const below = db.dialect.selectFrom(all, { where });
  const topOf = (sql: string): Promise<{ top: string | undefined } | undefined> =>
    ifAllowed(new KeyRanges(db, { ...extract, sql }).top().then((top) => ({ top })));
  const found = await topOf(below);
  if (!found) return false;
  if (found.top === undefined) return true;

  if (isNumber(column) && doubt.isWholeWindow) {
    const top = (await topOf(all))!.top!;
    const reached = position.marks?.sequence ?? top;
    const hasGoneOn = scale.compare(reached, position.watermark!) >= 0 && !doubt.isRenumbered;
    if (!hasGoneOn)
      throw new PositionMismatch(
        `${RESTORED} the rows up to ${column.name} ${position.watermark} are not those that were loaded.`,
      );
  }
  if (compares || doubt.keys.length === 0) return false;
  if (doubt.isReplaced)
    throw new PositionMismatch(`${RESTORED} its table was made anew, without the newest rows.`);
  if (await hasOlderVersion(db, extract, below, new Set(doubt.keys)))
    throw new PositionMismatch(`${RESTORED} a row has an older ${column.name} than when it was loaded.`);
  return false;
}

/** With any other key than the primary one, older versions may always have been there. */
async function hasOlderVersion(
  db: Database,
  { shape, keys }: Extract,
  below: string,
  gone: Set<number>,
): Promise<boolean> {
  if (keys.length === 0 || keys.join() !== shape.primaryKey.join()) return false;
  const columns = keys.map((key): Column => shape.columns.find(({ name }) => name === key)!);
  const hasher = rowHasher(await loadHash(), columns, layoutOf(columns, keys))!;
  let found = false;
  for await (const batch of db.read(selectOf(db, below, columns), columns)) {
    const printOf = hasher(batch);
    for (let row = 0; row < batch.rowCount && !found; row++) found = gone.has(printOf(row, 0).key);
  }
  return found;
}

/** Numbers may start again in a table that was emptied. */
function reopened(position: Position): Position {
  return {
    ...position,
    floor: undefined,
    window: { ...position.window!, start: undefined, keptFrom: undefined },
  };
}
