import type { Collation } from 'tedious/lib/collation.js';
import { decimalText } from '../../data/decimal-text.ts';
import { SECONDS_A_DAY } from '../../data/moment.ts';
import { momentAt, timeOfDay } from '../calendar.ts';
import { formatDate, formatTimestamp } from '../time-text.ts';
import { decoded } from './code-pages.ts';

type ReadValue = typeof import('tedious/lib/value-parser.js').readValue;

type Decode = (bytes: Buffer, scale: number) => string;

const DAYS_FROM_YEAR_1_TO_1970 = 719_162;
const DAYS_FROM_1900_TO_1970 = 25_567;

/** By the driver's name for the type; a type whose size is fixed has no length byte. */
const EXACT: Record<string, { decode: Decode; size?: number } | undefined> = {
  DecimalN: { decode: decimal },
  NumericN: { decode: decimal },
  MoneyN: { decode: money },
  Money: { decode: money, size: 8 },
  SmallMoney: { decode: money, size: 4 },
  Date: { decode: date },
  Time: { decode: time },
  DateTimeN: { decode: datetime },
  DateTime: { decode: datetime, size: 8 },
  SmallDateTime: { decode: datetime, size: 4 },
  DateTime2: { decode: datetime2 },
  DateTimeOffset: { decode: datetimeoffset },
};

/** By the code of the type that a `sql_variant` holds. */
const EXACT_IN_VARIANT: Record<number, Decode | undefined> = {
  0x28: date,
  0x29: time,
  0x2a: datetime2,
  0x2b: datetimeoffset,
  0x3a: datetime,
  0x3c: money,
  0x3d: datetime,
  0x6a: decimal,
  0x6c: decimal,
  0x7a: money,
};

/** `varchar` and `char`. */
const CHARS_IN_VARIANT = [0xa7, 0xaf];

/**
 * The driver turns decimals into floats and times into `Date`s, and has no setting against it. This wraps
 * its value reader so that they come as canonical text, and so a user's query needs no rewriting.
 */
export function exactly(readValue: ReadValue, readCollation: (bytes: Buffer) => Collation): ReadValue {
  return (bytes, offset, column, options) => {
    const { name } = column.type;
    if (name === 'Variant') {
      const read = readValue(bytes, offset, column, options);
      if (read.value === null || !CHARS_IN_VARIANT.includes(bytes[offset + 4]!))
        return variant(bytes, offset, read);
      // The driver looks for the collation after the greatest length, which in truth follows it.
      const collation = readCollation(bytes.subarray(offset + 6));
      const chars = Buffer.from(bytes.subarray(offset + 11, read.offset));
      chars.writeUInt16LE(chars.length - 2);
      const text = readValue(
        chars,
        0,
        { ...column, type: { ...column.type, name: 'VarChar' }, collation },
        options,
      );
      return { value: decoded(text.value as string, collation), offset: read.offset };
    }
    const exact = EXACT[name];
    if (!exact) return readValue(bytes, offset, column, options);
    const start = exact.size ? offset : offset + 1;
    const end = start + (exact.size ?? bytes[offset] ?? 0);
    // The driver's reader then asks for the next packet.
    if (end > bytes.length) return readValue(bytes, offset, column, options);
    const value = end === start ? null : exact.decode(bytes.subarray(start, end), column.scale ?? 0);
    return { value, offset: end };
  };
}

/** A variant is its length, its type, the size of its properties (the scale is the last), those, and the value. */
function variant(bytes: Buffer, offset: number, read: ReturnType<ReadValue>): ReturnType<ReadValue> {
  const decode = read.value === null ? undefined : EXACT_IN_VARIANT[bytes[offset + 4]!];
  if (!decode) return read;
  const start = offset + 6 + bytes[offset + 5]!;
  return { value: decode(bytes.subarray(start, read.offset), bytes[start - 1]!), offset: read.offset };
}

function decimal(bytes: Buffer, scale: number): string {
  let units = 0n;
  for (let at = bytes.length - 4; at > 0; at -= 4) units = (units << 32n) | BigInt(bytes.readUInt32LE(at));
  return decimalText(bytes[0] === 1 ? units : -units, scale);
}

/** `money` has its high half first. */
function money(bytes: Buffer): string {
  const first = BigInt(bytes.readInt32LE(0));
  return decimalText(bytes.length === 4 ? first : (first << 32n) + BigInt(bytes.readUInt32LE(4)), 4);
}

function date(bytes: Buffer): string {
  return formatDate(momentAt(startOfDay(bytes)));
}

function startOfDay(bytes: Buffer): number {
  return (bytes.readUIntLE(0, 3) - DAYS_FROM_YEAR_1_TO_1970) * SECONDS_A_DAY;
}

function time(bytes: Buffer, scale: number): string {
  return timeOfDay(...secondAndFraction(bytes, scale));
}

function secondAndFraction(bytes: Buffer, scale: number): [number, string] {
  const ticks = bytes.readUIntLE(0, bytes.length);
  const fraction = ticks % 10 ** scale;
  return [(ticks - fraction) / 10 ** scale, String(fraction).padStart(scale, '0')];
}

/** `datetime` counts 300ths of a second, which the server itself shows as .000, .003 and .007. */
function datetime(bytes: Buffer): string {
  const small = bytes.length === 4;
  const day = (small ? bytes.readUInt16LE(0) : bytes.readInt32LE(0)) - DAYS_FROM_1900_TO_1970;
  const ms = small ? bytes.readUInt16LE(2) * 60_000 : Math.round((bytes.readUInt32LE(4) * 10) / 3);
  return formatTimestamp(
    momentAt(day * SECONDS_A_DAY + Math.floor(ms / 1000), String(ms % 1000).padStart(3, '0')),
  );
}

function datetime2(bytes: Buffer, scale: number, offset?: number): string {
  const [second, fraction] = secondAndFraction(bytes.subarray(0, -3), scale);
  return formatTimestamp(momentAt(startOfDay(bytes.subarray(-3)) + second, fraction, offset));
}

/** Its date and time travel in UTC. */
function datetimeoffset(bytes: Buffer, scale: number): string {
  return datetime2(bytes.subarray(0, -2), scale, bytes.readInt16LE(bytes.length - 2) * 60);
}
