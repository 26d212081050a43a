import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

const isOwn = (schema: string): string => `CASE WHEN ${schema} = CURRENT SCHEMA THEN 1 ELSE 0 END`;

/** An update of a referenced column is always refused. */
const QUERY = `
  SELECT r.constname, r.tabschema, r.tabname, ${isOwn('r.tabschema')} AS child_is_own, c.colname,
    r.reftabschema, r.reftabname, ${isOwn('r.reftabschema')} AS parent_is_own, p.colname AS referenced,
    CASE r.deleterule WHEN 'C' THEN 'CASCADE' WHEN 'N' THEN 'SET NULL' END AS on_delete
  FROM syscat.references r
  JOIN syscat.keycoluse c ON c.constname = r.constname AND c.tabschema = r.tabschema AND c.tabname = r.tabname
  JOIN syscat.keycoluse p ON p.constname = r.refkeyname AND p.tabschema = r.reftabschema
    AND p.tabname = r.reftabname AND p.colseq = c.colseq
  ORDER BY r.tabschema, r.tabname, r.constname, c.colseq`.trim();

export const catalog: ForeignKeyCatalog = { read: (select) => select(QUERY) };
