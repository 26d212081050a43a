import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';
import { qualified } from '../dialect.ts';
import { postgresDialect, quoteText } from './dialect.ts';

const [ON_INSERT, ON_UPDATE] = [4, 16];

const end = (table: string): string[] => [
  `${table}n.nspname::text`,
  `${table}.relname::text`,
  `pg_table_is_visible(${table}.oid)::int`,
  `${table}a.attname::text`,
];

const rule = (column: string): string =>
  `CASE ${column} WHEN 'c' THEN 'CASCADE' WHEN 'n' THEN 'SET NULL' WHEN 'd' THEN 'SET DEFAULT' END`;

const root = (table: string): string =>
  `LEFT JOIN pg_class ${table}r ON f.conparentid = 0 AND ${table}.relispartition AND ${table}r.oid = pg_partition_root(${table}.oid)
    LEFT JOIN pg_namespace ${table}rn ON ${table}rn.oid = ${table}r.relnamespace`;

/** A partition's copy of its table's key is left out: the table stands for its rows. */
export const catalog: ForeignKeyCatalog = {
  columns: [
    'f.conname::text',
    ...end('c'),
    ...end('p'),
    rule('f.confdeltype'),
    rule('f.confupdtype'),
    ...end('cr').slice(0, 3),
    ...end('pr').slice(0, 3),
  ],
  from: `pg_constraint f CROSS JOIN unnest(f.conkey, f.confkey) k(child, parent)
    JOIN pg_class c ON c.oid = f.conrelid JOIN pg_namespace cn ON cn.oid = c.relnamespace
    JOIN pg_class p ON p.oid = f.confrelid JOIN pg_namespace pn ON pn.oid = p.relnamespace
    JOIN pg_attribute ca ON ca.attrelid = c.oid AND ca.attnum = k.child
    JOIN pg_attribute pa ON pa.attrelid = p.oid AND pa.attnum = k.parent
    ${root('c')} ${root('p')}
    WHERE f.contype = 'f' AND c.relpersistence <> 't'
      AND NOT EXISTS (SELECT FROM pg_constraint w WHERE w.oid = f.conparentid AND w.conrelid <> f.conrelid)`,
  triggers(table) {
    const id = `${quoteText(qualified(postgresDialect, table))}::regclass`;
    return `SELECT DISTINCT tgname::text AS name FROM pg_trigger
      WHERE (tgrelid = ${id} OR tgrelid IN (SELECT inhrelid FROM pg_inherits WHERE inhparent = ${id}))
        AND NOT tgisinternal AND tgenabled IN ('O', 'A') AND tgtype & ${ON_INSERT | ON_UPDATE} <> 0`;
  },
  lockClause: 'FOR UPDATE OF t',
};
