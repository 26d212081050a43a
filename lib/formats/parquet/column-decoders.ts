import { isUtf8 } from 'node:buffer';
import type { SchemaElement } from 'hyparquet';
import { parseFloat16 } from 'hyparquet/src/convert.js';
import type { LogicalType } from '../../data/columns.ts';
import { decimalText } from '../../data/decimal-text.ts';
import { floatText } from '../../data/float-text.ts';
import type { ByteWriter } from '../byte-writer.ts';
import { asBuffer } from '../reading/head.ts';
import { putEscaped } from '../reading/row-gatherer.ts';
import { dateOfEpochDay, momentOfEpochSecond, momentText, pad, timeOfDay } from '../../data/moment.ts';
import { DIGITS_OF_UNIT, INFINITE_DAYS, INFINITE_TICKS } from './footer.ts';
import { int96Nanos } from './int96.ts';
import { putDate, putDecimal, putTimestamp, putUuid } from './quick-cells.ts';

export interface ColumnDecoder {
  type: LogicalType;
  /** From a physical value to canonical text. */
  decode(value: never): string;
  /** A way round making strings: writes that text as a batch holds it, or else nothing, and gives false. */
  put?(value: never, output: ByteWriter): boolean;
}

export function decoderFor(element: SchemaElement): ColumnDecoder {
  const { logical_type: logical, converted_type: converted = '' } = element;
  const named = logical?.type ?? converted;
  if (named === 'DECIMAL') return decimalDecoder(logical?.type === 'DECIMAL' ? logical : element);
  if (named === 'DATE') return { type: { kind: 'date' }, decode: dateText, put: putDate };
  if (logical?.type === 'TIMESTAMP')
    return timestampDecoder(DIGITS_OF_UNIT[logical.unit], logical.isAdjustedToUTC);
  if (logical?.type === 'TIME') return timeDecoder(DIGITS_OF_UNIT[logical.unit]);
  if (named.startsWith('TIMESTAMP_')) return timestampDecoder(named.endsWith('MILLIS') ? 3 : 6, true);
  if (named.startsWith('TIME_')) return timeDecoder(named.endsWith('MILLIS') ? 3 : 6);
  if (named === 'UUID') return { type: { kind: 'uuid' }, decode: uuidText, put: putUuid };
  if (named === 'FLOAT16')
    return {
      type: { kind: 'float', bits: 32 },
      decode: (bytes: Uint8Array) => floatText(parseFloat16(bytes)!, 32),
    };
  if (converted === 'INTERVAL') return { type: { kind: 'text' }, decode: intervalText };
  if (['STRING', 'UTF8', 'ENUM', 'JSON'].includes(named)) {
    return {
      type: { kind: named === 'JSON' ? 'json' : 'text' },
      decode: (bytes: Uint8Array) => utf8Text(bytes, `column ${element.name}`),
      put: (bytes: Uint8Array, output) => isUtf8(bytes) && putEscaped(bytes, 0, bytes.length, output),
    };
  }
  return physicalDecoder(element);
}

function physicalDecoder({
  type,
  logical_type: logical,
  converted_type: converted,
}: SchemaElement): ColumnDecoder {
  switch (type) {
    case 'BOOLEAN':
      return { type: { kind: 'boolean' }, decode: (value: boolean) => (value ? 't' : 'f') };
    case 'INT32':
    case 'INT64': {
      const bits = type === 'INT32' ? 32 : 64;
      const unsigned = logical?.type === 'INTEGER' ? !logical.isSigned : converted?.startsWith('UINT');
      if (!unsigned)
        return {
          type: { kind: 'integer', bits },
          decode: String,
          put: (value: number | bigint, output) => putDecimal(Number(value), 0, output),
        };
      return {
        type: { kind: 'integer', bits, unsigned },
        decode: (value: number | bigint) => String(BigInt.asUintN(bits, BigInt(value))),
      };
    }
    case 'INT96':
      return {
        type: { kind: 'timestamp', precision: 9, zoned: false },
        decode: (bytes: Uint8Array) => finiteTicksText(int96Nanos(asBuffer(bytes)), 9, false),
      };
    case 'FLOAT':
    case 'DOUBLE': {
      const bits = type === 'FLOAT' ? 32 : 64;
      return { type: { kind: 'float', bits }, decode: (value: number) => floatText(value, bits) };
    }
    default:
      return { type: { kind: 'binary' }, decode: binaryText };
  }
}

/** The file is whole, but holds a value that cannot be read as it was meant. */
export class Unreadable extends Error {}

/** Some writers mark any bytes as a string. Decoding would put U+FFFD in place of the odd ones. */
export function utf8Text(bytes: Uint8Array, place: string): string {
  if (isUtf8(bytes)) return asBuffer(bytes).toString();
  throw new Unreadable(
    `${place} has a string that is not UTF-8. Write the file with that column as binary, or in UTF-8`,
  );
}

export function binaryText(bytes: Uint8Array): string {
  return `\\x${asBuffer(bytes).toString('hex')}`;
}

function uuidText(bytes: Uint8Array): string {
  const hex = asBuffer(bytes).toString('hex');
  return `${hex.slice(0, 8)}-${hex.slice(8, 12)}-${hex.slice(12, 16)}-${hex.slice(16, 20)}-${hex.slice(20)}`;
}

function intervalText(bytes: Uint8Array): string {
  const [months, days, ms] = [0, 4, 8].map((offset) => asBuffer(bytes).readUInt32LE(offset));
  return `P${months}M${days}DT${ms! / 1000}S`;
}

function decimalDecoder({ precision, scale = 0 }: { precision?: number; scale?: number }): ColumnDecoder {
  return {
    type: { kind: 'decimal', precision, scale },
    decode(value: number | bigint | Uint8Array) {
      const unscaled =
        typeof value === 'object'
          ? BigInt.asIntN(value.length * 8, BigInt(`0x0${asBuffer(value).toString('hex')}`))
          : value;
      return decimalText(unscaled, scale);
    },
    put: (value: number | bigint | Uint8Array, output) =>
      typeof value !== 'object' && putDecimal(Number(value), scale, output),
  };
}

export function dateText(days: number): string {
  if (Math.abs(days) >= INFINITE_DAYS) return days < 0 ? '-infinity' : 'infinity';
  return momentText({ date: dateOfEpochDay(days) });
}

function split(ticks: bigint, digits: number): [second: number, fraction: string] {
  const ticksASecond = 10 ** digits;
  // Exact for most values, and several times as fast.
  const near = Number(ticks);
  const isExact = Number.isSafeInteger(near);
  const rest = isExact ? near % ticksASecond : Number(ticks % BigInt(ticksASecond));
  const second = isExact ? (near - rest) / ticksASecond : Number(ticks / BigInt(ticksASecond));
  return rest < 0 ? [second - 1, pad(rest + ticksASecond, digits)] : [second, pad(rest, digits)];
}

export function ticksText(ticks: bigint, digits: number, zoned: boolean): string {
  if (ticks === INFINITE_TICKS || ticks === -INFINITE_TICKS) return ticks < 0 ? '-infinity' : 'infinity';
  return finiteTicksText(ticks, digits, zoned);
}

function finiteTicksText(ticks: bigint, digits: number, zoned: boolean): string {
  const [second, fraction] = split(ticks, digits);
  const { date, time } = momentOfEpochSecond(second, fraction);
  return momentText({ date, time, offset: zoned ? 0 : undefined });
}

function timestampDecoder(precision: number, zoned: boolean): ColumnDecoder {
  return {
    type: { kind: 'timestamp', precision, zoned },
    decode: (ticks: bigint) => ticksText(ticks, precision, zoned),
    put: (ticks: bigint, output) => putTimestamp(Number(ticks), precision, zoned, output),
  };
}

function timeDecoder(precision: number): ColumnDecoder {
  return {
    type: { kind: 'time', precision },
    decode: (ticks: number | bigint) =>
      momentText({ time: timeOfDay(0, 0, ...split(BigInt(ticks), precision)) }),
  };
}
