import { terminal } from '../../data/errors.ts';
import { displayName, qualified } from '../dialect.ts';
import { lastReached, sequenceOf, type SequenceMoves } from '../catalog/sequences.ts';
import { quoteText } from './dialect.ts';

/** A sequence belongs to an identity column, or is all that a column's default calls. */
export const moves: SequenceMoves = async (db, table, columns) => {
  const id = `${quoteText(qualified(db.dialect, table.name))}::regclass`;
  const found = await db.select(`
    SELECT a.attname::text, s.seqrelid::regclass::text AS sequence, current_user::text AS account,
      (has_sequence_privilege(s.seqrelid, 'SELECT') AND has_sequence_privilege(s.seqrelid, 'UPDATE'))::int AS may_move,
      CASE WHEN has_sequence_privilege(s.seqrelid, 'SELECT, USAGE') THEN pg_sequence_last_value(s.seqrelid)::text END AS last,
      s.seqstart::text, s.seqincrement::text, s.seqmin::text, s.seqmax::text
    FROM (
      SELECT refobjsubid AS number, objid AS sequence FROM pg_depend
      WHERE refclassid = 'pg_class'::regclass AND refobjid = ${id} AND classid = refclassid AND deptype = 'i'
      UNION
      SELECT d.adnum, p.refobjid FROM pg_attrdef d
      JOIN pg_depend p ON p.classid = 'pg_attrdef'::regclass AND p.objid = d.oid AND p.refclassid = 'pg_class'::regclass
      WHERE d.adrelid = ${id} AND pg_get_expr(d.adbin, d.adrelid) ~ '^[(]*nextval[(].*::regclass[)]+(::[a-z]+)?$') f
    JOIN pg_sequence s ON s.seqrelid = f.sequence
    JOIN pg_attribute a ON a.attrelid = ${id} AND a.attnum = f.number`);

  const statements: string[] = [];
  for (const [column, name, user, mayMove, last, ...numbers] of found) {
    if (!columns.includes(column!)) continue;
    const sequence = sequenceOf(numbers);
    const next = `last_value::numeric + is_called::int * ${sequence.step}`;
    if (last) sequence.next = BigInt(last) + sequence.step;
    else if (mayMove === '1')
      sequence.next = BigInt((await db.select(`SELECT (${next})::text AS next FROM ${name}`))[0]![0]!);
    const reached = await lastReached(db, table, column!, sequence);
    if (reached === undefined) continue;
    if (mayMove !== '1') {
      throw terminal(
        `The sequence of ${displayName(table.name)}.${column} has to move past the loaded values, or the next ` +
          `insert there would repeat one. Run GRANT SELECT, UPDATE ON SEQUENCE ${name} TO ${db.dialect.quote(user!)}.`,
        { step: 'rights' },
      );
    }
    // Another session may have drawn from it since.
    const isBehind = `${next} ${sequence.step > 0n ? '<=' : '>='} ${reached}`;
    statements.push(`SELECT setval(${quoteText(name!)}, ${reached}) FROM ${name} WHERE ${isBehind}`);
  }
  return statements;
};
