import { createHash } from 'node:crypto';
import type { QuerySource } from '../config/model.ts';
import { lex } from '../sql-text/lexer.ts';
import { trimQuery } from '../sql-text/statements.ts';
import { replaceTokens } from '../sql-text/tokens.ts';
import type { Position, QueryName } from '../state/records.ts';
import { resetCommand } from './command-text.ts';
import type { Setting } from './job.ts';

/** The same for queries that differ only in white space, comments, letter case or the spelling of a token. */
export function digestOfQueries({ full = '', delta = '', connection: { engine } }: QuerySource): string {
  const words = [full, delta].map((written) => {
    const sql = replaceTokens(trimQuery(written, engine), engine, ({ name }) => name);
    return lex(sql, engine).map(({ kind, start, end }) =>
      kind === 'word' ? sql.slice(start, end).toUpperCase() : sql.slice(start, end),
    );
  });
  return createHash('sha256').update(JSON.stringify(words)).digest('hex').slice(0, 32);
}

/** Only `delta` builds on what earlier queries have loaded. */
export function noticeChangedQueries(
  setting: Setting,
  query: QueryName,
  position: Position,
  digest: string,
): void {
  if (query !== 'delta' || position.queries === undefined || position.queries === digest) return;
  setting.notify(
    'warning',
    'The queries have changed since the last load. The new ones go on from the old position: rows loaded before ' +
      'stay as they are, and older rows that only the new ones select are not loaded. To load everything again, ' +
      `use ${resetCommand(setting)}; with action=insert, empty the table first.`,
  );
}
