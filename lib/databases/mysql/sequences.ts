import { lastReached, sequenceOf, type SequenceMoves } from '../catalog/sequences.ts';
import { quoteText } from './dialect.ts';

const DEFAULT = /^nextval\((`(?:[^`]|``)+`\.`(?:[^`]|``)+`)\)$/;

/** AUTO_INCREMENT moves by itself. MariaDB also has sequences, whose SETVAL never goes back. */
export const moves: SequenceMoves = async (db, table, columns) => {
  const { schema, name } = table.name;
  const found = await db.select(
    `SELECT column_name, CAST(column_default AS char) AS formula FROM information_schema.columns
     WHERE table_schema = ${schema === undefined ? 'DATABASE()' : quoteText(schema)}
       AND table_name = ${quoteText(name)} AND column_default LIKE 'nextval(%'`,
  );
  const statements: string[] = [];
  for (const [column, text] of found) {
    const sequence = DEFAULT.exec(text!)?.[1];
    if (sequence === undefined || !columns.includes(column!)) continue;
    const [numbers] = await db.select(
      `SELECT start_value, IF(increment = 0, 1, increment) AS step, minimum_value, maximum_value FROM ${sequence}`,
    );
    const reached = await lastReached(db, table, column!, sequenceOf(numbers!));
    if (reached !== undefined) statements.push(`DO SETVAL(${sequence}, ${reached})`);
  }
  return statements;
};
