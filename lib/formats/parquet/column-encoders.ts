import type { ColumnSource, SchemaElement } from 'hyparquet-writer';
import type { LogicalType, TypeOf } from '../../data/columns.ts';
import { epochDay, epochSecond, parseMoment, SECONDS_A_DAY } from '../../data/moment.ts';
import { DIGITS_OF_UNIT, INFINITE_DAYS, INFINITE_TICKS } from './footer.ts';

export interface ColumnEncoder {
  element: Omit<SchemaElement, 'name'>;
  options?: Pick<ColumnSource, 'statistics' | 'encoding'>;
  /** Gives undefined for a value that the type cannot hold. */
  encode(text: string): unknown;
}

const MOST_DECIMAL_DIGITS = 38;

/** The least and greatest value of each row group would hold their buffers in memory until the file ends. */
const AS_BYTES = { statistics: false };

export const TEXT_ENCODER: ColumnEncoder = {
  element: { type: 'BYTE_ARRAY', logical_type: { type: 'STRING' } },
  options: AS_BYTES,
  encode: (text) => Buffer.from(text),
};

export function encoderFor(type: LogicalType): ColumnEncoder {
  switch (type.kind) {
    case 'boolean':
      return { element: { type: 'BOOLEAN' }, encode: (text) => text === 't' };
    case 'integer':
      return integerEncoder(type);
    case 'decimal':
      return decimalEncoder(type);
    case 'float':
      return {
        element: { type: type.bits === 32 ? 'FLOAT' : 'DOUBLE' },
        // The library's dictionary takes 0 and -0 for one value.
        options: { encoding: 'PLAIN' },
        encode: type.bits === 32 ? (text) => Math.fround(Number(text)) : Number,
      };
    case 'binary':
      return {
        element: { type: 'BYTE_ARRAY' },
        options: AS_BYTES,
        encode: (text) => Buffer.from(text.slice(2), 'hex'),
      };
    case 'uuid':
      return {
        element: { type: 'FIXED_LEN_BYTE_ARRAY', type_length: 16, logical_type: { type: 'UUID' } },
        options: AS_BYTES,
        encode: (text) => Buffer.from(text.replaceAll('-', ''), 'hex'),
      };
    case 'json':
      return { ...TEXT_ENCODER, element: { type: 'BYTE_ARRAY', logical_type: { type: 'JSON' } } };
    case 'date':
      return {
        element: { type: 'INT32', converted_type: 'DATE', logical_type: { type: 'DATE' } },
        encode: days,
      };
    case 'time':
    case 'timestamp':
      return ticksEncoder(type);
    default:
      return TEXT_ENCODER;
  }
}

/** With no logical type, which the library writes in a form that other readers refuse. */
function integerEncoder({ bits, unsigned = false }: TypeOf<'integer'>): ColumnEncoder {
  return {
    element: {
      type: bits === 64 ? 'INT64' : 'INT32',
      converted_type: `${unsigned ? 'U' : ''}INT_${bits}`,
    },
    encode: bits === 64 ? BigInt : Number,
  };
}

function decimalEncoder({ precision, scale = 0 }: TypeOf<'decimal'>): ColumnEncoder {
  if (precision === undefined || precision > MOST_DECIMAL_DIGITS || scale < 0 || scale > precision)
    return TEXT_ENCODER;
  return {
    element: {
      ...(precision <= 18
        ? { type: precision <= 9 ? 'INT32' : 'INT64' }
        : { type: 'FIXED_LEN_BYTE_ARRAY', type_length: 16 }),
      converted_type: 'DECIMAL',
      logical_type: { type: 'DECIMAL', precision, scale },
      precision,
      scale,
    },
    encode(text) {
      const [, whole, fraction = ''] = /^(-?\d+)(?:\.(\d+))?$/.exec(text) ?? [];
      if (!whole || fraction.length > scale || whole.replace(/^-?0*/, '').length > precision - scale)
        return undefined;
      return BigInt(whole + fraction.padEnd(scale, '0'));
    },
  };
}

function days(text: string): number {
  const date = parseMoment(text)?.date;
  return date ? epochDay(date) : text.startsWith('-') ? -INFINITE_DAYS : INFINITE_DAYS;
}

function ticksEncoder(type: TypeOf<'time' | 'timestamp'>): ColumnEncoder {
  const unit = type.precision > 6 ? 'NANOS' : 'MICROS';
  const digits = DIGITS_OF_UNIT[unit];
  const ticksASecond = 10n ** BigInt(digits);
  const isAdjustedToUTC = type.kind === 'timestamp' && type.zoned;
  return {
    element: {
      type: 'INT64',
      logical_type: { type: type.kind === 'time' ? 'TIME' : 'TIMESTAMP', unit, isAdjustedToUTC },
    },
    encode(text) {
      const moment = parseMoment(text);
      if (!moment && type.kind === 'time') return undefined;
      if (!moment) return text.startsWith('-') ? -INFINITE_TICKS : INFINITE_TICKS;
      const fraction = moment.time?.fraction ?? '';
      const second = epochSecond(moment);
      if (fraction.length > digits || (!moment.date && second >= SECONDS_A_DAY)) return undefined;
      const ticks = BigInt(second) * ticksASecond + BigInt(fraction.padEnd(digits, '0'));
      return ticks > -INFINITE_TICKS && ticks < INFINITE_TICKS ? ticks : undefined;
    },
  };
}
