/** Describes results and tables, each with one query of the catalog. */
import type { Column, Index, Shape } from '../../data/columns.ts';
import { analyzeQuery } from '../../sql-text/analysis.ts';
import type { Table } from '../database.ts';
import { qualified, type TableName } from '../dialect.ts';
import { postgresDialect, quoteText } from './dialect.ts';
import type { Field, Session } from './session.ts';
import { logicalType, nativeType, type CatalogType } from './types.ts';

interface CatalogColumn {
  name: string;
  /** Its place in its table. */
  number: number;
  notNull: boolean;
  computed: boolean;
  alwaysIdentity?: boolean;
  /** Its collation is not deterministic. */
  looseCollation?: boolean;
  chain: CatalogType[];
}

interface CatalogIndex {
  numbers: number[];
  primary: boolean;
  unique: boolean;
}

const LOOSE_COLLATION = '(SELECT NOT collisdeterministic FROM pg_collation WHERE oid = a.attcollation)';

export async function describeQuery(session: Session, query: string, moneyScale: number): Promise<Shape> {
  const fields = await session.describe(query);
  const { outerJoin: addsNulls, singleTable } = analyzeQuery(query, 'postgres');
  const tables = new Set(fields.map((field) => field.tableID).filter((id) => id !== 0));
  const source = singleTable && !addsNulls && tables.size === 1 ? [...tables][0]! : 0;
  const found = await selectJson<{ columns: CatalogColumn[]; indexes: CatalogIndex[]; repeats: boolean }>(
    session,
    `SELECT json_build_object(
       'columns', (${resultColumns(fields, addsNulls)}),
       'indexes', (${indexesOf(`${source >>> 0}::oid`)}),
       'repeats', ${mayRepeatRows(query, source)})`,
  );
  const { columns, indexes, repeats } = found!;
  return shapeOf(columns, repeats ? indexes.map(asPlainIndex) : indexes, moneyScale);
}

export async function describeTable(
  session: Session,
  { schema, name }: TableName,
  moneyScale: number,
  { locking = false } = {},
): Promise<Table | undefined> {
  // Preparing locks the table until the transaction ends, as LOCK would, but takes no right.
  const lock = locking
    ? `PREPARE agent_lock AS SELECT FROM ${qualified(postgresDialect, { schema, name })}; DEALLOCATE agent_lock; `
    : '';
  const wanted = quoteText(name);
  const inSchema =
    schema === undefined ? 'pg_table_is_visible(c.oid)' : `lower(n.nspname) = lower(${quoteText(schema)})`;
  const found = await selectJson<{
    name: TableName;
    hasTriggers: boolean;
    unlogged: boolean;
    hasHeirs: boolean;
    columns: CatalogColumn[];
    indexes: CatalogIndex[];
  }>(
    session,
    `${lock}SELECT json_build_object(
       'name', json_build_object('schema', c.nspname, 'name', c.relname),
       'hasTriggers', c.relhastriggers,
       'unlogged', ${isUnlogged('c.oid')},
       'hasHeirs', c.relkind = 'r' AND EXISTS (SELECT FROM pg_inherits WHERE inhparent = c.oid),
       'columns', (${tableColumns('c.oid')}),
       'indexes', (${indexesOf('c.oid')}))
     FROM (
       SELECT c.oid, c.relname, c.relkind, c.relhastriggers, n.nspname FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
       WHERE c.relkind IN ('r', 'p', 'v', 'm', 'f') AND ${inSchema}
         AND (lower(c.relname::text COLLATE "default") = lower(${wanted}) OR lower(c.relname) = lower(${wanted} COLLATE "C"))
       ORDER BY c.relname <> ${wanted}, n.nspname <> ${quoteText(schema ?? '')}, c.relname DESC LIMIT 1) c`,
  );
  if (found === undefined) return undefined;
  const computed = found.columns.filter((column) => column.computed).map((column) => column.name);
  const insertOnly = found.columns.filter((column) => column.alwaysIdentity).map((column) => column.name);
  return {
    name: found.name,
    computed,
    ...(insertOnly.length > 0 && { insertOnly }),
    ...(found.hasHeirs && { hasHeirs: true }),
    ...(found.unlogged && { unlogged: true }),
    ...(found.hasTriggers && { needsOneStatement: true }),
    ...shapeOf(found.columns, found.indexes, moneyScale),
  };
}

/** Which of these type names this database lacks, and whether it lacks the schema. */
export async function findMissing(
  session: Session,
  schema: string | undefined,
  types: string[],
): Promise<{ schema: boolean; types: string[] }> {
  const lacksSchema =
    schema === undefined ? 'false' : `to_regnamespace(quote_ident(${quoteText(schema)})) IS NULL`;
  const missing = await selectJson<{ schema: boolean; types: string[] }>(
    session,
    `SELECT json_build_object('schema', ${lacksSchema},
       'types', ARRAY(SELECT name FROM unnest(${textArray(types)}) name WHERE to_regtype(name) IS NULL))`,
  );
  return missing!;
}

async function selectJson<T>(session: Session, query: string): Promise<T | undefined> {
  const text = (await session.query(query)).rows[0]?.[0];
  return text ? (JSON.parse(text) as T) : undefined;
}

/** Not by `pg_partition_tree`, which would lock each partition. */
export function isUnlogged(table: string): string {
  return `EXISTS (
    WITH RECURSIVE tree(id) AS (SELECT ${table} UNION ALL SELECT inhrelid FROM pg_inherits JOIN tree ON inhparent = id)
    SELECT FROM tree, LATERAL (SELECT relkind, relpersistence FROM pg_class WHERE oid = id LIMIT 1) part
    WHERE part.relkind = 'r' AND part.relpersistence = 'u')`;
}

function textArray(texts: string[]): string {
  return `ARRAY[${texts.map(quoteText).join(', ')}]::text[]`;
}

/** The protocol names a domain's base type. The table knows the domain, but it may forbid a join's NULLs. */
function resultColumns(fields: Field[], addsNulls: boolean): string {
  const rows = fields.map((field, place) => ({
    place,
    name: field.name,
    type: field.dataTypeID >>> 0,
    modifier: field.dataTypeModifier,
    relation: addsNulls ? 0 : field.tableID >>> 0,
    number: field.columnID,
  }));
  return `
    SELECT coalesce(json_agg(json_build_object(
      'name', f.name, 'number', f.number, 'notNull', a.attnotnull IS TRUE, 'computed', false,
      'looseCollation', ${LOOSE_COLLATION},
      'chain', (${typeChain('coalesce(a.atttypid, f.type)', 'coalesce(a.atttypmod, f.modifier)')})) ORDER BY f.place), '[]')
    FROM json_to_recordset(${quoteText(JSON.stringify(rows))})
      f(place int, name text, type oid, modifier int, relation oid, number smallint)
    LEFT JOIN LATERAL (
      SELECT * FROM pg_attribute WHERE attrelid = f.relation AND attnum = f.number LIMIT 1) a ON true`;
}

function tableColumns(table: string): string {
  return `
    SELECT coalesce(json_agg(json_build_object(
      'name', a.attname, 'number', a.attnum, 'notNull', a.attnotnull, 'computed', a.attgenerated <> '',
      'alwaysIdentity', a.attidentity = 'a', 'looseCollation', ${LOOSE_COLLATION},
      'chain', (${typeChain('a.atttypid', 'a.atttypmod')})) ORDER BY a.attnum), '[]')
    FROM pg_attribute a WHERE a.attrelid = ${table} AND a.attnum > 0 AND NOT a.attisdropped`;
}

function typeChain(type: string, modifier: string): string {
  const typeRow = 'LATERAL (SELECT * FROM pg_type WHERE oid = chain.type LIMIT 1) t';
  return `
    WITH RECURSIVE chain(depth, type, modifier) AS (
      SELECT 0, ${type}, ${modifier}
      UNION ALL
      SELECT depth + 1, CASE t.typtype WHEN 'd' THEN t.typbasetype ELSE t.typelem END,
        CASE t.typtype WHEN 'd' THEN t.typtypmod ELSE chain.modifier END
      FROM chain, ${typeRow} WHERE t.typtype = 'd' OR t.typcategory = 'A' AND t.typelem <> 0)
    SELECT json_agg(json_build_object(
      'name', t.typname, 'declared', format_type(t.oid, chain.modifier), 'modifier', chain.modifier,
      'builtIn', t.typnamespace = 'pg_catalog'::regnamespace, 'delimiter', t.typdelim,
      'form', CASE WHEN t.typtype = 'd' THEN 'domain' WHEN t.typcategory = 'A' AND t.typelem <> 0 THEN 'array'
        WHEN t.typtype = 'e' THEN 'enum' WHEN t.typtype = 'p' THEN 'pseudo' ELSE 'plain' END) ORDER BY depth)
    FROM chain, ${typeRow}`;
}

function indexesOf(table: string): string {
  return `
    SELECT coalesce(json_agg(json_build_object('numbers', (i.indkey::smallint[])[0:i.indnkeyatts - 1],
      'primary', i.indisprimary, 'unique', i.indisunique) ORDER BY i.indexrelid), '[]')
    FROM pg_index i JOIN pg_class x ON x.oid = i.indexrelid JOIN pg_am m ON m.oid = x.relam
    WHERE i.indrelid = ${table} AND i.indisvalid AND i.indpred IS NULL AND i.indexprs IS NULL AND m.amname = 'btree'`;
}

/** A key is not unique across a table's heirs, nor beside a function that returns sets, such as `unnest`. */
function mayRepeatRows(query: string, table: number): string {
  const called = [...query.matchAll(/(?<![\w$])([\w$]+)"?\s*\(/g)].flatMap(([, name]) => [
    name!,
    name!.toLowerCase(),
  ]);
  return `
    EXISTS (SELECT FROM pg_class WHERE oid = ${table >>> 0}::oid AND relkind = 'r' AND relhassubclass)
    OR EXISTS (SELECT FROM pg_proc WHERE proname = ANY (${textArray([...new Set(called)])}::name[]) AND proretset)`;
}

function asPlainIndex(index: CatalogIndex): CatalogIndex {
  return { ...index, primary: false, unique: false };
}

function shapeOf(found: CatalogColumn[], foundIndexes: CatalogIndex[], moneyScale: number): Shape {
  const columns = found.map(({ name, notNull, chain, looseCollation }): Column => ({
    name,
    type: logicalType(chain, moneyScale),
    nullable: !notNull,
    native: nativeType(chain),
    ...((looseCollation || chain.find(({ form }) => form !== 'domain')?.name === 'citext') && {
      ignoresCase: true,
    }),
  }));
  let primaryKey: string[] = [];
  const indexes: Index[] = [];
  for (const { numbers, primary, unique } of foundIndexes) {
    const names = numbers.flatMap((number) => found.find((column) => column.number === number)?.name ?? []);
    if (names.length < numbers.length) continue;
    if (primary) primaryKey = names;
    else indexes.push({ columns: names, unique });
  }
  return { columns, primaryKey, indexes };
}
