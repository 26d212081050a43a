import type { Column, LogicalType } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { nativeTypeName } from '../sql.ts';
import { BINARY_CHARSET, hasFlag, WIRE, type Field } from './wire.ts';

export const SECOND_DECIMALS = 6;
export const MAX_DIGITS = 65;
const MAX_SCALE = 30;
export const BYTES_PER_CHARACTER = 4;

const INTEGER_BITS: Record<string, 8 | 16 | 32 | 64> = {
  tinyint: 8,
  smallint: 16,
  mediumint: 32,
  int: 32,
  bigint: 64,
};
const INTEGER_NAMES = { 8: 'tinyint', 16: 'smallint', 32: 'int', 64: 'bigint' };

/** Reads a type as CREATE TABLE writes it. */
function logicalType(declaration: string): LogicalType {
  const [, name = '', first, second] =
    /^(\w+)(?:\((\d+)(?:,(\d+))?\))?/.exec(declaration.toLowerCase()) ?? [];
  const size = first === undefined ? undefined : Number(first);
  const bits = INTEGER_BITS[name];
  if (bits) return { kind: 'integer', bits, ...(/ unsigned/i.test(declaration) && { unsigned: true }) };
  switch (name) {
    case 'decimal':
      return { kind: 'decimal', precision: size ?? 10, scale: Number(second ?? 0) };
    case 'float':
    case 'double':
      return { kind: 'float', bits: name === 'float' ? 32 : 64 };
    case 'bit':
      return size === 1 ? { kind: 'boolean' } : { kind: 'integer', bits: 64, unsigned: true };
    case 'year':
      return { kind: 'integer', bits: 16 };
    case 'date':
    case 'uuid':
    case 'json':
      return { kind: name };
    case 'time':
      return { kind: 'time', precision: size ?? 0 };
    case 'datetime':
    case 'timestamp':
      return { kind: 'timestamp', precision: size ?? 0, zoned: name === 'timestamp' };
    case 'char':
      return { kind: 'text', length: size, padded: true };
    case 'varchar':
      return { kind: 'text', length: size };
    case 'binary':
    case 'varbinary':
      return { kind: 'binary', length: size };
    default:
      return /text$|^(enum|set|inet[46])$/.test(name) ? { kind: 'text' } : { kind: 'binary' };
  }
}

export function columnOf(name: string, declaration: string, nullable: boolean): Column {
  return { name, type: logicalType(declaration), nullable, native: { engine: 'mysql', name: declaration } };
}

export function columnOfField(field: Field): Column {
  return columnOf(field.name, declarationOf(field), true);
}

/** Such a column may hold a zero date, which is read as NULL. */
export function isCalendarType({ kind }: LogicalType): boolean {
  return kind === 'date' || kind === 'timestamp';
}

/** The type of a result column, as far as the protocol tells it. */
function declarationOf(field: Field): string {
  const unsigned = hasFlag(field, 'unsigned');
  const integer = (name: string): string => (unsigned ? `${name} unsigned` : name);
  const fraction = Math.min(field.decimals, SECOND_DECIMALS);
  switch (field.columnType) {
    case WIRE.tiny:
      return integer('tinyint');
    case WIRE.short:
      return integer('smallint');
    case WIRE.int24:
      return integer('mediumint');
    case WIRE.long:
      return integer('int');
    case WIRE.longLong:
      return integer('bigint');
    case WIRE.year:
      return 'year';
    case WIRE.float:
      return 'float';
    case WIRE.double:
      return 'double';
    case WIRE.decimal: {
      const digits = field.columnLength - (field.decimals > 0 ? 1 : 0) - (unsigned ? 0 : 1);
      return `decimal(${Math.min(MAX_DIGITS, Math.max(digits, field.decimals, 1))},${field.decimals})`;
    }
    case WIRE.date:
      return 'date';
    case WIRE.time:
      return `time(${fraction})`;
    case WIRE.dateTime:
      return `datetime(${fraction})`;
    case WIRE.timestamp:
      return `timestamp(${fraction})`;
    case WIRE.bit:
      return bitDeclaration(field);
    case WIRE.json:
      return 'json';
    case WIRE.null:
      return 'longtext';
    default:
      return stringDeclaration(field);
  }
}

/** The server sends a computed BIT as bytes or as digits, and does not say which. */
function bitDeclaration(field: Field): string {
  if (field.columnLength > 1 && hasFlag(field, 'binary') && field.orgName === '') {
    throw terminal(`Column ${field.name} is a computed BIT, which cannot be read exactly. Add "+ 0" to it.`);
  }
  return `bit(${field.columnLength})`;
}

function stringDeclaration(field: Field): string {
  if (field.extendedFormat === 'json') return 'json';
  if (/^(uuid|inet[46])$/.test(field.extendedTypeName ?? '')) return field.extendedTypeName!;
  const isBinary = field.characterSet === BINARY_CHARSET;
  const isSized = field.columnType === WIRE.varString || field.columnType === WIRE.string;
  if (!isSized || field.columnLength === 0 || field.columnLength > 65_535)
    return isBinary ? 'longblob' : 'longtext';
  return isBinary
    ? `varbinary(${field.columnLength})`
    : `varchar(${Math.ceil(field.columnLength / BYTES_PER_CHARACTER)})`;
}

function nearestType(type: LogicalType): string {
  switch (type.kind) {
    case 'boolean':
      return 'tinyint(1)';
    case 'integer':
      return `${INTEGER_NAMES[type.bits]}${type.unsigned ? ' unsigned' : ''}`;
    case 'decimal':
      return nearestDecimal(type.precision, type.scale ?? 0);
    case 'float':
      return type.bits === 32 ? 'float' : 'double';
    case 'text':
      // CHAR would drop trailing spaces.
      return type.length === undefined ? 'longtext' : `varchar(${type.length})`;
    case 'binary':
      return type.length === undefined ? 'longblob' : `varbinary(${type.length})`;
    case 'date':
      return 'date';
    case 'time':
      return `time(${Math.min(type.precision, SECOND_DECIMALS)})`;
    case 'timestamp':
      // TIMESTAMP ends in 2038, so a zoned value is kept as UTC.
      return `datetime(${Math.min(type.precision, SECOND_DECIMALS)})`;
    case 'uuid':
      return 'char(36)';
    case 'json':
    case 'other':
      // MySQL's JSON would reorder keys and round numbers.
      return 'longtext';
  }
}

function nearestDecimal(precision: number | undefined, scale: number): string {
  if (precision === undefined) return `decimal(${MAX_DIGITS},${MAX_SCALE})`;
  const fraction = Math.max(scale, 0);
  const digits = Math.max(precision - scale, 0) + fraction;
  return digits <= MAX_DIGITS && fraction <= MAX_SCALE
    ? `decimal(${digits},${fraction})`
    : `varchar(${digits + 3})`;
}

export function typeOf(column: Pick<Column, 'type' | 'native'>): string {
  return nativeTypeName(column, 'mysql') ?? nearestType(column.type);
}

const LADDERS = [
  ['mediumint', 'int'],
  ['tinytext', 'text', 'mediumtext', 'longtext'],
  ['tinyblob', 'blob', 'mediumblob', 'longblob'],
];

export function isWiderType(name: string, than: string): boolean {
  const [wide, narrow] = [withoutCollation(name), withoutCollation(than)];
  if (/^(enum|set)\(/.test(narrow)) {
    if (/^\w*(char|text)\b/.test(wide)) return true;
    const members = (type: string): string[] => type.match(/^\w+|'(?:[^']|'')*'/g)!;
    return wide !== narrow && members(narrow).every((member) => members(wide).includes(member));
  }
  const step = (ladder: string[], type: string): number => ladder.indexOf(/^\w+/.exec(type)![0]);
  return LADDERS.some((ladder) => step(ladder, narrow) >= 0 && step(ladder, wide) > step(ladder, narrow));
}

export function withoutCollation(type: string): string {
  return type.replace(/ collate \w+$/, '');
}
