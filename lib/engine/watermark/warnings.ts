import type { Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { plural } from '../../data/wording.ts';
import type { SourceClock } from '../../databases/database.ts';
import type { Position } from '../../state/records.ts';
import type { Extract, Watermark } from '../extract.ts';
import type { Meter } from './meter.ts';
import { greatest, scaleOf } from './scale.ts';
import { zoneOffset } from './time-scale.ts';

const CLOCK_TOLERANCE = { kind: 'duration', ms: 3_600_000 } as const;
const A_DAY = { kind: 'duration', ms: 86_400_000 } as const;

export function warnOfOddValues(
  { clock, query, rules }: Extract,
  { scale, column, lookbackOff, drivesDelta }: Watermark,
  { unmarked, greatest: top }: Meter,
  warn: (message: string) => void,
): void {
  if (unmarked > 0 && query === 'full' && drivesDelta && !rules.withUnmarked) {
    warn(
      `${unmarked} ${unmarked === 1 ? 'row has' : 'rows have'} no value in the watermark column ${column.name}. ` +
        'Such rows are loaded by the full query, but delta sees a change only once it sets the column.',
    );
  }
  // A column with no zone may well be filled in UTC.
  const now = greatest(scale, scale.now(clock), scale.now({ ...clock, local: clock.utc }));
  if (top === undefined || now === undefined) return;
  const tolerated = column.type.kind === 'date' ? top : scale.back(top, CLOCK_TOLERANCE);
  if (scale.compare(tolerated, now) <= 0) return;
  // No zone is a whole day ahead.
  if (rules.isExposed && drivesDelta && scale.compare(scale.back(top, A_DAY), now) > 0) {
    throw terminal(
      `The watermark column ${column.name} holds ${top}, which is in the future at the source. delta cannot look ` +
        `back, because ${rules.off}, and would miss all changes until then. Correct that row.`,
    );
  }
  const effect =
    lookbackOff === undefined || rules.by
      ? 'Replication goes on from the clock.'
      : 'The lookback is off, so delta will miss changes until then: correct the row and use `state set`.';
  warn(`The watermark column ${column.name} holds ${top}, which is in the future at the source. ${effect}`);
}

/** A Java agent writes a zoned time in its own zone, and does not say which that is. */
export function doubtfulZone(
  { watermark, watermarkColumn }: Position,
  column: Column,
  clock: SourceClock,
): string | undefined {
  if (watermark === undefined || watermarkColumn || column.type.kind !== 'timestamp' || !column.type.zoned)
    return undefined;
  const here = -60 * new Date().getTimezoneOffset();
  if (/:.*[-+z]/i.test(watermark) || here === zoneOffset(clock)) return undefined;
  return (
    `The watermark ${watermark} names no zone, and this machine's is not the source's, so rows would be missed or ` +
    `doubled. Give it with its offset by \`state set\`: in the source's zone it is ${scaleOf(column).parse(watermark, clock)}.`
  );
}

export function warnOfFloor(rows: number, floor: string | undefined, warn: (message: string) => void): void {
  if (rows === 0) return;
  warn(
    `delta gave ${plural(rows, 'row')} with a watermark below the floor ${floor}, and such rows are not delivered. ` +
      'If another column shows their change, make the watermark the greatest of the columns.',
  );
}
