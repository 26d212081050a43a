/** For engines in which `=` takes texts for equal that differ by case or by trailing spaces. */
import type { Column } from '../data/columns.ts';
import type { StagedChange } from './dialect.ts';
import type { KeyDetail } from './sql.ts';

/** A key whose stored rows take the spelling of the staged ones, before they are matched exactly. */
export interface RespeltKey {
  name: string;
  target: Column;
  /** Under another collation than the source's, no more than case may differ: `e` and `é` could be two keys. */
  by: 'collation' | 'case';
}

/** Undefined unless the target's column for this key holds text. */
export function textKey({ keyColumns = [] }: StagedChange, key: string): { padded: boolean } | undefined {
  const type = keyColumns.find(({ to }) => to.name === key)?.to.type;
  return type?.kind === 'text' ? { padded: type.padded === true } : undefined;
}

export function respeltKeys({ action, keyColumns = [], byTargetCollation }: StagedChange): RespeltKey[] {
  if (action !== 'merge' && action !== 'update') return [];
  return keyColumns.flatMap(({ from, to }): RespeltKey[] => {
    if (to.type.kind !== 'text') return [];
    const key = { name: to.name, target: to };
    const isShared = collationOf(to) !== undefined && collationOf(to) === collationOf(from);
    if (isShared || byTargetCollation) return [{ ...key, by: 'collation' }];
    // ODBC does not tell a column's collation.
    const mayIgnoreCase = to.ignoresCase || collationOf(to) === undefined;
    return from.ignoresCase && mayIgnoreCase ? [{ ...key, by: 'case' }] : [];
  });
}

export function collationOf({ collation, native }: Column): string | undefined {
  return (collation ?? / collate (\w+)$/.exec(native?.name ?? '')?.[1])?.toLowerCase();
}

/** For engines whose `=` heeds case, but not trailing spaces. Those of a CHAR are only its padding. */
export function byTrailingSpaces(change: StagedChange): KeyDetail {
  return (key, value) => (textKey(change, key)?.padded === false ? `${value} || '.'` : undefined);
}
