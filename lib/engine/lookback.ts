import type { Dataset, QuerySource } from '../config/model.ts';
import { analyzeQuery } from '../sql-text/analysis.ts';
import {
  isUpperBound,
  plainBoundOf,
  withoutBound,
  withoutRowLimits,
  type PlainBound,
} from '../sql-text/bounds.ts';
import type { Flavor } from '../sql-text/flavors.ts';
import { placesOf, selectListOf, wordsOf } from '../sql-text/select-list.ts';
import { trimQuery } from '../sql-text/statements.ts';
import { findTokens, type TokenUse } from '../sql-text/tokens.ts';
import { overwrites } from './destinations/database-of.ts';
import { runsFullEveryTime } from './query-choice.ts';

/** How a dataset's `delta` looks back for late rows, as far as the text of its queries tells. */
export interface LookbackRules {
  /** As they are run: with no row limit that would cut a tie in two. */
  queries: { full?: string; delta?: string };
  /** `watermark`: the window is a range of that column. `tokens`: it is whatever earlier tokens select. */
  by?: 'watermark' | 'tokens';
  /** Why there is no window. */
  off?: string;
  /** There is none although rows may come late, so `delta` must not run past an open transaction. */
  isExposed?: boolean;
  /** The tokens that are given an earlier value. */
  tokens: TokenUse[];
  /** The places of the result's columns that differ from read to read, as indexes for `Array.at`. */
  volatile: number[];
  /** Set if `delta` is `full` and one condition on the watermark: `delta`, with the rows that have none. */
  withUnmarked?: string;
  /** `before.sql` may remove the rows that tie with the true watermark, so they are delivered again. */
  repeatsTies?: boolean;
  /** `delta` compares several columns with the watermark, so a row below the floor may be new. */
  hasSecondBound?: boolean;
  /** The column that `delta` compares with the time of its own last read, if it does no more than that. */
  timeColumn?: string;
  /** `full` holds no token, so it gives every row that any `delta` could. */
  fullIsWhole?: boolean;
  /** At how many of the destinations a row overwrites its old version, so that one more delivery does no harm. */
  overwrites?: 'some' | 'all';
}

const known = new WeakMap<Dataset, LookbackRules>();

export function ownWatermarkToken(dataset: Dataset): string {
  return `${dataset.name}_HIGH_WATERMARK`;
}

/** True if the dataset's next `delta` starts from its own watermark. */
export function drivesDelta(dataset: Dataset, { delta, connection }: QuerySource): boolean {
  if (delta === undefined || runsFullEveryTime(dataset)) return false;
  return findTokens(delta, connection.engine).some(({ name }) => name === ownWatermarkToken(dataset));
}

export function lookbackRules(dataset: Dataset, source: QuerySource): LookbackRules {
  if (!known.has(dataset)) known.set(dataset, rulesFor(dataset, source));
  return known.get(dataset)!;
}

function rulesFor(dataset: Dataset, source: QuerySource): LookbackRules {
  const flavor = source.connection.engine;
  const [full, written] = [source.full, source.delta].map((sql) => sql && trimQuery(sql, flavor));
  const plain = { queries: { full, delta: written }, tokens: [], volatile: [] };
  if (source.lookback?.kind === 'off') return { ...plain, off: 'high.watermark.lookback=off' };
  if (runsFullEveryTime(dataset)) return { ...plain, off: 'full runs every time' };
  const own = ownWatermarkToken(dataset);
  const tokens = lowerBounds(written ?? '', flavor, own);
  if (!written || tokens.length === 0) return { ...plain, off: `no delta query uses {${own}}` };

  const { sql: delta, remains } = withoutRowLimits(written, flavor);
  const pagesToo = full !== undefined && delta !== written;
  const queries = { full: pagesToo ? withoutRowLimits(full, flavor, { outermost: true }).sql : full, delta };
  const by = tokens.every(({ name }) => name === own) ? 'watermark' : 'tokens';
  const found = plainBoundOf(delta, flavor, own);
  const bound = found?.name.toLowerCase() === source.watermarkField?.toLowerCase() ? found : undefined;
  const volatile = volatileColumns(delta, flavor, tokens);
  const hookHasToken = dataset.beforeSql.some(({ sql }) => findTokens(sql, flavor).length > 0);

  const off = [
    analyzeQuery(delta, flavor).aggregates &&
      !keepsGroupsWhole(delta, flavor, bound) &&
      'the query aggregates',
    remains && 'the query limits its rows',
    !volatile && 'the query selects a clock or random value',
    hookHasToken && !bound && 'before.sql holds a token',
  ].find(Boolean);
  if (off && !source.lookback) return { ...plain, queries, off, isExposed: true };

  const merged = dataset.destinations.filter((destination) => overwrites(dataset, destination));
  const givesAll = bound && narrows(queries, flavor, bound) && !hookHasToken && dataset.action !== 'delete';
  return {
    queries,
    by,
    tokens,
    volatile: volatile ?? [],
    withUnmarked: givesAll ? withNulls(delta, bound) : undefined,
    hasSecondBound: findTokens(selectListOf(delta, flavor)?.rest ?? delta, flavor).length > 1,
    timeColumn: timeColumnOf(dataset, queries, flavor),
    fullIsWhole: findTokens(full ?? '', flavor).length === 0,
    overwrites:
      merged.length === 0 ? undefined : merged.length < dataset.destinations.length ? 'some' : 'all',
    repeatsTies: hookHasToken && !source.lookback && bound?.includesEqual,
  };
}

/** A time of day alone orders nothing. */
function lowerBounds(delta: string, flavor: Flavor, own: string): TokenUse[] {
  const uses = findTokens(delta, flavor);
  const conditions = findTokens(selectListOf(delta, flavor)?.rest ?? delta, flavor);
  const has = (name: string): boolean => conditions.some((use) => use.name === name);
  const isUpper = (name: string): boolean =>
    uses.some((use) => use.name === name && isUpperBound(delta, flavor, use));
  const chosen = uses.filter(
    ({ name, kind, dataset }) =>
      name === own || (has(name) && !isUpper(name) && (kind !== 'LAST_TIME' || has(`${dataset}_LAST_DATE`))),
  );
  return [...new Map(chosen.map((use) => [use.name, use])).values()];
}

/** Undefined if they cannot be told from the others. */
function volatileColumns(delta: string, flavor: Flavor, tokens: TokenUse[]): number[] | undefined {
  const list = selectListOf(delta, flavor);
  if (analyzeQuery(list?.rest ?? delta, flavor).volatile) return undefined;
  const moves = (text: string): boolean =>
    findTokens(text, flavor).some(({ name }) => tokens.some((token) => token.name === name));
  return list ? placesOf(list, ({ isVolatile, text }) => isVolatile || moves(text)) : [];
}

/** Where the watermark column is selected as it is, each group has one value of it, and no bound cuts a group. */
function keepsGroupsWhole(delta: string, flavor: Flavor, bound: PlainBound | undefined): boolean {
  const list = selectListOf(delta, flavor);
  if (!bound || !list || wordsOf(delta, flavor).some((word) => /^(OVER|ON|ROLLUP|CUBE|SETS)$/.test(word)))
    return false;
  const column = wordsOf(bound.column, flavor).join();
  const words = wordsOf(list.rest, flavor);
  const grouping = words.includes('GROUP') ? words.slice(words.lastIndexOf('GROUP')) : undefined;
  return list.items.some(({ text }, at) => {
    const item = wordsOf(text, flavor).filter((word) => word !== 'DISTINCT');
    if (item.join() !== column && item.at(-1) !== '*') return false;
    return !grouping || grouping.includes(`${at + 1}`) || grouping.includes(item.at(-1)!);
  });
}

function narrows(
  { full, delta }: { full?: string; delta: string },
  flavor: Flavor,
  bound: PlainBound,
): boolean {
  const unordered = (sql: string): string =>
    wordsOf(sql, flavor)
      .join(' ')
      .replace(/ ORDER BY [^()]*$/, '');
  const all = withoutBound(delta, flavor, bound);
  return full !== undefined && all !== undefined && unordered(all) === unordered(full);
}

function timeColumnOf(
  { name }: Dataset,
  queries: { full?: string; delta: string },
  flavor: Flavor,
): string | undefined {
  const bound = plainBoundOf(queries.delta, flavor, `${name}_LAST_TIMESTAMP`);
  const { star, named = [] } = analyzeQuery(queries.delta, flavor).plainColumns ?? {};
  const isSelected =
    star ||
    named.some((each) =>
      [each.name, each.column].every((own) => own.toLowerCase() === bound?.name.toLowerCase()),
    );
  return bound && isSelected && narrows(queries, flavor, bound) ? bound.name : undefined;
}

function withNulls(delta: string, { start, end, column }: PlainBound): string {
  return `${delta.slice(0, start)}(${delta.slice(start, end)} OR ${column} IS NULL)${delta.slice(end)}`;
}
