import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

const end = (key: string, column: string): string =>
  `${key}.owner AS ${key}_owner, ${key}.table_name AS ${key}_table, ` +
  `CASE WHEN ${key}.owner = SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA') THEN 1 ELSE 0 END AS ${key}_is_own, ` +
  `${column}.column_name AS ${key}_column`;

/** Oracle has no ON UPDATE. */
const QUERY = `
  SELECT c.constraint_name, ${end('c', 'ck')}, ${end('p', 'pk')}, c.delete_rule
  FROM all_constraints c
  JOIN all_constraints p ON p.owner = c.r_owner AND p.constraint_name = c.r_constraint_name
  JOIN all_cons_columns ck ON ck.owner = c.owner AND ck.constraint_name = c.constraint_name
  JOIN all_cons_columns pk ON pk.owner = p.owner AND pk.constraint_name = p.constraint_name AND pk.position = ck.position
  WHERE c.constraint_type = 'R' AND c.status = 'ENABLED'
  ORDER BY c.owner, c.constraint_name, ck.position`.trim();

export const catalog: ForeignKeyCatalog = { read: (select) => select(QUERY) };
