import type { Column, Index, LogicalType } from '../../data/columns.ts';
import { qualified, type Dialect, type NewTable, type TableName } from '../dialect.ts';
import { belowEveryNumber, nameList, orderedSelect, rowsDiffer, singleQuoted, SAVEPOINT } from '../sql.ts';
import { withoutZone } from '../time-text.ts';
import { applyStaged, newestTable } from './merge.ts';
import { quote } from './quoting.ts';
import { keyLengths, tableTypes } from './row-limits.ts';
import { isWiderType, MAX_DIGITS, SECOND_DECIMALS, typeOf } from './types.ts';

const quoting = { quote };
/** MariaDB takes 32. */
const MAX_INDEX_COLUMNS = 16;
const LOCK_WAIT_SECONDS = 31_536_000;

/** `collation` is the one in which new tables keep text: under the usual ones, `a`, `A` and `a ` are one key. */
export function dialectFor(collation: string): Dialect {
  const textOptions = `DEFAULT CHARSET = utf8mb4 COLLATE = ${collation}`;
  const createTemporary = (name: string, columns: Column[]): string => {
    const list = definitions({
      columns: columns.map((column) => ({ ...column, nullable: true })),
      indexed: [],
    });
    return `CREATE TEMPORARY TABLE ${quote(name)} (${list}) ${textOptions}`;
  };
  return {
    engine: 'mysql',
    naturalCase: 'lower',
    maxNameBytes: 64,
    transactionalDdl: false,
    transactionalTemporaryTables: true,
    savepoint: SAVEPOINT,
    undoesFailedStatement: true,
    keyedAtCreation: true,
    maxIndexes: 63,
    reservedColumns: ['db_row_id', 'db_trx_id', 'db_roll_ptr', 'fts_doc_id'],
    limits: {
      secondDecimals: SECOND_DECIMALS,
      finiteOnly: ['decimal', 'float'],
      fourDigitYears: true,
      noTrailingSpacesInChar: true,
    },

    quote,
    literal,
    lowest,
    selectFrom: (query, selection) =>
      orderedSelect(query, selection) + (selection.pick ? ` LIMIT 1 OFFSET ${selection.pick.skip}` : ''),

    createTable: (table, shape) =>
      `CREATE TABLE ${tableName(table)} (${definitions(shape)}) ENGINE = InnoDB ROW_FORMAT = DYNAMIC ${textOptions}`,
    addColumn: (table, column) => {
      const type = typeOf(column);
      const collated = /^\w*(char|text)\b(?!.* collate )/.test(type) ? ` COLLATE ${collation}` : '';
      return `ALTER TABLE ${tableName(table)} ADD COLUMN ${definition(column, type + collated)}`;
    },
    isWiderType,
    addPrimaryKey: (table, columns) =>
      `ALTER TABLE ${tableName(table)} ADD PRIMARY KEY (${nameList(quoting, columns)})`,
    createIndex,
    dropTable: (table) => `DROP TABLE IF EXISTS ${tableName(table)}`,

    temporaryTable: (name, columns) => ({ table: { name }, create: createTemporary(name, columns) }),
    // TRUNCATE would commit. A merge that failed has left its second table behind.
    emptyTemporary: (table, columns) => [
      `DROP TEMPORARY TABLE IF EXISTS ${quote(table.name)}, ${newestTable(table)}`,
      createTemporary(table.name, columns),
    ],
    applyStaged: (change) => applyStaged(change, textOptions),
    rowsDiffer: (columns) => rowsDiffer(quoting, columns, (value) => `CAST(${value} AS BINARY)`),
    lockTable: ({ schema, name }) => {
      const fullName = `CONCAT(${schema === undefined ? 'DATABASE()' : quoteText(schema)}, '.', ${quoteText(name)})`;
      return `DO GET_LOCK(SHA2(LOWER(${fullName}), 256), ${LOCK_WAIT_SECONDS})`;
    },
  };
}

export { quote };

/** Means the same whether or not `sql_mode` has NO_BACKSLASH_ESCAPES. */
export function quoteText(text: string): string {
  const isPlain = !text.includes('\\') && !text.includes('\0');
  return isPlain ? singleQuoted(text) : `_utf8mb4 x'${Buffer.from(text).toString('hex')}'`;
}

export function tableName(table: TableName): string {
  return qualified(quoting, table);
}

/** An old server takes a TIMESTAMP that does not say NULL to be NOT NULL. */
function definition({ name, nullable }: Column, type: string): string {
  return `${quote(name)} ${type} ${nullable ? 'NULL' : 'NOT NULL'}`;
}

function definitions({ columns, primaryKey = [] }: NewTable): string {
  const types = tableTypes(columns, primaryKey);
  const list = columns.map((column, index) =>
    definition({ ...column, nullable: column.nullable && !primaryKey.includes(column.name) }, types[index]!),
  );
  if (primaryKey.length > 0) list.push(`PRIMARY KEY (${indexParts(primaryKey, columns, types).list})`);
  return list.join(', ');
}

/** An index of the start of each value, or of some columns, cannot be unique: it would refuse rows that differ later on. */
function createIndex(table: TableName, index: Index, columns: Column[] = []): string {
  const names = index.columns.slice(0, MAX_INDEX_COLUMNS);
  const { list, isWhole } = indexParts(names, columns, tableTypes(columns, []));
  const unique = index.unique && isWhole && names.length === index.columns.length;
  return `ALTER TABLE ${tableName(table)} ADD ${unique ? 'UNIQUE ' : ''}INDEX (${list})`;
}

function indexParts(names: string[], columns: Column[], types: string[]): { list: string; isWhole: boolean } {
  const lengths = keyLengths(
    names.map((name) => types[columns.findIndex((each) => each.name === name)] ?? ''),
  );
  return {
    list: names.map((name, at) => quote(name) + (lengths[at] ? `(${lengths[at]})` : '')).join(', '),
    isWhole: lengths.every((length) => length === undefined),
  };
}

function literal(value: string, { type }: Pick<Column, 'type'>): string {
  switch (type.kind) {
    case 'boolean':
      return value === 't' ? 'TRUE' : 'FALSE';
    case 'integer':
    case 'decimal':
    case 'float':
      return numberLiteral(value, type);
    case 'binary':
      return `x${singleQuoted(value.slice(2))}`;
    case 'date':
      return `DATE ${quoteText(value)}`;
    case 'time':
      return `TIME ${quoteText(value)}`;
    case 'timestamp':
      if (!type.zoned) return `TIMESTAMP ${quoteText(value)}`;
      return `CONVERT_TZ(TIMESTAMP ${quoteText(withoutZone(value))}, '+00:00', @@session.time_zone)`;
    default:
      return quoteText(value);
  }
}

function numberLiteral(value: string, type: LogicalType): string {
  if (!/^-?\d+(\.\d+)?(e[+-]?\d+)?$/.test(value)) return quoteText(value);
  const text = type.kind === 'float' ? exactDouble(value, type.bits) : value;
  return text.startsWith('-') ? `(${text})` : text;
}

/** The server compares and converts a FLOAT as a double, so it needs the digits of that double. */
export function exactDouble(value: string, bits: 32 | 64): string {
  return (bits === 32 ? Math.fround(Number(value)) : Number(value)).toExponential();
}

function lowest(type: LogicalType): string {
  if (type.kind === 'integer' || type.kind === 'decimal') return belowEveryNumber(type, MAX_DIGITS);
  if (type.kind === 'float') return type.bits === 32 ? '-3.4028235e+38' : '-1.7976931348623157e+308';
  if (type.kind === 'timestamp') return `0001-01-01 00:00:00${type.zoned ? '+00' : ''}`;
  return '0001-01-01';
}
