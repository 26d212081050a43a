import type { Cell, Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { floatText } from '../../data/float-text.ts';
import { wholeCharacters } from '../server-text.ts';
import { UNDECODABLE } from './code-pages.ts';

/** From what the driver gives to canonical text. `column` tells a `rowversion` from bytes and `real` from `float`. */
export function cellOf(value: unknown, column: Column | undefined, row: number): Cell {
  if (value === null) return null;
  const type = column?.type;
  if (typeof value === 'string') return column ? wholeCharacters(value, column, row) : value;
  if (value === UNDECODABLE) {
    throw terminal(
      `${column ? `Column ${column.name}, row ${row}` : 'A query'}: the text holds bytes that are no character of its code page. Mend the value, or cast the column to nvarchar or varbinary.`,
    );
  }
  if (typeof value === 'boolean') return value ? 't' : 'f';
  if (typeof value === 'number' && type?.kind !== 'decimal') {
    return type?.kind === 'float' ? floatText(value, type.bits) : String(value);
  }
  if (Buffer.isBuffer(value)) {
    return type?.kind === 'integer' ? String(value.readBigUInt64BE()) : `\\x${value.toString('hex')}`;
  }
  throw terminal(
    'mssql is using another copy of tedious, which rounds values. Run "npm dedupe" and try again.',
  );
}
