import type { Dataset, QuerySource } from '../config/model.ts';
import type { Position, QueryName, RunOptions } from '../state/records.ts';
import { resetCommand } from './command-text.ts';
import type { Setting } from './job.ts';
import { rangeInWords } from './range.ts';

export interface QueryChoice {
  /** Unset if nothing is to run. */
  query?: QueryName;
  reason: string;
}

export function chooseQuery(
  setting: Pick<Setting, 'scenario' | 'dataset'>,
  source: QuerySource,
  position: Position,
  options: RunOptions,
): QueryChoice {
  const { full, delta } = source;
  if (position.backfill) return { query: position.backfill.query, reason: 'a long extract is under way' };
  if (options.range)
    return { query: full === undefined ? 'delta' : 'full', reason: rangeInWords(options.range) };
  if (full !== undefined) {
    if (setting.dataset.action === 'replace') return { query: 'full', reason: 'action=replace' };
    if (source.alwaysFull) return { query: 'full', reason: 'always.full=true' };
    if (options.full) return { query: 'full', reason: '--full was given' };
    if (!position.loaded) return { query: 'full', reason: 'not loaded yet' };
  }
  if (delta === undefined) {
    return {
      reason: 'Loaded before, and there is no delta query. Set always.full=true to load it every time.',
    };
  }
  if (options.full) return { reason: `--full needs a full query. Set one, or use ${resetCommand(setting)}.` };
  return {
    query: 'delta',
    reason: position.loaded ? 'loaded before' : 'not loaded yet, so from the lowest value',
  };
}

export function runsFullEveryTime({ action, source }: Dataset): boolean {
  return action === 'replace' || (source.kind === 'query' && source.alwaysFull);
}

/** A `before.sql` may empty the table, and a file that was moved does not come again. */
export function appendsAllAgain({ action, beforeSql, source }: Dataset): boolean {
  return (
    action === 'insert' && beforeSql.length === 0 && (source.kind === 'query' || source.action === 'copy')
  );
}
