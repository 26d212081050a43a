import type { Extract } from '../extract.ts';
import { Meter } from '../watermark/meter.ts';
import { Remembered, type PrintOptions } from '../watermark/remembered.ts';
import { lowestOf, NO_ORDINAL } from '../watermark/scale.ts';
import type { PendingTest } from './differences.ts';

/** Tells the rows that the next `delta` would deliver. Without a watermark there is no telling. */
export async function pendingTestOf(
  extract: Extract,
  options: PrintOptions,
): Promise<PendingTest | undefined> {
  const { watermark, position } = extract;
  if (!watermark) return undefined;
  const meter = new Meter(watermark.scale, watermark.index);
  const window = watermark.lookbackOff === undefined ? position.window : undefined;
  const held = window?.holds?.map(({ from }) => from.start) ?? [];
  const start = window
    ? lowestOf(watermark.scale, window.start ?? position.floor ?? null, ...held)
    : position.watermark;
  const mark = start == null ? undefined : meter.mark(start);
  const delivered = window && (await Remembered.open(extract, options));

  return (batch) => {
    const ordinals = meter.measure(batch);
    const wasDelivered = delivered?.finder(batch);
    return (row) => {
      const ordinal = ordinals[row]!;
      const isRead =
        ordinal === NO_ORDINAL ? window?.coversUnmarked : !mark || meter.isAbove(mark, batch, row, ordinal);
      if (!isRead) return false;
      return !wasDelivered?.(row, ordinal);
    };
  };
}
