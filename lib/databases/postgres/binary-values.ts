/**
 * From PostgreSQL's binary form of a value to the text that the server would have sent. Each function writes
 * at `at`, and gives the offset after that. Usual values make no string.
 */
import { floatText } from '../../data/float-text.ts';
import { dateOfEpochDay, momentOfEpochSecond, momentText, pad, SECONDS_A_DAY } from '../../data/moment.ts';
import { fourDigits, isPlainDay, putPlainDate, putTime } from '../../data/value-bytes.ts';

const MINUS = 0x2d;
const POINT = 0x2e;
const SPACE = 0x20;
const GREATEST_INT32 = 0x7fffffff;
/** The server counts from the year 2000. */
const EPOCH_DAY = 10_957;
/** A count of microseconds would not be exact in a number, but one of ticks, 64 at a time, is. */
const TICKS_A_SECOND = 15_625;
const TICKS_A_DAY = TICKS_A_SECOND * SECONDS_A_DAY;
const UTC = Buffer.from('+00 ').readInt32LE();
const NUMERIC_NEGATIVE = 0x4000;
const SPECIAL_NUMERICS: Record<number, string> = { 0xc000: 'NaN', 0xd000: 'Infinity', 0xf000: '-Infinity' };

export function putAscii(text: string, out: DataView, at: number): number {
  for (let index = 0; index < text.length; index++) out.setUint8(at + index, text.charCodeAt(index));
  return at + text.length;
}

/** For 32 bits. */
export function putInteger(value: number, out: DataView, at: number): number {
  if (value >= 0) return putNatural(value, out, at);
  out.setUint8(at, MINUS);
  return putLarge(0, -value, out, at + 1);
}

export function putBigInteger(view: DataView, from: number, out: DataView, at: number): number {
  const high = view.getInt32(from);
  const low = view.getInt32(from + 4);
  if (high === low >> 31) return putInteger(low, out, at);
  if (high >= 0) return putLarge(high, low >>> 0, out, at);
  out.setUint8(at, MINUS);
  return putLarge(low === 0 ? -high : ~high, -low >>> 0, out, at + 1);
}

/** For a number in two halves of 32 bits. A long division by 10,000 keeps each step exact. */
function putLarge(high: number, low: number, out: DataView, at: number): number {
  if (high === 0 && low <= GREATEST_INT32) return putNatural(low | 0, out, at);
  const upper = Math.floor(high / 10_000);
  const rest = (high - upper * 10_000) * 2 ** 32 + low;
  const lower = Math.floor(rest / 10_000);
  return putFour((rest - lower * 10_000) | 0, out, putLarge(upper, lower, out, at));
}

/** For 31 bits. */
function putNatural(value: number, out: DataView, at: number): number {
  if (value < 10_000) return putUpToFour(value, out, at);
  const high = ((value | 0) / 10_000) | 0;
  return putFour(
    value - high * 10_000,
    out,
    high < 10_000 ? putUpToFour(high, out, at) : putNatural(high, out, at),
  );
}

/** For a number below 10,000, without its leading zeros. */
function putUpToFour(value: number, out: DataView, at: number): number {
  const word = fourDigits(value);
  const significant = (word & 0x0f0f0f0f) | 0x01000000;
  const zeros = (31 - Math.clz32(significant & -significant)) >> 3;
  out.setInt32(at, word >> (zeros << 3), true);
  return at + 4 - zeros;
}

function putFour(value: number, out: DataView, at: number): number {
  out.setInt32(at, fourDigits(value), true);
  return at + 4;
}

export function putDouble(value: number, out: DataView, at: number): number {
  // No other text of at most 15 digits gives the same double, so this one is the shortest.
  const size = Math.abs(value);
  const millionths = Math.round(size * 1e6);
  if (size >= 1e-4 && size < 1e9 && millionths / 1e6 === size) {
    const whole = size | 0;
    out.setUint8(at, MINUS);
    return putMillionths(
      (millionths - whole * 1e6) | 0,
      out,
      putNatural(whole, out, value < 0 ? at + 1 : at),
    );
  }
  const isHuge = size > Number.MAX_SAFE_INTEGER && Number.isFinite(value);
  return putAscii(isHuge ? hugeDoubleText(value) : floatText(value, 64), out, at);
}

/** The server passes over a text that lies just halfway between two doubles, as 1e+23 does. */
function hugeDoubleText(value: number): string {
  for (let text = value.toExponential(); ;) {
    const [digits = '', exponent] = text.replace(/[-.]/g, '').split('e');
    const whole = BigInt(digits.padEnd(Number(exponent) + 1, '0'));
    const isInside = [`${whole}.1`, `${whole - 1n}.9`].every((near) => Number(near) === Math.abs(value));
    if (isInside || digits.length >= 17) return text;
    text = value.toExponential(digits.length);
  }
}

/** The most characters that the numeric at `from` has. */
export function numericLength(view: DataView, from: number): number {
  return 4 * Math.max(view.getInt16(from + 2), 0) + view.getUint16(from + 6) + 12;
}

/** A header of count, weight, sign and scale, and then words of four digits, aligned at the point. */
export function putNumeric(view: DataView, from: number, out: DataView, start: number): number {
  const count = view.getUint16(from);
  const weight = view.getInt16(from + 2);
  const sign = view.getUint16(from + 4);
  const scale = view.getUint16(from + 6);
  if (sign > NUMERIC_NEGATIVE) return putAscii(SPECIAL_NUMERICS[sign]!, out, start);
  let at = start;
  if (sign === NUMERIC_NEGATIVE) out.setUint8(at++, MINUS);
  at = putUpToFour(weight >= 0 && count > 0 ? view.getUint16(from + 8) : 0, out, at);
  for (let word = 1; word <= weight; word++)
    at = putFour(word < count ? view.getUint16(from + 8 + 2 * word) : 0, out, at);
  if (scale === 0) return at;
  out.setUint8(at++, POINT);
  const end = at + scale;
  for (let word = weight + 1; at < end; word++)
    at = putFour(word >= 0 && word < count ? view.getUint16(from + 8 + 2 * word) : 0, out, at);
  return end;
}

export function putDate(day: number, out: DataView, at: number): number {
  if (isPlainDay(day + EPOCH_DAY)) return putPlainDate(day + EPOCH_DAY, out, at);
  if (day === GREATEST_INT32 || day === ~GREATEST_INT32) return putAscii(infinity(day > 0), out, at);
  return putAscii(momentText({ date: dateOfEpochDay(day + EPOCH_DAY) }), out, at);
}

export function putTimeOfDay(view: DataView, from: number, out: DataView, at: number): number {
  const low = view.getInt32(from + 4);
  return putClock((view.getInt32(from) << 26) | (low >>> 6), low, out, at);
}

export function putTimestamp(
  view: DataView,
  from: number,
  zoned: boolean,
  out: DataView,
  start: number,
): number {
  const low = view.getInt32(from + 4);
  const ticks = view.getInt32(from) * 2 ** 26 + (low >>> 6);
  const day = Math.floor(ticks / TICKS_A_DAY);
  if (!isPlainDay(day + EPOCH_DAY)) return putAscii(distantText(view.getBigInt64(from), zoned), out, start);
  let at = putPlainDate((day | 0) + EPOCH_DAY, out, start);
  out.setUint8(at, SPACE);
  at = putClock((ticks - day * TICKS_A_DAY) | 0, low, out, at + 1);
  if (!zoned) return at;
  out.setInt32(at, UTC, true);
  return at + 3;
}

/** `lowMicros` has the six bits that ticks leave out. */
function putClock(ticks: number, lowMicros: number, out: DataView, at: number): number {
  const seconds = ((ticks | 0) / TICKS_A_SECOND) | 0;
  return putMillionths(
    ((ticks - seconds * TICKS_A_SECOND) << 6) | (lowMicros & 63),
    out,
    putTime(seconds, out, at),
  );
}

function distantText(micros: bigint, zoned: boolean): string {
  if (micros === 2n ** 63n - 1n || micros === -(2n ** 63n)) return infinity(micros > 0n);
  const fraction = ((micros % 1_000_000n) + 1_000_000n) % 1_000_000n;
  const second = Number((micros - fraction) / 1_000_000n) + EPOCH_DAY * SECONDS_A_DAY;
  return momentText({
    ...momentOfEpochSecond(second, pad(Number(fraction), 6)),
    offset: zoned ? 0 : undefined,
  });
}

function infinity(positive: boolean): string {
  return positive ? 'infinity' : '-infinity';
}

/** The point and the decimals, with no zeros at the end. */
function putMillionths(count: number, out: DataView, at: number): number {
  if (count === 0) return at;
  const thousandths = ((count | 0) / 1000) | 0;
  const first = (fourDigits(thousandths) & ~0xff) | POINT;
  const second = fourDigits((count - thousandths * 1000) * 10);
  out.setInt32(at, first, true);
  out.setInt32(at + 4, second, true);
  const significant = second & 0x0f0f0f0f;
  return significant === 0
    ? at + 4 - (Math.clz32(first & 0x0f0f0f0f) >> 3)
    : at + 8 - (Math.clz32(significant) >> 3);
}
