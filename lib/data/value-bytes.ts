/**
 * Spells parts of canonical text with no string in between. Each function writes at `at`, where there
 * must be room, and gives the offset after that.
 */

const HYPHEN = 0x2d;
const COLON = 0x3a;
/** Two characters each, to be written at once. */
const HEX_PAIRS = Uint16Array.from({ length: 256 }, (_, byte) => pairOf(byte.toString(16)));
const DIGIT_PAIRS = Uint16Array.from({ length: 100 }, (_, number) => pairOf(`${number}`));

/** 0001-01-01 and 9999-12-31, in days since 1970. */
const FIRST_PLAIN_DAY = -719_162;
const LAST_PLAIN_DAY = 2_932_896;

export function isPlainDay(day: number): boolean {
  return day >= FIRST_PLAIN_DAY && day <= LAST_PLAIN_DAY;
}

/** For a plain day. It counts from 1 March of the year 0, so that a leap day ends its year and century. */
export function putPlainDate(day: number, out: DataView, at: number): number {
  const quarters = 4 * (day + 719_468) + 3;
  const century = (quarters / 146_097) | 0;
  const inCentury = (quarters - century * 146_097) | 3;
  const years = (inCentury / 1461) | 0;
  const inYear = (inCentury - years * 1461) >> 2;
  const months = ((5 * inYear + 2) / 153) | 0;
  putFour(century * 100 + years + (months >= 10 ? 1 : 0), out, at);
  out.setUint8(at + 4, HYPHEN);
  out.setUint8(at + 7, HYPHEN);
  putTwo(months >= 10 ? months - 9 : months + 3, out, at + 5);
  return putTwo(inYear - (((153 * months + 2) / 5) | 0) + 1, out, at + 8);
}

export function putTime(seconds: number, out: DataView, at: number): number {
  putTwo((seconds / 3600) | 0, out, at);
  putTwo(((seconds / 60) | 0) % 60, out, at + 3);
  out.setUint8(at + 2, COLON);
  out.setUint8(at + 5, COLON);
  return putTwo(seconds % 60, out, at + 6);
}

export function putUuid(view: DataView, from: number, out: DataView, start: number): number {
  let at = start;
  for (let index = 0; index < 16; index += 2, at += 4) {
    if (index >= 4 && index <= 10) out.setUint8(at++, HYPHEN);
    const word = view.getUint16(from + index);
    out.setInt32(at, (HEX_PAIRS[word >> 8]! << 16) | HEX_PAIRS[word & 255]!);
  }
  return at;
}

export function putHex(view: DataView, from: number, to: number, out: DataView, at: number): number {
  for (let index = 0; index < to - from; index++)
    out.setUint16(at + 2 * index, HEX_PAIRS[view.getUint8(from + index)]!);
  return at + 2 * (to - from);
}

export function putFour(value: number, out: DataView, at: number): number {
  return putTwo(value % 100, out, putTwo((value / 100) | 0, out, at));
}

export function putTwo(value: number, out: DataView, at: number): number {
  out.setUint16(at, DIGIT_PAIRS[value]!);
  return at + 2;
}

function pairOf(digits: string): number {
  return Buffer.from(digits.padStart(2, '0')).readUInt16BE();
}
