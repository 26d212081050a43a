import type { Column } from '../../data/columns.ts';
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
  indexName,
  nameList,
  orderedSelect,
  singleQuoted,
  standardMerge,
  SAVEPOINT,
} from '../sql.ts';
import { withoutZone } from '../time-text.ts';
import { BYTES_PER_CHARACTER, INDEXED_BYTES, MAX_PRECISION, nearestType, SECOND_DECIMALS } from './types.ts';

const quoting = { quote: doubleQuoted };
const definitions = columnLister('db2', nearestType);
const CLOSING_CLAUSES = /^(WITH (UR|CS|RS|RR)|FOR (READ|FETCH)|OPTIMIZE FOR)$/;
const UNDEFINED_NAME = '42704';

/** Its SQL is that of DB2 11.1 for Linux, UNIX and Windows. */
export const db2Dialect: Dialect = {
  engine: 'db2',
  naturalCase: 'upper',
  maxNameBytes: 128,
  transactionalDdl: true,
  savepoint: { ...SAVEPOINT, set: `${SAVEPOINT.set} ON ROLLBACK RETAIN CURSORS` },
  undoesFailedStatement: true,
  unitsPerCharacter: BYTES_PER_CHARACTER,
  bigCount: 'COUNT_BIG(*)',
  limits: { secondDecimals: SECOND_DECIMALS, finiteOnly: ['decimal', 'float'], fourDigitYears: true },

  quote: doubleQuoted,
  literal,
  lowest: lowestWithin(MAX_PRECISION),
  selectFrom: (query, selection) =>
    around(query, selection, () =>
      selection.pick ? ` OFFSET ${selection.pick.skip} ROWS FETCH NEXT 1 ROWS ONLY` : '',
    ),

  createTable: (table, { columns, primaryKey }) =>
    `CREATE TABLE ${tableName(table)} (${definitions(columns, primaryKey)})`,
  addColumn: (table, column) => `ALTER TABLE ${tableName(table)} ADD COLUMN ${definitions([column])}`,
  addPrimaryKey: (table, columns) =>
    `ALTER TABLE ${tableName(table)} ADD PRIMARY KEY (${nameList(quoting, columns)})`,
  createIndex: (table, wanted, columns) => {
    const index = fittingIndex(wanted, columns, INDEXED_BYTES);
    const name = tableName({ ...table, name: indexName(table, wanted.columns).toUpperCase() });
    return index && createNamedIndex(quoting, table, index, columns, name);
  },
  dropTable: (table) => unlessMissing(`DROP TABLE ${tableName(table)}`),

  // Logged, or a rollback to a savepoint would leave the rows of a load that was refused.
  temporaryTable: (name, columns) => {
    const table = { schema: 'SESSION', name: name.toUpperCase() };
    const list = columns.map((column) => `${doubleQuoted(column.name)} ${stagingType(column)}`).join(', ');
    return {
      table,
      create: `DECLARE GLOBAL TEMPORARY TABLE ${tableName(table)} (${list}) ON COMMIT PRESERVE ROWS`,
    };
  },
  applyStaged: (change) => standardMerge(quoting, change, byTrailingSpaces(change)),
  lockTable: (table) => unlessMissing(`LOCK TABLE ${tableName(table)} IN EXCLUSIVE MODE`),
};

export function selectInOrder(query: string, columns: string[]): string {
  return around(query, { columns }, (ordered) => (ordered ? ' ORDER BY ORDER OF q' : ''));
}

function around(query: string, selection: Selection, ending: (ordered: boolean) => string): string {
  const { before, body, order, after } = cutQuery(query, 'db2', CLOSING_CLAUSES);
  return before + orderedSelect(body + order, selection) + ending(order !== '') + after;
}

export function tableName(table: TableName): string {
  return qualified(quoting, table);
}

/** Its columns are a DB2 table's own, whose lengths are in bytes already. A large object could not be a key. */
function stagingType({ type }: Column): string {
  return type.kind === 'text' && type.length ? `VARCHAR(${type.length})` : nearestType(type, false);
}

function unlessMissing(statement: string): string {
  return `BEGIN DECLARE CONTINUE HANDLER FOR SQLSTATE '${UNDEFINED_NAME}' BEGIN END; EXECUTE IMMEDIATE ${singleQuoted(statement)}; END`;
}

function literal(value: string, { type }: Pick<Column, 'type'>): string {
  switch (type.kind) {
    case 'boolean':
      return value === 't' ? '1' : '0';
    case 'integer':
    case 'decimal':
      return value.replace(/\D/g, '').replace(/^0/, '').length > MAX_PRECISION
        ? `DECFLOAT(${singleQuoted(value)})`
        : numberLiteral(value);
    case 'float':
      return floatLiteral(value, type.bits);
    case 'binary':
      return `BX${singleQuoted(value.slice(2))}`;
    case 'date':
      return `DATE(${singleQuoted(value)})`;
    case 'time':
      return `TIME(${singleQuoted(value)})`;
    case 'timestamp':
      return `CAST(${singleQuoted(withoutZone(value))} AS TIMESTAMP(${SECOND_DECIMALS}))`;
    default:
      return singleQuoted(value);
  }
}
