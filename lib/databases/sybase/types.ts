import type { LogicalType } from '../../data/columns.ts';
import { textLength } from '../odbc/dialect-parts.ts';

export const SECOND_DECIMALS = 6;
export const MAX_PRECISION = 38;
/** Lengths count UTF-16 units. */
export const UNITS_PER_CHARACTER = 2;
/** On the largest pages. The server refuses what its own do not hold. */
const MAX_VARYING_BYTES = 16_384;
/** On the smallest pages an index entry holds 600 bytes, and a row under 2,000. */
export const MAX_INLINE_UNITS = 290;

export function nearestType(type: LogicalType, indexed: boolean): string {
  switch (type.kind) {
    case 'boolean':
      // A `bit` cannot be NULL.
      return 'tinyint';
    case 'integer': {
      const bits = type.unsigned ? type.bits * 2 : type.bits;
      return bits <= 16 ? 'smallint' : bits === 32 ? 'int' : bits === 64 ? 'bigint' : 'numeric(20,0)';
    }
    case 'float':
      return type.bits === 32 ? 'real' : 'double precision';
    case 'binary':
      // A `varbinary` loses its trailing zeros.
      return indexed ? `varbinary(${Math.min(type.length || Infinity, 2 * MAX_INLINE_UNITS)})` : 'image';
    case 'date':
      return 'date';
    case 'time':
      return 'bigtime';
    case 'timestamp':
      return 'bigdatetime';
  }
  if (type.kind === 'decimal' && type.precision === undefined) return `numeric(${MAX_PRECISION},18)`;
  if (type.kind === 'decimal' && type.precision! <= MAX_PRECISION)
    return `numeric(${type.precision},${Math.max(type.scale ?? 0, 0)})`;
  const length = textLength(type) || Infinity;
  if (!indexed && length > MAX_INLINE_UNITS) return 'unitext';
  return `univarchar(${Math.min(type.kind === 'text' ? UNITS_PER_CHARACTER * length : length, indexed ? MAX_INLINE_UNITS : Infinity)})`;
}

export function varying(kind: 'text' | 'binary', length: number): string | undefined {
  if (kind === 'binary') return length <= MAX_VARYING_BYTES ? `varbinary(${length})` : undefined;
  const units = UNITS_PER_CHARACTER * length;
  return 2 * units <= MAX_VARYING_BYTES ? `univarchar(${units})` : undefined;
}
