import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

/** DISTINCT makes the server read each view once, and index it for the join. */
const QUERY = `
  SELECT k.name, k.owner, k.child, k.owner = DATABASE(), k.col,
    k.parent_owner, k.parent, k.parent_owner = DATABASE(), k.parent_col,
    COALESCE(r.delete_rule, 'CASCADE'), r.update_rule
  FROM (
    SELECT DISTINCT constraint_name AS name, table_schema AS owner, table_name AS child, column_name AS col,
      referenced_table_schema AS parent_owner, referenced_table_name AS parent,
      referenced_column_name AS parent_col, ordinal_position AS place
    FROM information_schema.key_column_usage
    WHERE referenced_table_name IS NOT NULL AND ${isUsers('table_schema')}) k
  LEFT JOIN (
    SELECT DISTINCT constraint_name, constraint_schema, table_name, delete_rule, update_rule
    FROM information_schema.referential_constraints WHERE ${isUsers('constraint_schema')}) r
  ON r.constraint_name = k.name AND r.constraint_schema = k.owner AND r.table_name = k.child
  ORDER BY k.owner, k.child, k.name, k.place`;

function isUsers(schema: string): string {
  return `${schema} NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')`;
}

/** An account may see a key but not its rules. The worst is then assumed. */
export const catalog: ForeignKeyCatalog = {
  read: (select) => select(QUERY),
  lockClause: 'FOR UPDATE',
  checksEachRow: true,
};
