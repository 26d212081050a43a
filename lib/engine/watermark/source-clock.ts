import { utcReading } from '../../data/moment.ts';
import type { SourceClock } from '../../databases/database.ts';
import type { Position } from '../../state/records.ts';
import { ordinalOf } from './scale.ts';
import { timeScale, zoneOffset } from './time-scale.ts';

/** Rows are remembered for this long after their lookback, which covers the end of daylight saving time. */
export const CLOCK_CHANGE_SECONDS = 3600;

/** Two clocks drift apart by less between runs, and the lookback covers that. */
const DRIFT_SECONDS = 60;

export const READING = { kind: 'timestamp', precision: 6, zoned: false } as const;
export const readings = timeScale('', READING);

export function secondsOf({ utc }: Pick<SourceClock, 'utc'>): number {
  return ordinalOf(readings, utc);
}

export function earlier(clock: SourceClock, seconds: number): SourceClock {
  const moved = (reading: string): string =>
    utcReading(Math.floor(ordinalOf(readings, reading) - seconds) * 1000);
  return { ...clock, utc: `${moved(clock.utc)}+00`, local: moved(clock.local) };
}

/** By how many seconds the source's clock is ahead of this machine's. */
export function skewOf(clock: SourceClock): number {
  return Math.round(secondsOf(clock) - Date.now() / 1000);
}

/**
 * Set if the source's clock has been put back since this position, or its zone has: the lowest that it can have
 * shown since. `zoned` leaves out a change of the zone.
 */
export function clockAfterSetback(
  { extractedAt, skew }: Position,
  clock: SourceClock,
  zoned: boolean,
): SourceClock | undefined {
  if (extractedAt?.utc === undefined) return undefined;
  const then = { local: extractedAt.local, utc: extractedAt.utc };
  const putBack = Math.max(secondsOf(then) - secondsOf(clock), skew === undefined ? 0 : skew - skewOf(clock));
  const seconds =
    (putBack > DRIFT_SECONDS ? putBack : 0) + (zoned ? 0 : Math.max(0, zoneOffset(then) - zoneOffset(clock)));
  return seconds > 0 ? earlier(then, seconds) : undefined;
}
