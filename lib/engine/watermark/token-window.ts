/** The window of a `delta` that starts from the time of its last read, or from another dataset's position. */
import type { QuerySource } from '../../config/model.ts';
import type { RowBatch } from '../../data/batch.ts';
import { indexOfName } from '../../data/columns.ts';
import { SECONDS_A_DAY } from '../../data/moment.ts';
import type { SourceClock } from '../../databases/database.ts';
import type { Horizon, Starts, TokenRange } from '../../state/records.ts';
import type { Extract } from '../extract.ts';
import { PositionMismatch } from '../reconcile/mismatch.ts';
import { boundName } from '../tokens.ts';
import type { HoldChange } from './holds.ts';
import { Meter } from './meter.ts';
import { greatest, lowestOf, NO_ORDINAL, ordinalOf, scaleOf, type Reach, type Scale } from './scale.ts';
import { CLOCK_CHANGE_SECONDS, clockAfterSetback, readings, secondsOf } from './source-clock.ts';

/** `changed > {D_LAST_DATE}` leaves out the rest of that day. */
const A_DAY: Reach = { kind: 'duration', ms: (24 * 60 + 5) * 60_000 };

/** One ordered value behind a token. */
interface Bound {
  name: string;
  scale: Scale;
  zoned: boolean;
  /** Set if the usual lookback is too short. */
  reach?: Reach;
  /** The token's true value. */
  value: string | undefined;
}

export async function tokenHorizon(
  extract: Extract,
  source: QuerySource,
  seen: { clock: SourceClock | undefined; isBlind: boolean },
  holdsFrom: (from: Starts) => Promise<HoldChange>,
): Promise<Horizon> {
  const bounds = boundsOf(extract);
  const setting = source.lookback?.kind === 'off' ? undefined : source.lookback;
  const tokens: Record<string, TokenRange> = {};
  const from: Starts = {};
  let goesBack = false;
  for (const bound of bounds) {
    const { name, scale } = bound;
    const isTime = scale.now(extract.clock) !== undefined;
    const reach = (setting?.kind === 'duration') === isTime ? setting : bound.reach;
    const { range, wasSetBack } = rangeOf(extract, bound, reach);
    // A number tells no time, so only its value from before this run is sure to precede what is open now.
    const reached = seen.isBlind && bound.value !== undefined ? bound.value : undefined;
    const now = isTime ? (seen.clock ? scale.now(seen.clock) : null) : (bound.value ?? null);
    const sure = lowestOf(scale, now, reached);
    tokens[name] = { ...range, next: sure == null ? null : scale.back(sure, reach) };
    from[name] = range.given;
    goesBack ||= wasSetBack;
  }

  const { holds, ended } = await holdsFrom({ ...from });
  for (const { name, scale } of bounds)
    from[name] = lowestOf(scale, from[name], ...ended.map((hold) => hold.from[name])) ?? null;
  return { from, holds, tokens, goesBack: goesBack || ended.length > 0 };
}

/** For a `full` whose rows show the time that `delta` goes by: tells those that a `delta` may give again. */
export function recentRows({
  query,
  rules,
  shape,
  horizon,
}: Extract): ((batch: RowBatch) => (row: number) => boolean) | undefined {
  const index = indexOfName(shape.columns, rules.timeColumn ?? '');
  const [range] = Object.values(horizon?.tokens ?? {});
  if (query !== 'full' || shape.columns[index]?.type.kind !== 'timestamp') return undefined;
  if (!range?.next || horizon!.holds.length > 0) return undefined;
  // A day covers the column's zone, and a clock that goes back.
  const lowest = ordinalOf(readings, range.next) - SECONDS_A_DAY;
  const meter = new Meter(readings, index);
  return (batch) => {
    const ordinals = meter.measure(batch);
    return (row) => ordinals[row]! >= lowest || ordinals[row] === NO_ORDINAL;
  };
}

function boundsOf({ rules, tokens, lastReads }: Extract): Bound[] {
  const bounds = rules.tokens.map((use): Bound => {
    const name = boundName(use);
    if (use.kind !== 'HIGH_WATERMARK') {
      const hasTime = rules.tokens.some((other) => boundName(other) === name && other.kind !== 'LAST_DATE');
      return {
        name,
        scale: readings,
        zoned: false,
        value: lastReads[use.dataset],
        reach: hasTime ? undefined : A_DAY,
      };
    }
    const { type, value } = tokens[name]!;
    return { name, scale: scaleOf({ name, type }), zoned: type.kind === 'timestamp' && type.zoned, value };
  });
  return [...new Map(bounds.map((bound) => [bound.name, bound])).values()];
}

function rangeOf(
  { position, query, clock, rules, isReconciled }: Extract,
  { name, scale, zoned, value }: Bound,
  reach: Reach | undefined,
): { range: Omit<TokenRange, 'next'>; wasSetBack: boolean } {
  const last = position.window?.tokens?.[name];
  const startingAt = (given: string | null) => ({ range: { floor: given, given }, wasSetBack: false });
  if (query === 'full' && rules.fullIsWhole) return startingAt(null);
  if (!last || query === 'full') return startingAt(value ?? null);

  const setback = clockAfterSetback(position, clock, zoned);
  const reading = setback && scale.now(setback);
  if (reading !== undefined) {
    if (
      isReconciled &&
      secondsOf({ utc: position.extractedAt!.utc! }) - secondsOf(setback!) > CLOCK_CHANGE_SECONDS + 1
    )
      throw new PositionMismatch(`The source's clock has gone back, to as early as ${reading}.`);
    const given = lowestOf(scale, last.next, scale.back(reading, reach)) ?? undefined;
    return {
      range: { ...last, given: greatest(scale, last.floor ?? undefined, given) ?? null },
      wasSetBack: true,
    };
  }
  // Its owner was moved back by hand, and a user's edit wins.
  if (value !== undefined && last.given !== null && scale.compare(value, last.given) < 0)
    return startingAt(value);
  const wanted =
    lowestOf(scale, last.next, value === undefined ? null : scale.back(value, reach)) ?? undefined;
  return {
    range: { ...last, given: greatest(scale, last.given ?? undefined, wanted) ?? null },
    wasSetBack: false,
  };
}
