import type { Batches, RowBatch } from '../../data/batch.ts';
import type { Extract } from '../extract.ts';
import { boundsAfter, givenOrdinal, isNumber, MARGIN_ROWS, type Bounds } from './bounds.ts';
import { Meter, type Mark } from './meter.ts';
import { withoutOutdated } from './outdated.ts';
import { PrintList, PrintSorter } from './prints.ts';
import { currentLayout, Remembered, type PrintOptions } from './remembered.ts';
import { loadHash, rowHasher, type RowHasher } from './row-hasher.ts';
import { NO_ORDINAL } from './scale.ts';
import { secondsOf } from './source-clock.ts';
import { recentRows } from './token-window.ts';
import { warnOfFloor, warnOfOddValues } from './warnings.ts';
import type { ReadResult } from './window.ts';

/** Sees every row of one read: follows the watermark, and drops the rows that were delivered before. */
export interface Sieve {
  /** Adds the rows that it drops to `dropped`. */
  sift(batch: RowBatch, dropped?: Set<number>): RowBatch;
  /** Of the sifted rows, those that may overwrite what a destination has under their key. */
  newest?: (rows: Batches) => Batches;
  /** Call it once, after the last batch. */
  result(): ReadResult;
}

export interface SieveOptions extends PrintOptions {
  warn: (message: string) => void;
  /** For a chunk: the greatest watermark before the first chunk, which stands whatever is read now. */
  chunk?: { watermark: string | undefined };
}

export function hasWindow({ rules, watermark, keeps }: Extract): boolean {
  return (
    !keeps && (rules.by === 'tokens' || (watermark !== undefined && watermark.lookbackOff === undefined))
  );
}

export async function openSieve(extract: Extract, options: SieveOptions): Promise<Sieve> {
  const { watermark, horizon, rules } = extract;
  const needsMargin = rules.by === 'watermark' && horizon && !horizon.isExact && !options.chunk;
  const meter =
    watermark &&
    new Meter(watermark.scale, watermark.index, needsMargin && isNumber(watermark.column) ? MARGIN_ROWS : 0);
  const sieve = !hasWindow(extract)
    ? plainSieve(meter, watermark?.drivesDelta ? options.chunk?.watermark : undefined)
    : await (rules.by === 'tokens'
        ? tokenSieve(extract, meter, options)
        : rangeSieve(extract, meter!, options));
  return {
    ...sieve,
    result() {
      if (meter) warnOfOddValues(extract, watermark, meter, options.warn);
      return sieve.result();
    },
  };
}

/** With no prints, a chunk must leave rows above the ceiling to the next `delta`, or they would come twice. */
function plainSieve(meter: Meter | undefined, ceiling: string | undefined): Sieve {
  if (!meter) return { sift: (batch) => batch, result: () => ({ top: undefined }) };
  const mark = ceiling === undefined ? undefined : meter.mark(ceiling);
  return {
    sift(batch, dropped) {
      const ordinals = meter.measure(batch);
      return mark
        ? keeping(batch, dropped, (row) => !meter.isAbove(mark, batch, row, ordinals[row]!))
        : batch;
    },
    result: () => ({ top: meter.greatest }),
  };
}

/** As a rule nothing in a row tells whether the next `delta` will give it, so each is remembered. */
async function tokenSieve(extract: Extract, meter: Meter | undefined, options: SieveOptions): Promise<Sieve> {
  const { hasher, remembered } = await openPrints(extract, options);
  const seen = new PrintSorter(options.scratch);
  const readAt = secondsOf(extract.clock);
  const recentTest = recentRows(extract);
  return {
    sift(batch, dropped) {
      meter?.measure(batch);
      const mayComeAgain = recentTest?.(batch);
      const [printOf, wasDelivered] = [hasher(batch), remembered?.finder(batch)];
      return keeping(batch, dropped, (row) => {
        if (mayComeAgain?.(row) ?? true) seen.add(printOf(row, readAt));
        return !wasDelivered?.(row, NO_ORDINAL);
      });
    },
    result: () => ({
      top: meter?.greatest,
      prints: new PrintList(options.scratch).append(seen.sorted()),
      remembered,
    }),
  };
}

async function rangeSieve(extract: Extract, meter: Meter, options: SieveOptions): Promise<Sieve> {
  const { position, rules, keys } = extract;
  const { hasher, remembered } = await openPrints(extract, options);
  const markOf = (value: string | undefined): Mark | undefined =>
    remembered && value !== undefined ? meter.mark(value) : undefined;
  const floor = markOf(position.floor);
  const unprinted = markOf(position.deliveredUpTo);
  const repeated = rules.repeatsTies ? markOf(position.watermark) : undefined;
  // Rows with no watermark came with a load that did not remember them.
  const isUncovered = remembered && position.loaded && rules.withUnmarked && !position.window?.coversUnmarked;
  const skipsUnmarked = isUncovered && (rules.overwrites !== 'all' || position.floor !== undefined);

  // A row below the start that `delta` was given comes by another condition, and so may come again.
  const given = givenOrdinal(extract);
  const boundsNow = (): Bounds =>
    boundsAfter(extract, options.chunk ? options.chunk.watermark : meter.greatest, meter.nthGreatest);
  let { keptAt } = boundsNow();
  const mayComeAgain = (ordinal: number): boolean => ordinal >= keptAt || ordinal < given;
  const seen = new PrintSorter(options.scratch, (print) => mayComeAgain(print.ordinal));
  let belowFloor = 0;
  let fresh = 0;

  return {
    newest:
      remembered?.groups.length && keys.length > 0
        ? (rows) => withoutOutdated(rows, extract, remembered, options.scratch)
        : undefined,
    sift(batch, dropped) {
      const ordinals = meter.measure(batch);
      ({ keptAt } = boundsNow());
      const [printOf, wasDelivered] = [hasher(batch), remembered?.finder(batch)];
      const kept = keeping(batch, dropped, (row) => {
        const ordinal = ordinals[row]!;
        if (ordinal === NO_ORDINAL) {
          // `infinity` is above every start, and so is not among the rows that a checksum of NULLs stands for.
          const isNull = batch.isNullAt(batch.cellStart(row, extract.watermark!.index));
          seen.add(printOf(row, isNull ? ordinal : Infinity));
          return !wasDelivered?.(row, ordinal) && !(isNull && skipsUnmarked);
        }
        if (floor && !meter.isAbove(floor, batch, row, ordinal) && ordinal !== repeated?.ordinal) {
          if (ordinal === floor.ordinal) return false;
          if (!rules.hasSecondBound) {
            belowFloor++;
            return false;
          }
        }
        if (mayComeAgain(ordinal)) seen.add(printOf(row, ordinal));
        if (unprinted && !meter.isAbove(unprinted, batch, row, ordinal)) return false;
        return !wasDelivered?.(row, ordinal) || ordinal === repeated?.ordinal;
      });
      fresh += kept.rowCount;
      return kept;
    },
    result() {
      ({ keptAt } = boundsNow());
      warnOfFloor(belowFloor, position.floor, options.warn);
      const prints = new PrintList(options.scratch).append(seen.sorted());
      return { top: meter.greatest, nthGreatest: meter.nthGreatest, prints, remembered, fresh };
    },
  };
}

async function openPrints(
  extract: Extract,
  options: SieveOptions,
): Promise<{ hasher: RowHasher; remembered: Remembered | undefined }> {
  const hasher = rowHasher(await loadHash(), extract.shape.columns, currentLayout(extract))!;
  const remembered = extract.query === 'delta' ? await Remembered.open(extract, options) : undefined;
  if (remembered?.groups.some(({ isExact, delivered }) => delivered && !isExact)) {
    options.warn(
      'A column was removed or changed its type since the last run. This once, rows inside the lookback ' +
        'window are recognised by key and watermark alone, so a change that kept its watermark is not seen.',
    );
  }
  return { hasher, remembered };
}

function keeping(
  batch: RowBatch,
  dropped: Set<number> | undefined,
  keep: (row: number) => boolean,
): RowBatch {
  if (!dropped) return batch.filter(keep);
  for (let row = 0; row < batch.rowCount; row++) if (!keep(row)) dropped.add(row);
  return batch.filter((row) => !dropped.has(row));
}
