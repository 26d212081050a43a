import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

const end = (table: string, column: string): string[] => [
  `schema_name(${table}.schema_id)`,
  `${table}.name`,
  `CASE WHEN object_id(quotename(${table}.name)) = ${table}.object_id THEN 1 ELSE 0 END`,
  `col_name(${table}.object_id, k.${column})`,
];

/** The catalog calls the referring table the parent. Without NOLOCK it would wait for loads that create tables. */
export const catalog: ForeignKeyCatalog = {
  columns: [
    'f.name',
    ...end('c', 'parent_column_id'),
    ...end('p', 'referenced_column_id'),
    'f.delete_referential_action_desc',
    'f.update_referential_action_desc',
  ],
  from: `sys.foreign_keys f WITH (NOLOCK)
    JOIN sys.foreign_key_columns k WITH (NOLOCK) ON k.constraint_object_id = f.object_id
    JOIN sys.objects c WITH (NOLOCK) ON c.object_id = f.parent_object_id
    JOIN sys.objects p WITH (NOLOCK) ON p.object_id = f.referenced_object_id
    WHERE f.is_disabled = 0`,
};
