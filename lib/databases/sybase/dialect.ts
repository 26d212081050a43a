import type { Column } from '../../data/columns.ts';
import { qualified, type ColumnChange, type Dialect, type StagedChange, type TableName } from '../dialect.ts';
import {
  fittingIndex,
  floatLiteral,
  lowestWithin,
  numberLiteral,
  widenedType,
} from '../odbc/dialect-parts.ts';
import { createNamedIndex, nameList, nativeTypeName, singleQuoted, stagedParts } from '../sql.ts';
import { withoutZone } from '../time-text.ts';
import { quote, selectFrom } from './queries.ts';
import {
  MAX_INLINE_UNITS,
  MAX_PRECISION,
  nearestType,
  SECOND_DECIMALS,
  UNITS_PER_CHARACTER,
  varying,
} from './types.ts';

const quoting = { quote };

/** Its SQL is that of Adaptive Server Enterprise 15.7. */
export const sybaseDialect: Dialect = {
  engine: 'sybase',
  naturalCase: 'any',
  maxNameBytes: 253,
  transactionalDdl: false,
  savepoint: { set: 'SAVE TRANSACTION agent_guard', undo: 'ROLLBACK TRANSACTION agent_guard', release: '' },
  // An overflow rolls back the whole transaction, which only the loss of a savepoint shows.
  undoesFailedStatement: false,
  unitsPerCharacter: UNITS_PER_CHARACTER,
  bigCount: 'COUNT_BIG(*)',
  keyedAtCreation: true,
  limits: {
    secondDecimals: SECOND_DECIMALS,
    noTrailingSpaces: true,
    emptyIsNull: true,
    finiteOnly: ['decimal', 'float'],
    fourDigitYears: true,
  },

  quote,
  literal,
  lowest: lowestWithin(MAX_PRECISION),
  selectFrom,

  createTable: (table, { columns, primaryKey = [] }) => {
    const parts = columns.map((column) => {
      const nullable =
        !primaryKey.includes(column.name) &&
        (column.nullable || /^(text|binary|other)$/.test(column.type.kind));
      return `${quote(column.name)} ${typeOf(column, primaryKey.includes(column.name))} ${nullable ? 'NULL' : 'NOT NULL'}`;
    });
    if (primaryKey.length > 0) parts.push(`PRIMARY KEY (${nameList(quoting, primaryKey)})`);
    return `CREATE TABLE ${tableName(table)} (${parts.join(', ')}) LOCK DATAROWS`;
  },
  addColumn: (table, column) =>
    `ALTER TABLE ${tableName(table)} ADD ${quote(column.name)} ${typeOf(column, false)} NULL`,
  alterColumn,
  addPrimaryKey: (table, columns) =>
    `ALTER TABLE ${tableName(table)} ADD PRIMARY KEY (${nameList(quoting, columns)})`,
  createIndex: (table, wanted, columns) => {
    const index = fittingIndex(wanted, columns, MAX_INLINE_UNITS);
    return index && createNamedIndex(quoting, table, index, columns);
  },
  dropTable: (table) => `IF ${objectId(table)} IS NOT NULL DROP TABLE ${tableName(table)}`,

  temporaryTable: (name, columns) => {
    const definitions = columns
      .map((column) => `${quote(column.name)} ${stagingType(column)} NULL`)
      .join(', ');
    return { table: { name: `#${name}` }, create: `CREATE TABLE #${name} (${definitions})` };
  },
  applyStaged,
};

export function objectId({ schema, name }: TableName): string {
  const prefix = name.startsWith('#') ? 'tempdb..' : schema === undefined ? '' : `${schema}.`;
  return `object_id(${singleQuoted(prefix + name)})`;
}

/** For a Sybase table's own column. A large object could not be a key. */
export function stagingType({ type }: Column): string {
  if (type.kind === 'text' && type.length) return `univarchar(${type.length})`;
  return type.kind === 'binary' && type.length ? `varbinary(${type.length})` : nearestType(type, false);
}

function tableName(table: TableName): string {
  return qualified(quoting, table);
}

function typeOf(column: Column, indexed: boolean): string {
  return nativeTypeName(column, 'sybase') ?? nearestType(column.type, indexed);
}

/** Defaults and rules stay. The `.003` of a `datetime` or `time` would become `.003333`. */
function alterColumn(table: TableName, change: ColumnChange): string[] | undefined {
  const { current, wider, relax } = change;
  const countsTicks =
    (current.type.kind === 'timestamp' || current.type.kind === 'time') && current.type.precision === 3;
  const type = wider && widenedType(change, wider.type, { nearestType, varying });
  if (wider && (!type || countsTicks)) return undefined;
  const parts = [quote(current.name), type, relax || current.nullable ? 'NULL' : 'NOT NULL'];
  return [`ALTER TABLE ${tableName(table)} MODIFY ${parts.filter(Boolean).join(' ')}`];
}

function literal(value: string, { type }: Pick<Column, 'type'>): string {
  switch (type.kind) {
    case 'boolean':
      return value === 't' ? '1' : '0';
    case 'integer':
    case 'decimal':
      return numberLiteral(value);
    case 'float':
      return floatLiteral(value, type.bits);
    case 'binary':
      return `0x${value.replace(/^\\x|[^\da-f]/gi, '')}`;
    case 'date':
      return `CONVERT(date, ${singleQuoted(value.replaceAll('-', ''))})`;
    case 'time':
      return `CONVERT(${inTicks(value, type.precision) ? 'time' : 'bigtime'}, ${singleQuoted(value)})`;
    case 'timestamp': {
      // Without separators, a date reads the same under every DATEFORMAT.
      const text = singleQuoted(withoutZone(value).replaceAll('-', ''));
      return `CONVERT(${value >= '1753' && inTicks(value, type.precision) ? 'datetime' : 'bigdatetime'}, ${text})`;
    }
    default:
      return textLiteral(value);
  }
}

/** `datetime` and `time` count 300ths of a second, which read as .000, .003 and .006, and equal no `bigdatetime`. */
export function inTicks(value: string, precision: number): boolean {
  return precision === 3 && /:\d\d(\.\d\d?|\.\d\d[36])?$/.test(value);
}

/** Escapes keep text out of the server's character set, and keep a backslash from swallowing a line break. */
function textLiteral(text: string): string {
  if (/^[ -[\]-~]*$/.test(text)) return singleQuoted(text);
  const escaped = text.replace(
    /[^ -[\]-~]/gu,
    (character) => `\\+${character.codePointAt(0)!.toString(16).padStart(6, '0')}`,
  );
  return `U&${singleQuoted(escaped)}`;
}

/** There are no window functions, so the older rows of a key are deleted from the staging table first. */
function applyStaged(change: StagedChange): string[] {
  const { action, newestBy = [] } = change;
  const { target, rows, match, names, values, assignments } = stagedParts(quoting, {
    ...change,
    newestBy: undefined,
  });
  const insert = `INSERT INTO ${target} (${names}) SELECT ${values} FROM ${rows} s`;
  const joined = `FROM ${target} t, ${rows} s WHERE ${match}`;
  if (action === 'insert') return [insert];
  if (action === 'delete') return [`DELETE ${target} ${joined}`];
  return [
    ...(newestBy.length > 0
      ? [
          `DELETE ${rows} FROM ${rows} t WHERE EXISTS (SELECT 1 FROM ${rows} s WHERE ${match} AND (${newer(newestBy)}))`,
        ]
      : []),
    ...(assignments.length > 0 ? [`UPDATE ${target} SET ${assignments.join(', ')} ${joined}`] : []),
    ...(action === 'merge' ? [`${insert} WHERE NOT EXISTS (SELECT 1 FROM ${target} t WHERE ${match})`] : []),
  ];
}

/** Whether row `s` is greater than row `t` by these columns, NULL being least. */
function newer([first, ...rest]: string[]): string {
  const [s, t] = [`s.${quote(first!)}`, `t.${quote(first!)}`];
  const greater = `${s} > ${t} OR (${s} IS NOT NULL AND ${t} IS NULL)`;
  return rest.length === 0
    ? greater
    : `${greater} OR ((${s} = ${t} OR (${s} IS NULL AND ${t} IS NULL)) AND (${newer(rest)}))`;
}
