import { qualified } from '../dialect.ts';
import { lastReached, sequenceOf, type SequenceMoves } from '../catalog/sequences.ts';
import { singleQuoted } from '../sql.ts';

const DEFAULT = /^\s*"([^"]+)"\."([^"]+)"\."?nextval"?\s*$/i;

/**
 * An identity is a sequence too. Drawing its values needs no right to alter it and does not commit, as DDL would.
 * The catalog has only the end of the cached values, so one is drawn to learn where it stands.
 */
export const moves: SequenceMoves = async (db, table, columns) => {
  const found = await db.select(
    `SELECT column_name, data_default FROM all_tab_cols WHERE owner = ${singleQuoted(table.name.schema!)}
     AND table_name = ${singleQuoted(table.name.name)} AND default_length > 0`,
  );
  const statements: string[] = [];
  for (const [column, text] of found) {
    const [, schema, name] = DEFAULT.exec(text ?? '') ?? [];
    if (name === undefined || !columns.includes(column!)) continue;
    const draw = `${qualified(db.dialect, { schema, name })}.NEXTVAL`;
    const [numbers] = await db.select(
      `SELECT ${draw} + increment_by AS following, increment_by, min_value, max_value FROM all_sequences
       WHERE sequence_owner = ${singleQuoted(schema!)} AND sequence_name = ${singleQuoted(name)}`,
    );
    const sequence = numbers && sequenceOf(numbers);
    const reached = sequence && (await lastReached(db, table, column!, sequence));
    if (reached === undefined) continue;
    const isPast = `n ${sequence!.step > 0n ? '>=' : '<='} ${reached}`;
    statements.push(`DECLARE n NUMBER; BEGIN LOOP n := ${draw}; EXIT WHEN ${isPast}; END LOOP; END;`);
  }
  return statements;
};
