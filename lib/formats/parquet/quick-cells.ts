import { SECONDS_A_DAY, dateOfEpochDay } from '../../data/moment.ts';
import type { ByteWriter } from '../byte-writer.ts';

// Each of these writes a usual value's canonical text with no string in between. For any other value it writes
// nothing, and gives false.

const ZERO = 0x30;
const HYPHEN = 0x2d;
const FULL_STOP = 0x2e;
const COLON = 0x3a;
const SPACE = 0x20;
const UTC = Buffer.from('+00');
const HEX_DIGITS = Buffer.from('0123456789abcdef');
const POWERS_OF_TEN = Array.from({ length: 17 }, (_, power) => Number(`1e${power}`));
/** 0001-01-01 and 9999-12-31. */
const [FIRST_DAY, LAST_DAY] = [-719_162, 2_932_896];

export function putDecimal(unscaled: number, scale: number, output: ByteWriter): boolean {
  const unit = POWERS_OF_TEN[scale];
  if (unit === undefined || !Number.isSafeInteger(unscaled)) return false;
  if (unscaled < 0) output.putByte(HYPHEN);
  const size = Math.abs(unscaled);
  const whole = Math.floor(size / unit);
  let width = 1;
  while (whole >= POWERS_OF_TEN[width]!) width++;
  putDigits(whole, width, output);
  if (scale > 0) putField(FULL_STOP, size - whole * unit, scale, output);
  return true;
}

export function putDate(days: number, output: ByteWriter): boolean {
  if (!(days >= FIRST_DAY && days <= LAST_DAY)) return false;
  const { year, month, day } = dateOfEpochDay(days);
  putDigits(year, 4, output);
  putField(HYPHEN, month, 2, output);
  putField(HYPHEN, day, 2, output);
  return true;
}

export function putTimestamp(ticks: number, digits: number, zoned: boolean, output: ByteWriter): boolean {
  if (ticks < 0 || !Number.isSafeInteger(ticks)) return false;
  const unit = POWERS_OF_TEN[digits]!;
  const seconds = Math.floor(ticks / unit);
  const days = Math.floor(seconds / SECONDS_A_DAY);
  if (!putDate(days, output)) return false;
  const clock = seconds - days * SECONDS_A_DAY;
  putField(SPACE, Math.floor(clock / 3600), 2, output);
  putField(COLON, Math.floor(clock / 60) % 60, 2, output);
  putField(COLON, clock % 60, 2, output);
  const fraction = ticks - seconds * unit;
  if (fraction > 0) {
    putField(FULL_STOP, fraction, digits, output);
    while (output.bytes[output.length - 1] === ZERO) output.length--;
  }
  if (zoned) output.put(UTC);
  return true;
}

export function putUuid(bytes: Uint8Array, output: ByteWriter): boolean {
  if (bytes.length !== 16) return false;
  const target = output.reserve(36);
  let written = output.length;
  for (let at = 0; at < 16; at++) {
    if (at === 4 || at === 6 || at === 8 || at === 10) target[written++] = HYPHEN;
    target[written++] = HEX_DIGITS[bytes[at]! >> 4]!;
    target[written++] = HEX_DIGITS[bytes[at]! & 15]!;
  }
  output.length = written;
  return true;
}

function putField(mark: number, number: number, width: number, output: ByteWriter): void {
  output.putByte(mark);
  putDigits(number, width, output);
}

function putDigits(number: number, width: number, output: ByteWriter): void {
  const target = output.reserve(width);
  const start = output.length;
  for (let at = start + width - 1, rest = number; at >= start; at--) {
    const tens = Math.floor(rest / 10);
    target[at] = ZERO + (rest - tens * 10);
    rest = tens;
  }
  output.length += width;
}
