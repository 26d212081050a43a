import type { Column, LogicalType } from '../../data/columns.ts';
import { nativeTypeName } from '../sql.ts';

const ENGINE = 'snowflake';

/** `name` is what a result calls the type, or what DESCRIBE TABLE does; `size` and `scale` are its arguments. */
export function typeOf(name: string, size?: number, scale?: number): Pick<Column, 'type' | 'native'> {
  const [type, native] = logicalAndNative(name.toLowerCase(), size, scale);
  return native === undefined ? { type } : { type, native: { engine: ENGINE, name: native } };
}

function logicalAndNative(name: string, size?: number, scale?: number): [LogicalType, string?] {
  const precision = scale ?? size ?? 9;
  const limit = size ? { length: size } : {};
  switch (name) {
    case 'fixed':
    case 'number':
      return [
        { kind: 'decimal', precision: size ?? 38, scale: scale ?? 0 },
        `number(${size ?? 38},${scale ?? 0})`,
      ];
    case 'real':
    case 'float':
      return [{ kind: 'float', bits: 64 }, 'float'];
    case 'text':
    case 'varchar':
      return [{ kind: 'text', ...limit }, size ? `varchar(${size})` : 'varchar'];
    case 'binary':
      return [{ kind: 'binary', ...limit }, size ? `binary(${size})` : 'binary'];
    case 'boolean':
    case 'date':
      return [{ kind: name }, name];
    case 'time':
      return [{ kind: 'time', precision }, `time(${precision})`];
    case 'timestamp_ntz':
    case 'timestamp_ltz':
    case 'timestamp_tz':
      return [{ kind: 'timestamp', precision, zoned: name !== 'timestamp_ntz' }, `${name}(${precision})`];
    case 'variant':
    case 'object':
    case 'array':
    case 'map':
      // A result does not tell these from their structured and spatial kin; VARIANT holds them all.
      return [{ kind: 'json' }, 'variant'];
    default:
      return [{ kind: 'other' }];
  }
}

export function isVariant(column: Pick<Column, 'native'>): boolean {
  return nativeTypeName(column, ENGINE) === 'variant';
}

export function declaredType(column: Pick<Column, 'type' | 'native'>): string {
  return nativeTypeName(column, ENGINE) ?? nearestType(column.type);
}

function nearestType(type: LogicalType): string {
  switch (type.kind) {
    case 'boolean':
    case 'float':
    case 'binary':
    case 'date':
      return type.kind;
    case 'integer':
      return 'number(38,0)';
    case 'decimal': {
      if (type.precision === undefined) return 'number(38,18)';
      const scale = Math.max(type.scale ?? 0, 0);
      const precision = Math.max(type.precision - (type.scale ?? 0), 0) + scale;
      return precision <= 38 && scale <= 37 ? `number(${precision},${scale})` : 'varchar';
    }
    // Snowflake stores no more for a wider type, and cannot widen a time later.
    case 'time':
      return 'time(9)';
    case 'timestamp':
      return type.zoned ? 'timestamp_tz(9)' : 'timestamp_ntz(9)';
    // VARIANT would reorder the keys of JSON and round its long numbers.
    case 'text':
    case 'uuid':
    case 'json':
    case 'other':
      return 'varchar';
  }
}
