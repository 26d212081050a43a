import type { Column, LogicalType } from '../../data/columns.ts';
import { nativeTypeName } from '../sql.ts';

export const SECOND_DECIMALS = 9;
export const MAX_PRECISION = 38;
export const MAX_VARCHAR = 4000;
const MAX_RAW = 2000;
/** Two such columns still fit one index entry. */
const INDEXED_LENGTH = 750;
/** The scale of a FLOAT, and of a NUMBER with no precision. */
const FLOATING = -127;

/** A result column, as the driver describes it. */
export interface Described {
  name: string;
  nullable?: boolean;
  dbTypeName: string;
  /** Despite its name, the length as it was declared. */
  byteSize?: number;
  precision?: number;
  scale?: number;
}

export function columnOf(described: Described): Column {
  const [type, native] = typeOf(described);
  return {
    name: described.name,
    type,
    nullable: described.nullable ?? true,
    native: { engine: 'oracle', name: native },
  };
}

function typeOf({ dbTypeName: name, byteSize, precision = 0, scale = 0 }: Described): [LogicalType, string] {
  const length = byteSize || 1;
  switch (name) {
    case 'NUMBER':
      return numberType(precision, scale);
    case 'BINARY_FLOAT':
    case 'BINARY_DOUBLE':
      return [{ kind: 'float', bits: name === 'BINARY_FLOAT' ? 32 : 64 }, name];
    case 'VARCHAR2':
    case 'CHAR':
      return [{ kind: 'text', length, ...(name === 'CHAR' && { padded: true }) }, `${name}(${length} CHAR)`];
    case 'NVARCHAR2':
    case 'NCHAR':
      return [{ kind: 'text', length, ...(name === 'NCHAR' && { padded: true }) }, `${name}(${length})`];
    case 'CLOB':
    case 'LONG':
      return [{ kind: 'text' }, 'CLOB'];
    case 'NCLOB':
      return [{ kind: 'text' }, name];
    case 'ROWID':
    case 'UROWID':
      return [{ kind: 'text', length: MAX_VARCHAR }, 'UROWID'];
    case 'RAW':
      return [{ kind: 'binary', length }, `RAW(${length})`];
    case 'BLOB':
    case 'LONG RAW':
      return [{ kind: 'binary' }, 'BLOB'];
    case 'DATE':
      return [{ kind: 'timestamp', precision: 0, zoned: false }, name];
    case 'TIMESTAMP':
    case 'TIMESTAMP WITH TIME ZONE':
    case 'TIMESTAMP WITH LOCAL TIME ZONE':
      return [
        { kind: 'timestamp', precision, zoned: name !== 'TIMESTAMP' },
        name.replace('STAMP', `STAMP(${precision})`),
      ];
    case 'BOOLEAN':
      return [{ kind: 'boolean' }, name];
    case 'JSON':
      return [{ kind: 'json' }, name];
    case 'INTERVAL DAY TO SECOND':
      return [{ kind: 'other' }, 'INTERVAL DAY(9) TO SECOND(9)'];
    case 'INTERVAL YEAR TO MONTH':
      return [{ kind: 'other' }, 'INTERVAL YEAR(9) TO MONTH'];
    default:
      return [{ kind: 'other' }, name.replace(/^SYS\.(?=XMLTYPE$)/, '')];
  }
}

function numberType(precision: number, scale: number): [LogicalType, string] {
  if (precision === 0) return [{ kind: 'decimal' }, 'NUMBER'];
  if (scale === FLOATING) return [{ kind: 'decimal' }, `FLOAT(${precision})`];
  const native = `NUMBER(${precision},${scale})`;
  if (scale === 0 && precision <= 18)
    return [{ kind: 'integer', bits: precision <= 4 ? 16 : precision <= 9 ? 32 : 64 }, native];
  return [
    { kind: 'decimal', precision: scale < 0 ? precision - scale : Math.max(precision, scale), scale },
    native,
  ];
}

export interface Placement {
  /** False where the database's character set lacks some characters, so that text needs the national one. */
  unicode: boolean;
  indexed?: boolean;
  /** Only the primary key is worth a narrower type. */
  inKey?: boolean;
}

export function declaredType(column: Pick<Column, 'type' | 'native'>, placement: Placement): string {
  return nativeTypeName(column, 'oracle') ?? nearestType(column.type, placement);
}

function nearestType(type: LogicalType, placement: Placement): string {
  switch (type.kind) {
    case 'boolean':
      return 'NUMBER(1,0)';
    case 'integer':
      return `NUMBER(${{ 8: 3, 16: 5, 32: 10, 64: type.unsigned ? 20 : 19 }[type.bits]},0)`;
    case 'decimal':
      if (type.precision === undefined) return 'NUMBER';
      if (type.precision > MAX_PRECISION) return textType(type.precision + 3, placement);
      return `NUMBER(${type.precision},${type.scale ?? 0})`;
    case 'float':
      return type.bits === 32 ? 'BINARY_FLOAT' : 'BINARY_DOUBLE';
    case 'binary':
      if (type.length && type.length <= MAX_RAW) return `RAW(${type.length})`;
      return placement.inKey ? `RAW(${MAX_RAW})` : 'BLOB';
    case 'date':
      return 'DATE';
    case 'time':
      return `VARCHAR2(${'23:59:59.'.length + Math.max(type.precision, SECOND_DECIMALS)})`;
    case 'timestamp': {
      // A primary key cannot hold a value that keeps its own zone.
      const zone = placement.indexed ? ' WITH LOCAL TIME ZONE' : ' WITH TIME ZONE';
      return `TIMESTAMP(${Math.min(type.precision, SECOND_DECIMALS)})${type.zoned ? zone : ''}`;
    }
    case 'uuid':
      return 'VARCHAR2(36)';
    default:
      return textType(type.kind === 'text' ? type.length : undefined, placement);
  }
}

/** A VARCHAR2 holds 4,000 bytes whatever its length, and a character may take four. */
function textType(length: number | undefined, { unicode, inKey }: Placement): string {
  const size = inKey ? Math.min(length || Infinity, INDEXED_LENGTH) : length;
  if (!size || size * 4 > MAX_VARCHAR) return unicode ? 'CLOB' : 'NCLOB';
  return unicode ? `VARCHAR2(${size} CHAR)` : `NVARCHAR2(${size * 2})`;
}

/** The most that a value of a declared type takes in an index. A NUMBER takes 22 bytes, the other fixed types less. */
export function bytesInIndex(type: string): number {
  const [, name, size] = /^(\w*CHAR2?|RAW)\((\d+)/.exec(type) ?? [];
  if (name === undefined) return /LOB$|^JSON$|^XMLTYPE$/.test(type) ? Infinity : 22;
  return Math.min(Number(size) * (name === 'RAW' ? 1 : name.startsWith('N') ? 2 : 4), MAX_VARCHAR);
}
