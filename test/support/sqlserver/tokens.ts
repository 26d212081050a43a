/** The tokens of a TDS 7.4 answer, written from the protocol's specification. */
import { parseInstant } from '../duckdb.ts';

export interface ResultColumn {
  name: string;
  /** As in CREATE TABLE, in lower case. */
  type: string;
  nullable: boolean;
}

export const COLLATION = Buffer.from('0904d00034', 'hex');
/** A test writes the bytes of a `varchar` as Latin-1, whatever its code page. */
const OTHER_COLLATIONS: Record<string, string> = {
  cyrillic_general_ci_as: '1904d00000',
  japanese_ci_as: '1104d00000',
  latin1_general_100_ci_as_sc_utf8: '0904d02400',
  sql_latin1_general_cp850_ci_as: '0904d0002a',
};
const DAY_NANOS = 86_400_000_000_000n;

/** Little-endian, two's complement. */
export function int(value: number | bigint, size: number) {
  const hex = BigInt.asUintN(size * 8, BigInt(value)).toString(16);
  return Buffer.from(hex.padStart(size * 2, '0'), 'hex').reverse();
}

const bytes = (...parts: (Buffer | number)[]) =>
  Buffer.concat(parts.map((part) => (typeof part === 'number' ? int(part, 1) : part)));
const sized = (size: number, body: Buffer) => bytes(int(body.length, size), body);
const text = (size: number, value: string) => bytes(int(value.length, size), Buffer.from(value, 'utf16le'));

export const loginAck = () =>
  bytes(
    0xad,
    sized(2, bytes(1, Buffer.from('74000004', 'hex'), text(1, 'Microsoft SQL Server'), int(16, 4))),
  );
export const envChange = (kind: number, value: Buffer) =>
  bytes(0xe3, sized(2, bytes(kind, sized(1, value), 0)));
export const error = (number: number, message: string) =>
  bytes(0xaa, sized(2, bytes(int(number, 4), 1, 16, text(2, message), text(1, 'test'), 0, int(1, 4))));
export const done = (status: number, rows?: number) =>
  bytes(0xfd, int(status | (rows === undefined ? 0 : 0x10), 2), int(0, 2), int(rows ?? 0, 8));

export function resultSet(columns: ResultColumn[], rows: unknown[][]) {
  const wires = columns.map(wireOf);
  const described = columns.map(({ name, nullable }, at) =>
    bytes(int(0, 4), int(+nullable, 2), wires[at]!.info, text(1, name)),
  );
  const encoded = rows.map((row) =>
    bytes(0xd1, ...row.map((value, at) => (value === null ? wires[at]!.none : wires[at]!.write(value)))),
  );
  return Buffer.concat([bytes(0x81, int(columns.length, 2)), ...described, ...encoded]);
}

interface Wire {
  info: Buffer;
  none: Buffer;
  write: (value: any) => Buffer;
}

function wireOf({ type, nullable }: ResultColumn): Wire {
  const [base, first = '', second = ''] = type.split(/[(,) ]/) as [string, string?, string?];
  const short = (info: Buffer, write: Wire['write']) => ({
    info,
    none: bytes(0),
    write: (value: unknown) => sized(1, write(value)),
  });
  /** NOT NULL columns of these types have a code of their own, and no length. */
  const fixed = (code: number, nullCode: number, size: number, write: Wire['write']) =>
    nullable ? short(bytes(nullCode, size), write) : { info: bytes(code), none: bytes(), write };
  const units = (value: unknown) => BigInt(String(value).replace('.', ''));
  switch (base) {
    case 'bit':
      return short(bytes(0x68, 1), (value) => int(value, 1));
    case 'tinyint':
    case 'smallint':
    case 'int':
    case 'bigint': {
      const size = { tinyint: 1, smallint: 2, int: 4, bigint: 8 }[base];
      return short(bytes(0x26, size), (value) => int(value, size));
    }
    case 'real':
      return short(bytes(0x6d, 4), (value) => Buffer.from(Float32Array.of(value).buffer));
    case 'float':
      return short(bytes(0x6d, 8), (value) => Buffer.from(Float64Array.of(value).buffer));
    case 'decimal':
    case 'numeric': {
      const size = +first <= 9 ? 4 : +first <= 19 ? 8 : +first <= 28 ? 12 : 16;
      const write = (value: unknown) =>
        bytes(units(value) < 0n ? 0 : 1, int(units(String(value).replace('-', '')), size));
      return short(bytes(base === 'decimal' ? 0x6a : 0x6c, size + 1, +first, +second), write);
    }
    case 'money':
      return fixed(0x3c, 0x6e, 8, (value) => bytes(int(units(value) >> 32n, 4), int(units(value), 4)));
    case 'smallmoney':
      return fixed(0x7a, 0x6e, 4, (value) => int(units(value), 4));
    case 'date':
      return short(bytes(0x28), (value) => int(since('0001-01-01', value).days, 3));
    case 'time':
      return short(bytes(0x29, +first), (value) => ticks(`2000-01-01 ${value}`, +first));
    case 'datetime2':
    case 'datetimeoffset': {
      const zone = (value: string) => (base === 'datetime2' ? bytes() : int(parseInstant(value)!.zone, 2));
      const write = (value: string) =>
        bytes(ticks(value, +first), int(since('0001-01-01', value).days, 3), zone(value));
      return short(bytes(base === 'datetime2' ? 0x2a : 0x2b, +first), write);
    }
    case 'datetime':
      return fixed(0x3d, 0x6f, 8, (value) => {
        const { days, nanos } = since('1900-01-01', value);
        return bytes(int(days, 4), int(Math.round((Number(nanos) * 300) / 1e9), 4));
      });
    case 'smalldatetime':
      return fixed(0x3a, 0x6f, 4, (value) => {
        const { days, nanos } = since('1900-01-01', value);
        return bytes(int(days, 2), int(nanos / 60_000_000_000n, 2));
      });
    case 'uniqueidentifier':
      return short(bytes(0x24, 16), (value: string) =>
        bytes(
          ...value
            .split('-')
            .map((part, at) => (at < 3 ? Buffer.from(part, 'hex').reverse() : Buffer.from(part, 'hex'))),
        ),
      );
    case 'sql_variant':
      // The test gives the variant's own bytes.
      return {
        info: bytes(0x62, int(8016, 4)),
        none: int(0, 4),
        write: (value) => sized(4, Buffer.from(value.bytes)),
      };
    case 'geography':
      return variable(
        bytes(0xf0, int(-1, 2), text(1, 'db'), text(1, 'sys'), text(1, base), text(2, 'assembly')),
        true,
        (value) => Buffer.from(value.bytes),
      );
    default: {
      const isMax = first === 'max';
      const length = int(isMax ? -1 : 8000, 2);
      if (/binary|rowversion/.test(base))
        return variable(bytes(0xa5, length), isMax, (value) => Buffer.from(value.bytes));
      const isUnicode = base.startsWith('n');
      const other = OTHER_COLLATIONS[type.replace(/.* collate /, '')];
      const collation = other ? Buffer.from(other, 'hex') : COLLATION;
      return variable(bytes(isUnicode ? 0xe7 : 0xa7, length, collation), isMax, (value) =>
        Buffer.from(value, isUnicode ? 'utf16le' : 'latin1'),
      );
    }
  }
}

function variable(info: Buffer, isMax: boolean, encode: Wire['write']): Wire {
  const inChunks = (body: Buffer) =>
    bytes(int(body.length, 8), body.length > 0 ? sized(4, body) : bytes(), int(0, 4));
  return {
    info,
    none: int(-1, isMax ? 8 : 2),
    write: (value) => (isMax ? inChunks(encode(value)) : sized(2, encode(value))),
  };
}

function since(origin: string, value: string) {
  const all = parseInstant(value)!.nanos - parseInstant(origin)!.nanos;
  const nanos = ((all % DAY_NANOS) + DAY_NANOS) % DAY_NANOS;
  return { days: (all - nanos) / DAY_NANOS, nanos };
}

function ticks(value: string, scale: number) {
  return int(
    since('0001-01-01', value).nanos / 10n ** BigInt(9 - scale),
    scale <= 2 ? 3 : scale <= 4 ? 4 : 5,
  );
}

/** The rows of a BULK LOAD message. */
export function readBulkRows(message: Buffer) {
  let at = 1;
  const take = (size: number) => message.subarray(at, (at += size));
  const number = (size: number) => take(size).readUIntLE(0, size);
  const columns = Array.from({ length: number(2) }, () => {
    take(6);
    const code = number(1);
    const length = number(code > 0x80 ? 2 : 1);
    if (code === 0xe7) take(5);
    take(number(1) * 2);
    return { code, length };
  });
  function chunks() {
    if (take(8).readBigInt64LE() === -1n) return null;
    const parts = [];
    for (let size = number(4); size > 0; size = number(4)) parts.push(take(size));
    return Buffer.concat(parts);
  }
  function cell({ code, length }: (typeof columns)[number]) {
    if (code < 0x80)
      return number(1) === 0 ? null : code === 0x6d ? take(8).readDoubleLE() : take(8).readBigInt64LE();
    const size = length === 0xffff ? undefined : number(2);
    if (size !== undefined && size !== 0xffff && size > length)
      throw new Error('Received an invalid column length from the bcp client.');
    const value = size === undefined ? chunks() : size === 0xffff ? null : take(size);
    return value && code === 0xe7 ? value.toString('utf16le') : value;
  }
  const rows = [];
  while (number(1) === 0xd1) rows.push(columns.map(cell));
  return rows;
}
