import type { Batches, RowBatch } from '../../data/batch.ts';
import { terminal } from '../../data/errors.ts';
import type { ScratchFile } from '../../data/scratch-file.ts';
import type { Extract } from '../extract.ts';
import { RowSpool } from '../row-spool.ts';
import type { Delivered } from './delivered.ts';
import { ordinalOf } from './scale.ts';

/**
 * Where a source keeps several versions of a key, an old one may commit after a newer one was delivered, and
 * would overwrite it. Such a row waits for the end of the read, which shows whether the newer one is still there.
 */
export async function* withoutOutdated(
  rows: Batches,
  { position, watermark, shape, keys, origin }: Extract,
  delivered: Pick<Delivered, 'rivalFinder'>,
  scratch: ScratchFile,
): Batches {
  const { scale, index, column } = watermark!;
  const top = position.watermark === undefined ? -Infinity : ordinalOf(scale, position.watermark);
  const isUnique = shape.primaryKey.length > 0 && shape.primaryKey.every((name) => keys.includes(name));
  const mayTie = origin !== undefined && !isUnique;
  const doubtful = new RowSpool(scratch);
  const ordinalAt = (batch: RowBatch, row: number): number => {
    const cell = row * batch.width + index;
    return scale.ordinal(batch.bytes, batch.startOf(cell), batch.cellEnds[cell]!);
  };
  for await (const batch of rows) {
    const sure = batch.filter((row) => {
      if (ordinalAt(batch, row) > top || (ordinalAt(batch, row) === top && !mayTie)) return true;
      doubtful.add(batch, row);
      return false;
    });
    if (sure.rowCount > 0) yield sure;
  }
  for (const batch of doubtful) {
    const rivalOf = delivered.rivalFinder(batch);
    const current = batch.filter((row) => {
      const rival = rivalOf(row, ordinalAt(batch, row));
      if (rival !== 'tie' || !mayTie) return rival !== 'newer';
      throw terminal(
        `Two different rows have the same ${keys.join(', ')} and the same ${column.name}, so a merge would lose ` +
          'one of them. Set keys to the columns that identify a row.',
      );
    });
    if (current.rowCount > 0) yield current;
  }
}
