import { ScratchFile } from '../../data/scratch-file.ts';
import { activityOf } from '../../databases/activity.ts';
import type { Database } from '../../databases/database.ts';
import { KeyRanges } from '../chunks/key-ranges.ts';
import type { Extract } from '../extract.ts';
import { givenOrdinal } from './bounds.ts';
import { Meter } from './meter.ts';
import type { PrintArchive } from './print-archive.ts';
import { Remembered } from './remembered.ts';
import { least } from './scale.ts';

/**
 * An account that may not list transactions may still see their rows, by reading what is not committed. Gives the
 * watermark that the window must not pass: that of the lowest such row up to `ceiling`, or null for a first read.
 */
export async function lowestUncommitted(
  db: Database,
  extract: Extract,
  archive: PrintArchive,
  ceiling: string | undefined,
): Promise<string | null | undefined> {
  const { readUncommitted } = activityOf(db.dialect.engine);
  const { position, shape, watermark } = extract;
  if (readUncommitted === undefined) return undefined;
  if (!position.loaded) {
    const ranges = new KeyRanges(db, extract);
    const committed = await ranges.count();
    await db.execute(readUncommitted);
    return (await ranges.count()) > committed ? null : undefined;
  }

  const { scale, column, index, reach } = watermark!;
  const { window } = position;
  if (extract.query !== 'delta' || !window || position.watermark === undefined) return undefined;
  let lowest = least(scale, ceiling, position.watermark)!;
  const leaving = scale.back(lowest, reach);
  if (window.start !== undefined && scale.compare(leaving, window.start) <= 0) return lowest;

  const scratch = new ScratchFile();
  try {
    // The last read saw all committed rows of this range, so any other is a late one.
    const remembered = await Remembered.open(extract, { archive, scratch });
    const where = `q.${db.dialect.quote(column.name)} <= ${db.dialect.literal(leaving, column)}`;
    const meter = new Meter(scale, index);
    const given = givenOrdinal(extract);
    await db.execute(readUncommitted);
    for await (const batch of db.read(db.dialect.selectFrom(extract.sql, { where }), shape.columns)) {
      const wasDelivered = remembered.finder(batch);
      meter.measure(batch).forEach((ordinal, row) => {
        if (!wasDelivered(row, ordinal) && ordinal > given)
          lowest = least(scale, lowest, batch.cell(row, index)!)!;
      });
    }
    return lowest;
  } finally {
    scratch.close();
  }
}
