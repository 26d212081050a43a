import type { LogicalType } from '../../data/columns.ts';
import { textLength } from '../odbc/dialect-parts.ts';

export const SECOND_DECIMALS = 12;
export const MAX_PRECISION = 31;
export const DECFLOAT_DIGITS = 34;
export const BYTES_PER_CHARACTER = 4;
const MAX_VARYING_BYTES = 32_672;
const MAX_INLINE_BYTES = 4000;
/** On the smallest pages an index entry holds 1,024 bytes. */
export const INDEXED_BYTES = 1000;

export function nearestType(type: LogicalType, indexed: boolean): string {
  switch (type.kind) {
    case 'boolean':
      return 'SMALLINT';
    case 'integer': {
      const bits = type.unsigned ? type.bits * 2 : type.bits;
      return bits <= 16 ? 'SMALLINT' : bits === 32 ? 'INTEGER' : bits === 64 ? 'BIGINT' : 'DECIMAL(20,0)';
    }
    case 'float':
      return type.bits === 32 ? 'REAL' : 'DOUBLE';
    case 'binary':
      return sized('VARBINARY', 'BLOB(1G)', type.length, indexed);
    case 'date':
      return 'DATE';
    case 'timestamp':
      return `TIMESTAMP(${Math.min(type.precision, SECOND_DECIMALS)})`;
  }
  if (type.kind === 'time' && type.precision === 0) return 'TIME';
  if (type.kind === 'decimal' && type.precision === undefined) return `DECFLOAT(${DECFLOAT_DIGITS})`;
  if (type.kind === 'decimal' && type.precision! <= MAX_PRECISION)
    return `DECIMAL(${type.precision},${Math.max(type.scale ?? 0, 0)})`;
  // Lengths count bytes.
  const length = textLength(type);
  return sized(
    'VARCHAR',
    'CLOB(1G)',
    length && type.kind === 'text' ? length * BYTES_PER_CHARACTER : length,
    indexed,
  );
}

export function varying(kind: 'text' | 'binary', length: number): string | undefined {
  const [name, bytes] = kind === 'text' ? ['VARCHAR', length * BYTES_PER_CHARACTER] : ['VARBINARY', length];
  return bytes <= MAX_VARYING_BYTES ? `${name}(${bytes})` : undefined;
}

function sized(name: string, long: string, bytes: number | undefined, indexed: boolean): string {
  if (indexed) return `${name}(${Math.min(bytes || Infinity, INDEXED_BYTES)})`;
  return bytes && bytes <= MAX_INLINE_BYTES ? `${name}(${bytes})` : long;
}
