/** How a query's tokens bound its rows. */
import type { Flavor } from './flavors.ts';
import { keySet, lex, type Lexeme } from './lexer.ts';
import { findTokens, type TokenUse } from './tokens.ts';

/** `column > {TOKEN}` or `column >= {TOKEN}`, with nothing computed on either side. */
export interface PlainBound {
  /** As written, with any alias. */
  column: string;
  /** The column's own name. */
  name: string;
  includesEqual: boolean;
  start: number;
  end: number;
}

const conditionStarts = keySet('WHERE AND OR ON HAVING WHEN');
const conditionEnds = keySet('AND OR ORDER GROUP LIMIT FETCH OPTION FOR UNION THEN ;');
/** A subquery in any other place has its limit for each outer row. */
const rowSources = keySet('FROM JOIN AS IN');
const countedHeads = keySet('SELECT DISTINCT ALL');

/** True if an earlier value could leave rows out, as in `changed <= {TOKEN}`. */
export function isUpperBound(sql: string, flavor: Flavor, use: TokenUse): boolean {
  const lexemes = lex(sql, flavor);
  const at = indexOfUse(lexemes, use);
  let before = at - 1;
  for (; before >= 0 && !conditionStarts.has(lexemes[before]!.key); before--) {
    const { key } = lexemes[before]!;
    if (key === '<' || key === '>' || key === 'BETWEEN') return key === '<';
  }
  if (lexemes[before]?.key === 'AND') {
    const opening = lexemes
      .slice(0, before)
      .findLast(({ key }) => key === 'BETWEEN' || conditionStarts.has(key));
    if (opening?.key === 'BETWEEN') return true;
  }
  const next = lexemes.slice(at + 1).find(({ key }) => key === '<' || key === '>' || conditionEnds.has(key));
  return next?.key === '>';
}

/** Set if this is the query's only token, and stands in such a condition. */
export function plainBoundOf(sql: string, flavor: Flavor, token: string): PlainBound | undefined {
  const [use, ...others] = findTokens(sql, flavor);
  if (use?.name !== token || others.length > 0 || use.asText) return undefined;
  const lexemes = lex(sql, flavor);
  const at = indexOfUse(lexemes, use);
  const includesEqual = lexemes[at - 1]?.key === '=';
  const last = at - (includesEqual ? 3 : 2);
  let first = last;
  while (lexemes[first - 1]?.key === '.') first -= 2;

  const name = lexemes[last];
  const following = lexemes[at + 1]?.key ?? ';';
  if (lexemes[last + 1]?.key !== '>' || (name?.kind !== 'word' && name?.kind !== 'name')) return undefined;
  if (!conditionStarts.has(lexemes[first - 1]?.key) || !conditionEnds.has(following)) return undefined;
  const { start } = lexemes[first]!;
  return {
    column: sql.slice(start, name.end),
    name: sql.slice((name.quoting ?? name).start, (name.quoting ?? name).end),
    includesEqual,
    start,
    end: use.end,
  };
}

/** The query without that condition. Undefined unless WHERE and AND alone tie it to the rest. */
export function withoutBound(sql: string, flavor: Flavor, { start, end }: PlainBound): string | undefined {
  const [before, after] = [lex(sql.slice(0, start), flavor).at(-1)!, lex(sql.slice(end), flavor)[0]];
  if (after?.key === 'OR' || (before.key !== 'WHERE' && before.key !== 'AND')) return undefined;
  if (after?.key === 'AND') return sql.slice(0, start) + sql.slice(end + after.end);
  return sql.slice(0, before.start) + sql.slice(end);
}

/**
 * Takes out each LIMIT, TOP or FETCH FIRST that counts rows which a token has chosen. With `outermost`, also
 * that of the whole query. `remains` is set if one of another form is left, such as ROWNUM or an offset.
 */
export function withoutRowLimits(
  sql: string,
  flavor: Flavor,
  { outermost = false } = {},
): { sql: string; remains: boolean } {
  const lexemes = lex(sql, flavor);
  const uses = findTokens(sql, flavor).map((use) => indexOfUse(lexemes, use));
  const scopes = scopesOf(lexemes);
  const countsChosenRows = (at: number): boolean => {
    const scope = scopes[at]!;
    const hasToken = uses.some((use) => use >= scope.first && use <= scope.last);
    return scope.first === 0
      ? outermost || hasToken
      : hasToken && rowSources.has(lexemes[scope.first - 2]?.key);
  };

  let [text, from, remains] = ['', 0, false];
  lexemes.forEach(({ key, start }, at) => {
    if (start < from || !countsChosenRows(at)) return;
    const length = lengthOfLimit(lexemes, at);
    if (length > 0) {
      text += sql.slice(from, start);
      from = lexemes[at + length - 1]!.end;
      return;
    }
    const isCounted = lexemes[at + 1]?.kind === 'number' || lexemes[at + 1]?.key === '(';
    remains ||= key === 'ROWNUM' || (isCounted && ['LIMIT', 'TOP', 'SKIP'].includes(key));
    remains ||=
      key === 'OFFSET' && isCounted && sql.slice(lexemes[at + 1]!.start, lexemes[at + 1]!.end) !== '0';
  });
  return { sql: (text + sql.slice(from)).trim(), remains };
}

/** In lexemes. 0 if no plain limit starts here. */
function lengthOfLimit(lexemes: Lexeme[], at: number): number {
  const words = lexemes.slice(at, at + 6).map(({ kind, key }) => (kind === 'number' ? '1' : key || '?'));
  const limits = countedHeads.has(lexemes[at - 1]?.key)
    ? /^(TOP (1|\( 1 \))( WITH TIES)?|FIRST 1)(?! PERCENT| WITH TIES)/
    : /^(LIMIT 1(?! ,)|FETCH (FIRST|NEXT)( 1)? ROWS? (ONLY|WITH TIES))/;
  return limits.exec(words.join(' '))?.[0].split(' ').length ?? 0;
}

/** For each lexeme, the span of the innermost parentheses round it. */
function scopesOf(lexemes: Lexeme[]): { first: number; last: number }[] {
  const open = [{ first: 0, last: lexemes.length }];
  return lexemes.map(({ key }, at) => {
    if (key === ')' && open.length > 1) open.pop()!.last = at;
    if (key === '(') open.push({ first: at + 1, last: lexemes.length });
    return open.at(-1)!;
  });
}

function indexOfUse(lexemes: Lexeme[], { start }: TokenUse): number {
  return lexemes.findIndex(({ end }) => end > start);
}
