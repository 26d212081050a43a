import { qualified } from '../dialect.ts';
import { lastReached, sequenceOf, type SequenceMoves } from '../catalog/sequences.ts';
import { singleQuoted } from '../sql.ts';

/** The catalog has only the end of the cached values, so the restart lies past those too. */
export const moves: SequenceMoves = async (db, table, columns) => {
  const { schema, name } = table.name;
  const found = await db.select(
    `SELECT colname, COALESCE(nextcachefirstvalue, start) AS uncached, start, increment, minvalue, maxvalue, cache
     FROM syscat.colidentattributes WHERE tabname = ${singleQuoted(name)}
       AND tabschema = ${schema === undefined ? 'CURRENT SCHEMA' : singleQuoted(schema)}`,
  );
  const statements: string[] = [];
  for (const [column, uncached, start, step, least, greatest, cache] of found) {
    if (!columns.includes(column!)) continue;
    const sequence = sequenceOf([uncached!, step!, least!, greatest!]);
    const cached = uncached === start ? 0n : BigInt(cache!) * sequence.step;
    const reached = await lastReached(db, table, column!, { ...sequence, next: sequence.next - cached });
    if (reached === undefined) continue;
    const past = reached + sequence.step;
    const restart = past > sequence.next === sequence.step > 0n ? past : sequence.next;
    statements.push(
      `ALTER TABLE ${qualified(db.dialect, table.name)} ALTER COLUMN ${db.dialect.quote(column!)} RESTART WITH ${restart}`,
    );
  }
  return statements;
};
