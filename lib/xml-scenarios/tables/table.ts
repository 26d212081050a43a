import type { Index } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { advanceSequences } from '../../databases/catalog/sequences.ts';
import type { Database, Table } from '../../databases/database.ts';
import { displayName } from '../../databases/dialect.ts';
import {
  stagedChange,
  stagingColumns,
  targetColumns,
  type Mapping,
} from '../../engine/destinations/table-mapping.ts';
import { fillTable } from '../../engine/destinations/table-rows.ts';
import { countingAdjustments } from '../../engine/job.ts';
import type { MappedRows } from '../column-rules.ts';
import { loadRowByRow } from './statements.ts';
import { findTable, mappingOf, type Target } from './target.ts';

/** Takes the bulk path, unless rows may fail one by one or a column is computed by the database. */
export async function loadTable(target: Target, rows: MappedRows, indexes: Index[]): Promise<number> {
  const table = await findTable(target, rows.columns, indexes);
  const mapping = mappingOf(target, rows, table);
  if (rows.count === 0) return 0;
  refuseNoRollback(target, table);
  const count = await applyRows(target, rows, mapping);
  if (count > 0 && target.destination.action !== 'delete')
    await advanceSequences(
      target.link.db,
      table,
      targetColumns(mapping).map(({ name }) => name),
    );
  return count;
}

/** A run that failed would leave its rows, and the next would insert them again. */
function refuseNoRollback({ frame, destination }: Target, { name, withoutTransactions }: Table): void {
  const used = frame.job.connections.get(destination.connection);
  if (
    destination.action !== 'insert' ||
    !withoutTransactions ||
    used?.kind !== 'database' ||
    !used.needsRollback
  )
    return;
  throw terminal(
    `${displayName(name)} is ${withoutTransactions}, which cannot roll back, so the run after a failure would insert rows twice. ` +
      `Convert it to a storage engine with transactions, or accept that with ${used.connection.prefix}.receipts=false.`,
  );
}

function applyRows(target: Target, rows: MappedRows, mapping: Mapping): Promise<number> {
  const { frame, link, destination } = target;
  const { db, dialect } = link;
  const tolerates = destination.handlers.some(({ action }) => action !== 'raise');

  return countingAdjustments(frame.ledger.warn, async (adjusted) => {
    if (tolerates || rows.columns.some(({ isSql }) => isSql))
      return loadRowByRow(target, rows, mapping, adjusted);
    const batches = (takesPacked(db, mapping, rows) && rows.packed) || rows.batches;
    if (destination.action === 'insert') {
      await link.begin();
      return fillTable(db, batches, { into: mapping.table, mapping, adjusted });
    }
    return link.withStaging(stagingColumns(mapping), async (staging) => {
      const count = await fillTable(db, batches, { into: staging, mapping, adjusted });
      await frame.transaction.missingFields.guard(target, rows.columns, mapping, staging);
      const lock = dialect.lockTable?.(mapping.table) ?? [];
      for (const statement of [lock, dialect.applyStaged(stagedChange(destination, mapping, staging))].flat())
        await db.execute(statement);
      return count;
    });
  });
}

/** Packed rows cannot be looked into, so they must need no change, no numbering and no check of their keys. */
function takesPacked(
  { packing }: Database,
  { pairs, sourceWidth, keys, sequence }: Mapping,
  { primaryKey = [] }: MappedRows,
): boolean {
  const isKeySafe = pairs.every(({ index, to }) => !keys.includes(to.name) || primaryKey.includes(index));
  return (
    pairs.length === sourceWidth &&
    !sequence &&
    isKeySafe &&
    pairs.every(({ from, to }) => packing?.carries(from, to))
  );
}
