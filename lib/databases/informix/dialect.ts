import type { Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { cutQuery } from '../../sql-text/query-parts.ts';
import { qualified, type Dialect, type Selection, type TableName } from '../dialect.ts';
import { byTrailingSpaces } from '../key-spelling.ts';
import {
  columnLister,
  fittingIndex,
  floatLiteral,
  lowestWithin,
  numberLiteral,
} from '../odbc/dialect-parts.ts';
import {
  createNamedIndex,
  doubleQuoted,
  nameList,
  orderedSelect,
  singleQuoted,
  standardMerge,
  SAVEPOINT,
} from '../sql.ts';
import { withoutZone } from '../time-text.ts';
import { BYTES_PER_CHARACTER, lastUnit, MAX_PRECISION, nearestType, SECOND_DECIMALS } from './types.ts';

/** An index entry on the smallest pages holds 390. */
const INDEXED_BYTES = 380;
const quoting = { quote: doubleQuoted };
const definitions = columnLister('informix', nearestType);
const CLOSING_CLAUSES = /^FOR READ$/;

/** Its SQL is that of Informix 12.10, in a database with a log. */
export const informixDialect: Dialect = {
  engine: 'informix',
  naturalCase: 'lower',
  maxNameBytes: 128,
  transactionalDdl: true,
  savepoint: SAVEPOINT,
  undoesFailedStatement: true,
  unitsPerCharacter: BYTES_PER_CHARACTER,
  limits: { secondDecimals: SECOND_DECIMALS, finiteOnly: ['decimal', 'float'], fourDigitYears: true },

  quote: doubleQuoted,
  literal,
  lowest: lowestWithin(MAX_PRECISION),
  selectFrom,

  createTable: (table, { columns, primaryKey }) =>
    `CREATE TABLE ${tableName(table)} (${definitions(columns, primaryKey)}) LOCK MODE ROW`,
  addColumn: (table, column) => `ALTER TABLE ${tableName(table)} ADD (${definitions([column])})`,
  addPrimaryKey: (table, columns) =>
    `ALTER TABLE ${tableName(table)} ADD CONSTRAINT PRIMARY KEY (${nameList(quoting, columns)})`,
  createIndex: (table, wanted, columns) => {
    const index = fittingIndex(wanted, columns, INDEXED_BYTES);
    return index && createNamedIndex(quoting, table, index, columns);
  },
  dropTable: (table) => `DROP TABLE IF EXISTS ${tableName(table)}`,

  // Logged, or a rollback to a savepoint would leave the rows of a load that was refused.
  temporaryTable: (name, columns) => {
    const list = columns.map((column) => `${doubleQuoted(column.name)} ${stagingType(column)}`).join(', ');
    return { table: { name }, create: `CREATE TEMP TABLE ${doubleQuoted(name)} (${list})` };
  },
  applyStaged: (change) => standardMerge(quoting, change, byTrailingSpaces(change)),
};

function selectFrom(query: string, selection: Selection): string {
  const { before, body, order, after } = cutQuery(query, 'informix', CLOSING_CLAUSES);
  const select = orderedSelect(body + order, selection);
  const { pick } = selection;
  return before + (pick ? select.replace('SELECT', `SELECT SKIP ${pick.skip} FIRST 1`) : select) + after;
}

export function tableName(table: TableName): string {
  return qualified(quoting, table);
}

/** Its columns are an Informix table's own, whose lengths are in bytes already. */
function stagingType({ type }: Column): string {
  return type.kind === 'text' && type.length ? `LVARCHAR(${type.length})` : nearestType(type, false);
}

/** Dates are written so that DBDATE and the locale do not matter. */
function literal(value: string, { type }: Pick<Column, 'type'>): string {
  switch (type.kind) {
    case 'boolean':
      return singleQuoted(value);
    case 'integer':
    case 'decimal':
      return numberLiteral(value);
    case 'float':
      return floatLiteral(value, type.bits);
    case 'binary':
      throw terminal(
        'Informix has no constant for binary data, so such a column cannot be a key or a watermark.',
      );
    case 'date': {
      const [year, month, day] = value.split('-').map(Number);
      return `MDY(${month}, ${day}, ${year})`;
    }
    case 'time':
      return dateTime(value, 'HOUR');
    case 'timestamp':
      return dateTime(withoutZone(value), 'YEAR');
    default:
      return singleQuoted(value);
  }
}

function dateTime(value: string, firstUnit: string): string {
  const [, seconds, fraction = ''] = /^([\d :-]+)(?:\.(\d+))?$/.exec(value) ?? [];
  if (seconds === undefined) throw terminal(`Informix cannot take "${value}" as a time.`);
  const decimals = fraction.slice(0, SECOND_DECIMALS);
  return `DATETIME(${seconds}${decimals && '.'}${decimals}) ${firstUnit} TO ${lastUnit(decimals.length)}`;
}
