import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';
import { quoteText } from './dialect.ts';

const end = (side: string): string[] => [
  `k.${side}_schema`,
  `k.${side}`,
  `IF(k.${side}_schema = DATABASE(), 1, 0)`,
  `k.${side}_column`,
];

const isUsers = (schema: string): string =>
  `${schema} NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')`;

/**
 * DISTINCT makes the server read each view once, and index it for the join. An account may see a key but not its
 * rules, and the worst is then assumed.
 */
export const catalog: ForeignKeyCatalog = {
  columns: [
    'k.name',
    ...end('child'),
    ...end('parent'),
    "COALESCE(r.delete_rule, 'CASCADE')",
    'r.update_rule',
  ],
  from: `(
      SELECT DISTINCT constraint_name AS name, table_schema AS child_schema, table_name AS child,
        column_name AS child_column, referenced_table_schema AS parent_schema, referenced_table_name AS parent,
        referenced_column_name AS parent_column
      FROM information_schema.key_column_usage
      WHERE referenced_table_name IS NOT NULL AND ${isUsers('table_schema')}) k
    LEFT JOIN (
      SELECT DISTINCT constraint_name, constraint_schema, table_name, delete_rule, update_rule
      FROM information_schema.referential_constraints WHERE ${isUsers('constraint_schema')}) r
    ON r.constraint_name = k.name AND r.constraint_schema = k.child_schema AND r.table_name = k.child`,
  triggers: ({ schema, name }) =>
    `SELECT trigger_name FROM information_schema.triggers WHERE event_manipulation <> 'DELETE'
     AND event_object_schema = ${schema === undefined ? 'DATABASE()' : quoteText(schema)} AND event_object_table = ${quoteText(name)}`,
  lockClause: 'FOR UPDATE',
  checksEachRow: true,
};
