import type { Checkpoint, Position } from '../../state/records.ts';
import { scaleOf } from './scale.ts';

/**
 * Stored positions may have a large window that was closed by a floor, where a checksum now watches it. Gives the
 * position with that window open again, or undefined. Only a user's edit sets a floor that is to stay.
 */
export function withWindowOpened(
  { edited, value }: Checkpoint<Position>,
  mayRepeat: boolean,
): Position | undefined {
  const { floor, window, watermarkColumn, backfill } = value;
  if (edited || backfill || floor === undefined || window?.start !== floor) return undefined;
  const start = scaleOf(watermarkColumn!).back(floor, undefined);
  return {
    ...value,
    floor: undefined,
    window: { ...window, start },
    deliveredUpTo: mayRepeat ? undefined : floor,
  };
}
