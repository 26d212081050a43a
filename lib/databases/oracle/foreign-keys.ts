import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

const end = (key: string): string[] => [
  `${key}.owner`,
  `${key}.table_name`,
  `CASE WHEN ${key}.owner = SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA') THEN 1 ELSE 0 END`,
  `${key}k.column_name`,
];

export const catalog: ForeignKeyCatalog = {
  columns: ['c.constraint_name', ...end('c'), ...end('p'), 'c.delete_rule'],
  from: `all_constraints c
    JOIN all_constraints p ON p.owner = c.r_owner AND p.constraint_name = c.r_constraint_name
    JOIN all_cons_columns ck ON ck.owner = c.owner AND ck.constraint_name = c.constraint_name
    JOIN all_cons_columns pk ON pk.owner = p.owner AND pk.constraint_name = p.constraint_name
      AND pk.position = ck.position
    WHERE c.constraint_type = 'R' AND c.status = 'ENABLED'`,
};
