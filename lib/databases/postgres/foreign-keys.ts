import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

const end = (table: string): string[] => [
  `${table}n.nspname::text`,
  `${table}.relname::text`,
  `pg_table_is_visible(${table}.oid)::int`,
  `${table}a.attname::text`,
];

const rule = (column: string): string =>
  `CASE ${column} WHEN 'c' THEN 'CASCADE' WHEN 'n' THEN 'SET NULL' WHEN 'd' THEN 'SET DEFAULT' END`;

/** A partition's copy of its table's key is left out: the table stands for its rows. */
export const catalog: ForeignKeyCatalog = {
  columns: ['f.conname::text', ...end('c'), ...end('p'), rule('f.confdeltype'), rule('f.confupdtype')],
  from: `pg_constraint f CROSS JOIN unnest(f.conkey, f.confkey) k(child, parent)
    JOIN pg_class c ON c.oid = f.conrelid JOIN pg_namespace cn ON cn.oid = c.relnamespace
    JOIN pg_class p ON p.oid = f.confrelid JOIN pg_namespace pn ON pn.oid = p.relnamespace
    JOIN pg_attribute ca ON ca.attrelid = c.oid AND ca.attnum = k.child
    JOIN pg_attribute pa ON pa.attrelid = p.oid AND pa.attnum = k.parent
    WHERE f.contype = 'f' AND c.relpersistence <> 't'
      AND NOT EXISTS (SELECT FROM pg_constraint w WHERE w.oid = f.conparentid AND w.conrelid <> f.conrelid)`,
  lockClause: 'FOR UPDATE OF t',
};
