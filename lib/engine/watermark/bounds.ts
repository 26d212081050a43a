import type { Column } from '../../data/columns.ts';
import type { Horizon, Position, Window } from '../../state/records.ts';
import type { Extract } from '../extract.ts';
import { greatest, lowestOf, ordinalOf } from './scale.ts';
import { CLOCK_CHANGE_SECONDS, secondsOf } from './source-clock.ts';

/**
 * A number's window always has this many rows. A few values that were typed in too high then do not carry it
 * off, and ids that were drawn before their transaction began still fall into it.
 */
export const MARGIN_ROWS = 100;

export const LOWEST_ORDINAL = -Number.MAX_VALUE;

/** The next window, as far as the read has got. */
export interface Bounds {
  start?: string;
  keptFrom?: string;
  /** The ordinals of the two. */
  startAt: number;
  keptAt: number;
}

export function isNumber({ type }: Column): boolean {
  return type.kind !== 'date' && type.kind !== 'timestamp';
}

export function keptFromOf({ start, keptFrom }: Window): string | undefined {
  return keptFrom === undefined ? start : (keptFrom ?? undefined);
}

/** For a read that asks the source nothing beforehand. */
export function standingHorizon({ window, floor }: Position): Horizon {
  const start = window?.start ?? floor;
  return { from: { start: start ?? null }, start, holds: window?.holds ?? [] };
}

export function horizonOf({ horizon, position }: Extract): Horizon {
  return horizon ?? standingHorizon(position);
}

/** Remembered rows above this ordinal are sure to be read again, if they are still there. */
export function givenOrdinal(extract: Extract): number {
  const { from, goesBack } = horizonOf(extract);
  if (extract.query === 'full' || goesBack) return LOWEST_ORDINAL;
  if (extract.rules.by === 'tokens') return secondsOf(extract.clock);
  return ordinalOrLowest(extract, from.start);
}

/**
 * Where the next `delta` starts if the read ends with these values. It does not move back, because rows below
 * the old start may have no prints.
 */
export function boundsAfter(extract: Extract, top: string | undefined, nthGreatest?: string | null): Bounds {
  const { position, clock, query, watermark } = extract;
  const horizon = horizonOf(extract);
  if (extract.rules.by === 'tokens') {
    // Twice, as the lookback and the run's own length come on top.
    const recent = secondsOf(clock) - 2 * CLOCK_CHANGE_SECONDS;
    return {
      startAt: secondsOf(clock),
      keptAt: Math.min(recent, ...horizon.holds.map(({ readAt }) => readAt)),
    };
  }
  const { scale, reach, lowest } = watermark!;
  const highest = greatest(scale, top, position.watermark) ?? null;
  const sure = lowestOf(scale, highest, scale.now(clock), horizon.ceiling, nthGreatest);
  // The step back may have left the range of the column's type.
  const inRange = (value: string | undefined): string | undefined =>
    value !== undefined && ordinalOf(scale, value) > ordinalOf(scale, lowest) ? value : undefined;
  const start = inRange(
    greatest(scale, sure ? scale.back(sure, reach) : undefined, horizon.start, position.floor),
  );
  const wanted = lowestOf(scale, start ?? null, horizon.keepFrom) ?? undefined;
  const known = query === 'delta' && position.window ? keptFromOf(position.window) : undefined;
  const keptFrom = inRange(greatest(scale, wanted, known, position.floor));
  return {
    start,
    keptFrom,
    startAt: ordinalOrLowest(extract, start),
    keptAt: ordinalOrLowest(extract, keptFrom),
  };
}

function ordinalOrLowest({ watermark }: Extract, value: string | null | undefined): number {
  return value == null ? LOWEST_ORDINAL : ordinalOf(watermark!.scale, value);
}
