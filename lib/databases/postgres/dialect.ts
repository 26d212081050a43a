import type { Column, LogicalType } from '../../data/columns.ts';
import {
  ownRows,
  qualified,
  type ColumnChange,
  type Dialect,
  type StagedChange,
  type TableName,
} from '../dialect.ts';
import {
  belowEveryNumber,
  columnDefinition,
  doubleQuoted,
  nameList,
  nativeTypeName,
  orderedSelect,
  singleQuoted,
  stagedParts,
  SAVEPOINT,
} from '../sql.ts';
import { fitOwnType } from './own-fits.ts';
import { isMoney, MAX_DIGITS, nearestType, SECOND_DECIMALS, unboundedType } from './types.ts';

const quoting = { quote: doubleQuoted };
/** With these off, only look-ups by index are left. The cost that then shows would start the JIT compiler for nothing. */
const SCAN_SETTINGS = ['enable_hashjoin', 'enable_mergejoin', 'enable_seqscan', 'enable_material', 'jit'];
const FIRST_WITH_MERGE = 150000;

/** Its SQL runs on PostgreSQL 12 and later. */
export const postgresDialect: Dialect = {
  engine: 'postgres',
  naturalCase: 'lower',
  maxNameBytes: 63,
  transactionalDdl: true,
  reservedColumns: ['tableoid', 'xmin', 'cmin', 'xmax', 'cmax', 'ctid'],
  limits: { secondDecimals: SECOND_DECIMALS, noNulInText: true },

  quote: doubleQuoted,
  literal,
  lowest,
  fitOwnType,
  selectFrom: (query, selection) =>
    orderedSelect(query, selection) + (selection.pick ? ` LIMIT 1 OFFSET ${selection.pick.skip}` : ''),

  createTable: (table, { columns, indexed }) => {
    const definitions = columns.map((column) => definition(column, indexed.includes(column.name)));
    return `CREATE TABLE ${tableName(table)} (${definitions.join(', ')})`;
  },
  addColumn: (table, column) => `ALTER TABLE ${tableName(table)} ADD COLUMN ${definition(column)}`,
  alterColumn,
  addPrimaryKey: (table, columns) =>
    `ALTER TABLE ${tableName(table)} ADD PRIMARY KEY (${nameList(quoting, columns)})`,
  createIndex: (table, { columns, unique }) =>
    `CREATE ${unique ? 'UNIQUE ' : ''}INDEX ON ${tableName(table)} (${nameList(quoting, columns)})`,
  dropTable: (table) => `DROP TABLE IF EXISTS ${tableName(table)}`,

  temporaryTable: (name, columns) => {
    const definitions = columns.map((column) => definition({ ...column, nullable: true }));
    return {
      table: { name },
      create: `CREATE TEMPORARY TABLE ${doubleQuoted(name)} (${definitions.join(', ')})`,
    };
  },
  applyStaged: (change) => applyStaged(change, false),
  rowsDiffer,
  lockTable: ({ schema, name }) =>
    `SELECT pg_advisory_xact_lock(hashtext('integration-agent'), hashtext(lower(concat(` +
    `${schema === undefined ? 'current_schema()' : quoteText(schema)}, '.', ${quoteText(name)}))))`,
  savepoint: SAVEPOINT,
  emptyTemporary: (table) => [`TRUNCATE ${tableName(table)}`],
};

export function dialectFor(version: number): Dialect {
  return {
    ...postgresDialect,
    applyStaged: (change) => applyStaged(change, version >= FIRST_WITH_MERGE),
  };
}

/** Means the same whatever `standard_conforming_strings` says. */
export function quoteText(text: string): string {
  return text.includes('\\') ? `E${singleQuoted(text.replaceAll('\\', '\\\\'))}` : singleQuoted(text);
}

function tableName(table: TableName): string {
  return qualified(quoting, table);
}

function definition(column: Column, indexed = false): string {
  return columnDefinition(
    quoting,
    column,
    nativeTypeName(column, 'postgres') ?? nearestType(column.type, indexed),
  );
}

function alterColumn(table: TableName, { current, wider, relax }: ColumnChange): string[] {
  const column = `ALTER COLUMN ${doubleQuoted(current.name)}`;
  const type = wider && (nativeTypeName(wider, 'postgres') ?? nearestType(wider.type, false));
  const changes = [
    ...(type ? [`${column} TYPE ${type}`] : []),
    ...(relax ? [`${column} DROP NOT NULL`] : []),
  ];
  return [`ALTER TABLE ${tableName(table)} ${changes.join(', ')}`];
}

function literal(value: string, column: Pick<Column, 'type' | 'native'>): string {
  const { type } = column;
  if (type.kind === 'integer' && /^-?\d+$/.test(value)) return value.startsWith('-') ? `(${value})` : value;
  // Left without a cast, it compares with char(n), an enum or citext by that type's own rules.
  if (type.kind === 'text') return quoteText(value);
  const keepsNative = type.kind === 'other' || type.kind === 'json' || isMoney(column);
  const native = keepsNative ? nativeTypeName(column, 'postgres') : undefined;
  return `${quoteText(value)}::${native ?? unboundedType(type)}`;
}

function lowest(type: LogicalType): string {
  if (type.kind === 'integer' || type.kind === 'decimal') return belowEveryNumber(type, MAX_DIGITS);
  return type.kind === 'float' ? '-Infinity' : '-infinity';
}

/** Not every type has `=`, and to some `a` equals `A`. Stored bytes can be compared where the types are known to match. */
function rowsDiffer(columns: Column[]): string {
  const names = columns.map(({ name }) => name);
  const [t, s] = ['t', 's'].map((alias) => `ROW(${nameList(quoting, names, alias)})`);
  const isAlike = columns.every((column) => nativeTypeName(column, 'postgres') !== undefined);
  return isAlike ? `record_image_ne(${t}, ${s})` : `(${t}::text COLLATE "C" <> ${s}::text COLLATE "C")`;
}

function applyStaged(change: StagedChange, hasMerge: boolean): string[] {
  const statements = stagedStatements(change, hasMerge);
  if (!change.byPrimaryKey || change.action === 'insert') return statements;
  // Left to itself the planner scans the whole target for as little as a hundredth of its rows.
  const setAll = (value: string): string =>
    SCAN_SETTINGS.map((name) => `SET LOCAL ${name} TO ${value}`).join('; ');
  return [setAll('off'), ...statements, setAll('DEFAULT')];
}

function stagedStatements(change: StagedChange, hasMerge: boolean): string[] {
  const { match, names, values } = stagedParts(quoting, change);
  const target = ownRows(quoting, change.target);
  const rows = newestRows(change);
  const insert = `INSERT INTO ${tableName(change.target)} (${names}) OVERRIDING SYSTEM VALUE SELECT ${values} FROM ${rows} s`;
  if (change.action === 'insert') return [insert];

  const staging = tableName(change.staging);
  // Nothing else analyses a temporary table, and with the usual 4 MB the join would spill to disk.
  const prepare = [`SET LOCAL work_mem = '64MB'`, `ANALYZE ${staging} (${nameList(quoting, change.keys)})`];
  if (change.action === 'delete')
    return [...prepare, `DELETE FROM ${target} t USING ${staging} s WHERE ${match}`];

  const { columns, keys, keyColumns = [], insertOnly = [] } = change;
  // A key that the table takes for equal may have a new spelling.
  const caseless = keyColumns.filter(({ to }) => to.ignoresCase).map(({ to }) => to.name);
  const updated = columns.filter((name) => !keys.includes(name) || caseless.includes(name));
  const set = updated
    .filter((name) => !insertOnly.includes(name))
    .map((name) => `${doubleQuoted(name)} = s.${doubleQuoted(name)}`)
    .join(', ');
  const update = set ? [`UPDATE ${target} t SET ${set} FROM ${rows} s WHERE ${match}`] : [];
  for (const name of updated.filter((each) => insertOnly.includes(each)))
    prepare.push(updateIdentity(target, doubleQuoted(name), rows, match));
  if (change.action === 'update') return [...prepare, ...update];
  if (!hasMerge)
    return [...prepare, ...update, `${insert} WHERE NOT EXISTS (SELECT FROM ${target} t WHERE ${match})`];
  return [
    ...prepare,
    `MERGE INTO ${target} t USING ${rows} s ON ${match} ${set && `WHEN MATCHED THEN UPDATE SET ${set} `}` +
      `WHEN NOT MATCHED THEN INSERT (${names}) OVERRIDING SYSTEM VALUE VALUES (${values})`,
  ];
}

/** `GENERATED ALWAYS` refuses an update, so it is lifted for that one statement, and only if a value differs. */
function updateIdentity(target: string, column: string, rows: string, match: string): string {
  const differing = `${match} AND t.${column} IS DISTINCT FROM s.${column}`;
  const generated = `ALTER TABLE ${target} ALTER ${column} SET GENERATED`;
  return `DO ${quoteText(
    `BEGIN IF EXISTS (SELECT FROM ${target} t, ${rows} s WHERE ${differing}) THEN ${generated} BY DEFAULT; ` +
      `UPDATE ${target} t SET ${column} = s.${column} FROM ${rows} s WHERE ${differing}; ${generated} ALWAYS; END IF; END`,
  )}`;
}

/** The planner takes a filter on ROW_NUMBER to keep one row in 200, and may then scan the target for each. */
function newestRows({ staging, columns, keys, newestBy = [] }: StagedChange): string {
  if (newestBy.length === 0 || keys.length === 0) return tableName(staging);
  const key = nameList(quoting, keys);
  const order = newestBy.map((name) => `${doubleQuoted(name)} DESC NULLS LAST`).join(', ');
  return `(SELECT DISTINCT ON (${key}) ${nameList(quoting, columns)} FROM ${tableName(staging)} ORDER BY ${key}, ${order})`;
}
