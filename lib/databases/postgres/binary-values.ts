/**
 * From PostgreSQL's binary form of a value to the text that the server would have sent. Each function writes
 * at `at`, and gives the offset after that. Usual values make no string.
 */
import { BACKSLASH } from '../../data/batch.ts';
import { ESCAPE_LETTER } from '../../data/escapes.ts';
import { floatText } from '../../data/float-text.ts';
import { dateOfEpochDay, momentOfEpochSecond, momentText, pad, SECONDS_A_DAY } from '../../data/moment.ts';
import { isPlainDay, putFour, putPlainDate, putTime, putTwo } from '../../data/value-bytes.ts';

const ZERO = 0x30;
const PLUS = 0x2b;
const MINUS = 0x2d;
const POINT = 0x2e;
const SPACE = 0x20;
const GREATEST_INT32 = 0x7fffffff;
/** The server counts from the year 2000. */
const EPOCH_DAY = 10_957;
const NUMERIC_NEGATIVE = 0x4000;
const SPECIAL_NUMERICS: Record<number, string> = { 0xc000: 'NaN', 0xd000: 'Infinity', 0xf000: '-Infinity' };

export function putAscii(text: string, out: DataView, at: number): number {
  for (let index = 0; index < text.length; index++) out.setUint8(at + index, text.charCodeAt(index));
  return at + text.length;
}

export function putInteger(value: number, out: DataView, at: number): number {
  if (value < 0 || value > GREATEST_INT32) return putAscii(`${value}`, out, at);
  let end = at + 1;
  for (let limit = 10; limit <= value; limit *= 10) end++;
  for (let place = end - 1, rest = value | 0; place >= at; place--, rest = (rest / 10) | 0)
    out.setUint8(place, ZERO + (rest % 10));
  return end;
}

export function putBigInteger(view: DataView, from: number, out: DataView, at: number): number {
  return view.getInt32(from) === 0
    ? putInteger(view.getUint32(from + 4), out, at)
    : putAscii(`${view.getBigInt64(from)}`, out, at);
}

export function putDouble(value: number, out: DataView, at: number): number {
  // No other text of at most 15 digits gives the same double, so this one is the shortest.
  const millionths = Math.round(value * 1e6);
  if (value >= 1e-4 && value < 1e9 && millionths / 1e6 === value) {
    const whole = Math.floor(value) | 0;
    return putMillionths((millionths - whole * 1e6) | 0, out, putInteger(whole, out, at));
  }
  const isHuge = Math.abs(value) > Number.MAX_SAFE_INTEGER && Number.isFinite(value);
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
  at = putInteger(weight >= 0 && count > 0 ? view.getUint16(from + 8) : 0, out, at);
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

export function putClock(
  view: DataView,
  from: number,
  kind: 'time' | 'timestamp' | 'timestamptz',
  out: DataView,
  start: number,
): number {
  // A count of microseconds would not be exact in a number, but one of 64 at a time is.
  const low = view.getInt32(from + 4);
  const units = view.getInt32(from) * 2 ** 26 + (low >>> 6);
  const seconds = Math.floor(units / 15_625);
  const micros = ((units - seconds * 15_625) << 6) | (low & 63);
  if (kind === 'time') return putMillionths(micros, out, putTime(seconds | 0, out, start));
  const day = Math.floor(seconds / SECONDS_A_DAY);
  if (!isPlainDay(day + EPOCH_DAY))
    return putAscii(distantText(view.getBigInt64(from), kind === 'timestamptz'), out, start);
  let at = putPlainDate((day | 0) + EPOCH_DAY, out, start);
  out.setUint8(at++, SPACE);
  at = putMillionths(micros, out, putTime((seconds - day * SECONDS_A_DAY) | 0, out, at));
  if (kind === 'timestamp') return at;
  out.setUint8(at, PLUS);
  return putTwo(0, out, at + 1);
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
  out.setUint8(at, POINT);
  let end = putFour(count % 10_000, out, putTwo((count / 10_000) | 0, out, at + 1));
  while (out.getUint8(end - 1) === ZERO) end--;
  return end;
}

export function putText(view: DataView, from: number, to: number, out: DataView, start: number): number {
  let at = start;
  for (let index = from; index < to;) {
    const word = index + 4 <= to ? view.getInt32(index, true) : 0;
    if (isPlain(word)) {
      out.setInt32(at, word, true);
      index += 4;
      at += 4;
    } else {
      const byte = view.getUint8(index++);
      if (ESCAPE_LETTER[byte] !== 0) out.setUint8(at++, BACKSLASH);
      out.setUint8(at++, ESCAPE_LETTER[byte] || byte);
    }
  }
  return at;
}

/** True if none of four bytes is a backslash, or below 14 as all others that have an escape are. */
function isPlain(word: number): boolean {
  const others = word ^ 0x5c5c5c5c;
  return ((((word - 0x0e0e0e0e) & ~word) | ((others - 0x01010101) & ~others)) & 0x80808080) === 0;
}
