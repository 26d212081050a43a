import { isDeepStrictEqual } from 'node:util';
import type { Position, Segment, Window, WindowLayout } from '../../state/records.ts';
import type { Extract } from '../extract.ts';
import { merged, PrintList, where, type Print } from './prints.ts';
import { currentLayout, Remembered, type PrintOptions } from './remembered.ts';
import { greatest, lowestOf, NO_ORDINAL, ordinalOf } from './scale.ts';
import { doubtOf, isSuperseded } from './vanished.ts';
import { LARGE_PART, type Watcher } from './watch.ts';
import { boundsAfter, givenOrdinal, horizonOf, type Bounds } from './bounds.ts';

export interface ReadResult {
  /** The greatest watermark read. */
  top: string | undefined;
  nthGreatest?: string | null;
  /** Of the rows read that may come again. Unset when the lookback is off. */
  prints?: PrintList;
  /** Crossed off by the read. Unset for a `full`, and after chunks, of which none met all. */
  remembered?: Remembered;
  /** The rows that had not been delivered before. */
  fresh?: number;
}

/** The position after an extract has been delivered in full. */
export async function positionAfter(
  extract: Extract,
  result: ReadResult,
  options: PrintOptions & { watcher?: Watcher },
): Promise<Position> {
  const { watermark: rule, position: before, keeps, origin } = extract;
  if (keeps) return keeps;
  const position: Position = { loaded: true, extractedAt: extract.clock, ...origin, marks: extract.marks };
  if (rule) {
    const watermark = greatest(rule.scale, before.watermark, result.top);
    Object.assign(position, { watermark, watermarkColumn: rule.column, floor: before.floor });
  }
  const { doubt, vanished } = doubtOf(extract, result);
  Object.assign(position, { doubt: before.doubt ?? doubt, unconcealed: before.unconcealed });
  if (!result.prints) return position;

  const bounds = boundsAfter(extract, result.top, result.nthGreatest);
  const { holds, tokens, isBlind, reach } = horizonOf(extract);
  const window: Window = {
    start: bounds.start,
    keptFrom: bounds.keptFrom === bounds.start ? undefined : (bounds.keptFrom ?? null),
    ...currentLayout(extract),
    ...(await new NextPrints(extract, bounds, position.watermark, options).save(result, result.prints)),
    holds: holds.length > 0 ? holds : undefined,
    reached: isBlind ? (lowestOf(rule!.scale, position.watermark ?? null, reach) ?? undefined) : undefined,
    coversUnmarked: extract.rules.withUnmarked ? true : undefined,
    vanished: position.watermark === before.watermark ? vanished : undefined,
    tokens,
  };
  return { ...position, window };
}

/** Sorts what is to be remembered into the window's own prints, which each run opens, and segments. */
class NextPrints {
  readonly #extract: Extract;
  readonly #bounds: Bounds;
  readonly #watermark: string | undefined;
  readonly #options: PrintOptions & { watcher?: Watcher };
  readonly #given: number;
  readonly #layout: WindowLayout;
  readonly #segments: Segment[] = [];

  constructor(
    extract: Extract,
    bounds: Bounds,
    watermark: string | undefined,
    options: PrintOptions & { watcher?: Watcher },
  ) {
    this.#extract = extract;
    this.#bounds = bounds;
    this.#watermark = watermark;
    this.#options = options;
    this.#given = givenOrdinal(extract);
    this.#layout = currentLayout(extract);
  }

  async save(result: ReadResult, current: PrintList): Promise<Pick<Window, 'fingerprints' | 'segments'>> {
    const { startAt } = this.#bounds;
    let carried = this.#listOf(await this.#carryOver(result, current));
    if (current.count + carried.count >= LARGE_PART) {
      // A row that came by another condition than the start may come with each read.
      const isBelow = ({ ordinal }: Print): boolean => ordinal < startAt && ordinal > NO_ORDINAL;
      const hasPassed = (print: Print): boolean => isBelow(print) && print.ordinal >= this.#given;
      const below = this.#listOf(merged([where(current, hasPassed), where(carried, isBelow)]));
      if (below.count >= LARGE_PART) {
        await this.#addSegment(below, this.#layout);
        current = this.#listOf(where(current, (print) => !hasPassed(print)));
        carried = this.#listOf(where(carried, (print) => !isBelow(print)));
      }
    }
    const all = carried.count === 0 ? current : this.#listOf(merged([current, carried]));
    const fingerprints = await this.#options.archive.save(await this.#withoutWatched(all));
    return { fingerprints, segments: this.#segments.length > 0 ? this.#segments : undefined };
  }

  /** Gives the earlier prints of this layout that are still needed. All others go into segments. */
  async #carryOver(
    { remembered: crossed, fresh = 0 }: ReadResult,
    current: PrintList,
  ): Promise<Iterable<Print>> {
    const { query, keys, rules } = this.#extract;
    if (query === 'full') return [];
    const { groups, closed } = crossed ?? (await Remembered.open(this.#extract, this.#options));
    const { keptAt, startAt } = this.#bounds;
    for (const segment of closed.filter(({ top = Infinity }) => top >= keptAt)) {
      const hasPassed = segment.top !== undefined && segment.top <= startAt;
      this.#segments.push(hasPassed ? { ...segment, watch: undefined } : segment);
    }

    const isKept = ({ ordinal }: Print): boolean => ordinal >= keptAt && ordinal < Infinity;
    const wasUnread = (print: Print): boolean =>
      isKept(print) && (print.ordinal <= this.#given || rules.by === 'tokens');
    // A row that this read did not give may be back in the next, unless a newer version has taken its place.
    const mayReturn = (print: Print): boolean =>
      keys.length > 0
        ? !isSuperseded(print, current, print.ordinal > this.#given)
        : fresh === 0 || print.ordinal <= this.#given;
    let carried: Iterable<Print> = [];
    for (const { layout, list, delivered, dormant } of groups) {
      if (!isDeepStrictEqual(layout, this.#layout))
        await this.#addSegment(this.#listOf(where(list, wasUnread)), layout);
      else if (!crossed) carried = where(list, wasUnread);
      else if (rules.by === 'tokens') carried = where(merged([delivered!.notMet(), dormant]), isKept);
      else carried = where(delivered!.notMet(), (print) => isKept(print) && mayReturn(print));
    }
    return carried;
  }

  /** Takes out each large part that a checksum can stand for. */
  async #withoutWatched(all: PrintList): Promise<PrintList> {
    const { rules, watermark, horizon } = this.#extract;
    if (all.count < LARGE_PART || rules.by !== 'watermark' || rules.repeatsTies || !horizon) return all;
    const { watcher } = this.#options;
    const { start, startAt } = this.#bounds;
    const split = async (upTo: string | undefined): Promise<void> => {
      const end = upTo === undefined ? undefined : ordinalOf(watermark!.scale, upTo);
      // Beyond this, ordinals do not tell neighbouring values apart.
      if (Math.abs(end ?? 0) > Number.MAX_SAFE_INTEGER) return;
      const isInside = ({ ordinal }: Print): boolean =>
        end === undefined ? ordinal === NO_ORDINAL : ordinal > startAt && ordinal <= end;
      const part = this.#listOf(where(all, isInside));
      if (part.count < LARGE_PART) return;
      await this.#addSegment(part, this.#layout);
      const checksum = await watcher?.confirm({ start, upTo }, part.count);
      this.#segments.at(-1)!.watch = { start, upTo, checksum };
      all = this.#listOf(where(all, (print) => !isInside(print)));
    };

    if (rules.withUnmarked && !this.#segments.some(({ watch }) => watch && watch.upTo === undefined))
      await split(undefined);
    if (this.#segments.some(({ watch }) => watch?.upTo !== undefined)) return all;
    const asked = watcher?.askedUpTo(start);
    if (asked !== undefined) await split(asked);
    if (this.#watermark !== undefined && !this.#segments.some(({ watch }) => watch?.upTo !== undefined))
      await split(this.#watermark);
    return all;
  }

  async #addSegment(list: PrintList, layout: WindowLayout): Promise<void> {
    if (list.count === 0) return;
    let top = NO_ORDINAL;
    for (const { ordinal } of list) top = Math.max(top, ordinal);
    const fingerprints = await this.#options.archive.save(list);
    this.#segments.push({ ...layout, fingerprints, top: top === NO_ORDINAL ? undefined : top });
  }

  #listOf(prints: Iterable<Print>): PrintList {
    return new PrintList(this.#options.scratch).append(prints);
  }
}
