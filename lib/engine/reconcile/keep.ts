import { randomUUID } from 'node:crypto';
import { terminal } from '../../data/errors.ts';
import type { Checkpoint, Position } from '../../state/records.ts';

/** The same position and window, with no record of what it was checked against. The next run takes all as it is. */
export function keptAsItIs(checkpoint: Checkpoint<Position>): Checkpoint<Position> {
  if (checkpoint.pending) throw terminal('A load was interrupted. Run once more first, which settles it.');
  const { loaded, watermark, watermarkColumn, floor, window, extractedAt, backfill, referenced } =
    checkpoint.value;
  const lastRead = extractedAt && { local: extractedAt.local };
  return {
    ...checkpoint,
    revision: checkpoint.revision + 1,
    generation: randomUUID(),
    edited: true,
    receipt: undefined,
    place: undefined,
    value: {
      loaded,
      watermark,
      watermarkColumn,
      floor,
      window,
      deliveredUpTo: checkpoint.value.deliveredUpTo,
      backfill,
      referenced,
      extractedAt: lastRead,
    },
  };
}
