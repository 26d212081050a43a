import { keySet, lex } from '../../sql-text/lexer.ts';
import { quoteText } from './dialect.ts';
import type { Session } from './session.ts';

/** What follows FOR in a clause that locks rows. */
const LOCK_STRENGTHS = keySet('UPDATE SHARE NO KEY');

/** The server skips the columns of a subquery that nobody asks for, unless their function is volatile or gives sets. */
export async function canProbe(session: Session, query: string): Promise<boolean> {
  const lexemes = lex(query, 'postgres');
  if (lexemes.some(({ key }, at) => key === 'FOR' && LOCK_STRENGTHS.has(lexemes[at + 1]?.key))) return false;
  const called = lexemes
    .filter(({ kind }, at) => (kind === 'word' || kind === 'name') && lexemes[at + 1]?.key === '(')
    .map(
      (name) => `lower(${quoteText(query.slice((name.quoting ?? name).start, (name.quoting ?? name).end))})`,
    );
  if (called.length === 0) return true;
  const { rows } = await session.query(
    `SELECT 1 FROM pg_catalog.pg_proc WHERE (provolatile = 'v' OR proretset) AND lower(proname) IN (${called.join(', ')})`,
  );
  return rows.length === 0;
}
