import type { QuerySource } from '../../config/model.ts';
import { transient } from '../../data/errors.ts';
import { activityOf, type OpenTransaction } from '../../databases/activity.ts';
import type { Database, SourceClock } from '../../databases/database.ts';
import { analyzeQuery } from '../../sql-text/analysis.ts';
import type { Horizon, Starts } from '../../state/records.ts';
import { KeyRanges } from '../chunks/key-ranges.ts';
import { datasetKey } from '../command-text.ts';
import type { Extract, Watermark } from '../extract.ts';
import { nowOf, type Setting } from '../job.ts';
import { PositionMismatch } from '../reconcile/mismatch.ts';
import { isNumber, keptFromOf, MARGIN_ROWS, standingHorizon } from './bounds.ts';
import { advanceHolds, type HoldChange } from './holds.ts';
import { greatest, least, lowestOf, type Scale } from './scale.ts';
import { CLOCK_CHANGE_SECONDS, clockAfterSetback, earlier, secondsOf } from './source-clock.ts';
import { tokenHorizon } from './token-window.ts';
import { ifAllowed, outlasting, sightTransactions, type Sighting } from './transactions.ts';
import { lowestUncommitted } from './uncommitted.ts';

/** With more rows above its sequence, a column is taken to be filled in another way. */
const MOST_ABOVE_SEQUENCE = 100_000;
const FIRST_HOLD_ROWS = 1_000_000;

/** Asks the source what is open, and settles from that where this read starts and where the next may. */
export async function withHorizon(
  setting: Setting,
  db: Database,
  source: QuerySource,
  extract: Extract,
): Promise<Extract> {
  const { by, isExposed } = extract.rules;
  if (extract.keeps || extract.position.backfill) return extract;
  if (isExposed) await awaitWriters(setting, db, source, extract);
  if (!by) return extract;
  const horizon = await (by === 'watermark' ? byWatermark : byTokens)(setting, db, source, extract);
  return { ...extract, horizon, sql: extract.render(extract.query, horizon.from) };
}

async function byWatermark(
  setting: Setting,
  db: Database,
  source: QuerySource,
  extract: Extract,
): Promise<Horizon> {
  const { position, clock, watermark } = extract;
  const { scale, column } = watermark!;
  const { committedUpTo } = activityOf(db.dialect.engine);
  const committed = isNumber(column) ? await committedUpTo?.(db, column, extract.sql) : undefined;
  if (committed !== undefined)
    return { ...standingHorizon(position), holds: [], ceiling: committed, isExact: true };

  const setback = startAfterSetback(extract, watermark!);
  const start = setback ?? position.window?.start ?? position.floor;
  const noted = isNumber(column) ? await numberCeiling(db, extract) : undefined;
  const fresh = isNumber(column) && !position.loaded && noted !== null;
  const sighting = await sightTransactions(setting, source.connection, db, { clock, fresh });
  const change = await holdsAt(setting, db, source, { extract, sighting, from: { start: start ?? null } });
  const holds = change.holds.map((hold) => ({
    ...hold,
    from: { start: lowestOf(scale, hold.from.start, setback) ?? null },
  }));

  const isBlind = !sighting.transactions || sighting.transactions.isPartial === true;
  const seen = dataClock(sighting);
  const now = isNumber(column) ? noted : seen ? scale.now(seen) : position.loaded ? null : undefined;
  const ceiling = lowestOf(scale, now, isBlind ? position.window?.reached : undefined);
  const uncommitted =
    !sighting.transactions && setting.run && ceiling !== null && isCheapToAsk(db, extract)
      ? await ifAllowed(lowestUncommitted(db, extract, setting.run.archive, ceiling))
      : undefined;
  const recent = column.type.kind === 'timestamp' ? earlier(clock, CLOCK_CHANGE_SECONDS) : undefined;
  return {
    from: { start: lowestOf(scale, start ?? null, ...change.ended.map(({ from }) => from.start)) ?? null },
    start,
    ceiling: lowestOf(scale, ceiling, uncommitted),
    reach: isBlind ? (now ?? undefined) : undefined,
    keepFrom: lowestOf(
      scale,
      recent && scale.back(scale.now(recent)!, watermark!.reach),
      ...holds.map(({ from }) => from.start),
    ),
    holds,
    isBlind,
  };
}

async function byTokens(
  setting: Setting,
  db: Database,
  source: QuerySource,
  extract: Extract,
): Promise<Horizon> {
  const sighting = await sightTransactions(setting, source.connection, db, {
    clock: extract.clock,
    fresh: false,
  });
  const isBlind = !sighting.transactions || sighting.transactions.isPartial === true;
  return tokenHorizon(extract, source, { clock: dataClock(sighting), isBlind }, (from) =>
    holdsAt(setting, db, source, { extract, sighting, from }),
  );
}

/** A standby's data is as old as the last commit that it has replayed. */
function dataClock({ clock, transactions }: Sighting): SourceClock | undefined {
  const lag = transactions?.lagSeconds;
  return lag === undefined ? clock : lag < Infinity ? earlier(clock, lag) : undefined;
}

/** A first read has none before it, so a transaction that outlasts a short wait may hold any value. */
async function holdsAt(
  setting: Setting,
  db: Database,
  { connection }: QuerySource,
  { extract, sighting, from }: { extract: Extract; sighting: Sighting; from: Starts },
): Promise<HoldChange> {
  const { position, clock } = extract;
  let { transactions } = sighting;
  if (transactions && !position.loaded) {
    const open = await outlasting(setting, connection, db, transactions.open);
    transactions = { ...transactions, open };
    if (open.length > 0 && extract.rules.by === 'watermark')
      from = { start: await firstHoldStart(db, extract, open) };
  }
  const read = { from, readAt: secondsOf(clock), now: nowOf(setting.host) };
  return advanceHolds(position.window?.holds ?? [], transactions, read);
}

/**
 * A long report at the source must not make a first load of a huge table fingerprint every row. A transaction
 * that has not written yet, or whose age is known, is awaited only among the newest rows and those of its own time.
 */
async function firstHoldStart(
  db: Database,
  extract: Extract,
  open: OpenTransaction[],
): Promise<string | null> {
  const { scale, column, reach } = extract.watermark!;
  const isBounded = ({ hasWritten, ageSeconds }: OpenTransaction): boolean =>
    !hasWritten || (!isNumber(column) && ageSeconds !== undefined);
  if (!isCheapToAsk(db, extract) || !open.every(isBounded)) return null;
  const newest = await ifAllowed(new KeyRanges(db, extract).nthGreatest(FIRST_HOLD_ROWS));
  const age = Math.max(...open.map(({ ageSeconds = 0 }) => ageSeconds));
  return newest == null
    ? null
    : scale.back(least(scale, newest, scale.now(earlier(extract.clock, age)))!, reach);
}

function isCheapToAsk({ dialect }: Database, { sql }: Extract): boolean {
  const { singleTable, aggregates, limitsRows, volatile } = analyzeQuery(sql, dialect.engine);
  return singleTable !== undefined && !aggregates && !limitsRows && !volatile;
}

/** A value that was reached before the open transactions are listed, so that any later one numbers above it. */
async function numberCeiling(db: Database, extract: Extract): Promise<string | null | undefined> {
  const { position, watermark, marks } = extract;
  if (!position.loaded && !isCheapToAsk(db, extract)) return undefined;
  const reached = position.loaded
    ? (position.watermark ?? null)
    : await ifAllowed(new KeyRanges(db, extract).nthGreatest(MARGIN_ROWS));
  if (reached == null) return reached;
  // Ids that were typed in may lie far above those that the sequence is about to give.
  const { sequence } = marks ?? {};
  if (sequence === undefined || watermark!.scale.compare(sequence, reached) >= 0) return reached;
  const all = new KeyRanges(db, { ...extract, sql: extract.render(extract.query, { start: sequence }) });
  const above = await ifAllowed(all.countAbove(sequence));
  return above !== undefined && above <= MOST_ABOVE_SEQUENCE ? sequence : reached;
}

/** Set if the source's clock has gone back below the window's start. */
function startAfterSetback(
  { position, clock, isReconciled }: Extract,
  { scale, column, reach }: Watermark,
): string | undefined {
  const { window } = position;
  const zoned = column.type.kind === 'timestamp' && column.type.zoned;
  const lowest = window?.start === undefined ? undefined : clockAfterSetback(position, clock, zoned);
  const reading = lowest && scale.now(lowest);
  if (reading === undefined || isAtMost(scale, window!.start, reading)) return undefined;
  const kept = keptFromOf(window!);
  if (isAtMost(scale, kept, reading) || !isReconciled)
    return greatest(scale, kept, scale.back(reading, reach));
  throw new PositionMismatch(
    `The source's clock has gone back, so new rows may be stamped as early as ${reading}.`,
  );
}

function isAtMost(scale: Scale, value: string | undefined, limit: string): boolean {
  return value === undefined || scale.compare(value, limit) <= 0;
}

/** With no window, rows that commit after the read would never come. */
async function awaitWriters(
  setting: Setting,
  db: Database,
  source: QuerySource,
  extract: Extract,
): Promise<void> {
  if (!setting.run) return;
  const { connection } = source;
  const { transactions } = await sightTransactions(setting, connection, db, {
    clock: extract.clock,
    fresh: true,
  });
  const writers = transactions?.open.filter(({ hasWritten }) => hasWritten) ?? [];
  const [open] = await outlasting(setting, connection, db, writers);
  if (!open) return;
  const key = datasetKey(setting.scenario.name, setting.dataset.name, 'high.watermark.lookback');
  throw transient(
    `A transaction is writing at the source (${open.label}), and its rows would be missed: delta cannot look ` +
      `back, because ${extract.rules.off}. Run again when it has ended, or set ${key}=off to accept that.`,
  );
}
