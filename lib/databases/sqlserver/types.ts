import type { Column, LogicalType, NativeType } from '../../data/columns.ts';

const ENGINE = 'sqlserver';

/** A column as the catalog gives it. */
export interface Declared {
  type: string;
  /** In bytes; -1 for `max`. */
  maxLength: number;
  precision: number;
  scale: number;
  collation: string | null;
}

const PLAIN: Record<string, LogicalType | undefined> = {
  bit: { kind: 'boolean' },
  tinyint: { kind: 'integer', bits: 8, unsigned: true },
  smallint: { kind: 'integer', bits: 16 },
  int: { kind: 'integer', bits: 32 },
  bigint: { kind: 'integer', bits: 64 },
  rowversion: { kind: 'integer', bits: 64, unsigned: true },
  money: { kind: 'decimal', precision: 19, scale: 4 },
  smallmoney: { kind: 'decimal', precision: 10, scale: 4 },
  real: { kind: 'float', bits: 32 },
  float: { kind: 'float', bits: 64 },
  date: { kind: 'date' },
  datetime: { kind: 'timestamp', precision: 3, zoned: false },
  smalldatetime: { kind: 'timestamp', precision: 0, zoned: false },
  uniqueidentifier: { kind: 'uuid' },
  text: { kind: 'text' },
  ntext: { kind: 'text' },
  xml: { kind: 'text' },
  sql_variant: { kind: 'other' },
  image: { kind: 'binary' },
  geography: { kind: 'binary' },
  geometry: { kind: 'binary' },
  hierarchyid: { kind: 'binary' },
};

export function typeOf(declared: Declared): Pick<Column, 'type' | 'native' | 'ignoresCase'> {
  const [type, name] = logicalAndNative(declared);
  const collation = type.kind === 'text' && declared.collation ? ` collate ${declared.collation}` : '';
  return {
    type,
    native: { engine: ENGINE, name: name + collation },
    ...(/_CI_/i.test(collation) && { ignoresCase: true }),
  };
}

function logicalAndNative({ type, maxLength, precision, scale }: Declared): [LogicalType, string] {
  const name = type === 'timestamp' ? 'rowversion' : type;
  const plain = PLAIN[name];
  if (plain) return [plain, name];
  const length = maxLength < 0 ? undefined : name.startsWith('n') ? maxLength / 2 : maxLength;
  const sized = `${name}(${length ?? 'max'})`;
  const limit = length === undefined ? {} : { length };
  switch (name) {
    case 'decimal':
    case 'numeric':
      return [{ kind: 'decimal', precision, scale }, `${name}(${precision},${scale})`];
    case 'char':
    case 'nchar':
      return [{ kind: 'text', ...limit, padded: true }, sized];
    case 'varchar':
    case 'nvarchar':
      return [{ kind: 'text', ...limit }, sized];
    case 'binary':
    case 'varbinary':
      return [{ kind: 'binary', ...limit }, sized];
    case 'time':
      return [{ kind: 'time', precision: scale }, `time(${scale})`];
    case 'datetime2':
    case 'datetimeoffset':
      return [{ kind: 'timestamp', precision: scale, zoned: name === 'datetimeoffset' }, `${name}(${scale})`];
    // Few servers have these two.
    case 'json':
      return [{ kind: 'json' }, 'nvarchar(max)'];
    case 'vector':
      return [{ kind: 'text' }, 'varchar(max)'];
    default:
      // A user's CLR type travels in its stored form.
      return [{ kind: 'binary' }, 'varbinary(max)'];
  }
}

/** The name of a SQL Server column's type, without its size. */
export function baseType({ native }: Pick<Column, 'native'>): string | undefined {
  return native?.engine === ENGINE ? /^\w+/.exec(native.name)?.[0].toLowerCase() : undefined;
}

/** The collation of a column that keeps its text in a code page, and so may lack some characters. */
export function codePageCollation({ engine, name }: NativeType): string | undefined {
  return engine === ENGINE ? /^(?:text|(?:var)?char\(\w+\)) collate (\w+)$/.exec(name)?.[1] : undefined;
}

/** What a new column will be part of: the primary key, or another index. */
export type Use = 'key' | 'index';

/** The type for a new column. A `rowversion` takes no value, so its copy is a number. */
export function declaredType(column: Column, use?: Use): string {
  const base = baseType(column);
  return base && base !== 'rowversion' ? column.native!.name : nearestType(column.type, use);
}

export const EXACT_COLLATION = 'Latin1_General_100_BIN2';
/** Of a clustered key. */
const KEY_BYTES = 900;

function nearestType(type: LogicalType, use?: Use): string {
  switch (type.kind) {
    case 'boolean':
      return 'bit';
    case 'integer': {
      if (type.bits === 8) return type.unsigned ? 'tinyint' : 'smallint';
      const bits = type.unsigned ? type.bits * 2 : type.bits;
      return { 16: 'smallint', 32: 'int', 64: 'bigint' }[bits] ?? 'decimal(20,0)';
    }
    case 'decimal': {
      if (type.precision === undefined) return 'decimal(38,18)';
      const scale = Math.max(type.scale ?? 0, 0);
      const precision = Math.max(type.precision - (type.scale ?? 0), 0) + scale;
      return precision <= 38 ? `decimal(${precision},${scale})` : textType(undefined, use);
    }
    case 'float':
      return type.bits === 32 ? 'real' : 'float';
    case 'binary': {
      const length =
        use === 'key' ? Math.min(type.length ?? KEY_BYTES, KEY_BYTES) : (type.length ?? Infinity);
      return `varbinary(${length <= 8000 ? length : 'max'})`;
    }
    case 'date':
      return 'date';
    case 'time':
      return `time(${Math.min(type.precision, 7)})`;
    case 'timestamp':
      return `${type.zoned ? 'datetimeoffset' : 'datetime2'}(${Math.min(type.precision, 7)})`;
    case 'uuid':
      return 'uniqueidentifier';
    case 'text':
      return textType(type.length, use);
    case 'json':
    case 'other':
      return textType(undefined, use);
  }
}

/** A character may take two units of `nvarchar`. The usual collations would make one key of `a` and `A`. */
function textType(length: number | undefined, use?: Use): string {
  const units = (length ?? Infinity) * 2;
  const size = use === 'key' ? Math.min(units, KEY_BYTES / 2) : units <= 4000 ? units : 'max';
  return `nvarchar(${size})${use ? ` collate ${EXACT_COLLATION}` : ''}`;
}
