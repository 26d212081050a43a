import type { Column, Index, LogicalType } from '../../data/columns.ts';
import { qualified, type Dialect, type NewTable, type StagedChange, type TableName } from '../dialect.ts';
import {
  belowEveryNumber,
  nameList,
  orderedSelect,
  rowsDiffer,
  singleQuoted,
  stagedParts,
  SAVEPOINT,
} from '../sql.ts';
import { withoutZone } from '../time-text.ts';
import { isWiderType, keyLengths, MAX_DIGITS, SECOND_DECIMALS, tableTypes, typeOf } from './types.ts';

const quoting = { quote };
const KEY_HASH = '`_agent_key`';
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

export function quote(name: string): string {
  return `\`${name.replaceAll('`', '``')}\``;
}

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

function definitions({ columns, indexed, primaryKey }: NewTable): string {
  const types = tableTypes(columns, primaryKey ?? indexed);
  const list = columns.map((column, index) =>
    definition({ ...column, nullable: column.nullable && !primaryKey?.includes(column.name) }, types[index]!),
  );
  if (primaryKey?.length) list.push(`PRIMARY KEY (${nameList(quoting, primaryKey)})`);
  return list.join(', ');
}

/** An index of the start of each value cannot be unique: it would refuse values that differ later on. */
function createIndex(table: TableName, index: Index, columns: Column[] = []): string {
  const types = tableTypes(columns, []);
  const lengths = keyLengths(
    index.columns.map((name) => types[columns.findIndex((each) => each.name === name)] ?? ''),
  );
  const parts = index.columns.map((name, at) => quote(name) + (lengths[at] ? `(${lengths[at]})` : ''));
  const unique = index.unique && lengths.every((length) => length === undefined);
  return `ALTER TABLE ${tableName(table)} ADD ${unique ? 'UNIQUE ' : ''}INDEX (${parts.join(', ')})`;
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

/**
 * The newest row of each key goes to a second temporary table, indexed by a hash of the key's bytes. The hash
 * tells apart keys that the target's collation takes for equal, and its index keeps the joins quick where
 * the target has none. (An index added to the staging table would commit the transaction.)
 */
function applyStaged(change: StagedChange, textOptions: string): string[] {
  const { target, rows, match, names, values, assignments } = stagedParts(quoting, change);
  const insertFrom = (table: string) => `INSERT INTO ${target} (${names}) SELECT ${values} FROM ${table} s`;
  if (change.action === 'insert') return [insertFrom(rows)];
  if (change.action === 'update' && assignments.length === 0) return [];

  const newest = newestTable(change.staging);
  const joined = `${target} t JOIN ${newest} s ON ${match} AND s.${KEY_HASH} = ${keyHash(change.keys, 't')}`;
  const set = assignments.map((assignment) => `t.${assignment}`).join(', ');
  const update = set ? [`UPDATE ${joined} SET ${set}`] : [];
  const changes = {
    delete: [`DELETE t FROM ${joined}`],
    update,
    merge: [...update, `DELETE s FROM ${joined}`, insertFrom(newest)],
  };
  return [
    // An attempt that was refused has left it behind.
    `DROP TEMPORARY TABLE IF EXISTS ${newest}`,
    `CREATE TEMPORARY TABLE ${newest} (${KEY_HASH} binary(32), INDEX (${KEY_HASH})) ${textOptions} AS ${newestRows(change)}`,
    ...changes[change.action],
    `DROP TEMPORARY TABLE ${newest}`,
  ];
}

function newestTable(staging: TableName): string {
  return quote(`${staging.name.slice(0, 57)}_newest`);
}

function keyHash(keys: string[], alias: string): string {
  const parts = keys.map((key) => `HEX(CAST(${alias}.${quote(key)} AS BINARY))`);
  return `UNHEX(SHA2(CONCAT_WS(',', ${parts.join(', ')}), 256))`;
}

function newestRows({ staging, columns, keys, newestBy }: StagedChange): string {
  const hash = keyHash(keys, 'n');
  const hashed = `${hash} AS ${KEY_HASH}, ${nameList(quoting, columns, 'n')}`;
  if (!newestBy?.length) return `SELECT ${hashed} FROM ${tableName(staging)} n`;
  const order = newestBy.map((name) => `n.${quote(name)} DESC`).join(', ');
  const numbered = `SELECT ${hashed}, ROW_NUMBER() OVER (PARTITION BY ${hash} ORDER BY ${order}) AS _agent_place`;
  return `SELECT ${KEY_HASH}, ${nameList(quoting, columns)} FROM (${numbered} FROM ${tableName(staging)} n) n WHERE _agent_place = 1`;
}
