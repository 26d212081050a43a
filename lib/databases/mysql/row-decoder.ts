import { BACKSLASH, BATCH_BYTES, NEWLINE, RowBatch, TAB } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { ESCAPE_LETTER } from '../../data/escapes.ts';
import { floatText } from '../../data/float-text.ts';
import { isRealDate } from '../../data/moment.ts';
import type { AdjustedInRow } from '../database.ts';
import { formatTimestamp, parseMoment, shiftToUtc } from '../time-text.ts';
import { hasFlag, WIRE, type Field } from './wire.ts';

const ZERO = 0x30;
const MINUS = 0x2d;
const SPACE = 0x20;
const COLON = 0x3a;
const POINT = 0x2e;

/** The most text that a value of fixed size, or a NULL, can become. */
const FIXED_CELL_BYTES = 40;

/** Writes the value that starts at `at`, and gives the offset after it. */
type CellDecoder = (packet: Buffer, at: number) => number;

/**
 * Turns row packets of the binary protocol straight into batches. The text protocol would cut a FLOAT
 * to six digits, and the driver's own parser makes a string or a `Date` of every value.
 */
export class RowDecoder {
  readonly #cells: CellDecoder[];
  readonly #adjusted: AdjustedInRow;
  readonly #offsetMinutes: number;
  #out = Buffer.alloc(0);
  #size = 0;
  #rowEnds: number[] = [];
  #rowsRead = 0;
  /** Where the value whose length was read last begins. */
  #valueStart = 0;

  /** `offsetMinutes` is the session's, in which the server shows TIMESTAMP values. */
  constructor(fields: Field[], columns: Column[], offsetMinutes: number, adjusted: AdjustedInRow) {
    this.#offsetMinutes = offsetMinutes;
    this.#adjusted = adjusted;
    this.#cells = fields.map((field, index) => this.#decoderFor(field, columns[index]!));
  }

  /** Gives a batch when this row fills one. */
  add(packet: Buffer, start: number, end: number): RowBatch | undefined {
    const cells = this.#cells;
    this.#reserve(2 * (end - start) + cells.length * FIXED_CELL_BYTES);
    this.#rowsRead++;
    // A header byte, then a bitmap of NULLs whose first two bits are unused.
    let at = start + 1 + ((cells.length + 9) >> 3);
    for (let column = 0; column < cells.length; column++) {
      if (packet[start + 1 + ((column + 2) >> 3)]! & (1 << ((column + 2) & 7))) this.#ascii('\\N');
      else at = cells[column]!(packet, at);
      this.#out[this.#size++] = TAB;
    }
    this.#out[this.#size - 1] = NEWLINE;
    this.#rowEnds.push(this.#size);
    return this.#size >= BATCH_BYTES ? this.flush() : undefined;
  }

  flush(): RowBatch | undefined {
    if (this.#size === 0) return undefined;
    const batch = new RowBatch(this.#out.subarray(0, this.#size), new Uint32Array(this.#rowEnds));
    this.#out = Buffer.alloc(0);
    this.#size = 0;
    this.#rowEnds = [];
    return batch;
  }

  #reserve(bytes: number): void {
    if (this.#size + bytes <= this.#out.length) return;
    const larger = Buffer.allocUnsafe(Math.max(BATCH_BYTES + 16_384, this.#size + bytes));
    this.#out.copy(larger, 0, 0, this.#size);
    this.#out = larger;
  }

  #decoderFor(field: Field, column: Column): CellDecoder {
    const unsigned = hasFlag(field, 'unsigned');
    switch (field.columnType) {
      case WIRE.tiny:
        return this.#integerDecoder(1, unsigned);
      case WIRE.short:
      case WIRE.year:
        return this.#integerDecoder(2, unsigned);
      case WIRE.long:
      case WIRE.int24:
        return this.#integerDecoder(4, unsigned);
      case WIRE.longLong:
        return (packet, at) => this.#longInteger(packet, at, unsigned);
      case WIRE.float:
        return (packet, at) => (this.#ascii(floatText(packet.readFloatLE(at), 32)), at + 4);
      case WIRE.double:
        return (packet, at) => (this.#ascii(floatText(packet.readDoubleLE(at), 64)), at + 8);
      case WIRE.date:
      case WIRE.dateTime:
      case WIRE.timestamp:
        return (packet, at) => this.#dateTime(packet, at, column);
      case WIRE.time:
        return (packet, at) => this.#time(packet, at);
      case WIRE.bit:
        return (packet, at) => this.#bits(packet, at, column);
      default:
        if (column.type.kind === 'binary') return (packet, at) => this.#binary(packet, at);
        if (hasFlag(field, 'zeroFill')) return (packet, at) => this.#zeroFilled(packet, at);
        return (packet, at) => this.#text(packet, at);
    }
  }

  #integerDecoder(bytes: number, unsigned: boolean): CellDecoder {
    return (packet, at) => {
      this.#integer(unsigned ? packet.readUIntLE(at, bytes) : packet.readIntLE(at, bytes));
      return at + bytes;
    };
  }

  #longInteger(packet: Buffer, at: number, unsigned: boolean): number {
    if (packet.readInt32LE(at + 4) === 0) this.#integer(packet.readUInt32LE(at));
    else this.#ascii(String(unsigned ? packet.readBigUInt64LE(at) : packet.readBigInt64LE(at)));
    return at + 8;
  }

  #integer(value: number): void {
    if (value < 0) this.#out[this.#size++] = MINUS;
    const magnitude = Math.abs(value);
    let width = 1;
    for (let limit = 10; magnitude >= limit; limit *= 10) width++;
    this.#digits(magnitude, width);
  }

  /** The value is below 2^32. */
  #digits(value: number, width: number): void {
    const out = this.#out;
    for (let at = this.#size + width - 1; at >= this.#size; at--) {
      const rest = (value / 10) >>> 0;
      out[at] = ZERO + value - rest * 10;
      value = rest;
    }
    this.#size += width;
  }

  #twoDigitsAfter(separator: number, value: number): void {
    this.#out[this.#size++] = separator;
    this.#digits(value, 2);
  }

  #ascii(text: string): void {
    const out = this.#out;
    for (let index = 0; index < text.length; index++) out[this.#size + index] = text.charCodeAt(index);
    this.#size += text.length;
  }

  /** A length byte, then year, month, day, hour, minute, second and microseconds, as far as they are not zero. */
  #dateTime(packet: Buffer, at: number, column: Column): number {
    const length = packet[at]!;
    const end = at + 1 + length;
    if (length === 0) {
      this.#zeroDate(column);
      return end;
    }
    const year = packet.readUInt16LE(at + 1);
    if (year === 0 || !isRealDate(year, packet[at + 3]!, packet[at + 4]!)) {
      throw this.#refusal(
        column,
        `is a day that no calendar has, such as 2023-05-00. Correct it, or select cast(${column.name} as char) in its place`,
      );
    }
    const start = this.#size;
    this.#digits(year, 4);
    this.#twoDigitsAfter(MINUS, packet[at + 3]!);
    this.#twoDigitsAfter(MINUS, packet[at + 4]!);
    if (column.type.kind !== 'timestamp') return end;
    this.#out[this.#size++] = SPACE;
    this.#clock(packet, at + 5, end);
    if (column.type.zoned) this.#endInUtc(start);
    return end;
  }

  #endInUtc(start: number): void {
    if (this.#offsetMinutes === 0) return this.#ascii('+00');
    const local = parseMoment(this.#out.toString('latin1', start, this.#size))!;
    this.#size = start;
    this.#ascii(formatTimestamp(shiftToUtc({ ...local, offset: this.#offsetMinutes * 60 })));
  }

  #zeroDate(column: Column): void {
    if (!column.nullable) {
      throw this.#refusal(column, 'is a zero date, in a key. Correct it, or leave the row out of the query');
    }
    this.#ascii('\\N');
    this.#adjusted(column.name, 'a zero date became NULL', this.#rowsRead - 1);
  }

  /** A length byte, then sign, days (four bytes), hour, minute, second and microseconds. */
  #time(packet: Buffer, at: number): number {
    const end = at + 1 + packet[at]!;
    const isZero = end === at + 1;
    if (!isZero && packet[at + 1] === 1) this.#out[this.#size++] = MINUS;
    this.#clock(packet, at + 6, end, isZero ? 0 : packet.readUInt32LE(at + 2));
    return end;
  }

  #clock(packet: Buffer, at: number, end: number, days = 0): void {
    if (at >= end) return this.#ascii('00:00:00');
    const hours = days * 24 + packet[at]!;
    this.#digits(hours, hours < 100 ? 2 : 3);
    this.#twoDigitsAfter(COLON, packet[at + 1]!);
    this.#twoDigitsAfter(COLON, packet[at + 2]!);
    const microseconds = at + 3 < end ? packet.readUInt32LE(at + 3) : 0;
    if (microseconds === 0) return;
    this.#out[this.#size++] = POINT;
    this.#digits(microseconds, 6);
    while (this.#out[this.#size - 1] === ZERO) this.#size--;
  }

  /** Reads a value's length, and gives the offset after the value. */
  #valueEnd(packet: Buffer, at: number): number {
    const first = packet[at]!;
    if (first < 0xfb) return (this.#valueStart = at + 1) + first;
    const lengthBytes = first === 0xfc ? 2 : first === 0xfd ? 3 : 8;
    this.#valueStart = at + 1 + lengthBytes;
    return this.#valueStart + packet.readUIntLE(at + 1, Math.min(lengthBytes, 6));
  }

  #text(packet: Buffer, at: number): number {
    const end = this.#valueEnd(packet, at);
    const out = this.#out;
    let size = this.#size;
    for (let offset = this.#valueStart; offset < end; offset++) {
      const byte = packet[offset]!;
      const letter = ESCAPE_LETTER[byte]!;
      if (letter !== 0) out[size++] = BACKSLASH;
      out[size++] = letter || byte;
    }
    this.#size = size;
    return end;
  }

  #binary(packet: Buffer, at: number): number {
    const end = this.#valueEnd(packet, at);
    this.#ascii('\\\\x');
    this.#size += this.#out.write(packet.toString('hex', this.#valueStart, end), this.#size, 'latin1');
    return end;
  }

  #zeroFilled(packet: Buffer, at: number): number {
    const end = this.#valueEnd(packet, at);
    this.#ascii(packet.toString('latin1', this.#valueStart, end).replace(/^0+(?=\d)/, ''));
    return end;
  }

  #bits(packet: Buffer, at: number, column: Column): number {
    const end = this.#valueEnd(packet, at);
    // A computed BIT(1) comes as the digit 0 or 1, whose lowest bit says the same.
    if (column.type.kind === 'boolean') this.#ascii(packet[end - 1]! & 1 ? 't' : 'f');
    else this.#ascii(String(BigInt(`0x0${packet.toString('hex', this.#valueStart, end)}`)));
    return end;
  }

  #refusal(column: Column, problem: string): Error {
    return terminal(`Column ${column.name}, row ${this.#rowsRead}: the value ${problem}.`);
  }
}
