import type { Doubt } from '../../state/records.ts';
import type { Extract } from '../extract.ts';
import type { ReadResult } from './window.ts';
import type { Print, PrintList } from './prints.ts';
import { givenOrdinal, horizonOf, isNumber, LOWEST_ORDINAL } from './bounds.ts';

const KEYS_KEPT = 200;

/** True if the read gave this key again: with any watermark, or else with the same. */
export function isSuperseded({ key, ordinal }: Print, current: PrintList, withAny: boolean): boolean {
  let index = current.seek({ key, row: -1, ordinal }, () => false);
  for (; index < current.count && current.at(index).key === key; index++) {
    if (withAny || current.at(index).ordinal === ordinal) return true;
  }
  return false;
}

/**
 * A restore takes away every change after some moment. So it may have happened if rows of the window are gone,
 * and no newer one is as it was. `vanished` counts them, so that the same rows raise no second doubt.
 */
export function doubtOf(
  extract: Extract,
  { prints, remembered }: ReadResult,
): { doubt?: Doubt; vanished?: number } {
  const { position, marks, rules, watermark, query } = extract;
  if (query !== 'delta' || !position.loaded || !extract.isReconciled) return {};
  const isReplaced = marks !== undefined && (position.marks?.identity ?? marks.identity) !== marks.identity;
  const above = horizonOf(extract).from.start ?? undefined;
  const group = rules.by === 'watermark' ? remembered?.groups.find(({ isExact }) => isExact) : undefined;
  const blank = { keys: [], above, isReplaced, isWholeWindow: false };
  const isRewritten =
    !isReplaced && (position.marks?.layout ?? marks?.layout) !== marks?.layout && marks !== undefined;
  if (!group) return isRewritten || (isReplaced && !extract.skipped?.length) ? { doubt: blank } : {};
  const given = givenOrdinal(extract);
  if (given === LOWEST_ORDINAL) return {};

  const inRange = ({ ordinal }: Print): boolean => ordinal > given && ordinal < Infinity;
  let newestMet = Math.max(-Infinity, ...(extract.skipped ?? []).map(({ top = -Infinity }) => top));
  for (const print of group.delivered!.met())
    if (inRange(print)) newestMet = Math.max(newestMet, print.ordinal);
  const isWholeWindow = newestMet === -Infinity;
  // One date is a whole day's changes. An id that is there again with other values may have been given out anew.
  const { column } = watermark!;
  const isNewer = ({ ordinal }: Print): boolean =>
    ordinal > newestMet || (ordinal === newestMet && column.type.kind === 'date');
  const hasKeys = group.layout.keys.length > 0;
  const isRenumbered = isWholeWindow && isNumber(column) && sharesOrdinal(group.list, prints!, inRange);
  const isGone = (print: Print): boolean => !hasKeys || isRenumbered || !isSuperseded(print, prints!, true);

  const keys: number[] = [];
  let [vanished, changed] = [0, 0];
  for (const print of group.delivered!.notMet()) {
    if (!inRange(print) || !isNewer(print)) continue;
    changed++;
    if (isGone(print) && ++vanished <= KEYS_KEPT) keys.push(print.key);
  }
  const isNews =
    isRewritten ||
    vanished > (position.window?.vanished ?? 0) ||
    (isReplaced && (changed > 0 || isWholeWindow));
  return {
    doubt: isNews ? { ...blank, keys, isWholeWindow, isRenumbered } : undefined,
    vanished: vanished || undefined,
  };
}

/** One value that all rows share, as a batch's number, tells nothing. */
function sharesOrdinal(before: PrintList, now: PrintList, inRange: (print: Print) => boolean): boolean {
  const ordinals = new Set<number>();
  for (const print of before) if (inRange(print) && ordinals.size < KEYS_KEPT) ordinals.add(print.ordinal);
  for (const { ordinal } of ordinals.size > 1 ? now : []) if (ordinals.has(ordinal)) return true;
  return false;
}
