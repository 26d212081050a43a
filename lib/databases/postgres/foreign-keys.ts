import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

const rule = (column: string): string =>
  `CASE ${column} WHEN 'c' THEN 'CASCADE' WHEN 'n' THEN 'SET NULL' WHEN 'd' THEN 'SET DEFAULT' END`;

/** A partition's copy of its table's key is left out: the table stands for its rows. */
const QUERY = `
  SELECT f.conname::text, cn.nspname::text, c.relname::text, pg_table_is_visible(c.oid)::int, ca.attname::text,
    pn.nspname::text, p.relname::text, pg_table_is_visible(p.oid)::int, pa.attname::text,
    ${rule('f.confdeltype')}, ${rule('f.confupdtype')}
  FROM pg_constraint f
  CROSS JOIN unnest(f.conkey, f.confkey) WITH ORDINALITY k(child, parent, place)
  JOIN pg_class c ON c.oid = f.conrelid JOIN pg_namespace cn ON cn.oid = c.relnamespace
  JOIN pg_class p ON p.oid = f.confrelid JOIN pg_namespace pn ON pn.oid = p.relnamespace
  JOIN pg_attribute ca ON ca.attrelid = c.oid AND ca.attnum = k.child
  JOIN pg_attribute pa ON pa.attrelid = p.oid AND pa.attnum = k.parent
  WHERE f.contype = 'f' AND c.relpersistence <> 't'
    AND NOT EXISTS (SELECT FROM pg_constraint w WHERE w.oid = f.conparentid AND w.conrelid <> f.conrelid)
  ORDER BY f.oid, k.place`;

export const catalog: ForeignKeyCatalog = { read: (select) => select(QUERY), lockClause: 'FOR UPDATE OF t' };
