import { analyzeQuery } from './analysis.ts';
import type { Flavor } from './flavors.ts';
import { keySet, lex, outsideParentheses, type Lexeme } from './lexer.ts';

export interface SelectItem {
  /** As written. */
  text: string;
  isStar: boolean;
  /** It reads a clock or a random value. */
  isVolatile: boolean;
}

export interface SelectList {
  items: SelectItem[];
  /** The query with `*` in place of the items. */
  rest: string;
}

const setOperators = keySet('UNION EXCEPT INTERSECT MINUS');

/** The outermost select list. A query that has several, or none, gives undefined. */
export function selectListOf(sql: string, flavor: Flavor): SelectList | undefined {
  const lexemes = outsideParentheses(lex(sql, flavor));
  const select = lexemes.findIndex(({ key }) => key === 'SELECT');
  const from = lexemes.findIndex(
    ({ key }, at) => at > select && key === 'FROM' && lexemes[at - 1]?.key !== 'DISTINCT',
  );
  if (select < 0 || from <= select + 1 || lexemes.some(({ key }) => setOperators.has(key))) return undefined;

  const groups: Lexeme[][] = [[]];
  let brackets = 0;
  for (const lexeme of lexemes.slice(select + 1, from)) {
    brackets += Number(lexeme.key === '[') - Number(lexeme.key === ']');
    if (lexeme.key === ',' && brackets === 0) groups.push([]);
    else groups.at(-1)!.push(lexeme);
  }
  const items = groups.map((group): SelectItem => {
    const text = sql.slice(group[0]?.start ?? 0, group.at(-1)?.end ?? 0);
    const isVolatile = analyzeQuery(`SELECT ${text}`, flavor).volatile;
    return { text, isStar: group.at(-1)?.key === '*', isVolatile };
  });
  return { items, rest: `${sql.slice(0, lexemes[select]!.end)} * ${sql.slice(lexemes[from]!.start)}` };
}

/**
 * Where these items lie in the result, as indexes for `Array.at`: those after a star count from the end.
 * Undefined if one stands between two stars.
 */
export function placesOf({ items }: SelectList, wanted: (item: SelectItem) => boolean): number[] | undefined {
  const [first, last] = [
    items.findIndex(({ isStar }) => isStar),
    items.findLastIndex(({ isStar }) => isStar),
  ];
  const chosen = items.flatMap((item, at) => (wanted(item) ? [at] : []));
  if (chosen.some((at) => at >= first && at <= last)) return undefined;
  return chosen.map((at) => (first >= 0 && at > last ? at - items.length : at));
}

/** Equal for texts that differ only in white space, comments or letter case. */
export function wordsOf(sql: string, flavor: Flavor): string[] {
  return lex(sql, flavor).map(({ kind, start, end }) =>
    kind === 'word' ? sql.slice(start, end).toUpperCase() : sql.slice(start, end),
  );
}
