import { SECONDS_A_DAY } from '../../data/moment.ts';
import * as spelling from '../../data/value-bytes.ts';
import type { ByteWriter } from '../byte-writer.ts';

// Each of these writes a usual value's canonical text with no string in between. For any other value it writes
// nothing, and gives false.

const ZERO = 0x30;
const HYPHEN = 0x2d;
const FULL_STOP = 0x2e;
const SPACE = 0x20;
const UTC = Buffer.from('+00');
const POWERS_OF_TEN = Array.from({ length: 17 }, (_, power) => Number(`1e${power}`));
const UUID_BYTES = 16;
const UUID_LENGTH = 36;

let viewed: Buffer | undefined;
let view: DataView;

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
  if (!spelling.isPlainDay(days)) return false;
  output.length = spelling.putPlainDate(days | 0, roomIn(output), output.length);
  return true;
}

export function putTimestamp(ticks: number, digits: number, zoned: boolean, output: ByteWriter): boolean {
  if (ticks < 0 || !Number.isSafeInteger(ticks)) return false;
  const unit = POWERS_OF_TEN[digits]!;
  const seconds = Math.floor(ticks / unit);
  const days = Math.floor(seconds / SECONDS_A_DAY);
  if (!putDate(days, output)) return false;
  output.putByte(SPACE);
  output.length = spelling.putTime((seconds - days * SECONDS_A_DAY) | 0, roomIn(output), output.length);
  const fraction = ticks - seconds * unit;
  if (fraction > 0) {
    putField(FULL_STOP, fraction, digits, output);
    while (output.bytes[output.length - 1] === ZERO) output.length--;
  }
  if (zoned) output.put(UTC);
  return true;
}

export function putUuid(bytes: Uint8Array, output: ByteWriter): boolean {
  if (bytes.length !== UUID_BYTES) return false;
  const room = roomIn(output);
  // The bytes are read from behind the place of their text, so that they need no view of their own.
  const behind = output.length + UUID_LENGTH;
  output.bytes.set(bytes, behind);
  output.length = spelling.putUuid(room, behind, room, output.length);
  return true;
}

/** Has room for any of these values. A view costs more than a value, so the last one is kept. */
function roomIn(output: ByteWriter): DataView {
  const bytes = output.reserve(UUID_LENGTH + UUID_BYTES);
  if (bytes === viewed) return view;
  viewed = bytes;
  return (view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length));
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
