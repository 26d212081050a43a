import { appendColumns, selectColumns } from '../../data/batch-columns.ts';
import { PackedBatch, type Batches, type RowBatch } from '../../data/batch.ts';
import { transient } from '../../data/errors.ts';
import type { Adjusted, Database } from '../../databases/database.ts';
import type { Dialect, TableName } from '../../databases/dialect.ts';
import { RefusedRow } from '../../databases/refusal.ts';
import { fitValues } from '../../databases/value-fit.ts';
import { KeyTrail } from './key-trail.ts';
import { keyIndexesOf, stagingColumns, targetColumns, type Mapping } from './table-mapping.ts';

export interface Filling {
  /** The mapping's own table, or one with its staging columns. */
  into: TableName;
  mapping: Mapping;
  adjusted: Adjusted;
}

/** Loads rows by the bulk path, and gives their number. One that is refused fails the load, and is named by its key. */
export async function fillTable(
  db: Database,
  rows: Batches,
  { into, mapping, adjusted }: Filling,
): Promise<number> {
  const trail = mapping.identity.length > 0 ? new KeyTrail(mapping.identity, db.packing) : undefined;
  const mapped = mapRows(trail?.follow(rows) ?? rows, mapping, db.dialect, adjusted);
  try {
    if (into === mapping.table) return await db.load(into, targetColumns(mapping), mapped);
    return await db.load(into, stagingColumns(mapping), numbered(mapped, mapping));
  } catch (error) {
    if (!(error instanceof RefusedRow)) throw error;
    const { row, column, reason, cause } = error;
    throw new RefusedRow({ row, column, key: trail?.keyOf(row - 1) }, reason, cause);
  }
}

/** The rows as the table's columns take them. */
function mapRows(rows: Batches, mapping: Mapping, dialect: Dialect, adjusted: Adjusted): Batches {
  const { pairs, keys } = mapping;
  const indexes = pairs.map(({ index }) => index);
  const from = pairs.map((pair) => pair.from);
  if (pairs.some(({ from, to }) => from.native?.name !== to.native?.name))
    rows = eachBatch(rows, refusePacked);
  const selected =
    pairs.length === mapping.sourceWidth ? rows : eachBatch(rows, (batch) => selectColumns(batch, indexes));
  const fitted = fitValues(selected, { from, to: targetColumns(mapping), dialect, adjusted });
  if (keys.length === 0) return fitted;
  const keyColumns = keyIndexesOf(mapping);
  return eachBatch(fitted, (batch, rowsBefore) => {
    // Rows are packed only if their key is a primary key.
    if (batch instanceof PackedBatch) return batch;
    for (const column of keyColumns) refuseNull(batch, column, from[column]!.name, rowsBefore);
    return batch;
  });
}

/** Mapped rows as the staging table takes them. */
function numbered(rows: Batches, { sequence }: Mapping): Batches {
  if (!sequence) return rows;
  return eachBatch(rows, (batch, rowsBefore) => appendColumns(batch, (row) => [`${rowsBefore + row + 1}`]));
}

/** Packed values of one type could pass for another of the same size. */
function refusePacked(batch: RowBatch): RowBatch {
  if (batch instanceof PackedBatch) throw transient('The table was altered just as the load began.');
  return batch;
}

function refuseNull(batch: RowBatch, column: number, name: string, rowsBefore: number): void {
  for (let row = 0; row < batch.rowCount; row++) {
    if (!batch.isNullAt(batch.cellStart(row, column))) continue;
    const reason = 'the key is NULL. Leave such rows out, or choose other keys.';
    throw new RefusedRow({ row: rowsBefore + row + 1, column: name }, reason);
  }
}

async function* eachBatch(rows: Batches, change: (batch: RowBatch, rowsBefore: number) => RowBatch): Batches {
  let rowsBefore = 0;
  for await (const batch of rows) {
    yield change(batch, rowsBefore);
    rowsBefore += batch.rowCount;
  }
}
