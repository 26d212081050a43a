import { keySet, lex, type Lexeme } from '../../sql-text/lexer.ts';
import { qualified, type TableName } from '../dialect.ts';
import { postgresDialect, quoteText } from './dialect.ts';
import type { Session } from './session.ts';

/** What follows FOR in a clause that locks rows. */
const LOCK_STRENGTHS = keySet('UPDATE SHARE NO KEY');
const QUERY_HEADS = keySet('SELECT TABLE');

export async function canProbe(session: Session, query: string, table: TableName): Promise<boolean> {
  const lexemes = lex(query, 'postgres');
  if (lexemes.some(({ key }, at) => key === 'FOR' && LOCK_STRENGTHS.has(lexemes[at + 1]?.key))) return false;
  // Only the one table is locked before the snapshot, not those of a subquery.
  if (lexemes.filter(({ key }) => QUERY_HEADS.has(key)).length > 1) return false;
  const isFiltered = lexemes.some(({ key }) => key === 'WHERE' || key === 'ONLY');
  const { rows } = await session.query(
    `SELECT 1 WHERE EXISTS (${lockable(table, isFiltered)}) AND NOT EXISTS (${callsWithEffects(query, lexemes)})`,
  );
  return rows.length > 0;
}

/**
 * LOCK refuses a materialized view, and a user with rights on columns only. It misses the tables that a policy
 * reads, and takes in the partitions that a filter would leave alone.
 */
function lockable(table: TableName, isFiltered: boolean): string {
  return `
    SELECT FROM pg_catalog.pg_class WHERE oid = to_regclass(${quoteText(qualified(postgresDialect, table))})
      AND relkind IN ('r', 'p') AND has_table_privilege(oid, 'SELECT') AND NOT row_security_active(oid)
      AND NOT (relhassubclass AND ${isFiltered})`;
}

/** The server skips the columns of a subquery that nobody asks for, unless their function is volatile or gives sets. */
function callsWithEffects(query: string, lexemes: Lexeme[]): string {
  // `o.f` is another way to write `f(o)`.
  const called = lexemes
    .filter(
      ({ kind }, at) =>
        (kind === 'word' || kind === 'name') &&
        (lexemes[at + 1]?.key === '(' || lexemes[at - 1]?.key === '.'),
    )
    .map(
      (name) => `lower(${quoteText(query.slice((name.quoting ?? name).start, (name.quoting ?? name).end))})`,
    );
  return `
    SELECT FROM pg_catalog.pg_proc WHERE (provolatile = 'v' OR proretset) AND (
      lower(proname) = ANY (ARRAY[${called.join(', ')}]::text[])
      OR oid IN (SELECT oprcode FROM pg_catalog.pg_operator WHERE strpos(${quoteText(query)}, oprname) > 0))`;
}
