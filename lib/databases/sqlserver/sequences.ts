import { lastReached, sequenceOf, type SequenceMoves } from '../catalog/sequences.ts';
import { numbered } from '../sql.ts';
import { nameOf, objectId } from './dialect.ts';

const NUMBERS = ['current_value', 'increment', 'minimum_value', 'maximum_value'];
const COLUMNS = [
  'col_name(d.parent_object_id, d.parent_column_id)',
  'schema_name(s.schema_id)',
  's.name',
  ...NUMBERS.map((name) => `CAST(s.${name} AS varchar(40))`),
];

/**
 * An identity moves by itself, but not a sequence that a default calls. Its current value may not have been
 * given yet, so it is passed too.
 */
export const moves: SequenceMoves = async (db, table, columns) => {
  const found = await db.select(
    `SELECT ${numbered(COLUMNS)} FROM sys.sequences s ` +
      "JOIN sys.default_constraints d ON d.definition IN ('(NEXT VALUE FOR ' + quotename(s.name) + ')', " +
      "'(NEXT VALUE FOR ' + quotename(schema_name(s.schema_id)) + '.' + quotename(s.name) + ')') " +
      `WHERE d.parent_object_id = ${objectId(table.name)}`,
  );
  const statements: string[] = [];
  for (const [column, schema, name, ...numbers] of found) {
    const sequence = sequenceOf(numbers);
    const reached = columns.includes(column!) ? await lastReached(db, table, column!, sequence) : undefined;
    if (reached === undefined) continue;
    statements.push(
      `ALTER SEQUENCE ${nameOf({ schema: schema!, name: name! })} RESTART WITH ${reached + sequence.step}`,
    );
  }
  return statements;
};
