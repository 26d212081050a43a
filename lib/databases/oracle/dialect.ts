import type { Column, LogicalType } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { qualified, type ColumnChange, type Dialect, type TableName } from '../dialect.ts';
import {
  belowEveryNumber,
  columnDefinition,
  createNamedIndex,
  indexName,
  nameList,
  orderedSelect,
  singleQuoted,
  standardMerge,
  SAVEPOINT,
} from '../sql.ts';
import { keepsDigits } from '../widening.ts';
import { bytesInIndex, declaredType, SECOND_DECIMALS } from './types.ts';
import { fromText, operandText } from './values.ts';

export interface ServerFacts {
  unicode: boolean;
  maxNameBytes: number;
}

const quoting = { quote };
const MAX_EXPONENT = 125;
/** With the usual blocks of 8 KB. */
const INDEX_BYTES = 6398;
const LOCK_WAIT_SECONDS = 600;
const NO_SUCH_TABLE = -942;
const ALREADY_INDEXED = -1408;
const TEMPORARY_TABLE_IN_USE = -14452;

/** Its SQL runs on Oracle 12.1 and later. */
export function dialectFor({ unicode, maxNameBytes }: ServerFacts): Dialect {
  const definition = (column: Column, indexed = false, inKey = false): string => {
    // Another engine's empty string becomes NULL here.
    const mayBeEmpty = column.native?.engine !== 'oracle' && /^(text|binary|other)$/.test(column.type.kind);
    const nullable = column.nullable || mayBeEmpty;
    return columnDefinition(
      quoting,
      { ...column, nullable },
      declaredType(column, { unicode, indexed, inKey }),
    );
  };
  return {
    engine: 'oracle',
    naturalCase: 'upper',
    maxNameBytes,
    transactionalDdl: false,
    savepoint: { ...SAVEPOINT, release: '' },
    undoesFailedStatement: true,
    unitsPerCharacter: unicode ? 1 : 2,
    limits: {
      secondDecimals: SECOND_DECIMALS,
      emptyIsNull: true,
      finiteOnly: ['decimal'],
      fourDigitYears: true,
    },

    quote,
    literal: (value, column) => literal(value, column, unicode),
    lowest,
    selectFrom: (query, selection) =>
      orderedSelect(query, selection) +
      (selection.pick ? ` OFFSET ${selection.pick.skip} ROWS FETCH NEXT 1 ROWS ONLY` : ''),

    createTable: (table, { columns, indexed, primaryKey = [] }) =>
      `CREATE TABLE ${tableName(table)} (${columns.map((each) => definition(each, indexed.includes(each.name), primaryKey.includes(each.name))).join(', ')})`,
    addColumn: (table, column) => `ALTER TABLE ${tableName(table)} ADD (${definition(column)})`,
    alterColumn: (table, change) => alterColumn(table, change, unicode),
    addPrimaryKey: (table, columns) =>
      `ALTER TABLE ${tableName(table)} ADD PRIMARY KEY (${nameList(quoting, columns)})`,
    createIndex: (table, index, columns = []) => {
      const parts = columns.filter(({ name }) => index.columns.includes(name));
      const bytes = parts.reduce((sum, part) => sum + 1 + bytesInIndex(declaredType(part, { unicode })), 0);
      if (bytes > INDEX_BYTES) return undefined;
      const name = tableName({ ...table, name: indexName(table, index.columns).toUpperCase() });
      return tolerating(ALREADY_INDEXED, createNamedIndex(quoting, table, index, columns, name));
    },
    dropTable,

    temporaryTable: (name, columns) => {
      const table = { name: name.toUpperCase() };
      const definitions = columns.map((column) => definition({ ...column, nullable: true })).join(', ');
      return {
        table,
        create: `CREATE GLOBAL TEMPORARY TABLE ${tableName(table)} (${definitions}) ON COMMIT PRESERVE ROWS`,
      };
    },
    applyStaged: (change) => standardMerge(quoting, change),
    lockTable: (table) =>
      tolerating(
        NO_SUCH_TABLE,
        `LOCK TABLE ${tableName(table)} IN SHARE ROW EXCLUSIVE MODE WAIT ${LOCK_WAIT_SECONDS}`,
      ),
  };
}

export function quote(name: string): string {
  if (!name.includes('"')) return `"${name}"`;
  throw terminal(`Oracle allows no double quote in a name: ${name}. Give it another name.`);
}

export function tableName(table: TableName): string {
  return qualified(quoting, table);
}

/** A column that has values keeps its type's name, except that a DATE may become a TIMESTAMP. */
function alterColumn(
  table: TableName,
  { current, wider, relax }: ColumnChange,
  unicode: boolean,
): string[] | undefined {
  const type = wider && declaredType(wider, { unicode });
  const family = (name: string): string => name.replace(/\(.*\)/, '').replace(/^DATE$/, 'TIMESTAMP');
  if (
    type &&
    (family(type) !== family(declaredType(current, { unicode })) || !keepsDigits(current, wider, type))
  )
    return undefined;
  const parts = [quote(current.name), type, relax && 'NULL'].filter(Boolean);
  return [`ALTER TABLE ${tableName(table)} MODIFY (${parts.join(' ')})`];
}

function dynamic(statement: string): string {
  return `EXECUTE IMMEDIATE ${singleQuoted(statement)};`;
}

function tolerating(code: number, statement: string): string {
  return `BEGIN ${dynamic(statement)} EXCEPTION WHEN OTHERS THEN IF SQLCODE <> ${code} THEN RAISE; END IF; END;`;
}

/** A temporary table that this session has filled must be emptied first. */
function dropTable(table: TableName): string {
  const drop = dynamic(`DROP TABLE ${tableName(table)} PURGE`);
  return (
    `BEGIN ${drop} EXCEPTION WHEN OTHERS THEN ` +
    `IF SQLCODE = ${TEMPORARY_TABLE_IN_USE} THEN ${dynamic(`TRUNCATE TABLE ${tableName(table)}`)} ${drop} ` +
    `ELSIF SQLCODE <> ${NO_SUCH_TABLE} THEN RAISE; END IF; END;`
  );
}

function literal(value: string, column: Pick<Column, 'type' | 'native'>, unicode: boolean): string {
  const { kind } = column.type;
  if (kind === 'boolean') return operandText(value, column);
  if (kind === 'binary') return `HEXTORAW(${singleQuoted(value.slice(2))})`;
  if ((kind === 'integer' || kind === 'decimal') && /^-?\d+(\.\d+)?$/.test(value)) {
    return value.startsWith('-') ? `(${value})` : value;
  }
  // A DATE column is compared with a DATE, which its index serves, unless that would drop a fraction.
  const typed = kind === 'timestamp' && value.includes('.') ? { type: column.type } : column;
  return fromText(textLiteral(operandText(value, typed), unicode), typed);
}

/** The text of a statement is converted to the database's character set. */
function textLiteral(text: string, unicode: boolean): string {
  if (unicode || !/\P{ASCII}/u.test(text)) return singleQuoted(text);
  const escaped = text.replace(
    /[\\\u0080-\uffff]/g,
    (unit) => `\\${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  return `UNISTR(${singleQuoted(escaped)})`;
}

function lowest(type: LogicalType): string {
  if (type.kind === 'integer' || type.kind === 'decimal') return belowEveryNumber(type, MAX_EXPONENT);
  if (type.kind === 'float') return '-Infinity';
  return type.kind === 'timestamp' ? `0001-01-01 00:00:00${type.zoned ? '+00' : ''}` : '0001-01-01';
}
