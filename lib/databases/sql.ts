/** The pieces of standard SQL from which the dialects are built. */
import { createHash } from 'node:crypto';
import type { Engine } from '../config/model.ts';
import type { Column, Index, TypeOf } from '../data/columns.ts';
import { qualified, type Dialect, type Selection, type StagedChange, type TableName } from './dialect.ts';

type Quoting = Pick<Dialect, 'quote'>;

export const SAVEPOINT = {
  set: 'SAVEPOINT agent_guard',
  undo: 'ROLLBACK TO SAVEPOINT agent_guard',
  release: 'RELEASE SAVEPOINT agent_guard',
};

export function doubleQuoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** For engines in whose strings a backslash means nothing. */
export function singleQuoted(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}

/** `"a", "b"`, or with an alias `s."a", s."b"`. */
export function nameList({ quote }: Quoting, names: string[], alias?: string): string {
  return names.map((name) => (alias === undefined ? quote(name) : `${alias}.${quote(name)}`)).join(', ');
}

/** A select list in which each expression has a name of its own, as a query that goes through ODBC needs. */
export function numbered(expressions: string[]): string {
  return expressions.map((expression, at) => `${expression} AS c${at}`).join(', ');
}

/** The column's own type, if it came from this engine. */
export function nativeTypeName({ native }: Pick<Column, 'native'>, engine: string): string | undefined {
  return native?.engine === engine ? native.name : undefined;
}

export function columnDefinition({ quote }: Quoting, column: Column, typeName: string): string {
  return `${quote(column.name)} ${typeName}${column.nullable ? '' : ' NOT NULL'}`;
}

/** For engines in which an index needs a name that is unique in its schema. The name is plain and short. */
export function indexName(table: TableName, columns: string[]): string {
  const hash = createHash('sha256')
    .update(JSON.stringify([table.name, columns]))
    .digest('hex');
  return `ix_${table.name.replace(/\W/g, '').slice(0, 16)}_${hash.slice(0, 10)}`;
}

/** For engines in which NULLs count as duplicates: a column that allows them makes a unique index a plain one. */
export function createNamedIndex(
  dialect: Quoting,
  table: TableName,
  { columns, unique }: Index,
  all: Column[] = [],
  name: string = indexName(table, columns),
): string {
  const isUnique = unique && !all.some((column) => column.nullable && columns.includes(column.name));
  return `CREATE ${isUnique ? 'UNIQUE ' : ''}INDEX ${name} ON ${qualified(dialect, table)} (${nameList(dialect, columns)})`;
}

/** `selectFrom` up to its ORDER BY. The dialect adds its own way to skip rows. */
export function orderedSelect(query: string, { columns, where, pick }: Selection): string {
  return [
    `SELECT ${columns?.join(', ') ?? 'q.*'} FROM (\n${query}\n) q`,
    ...(where === undefined ? [] : [`WHERE ${where}`]),
    ...(pick === undefined ? [] : [`ORDER BY ${pick.orderBy.join(', ')}`]),
  ].join(' ');
}

/** Where a plain query takes no snapshot, a row that is updated during a scan may come twice. */
export function mayReadRowTwice(engine: Engine | undefined): boolean {
  return engine === 'sqlserver' || engine === 'sybase' || engine === 'db2' || engine === 'informix';
}

export function rowCount({ bigCount }: Pick<Dialect, 'bigCount'>): string {
  return bigCount ?? 'COUNT(*)';
}

/** Each value is SQL. */
export function insertRow(
  dialect: Dialect,
  table: TableName,
  row: { name: string; value: string }[],
): string {
  const names = row.map(({ name }) => dialect.quote(name)).join(', ');
  const values = row.map(({ value }) => value).join(', ');
  const source = dialect.insertsBySelect ? `SELECT ${values}` : `VALUES (${values})`;
  return `INSERT INTO ${qualified(dialect, table)} (${names}) ${source}`;
}

/** A whole number below every value of the type. A decimal with no precision is taken to have `maxDigits`. */
export function belowEveryNumber(type: TypeOf<'integer' | 'decimal'>, maxDigits: number): string {
  if (type.kind === 'integer') return type.unsigned ? '-1' : String(-(2n ** BigInt(type.bits - 1)) - 1n);
  const wholeDigits = type.precision === undefined ? maxDigits : type.precision - (type.scale ?? 0);
  return `-1${'0'.repeat(Math.max(wholeDigits, 0))}`;
}

/** The parts of the statements of `applyStaged`, in which the target is `t` and the staged rows are `s`. */
export interface StagedParts {
  target: string;
  /** The staging table, or a subquery of the newest row of each key. Write the alias after it. */
  rows: string;
  /** `t."id" = s."id"`. */
  match: string;
  /** `"id", "a"`. */
  names: string;
  /** `s."id", s."a"`. */
  values: string;
  /** `"a" = s."a"` for each column that is not a key. There may be none. */
  assignments: string[];
}

/** An expression that must be equal too, where `=` alone would take two keys for one. `reference` is the key's column. */
export type KeyDetail = (key: string, reference: string) => string | undefined;

export function stagedParts(dialect: Quoting, change: StagedChange, detail?: KeyDetail): StagedParts {
  const { quote } = dialect;
  const { columns, keys } = change;
  const [inTarget, inStaging] = ['t.', 's.'].map((alias) => keyTerms(dialect, keys, alias, detail));
  return {
    target: qualified(dialect, change.target),
    rows: newestRows(dialect, change, detail),
    match: inTarget!.map((term, at) => `${term} = ${inStaging![at]}`).join(' AND '),
    names: nameList(dialect, columns),
    values: nameList(dialect, columns, 's'),
    assignments: columns
      .filter((name) => !keys.includes(name))
      .map((name) => `${quote(name)} = s.${quote(name)}`),
  };
}

/** Kinds in which equal values are the same. Text may ignore case or padding, and other types may have no `=`. */
const PLAINLY_COMPARED = ['boolean', 'integer', 'decimal', 'float', 'date', 'time', 'uuid'];

/** `Dialect.rowsDiffer`. `exact` gives an expression whose equality is that of the value, if the engine has one. */
export function rowsDiffer(
  { quote }: Quoting,
  columns: Column[],
  exact: (value: string, column: Column) => string | undefined = () => undefined,
): string {
  const tests = columns.map((column) => {
    const { type } = column;
    const isPlain = PLAINLY_COMPARED.includes(type.kind) || (type.kind === 'timestamp' && !type.zoned);
    const [t, s] = [`t.${quote(column.name)}`, `s.${quote(column.name)}`];
    const [a, b] = isPlain ? [t, s] : [exact(t, column), exact(s, column)];
    if (a === undefined) return `${t} IS NOT NULL OR ${s} IS NOT NULL`;
    return `${a} <> ${b} OR (${t} IS NULL AND ${s} IS NOT NULL) OR (${t} IS NOT NULL AND ${s} IS NULL)`;
  });
  return `(${tests.join(' OR ')})`;
}

/** `applyStaged` for engines that have the standard's MERGE. */
export function standardMerge(dialect: Quoting, change: StagedChange, detail?: KeyDetail): string[] {
  const { target, rows, match, names, values, assignments } = stagedParts(dialect, change, detail);
  if (change.action === 'insert') return [`INSERT INTO ${target} (${names}) SELECT ${values} FROM ${rows} s`];
  if (change.action === 'delete') {
    const staging = qualified(dialect, change.staging);
    return [`DELETE FROM ${target} t WHERE EXISTS (SELECT 1 FROM ${staging} s WHERE ${match})`];
  }
  const clauses = [
    ...(assignments.length > 0 ? [`WHEN MATCHED THEN UPDATE SET ${assignments.join(', ')}`] : []),
    ...(change.action === 'merge' ? [`WHEN NOT MATCHED THEN INSERT (${names}) VALUES (${values})`] : []),
  ];
  return clauses.length === 0
    ? []
    : [`MERGE INTO ${target} t USING ${rows} s ON (${match}) ${clauses.join(' ')}`];
}

function keyTerms({ quote }: Quoting, keys: string[], alias: string, detail?: KeyDetail): string[] {
  return keys.flatMap((key) => [alias + quote(key), detail?.(key, alias + quote(key)) ?? []].flat());
}

function newestRows(
  dialect: Quoting,
  { staging, columns, keys, newestBy }: StagedChange,
  detail?: KeyDetail,
): string {
  const table = qualified(dialect, staging);
  if (!newestBy?.length || keys.length === 0) return table;
  const names = nameList(dialect, columns);
  const place = dialect.quote('_agent_place');
  // Engines disagree on where NULL sorts, and not all have NULLS LAST.
  const order = newestBy
    .map((name) => dialect.quote(name))
    .map((name) => `CASE WHEN ${name} IS NULL THEN 1 ELSE 0 END, ${name} DESC`);
  const numbering = `ROW_NUMBER() OVER (PARTITION BY ${keyTerms(dialect, keys, '', detail).join(', ')} ORDER BY ${order.join(', ')})`;
  return `(SELECT ${names} FROM (SELECT ${names}, ${numbering} AS ${place} FROM ${table}) n WHERE ${place} = 1)`;
}
