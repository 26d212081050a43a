import type { Column, LogicalType } from '../../data/columns.ts';
import { qualified } from '../dialect.ts';
import { indexesIn } from '../odbc/catalog.ts';
import type { Described } from '../odbc/driver.ts';
import { valuesList, type OdbcProfile } from '../odbc/profile.ts';
import { isUnlogged } from './catalog.ts';
import { postgresDialect as dialect, quoteText } from './dialect.ts';
import { rowSecurityAdvice } from './errors.ts';
import { ALLOW_IDLING, lockingStatements } from './locking.ts';
import { transactionSettings } from './odbc-settings.ts';
import { listTables } from './table-list.ts';

const PLAIN_TYPES =
  /^(boolean|smallint|integer|bigint|real|double precision|bytea|date|uuid|text|character|name)$/;
/** What the driver reports for a `varchar` or a `numeric` that has no size. */
const UNSIZED_VARCHAR = 255;
const UNSIZED_NUMERIC = '28,6';

export const profile: OdbcProfile = {
  title: 'PostgreSQL',
  driver: "PostgreSQL's ODBC driver (psqlODBC)",
  dialect,
  keywords: {
    UseDeclareFetch: '1',
    Fetch: '2000',
    BoolsAsChar: '0',
    ByteaAsLongVarBinary: '1',
    TextAsLongVarchar: '1',
    LFConversion: '0',
  },
  setup: [],
  transactionSettings,
  adviceFor,

  clock: "SELECT localtimestamp::text, (now() AT TIME ZONE 'UTC')::text",
  searchPath: 'SELECT unnest(current_schemas(true))::text',
  listTables,
  indexes: async (select, table) =>
    indexesIn(
      await select(
        `SELECT i.indexrelid::text, a.attname::text, i.indisunique::int FROM pg_index i
         CROSS JOIN unnest(i.indkey) WITH ORDINALITY k(number, place)
         LEFT JOIN pg_attribute a ON a.attrelid = i.indrelid AND a.attnum = k.number
         WHERE i.indrelid = ${quoteText(qualified(dialect, table))}::regclass AND i.indisvalid AND i.indpred IS NULL
           AND k.place <= i.indnkeyatts ORDER BY i.indexrelid, k.place`,
      ),
    ),

  isUnlogged: async (select, table) =>
    (await select(`SELECT 1 WHERE ${isUnlogged(`${quoteText(qualified(dialect, table))}::regclass::oid`)}`))
      .length > 0,

  typeNames: (query, names) =>
    `SELECT ${names.map((name) => `pg_typeof(coalesce(q.${dialect.quote(name)}, NULL))::text`).join(', ')} ` +
    `FROM (SELECT 1) one LEFT JOIN (\n${query}\n) q ON false`,
  renameColumns: (query, count) =>
    `SELECT * FROM (\n${query}\n) q(${Array.from({ length: count }, (_, at) => `c${at}`).join(', ')})`,
  logicalType,
  beforeRead: (query, inTransaction) => [...lockingStatements(query, inTransaction), ALLOW_IDLING],
  asText,
  fetchesLongValuesInBlocks: true,
  manyRows: valuesList,
};

function adviceFor(message: string, prefix: string): string | undefined {
  if (message.includes('would be affected by row-level security')) return rowSecurityAdvice(prefix);
  return message.includes('invalid byte sequence for encoding')
    ? `If the database's encoding is SQL_ASCII, write ${prefix}.url as jdbc:postgresql://… with a parameter such as encoding=windows-1252.`
    : undefined;
}

function logicalType({ columnSize, decimalDigits }: Described, name = ''): LogicalType | undefined {
  const precision =
    decimalDigits >= 0 && decimalDigits < 6 && name.startsWith('timestamp') ? decimalDigits : 6;
  if (name.startsWith('timestamp ') && !name.endsWith('[]'))
    return { kind: 'timestamp', precision, zoned: name.includes('with time') };
  if (name === 'time without time zone') return { kind: 'time', precision };
  if (name === 'json' || name === 'jsonb') return { kind: 'json' };
  if (name === 'numeric')
    return `${columnSize},${decimalDigits}` === UNSIZED_NUMERIC ? { kind: 'decimal' } : undefined;
  if (name === 'character varying') return columnSize === UNSIZED_VARCHAR ? { kind: 'text' } : undefined;
  return PLAIN_TYPES.test(name) ? undefined : { kind: 'other' };
}

/** A `text` is fetched whole, but by a call of its own. A `varchar` would be cut to its length in UTF-16 units. */
function asText(expression: string, { type }: Column): string | undefined {
  if (/^(boolean|integer|binary)$/.test(type.kind)) return undefined;
  if (/^(float|date|time|timestamp|uuid)$/.test(type.kind)) return `${expression}::varchar(50)`;
  // A cast would drop the padding.
  if (type.kind === 'text' && type.padded)
    return `CASE WHEN ${expression} IS NOT NULL THEN concat(${expression}) END`;
  return `${expression}::text`;
}
