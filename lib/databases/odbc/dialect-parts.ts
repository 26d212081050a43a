/** What the dialects of the engines that are reached only through ODBC have in common. */
import type { Column, Index, LogicalType } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { ColumnChange } from '../dialect.ts';
import { belowEveryNumber, columnDefinition, doubleQuoted, nativeTypeName } from '../sql.ts';
import { keepsDigits } from '../widening.ts';
import { isLong } from './types.ts';

/** About the most that a number or a time takes in an index. */
const FIXED_LENGTH = 17;

type NearestType = (type: LogicalType, indexed: boolean) => string;

/** How an engine writes the types that a column can be altered to. */
interface Widening {
  nearestType: NearestType;
  /** The type for so many characters or bytes that is no large object, which no column can become. */
  varying: (kind: 'text' | 'binary', length: number) => string | undefined;
}

/** Writes the columns of CREATE TABLE, each with its own type if that is of this engine. */
export function columnLister(
  engine: string,
  nearestType: NearestType,
): (columns: Column[], indexed?: string[]) => string {
  return (columns, indexed = []) =>
    columns
      .map((column) => {
        const type =
          nativeTypeName(column, engine) ?? nearestType(column.type, indexed.includes(column.name));
        return columnDefinition({ quote: doubleQuoted }, column, type);
      })
      .join(', ');
}

/**
 * No column is narrowed for an index, so there is none where the lengths of its columns exceed `maxLength`. Nor is one
 * on text unique: these engines take `a` and `a ` for one value.
 */
export function fittingIndex(index: Index, columns: Column[] = [], maxLength: number): Index | undefined {
  const types = columns.filter(({ name }) => index.columns.includes(name)).map(({ type }) => type);
  const length = types.reduce((sum, type) => sum + (('length' in type && type.length) || FIXED_LENGTH), 0);
  if (types.some(isLong) || length > maxLength) return undefined;
  return { ...index, unique: index.unique && !types.some(({ kind }) => kind === 'text') };
}

/** Undefined where a value would change or room be lost. Each engine writes numbers and times as text in its own way. */
export function widenedType(
  { current, indexed }: ColumnChange,
  type: LogicalType,
  { nearestType, varying }: Widening,
): string | undefined {
  if (type.kind === 'text' || type.kind === 'binary') {
    if (current.type.kind !== type.kind) return undefined;
    const name = indexed ? nearestType(type, true) : varying(type.kind, type.length || Infinity);
    return Number(/\((\d+)\)/.exec(name ?? '')?.[1]) > (current.type.length ?? Infinity) ? name : undefined;
  }
  const name = nearestType(type, false);
  if (/char\(/i.test(name)) return undefined;
  // A decimal type that names no scale has a floating point, and more digits than any other.
  return !name.includes(',') || keepsDigits(current, { type }, name) ? name : undefined;
}

export function numberLiteral(value: string): string {
  if (!/^-?\d+(\.\d+)?(e[+-]?\d+)?$/.test(value))
    throw terminal(`This database cannot take "${value}" as a number.`);
  return value.startsWith('-') ? `(${value})` : value;
}

/** With an exponent, which makes it a double: the one that a FLOAT or REAL column holds exactly. */
export function floatLiteral(value: string, bits: 32 | 64): string {
  return numberLiteral((bits === 32 ? Math.fround(Number(value)) : Number(value)).toExponential());
}

/** A numeric constant has at most `maxDigits`. */
export function lowestWithin(maxDigits: number): (type: LogicalType) => string {
  return (type) => {
    if (type.kind === 'float') return type.bits === 32 ? '-3.4028235e+38' : '-1.7976931348623157e+308';
    if (type.kind === 'timestamp') return `0001-01-01 00:00:00${type.zoned ? '+00' : ''}`;
    if (type.kind !== 'integer' && type.kind !== 'decimal') return '0001-01-01';
    const below = belowEveryNumber(type, maxDigits);
    const scale = (type.kind === 'decimal' && type.scale) || 0;
    const wholeDigits = maxDigits - Math.min(scale, maxDigits);
    if (below.length - 1 <= wholeDigits) return below;
    return `-${'9'.repeat(wholeDigits) || '0'}${scale > 0 ? `.${'9'.repeat(maxDigits - wholeDigits)}` : ''}`;
  };
}

/** The characters that a value of this type takes as text, where the engine has no type of its kind. */
export function textLength(type: LogicalType): number | undefined {
  if (type.kind === 'text') return type.length;
  if (type.kind === 'uuid') return 36;
  if (type.kind === 'time') return '23:59:59.'.length + type.precision;
  return type.kind === 'decimal' ? (type.precision ?? 0) + 3 : undefined;
}

/** For a decimal type with a floating point, which rounds in silence. */
export function tooManyDigits(value: string, type: LogicalType, digits: number): string | undefined {
  if (type.kind !== 'decimal' || type.scale !== undefined) return undefined;
  const significant = value.replace(/[-.]/g, '').replace(/^0+/, '').replace(/0+$/, '');
  return significant.length > digits ? `has more than ${digits} significant digits` : undefined;
}
