/**
 * Spells parts of canonical text with no string in between. Each function writes at `at`, where there
 * must be room, and gives the offset after that. A write costs more than arithmetic, so characters are
 * gathered four to a word, the first in its lowest byte. `| 0` lets V8 divide in whole numbers.
 */

const HYPHEN = 0x2d;
const COLON = 0x3a;

/** 0001-01-01 and 9999-12-31, in days since 1970. */
const FIRST_PLAIN_DAY = -719_162;
const LAST_PLAIN_DAY = 2_932_896;

export function isPlainDay(day: number): boolean {
  return day >= FIRST_PLAIN_DAY && day <= LAST_PLAIN_DAY;
}

/** For a plain day. It counts from 1 March of the year 0, so that a leap day ends its year and century. */
export function putPlainDate(day: number, out: DataView, at: number): number {
  const quarters = (4 * (day + 719_468) + 3) | 0;
  const century = (quarters / 146_097) | 0;
  const inCentury = (quarters - century * 146_097) | 3;
  const years = (inCentury / 1461) | 0;
  const inYear = (inCentury - years * 1461) >> 2;
  const months = (((5 * inYear + 2) | 0) / 153) | 0;
  const carry = months >= 10 ? 1 : 0;
  const monthAndDay = twoPairs(months + 3 - 12 * carry, inYear - ((((153 * months + 2) | 0) / 5) | 0) + 1);
  out.setInt32(at, fourDigits(century * 100 + years + carry), true);
  out.setInt32(at + 4, HYPHEN | ((monthAndDay & 0xffff) << 8) | (HYPHEN << 24), true);
  out.setUint16(at + 8, monthAndDay >> 16, true);
  return at + 10;
}

export function putTime(seconds: number, out: DataView, at: number): number {
  const minutes = ((seconds | 0) / 60) | 0;
  const hours = (minutes / 60) | 0;
  const rest = twoPairs(minutes - hours * 60, seconds - minutes * 60);
  out.setInt32(at, (twoPairs(hours, 0) & 0xffff) | (COLON << 16) | (rest << 24), true);
  out.setInt32(at + 4, ((rest >> 8) & 0xff) | (COLON << 8) | (rest & ~0xffff), true);
  return at + 8;
}

export function putUuid(view: DataView, from: number, out: DataView, at: number): number {
  putEightHex(view.getInt32(from, true), out, at, at + 4);
  putEightHex(view.getInt32(from + 4, true), out, at + 9, at + 14);
  putEightHex(view.getInt32(from + 8, true), out, at + 19, at + 24);
  putEightHex(view.getInt32(from + 12, true), out, at + 28, at + 32);
  for (let place = 8; place < 24; place += 5) out.setUint8(at + place, HYPHEN);
  return at + 36;
}

function putEightHex(bytes: number, out: DataView, first: number, second: number): void {
  out.setInt32(first, fourHexDigits(bytes & 0xffff), true);
  out.setInt32(second, fourHexDigits(bytes >>> 16), true);
}

export function putHex(view: DataView, from: number, to: number, out: DataView, at: number): number {
  for (let index = 0; index < to - from; index++)
    out.setUint16(at + 2 * index, fourHexDigits(view.getUint8(from + index)), true);
  return at + 2 * (to - from);
}

/** Of a number below 10,000. The product and shift divide it by 100. */
export function fourDigits(number: number): number {
  const hundreds = Math.imul(number, 5243) >> 19;
  return twoPairs(hundreds, number - hundreds * 100);
}

/** Of two numbers below 100. The product and shift divide both by 10. */
function twoPairs(first: number, second: number): number {
  const both = first | (second << 16);
  const tens = (Math.imul(both, 103) >> 10) & 0x000f000f;
  return tens | ((both - tens * 10) << 8) | 0x30303030;
}

/** Of two bytes, the first the lower. A digit above 9 is moved on by 39, to the letters. */
function fourHexDigits(bytes: number): number {
  const apart = (bytes & 0xff) | ((bytes >> 8) << 16);
  const digits = ((apart >> 4) & 0x000f000f) | ((apart & 0x000f000f) << 8);
  return (digits + 0x30303030 + (((digits + 0x06060606) >> 4) & 0x01010101) * 39) | 0;
}
