/** Which keys hold for a table. */
import { isDeepStrictEqual } from 'node:util';
import type { Mask, TableDataset, TableSelection } from '../../config/model.ts';
import { indexOfName } from '../../data/columns.ts';
import type { NamedTable } from '../../state/records.ts';
import { namesOf } from './naming.ts';

export type Defaults = Pick<TableSelection, 'defaults' | 'overrides'>;

type Masked = Pick<TableDataset, 'masks' | 'unmasked'>;

/** The overrides may include datasets with a query of their own. */
export interface MaskSettings {
  defaults: Masked;
  overrides: (Masked & { name: string })[];
}

/** The one of these whose name refers to the table. */
export function referringTo<T extends { name: string }>(table: NamedTable, named: T[]): T | undefined {
  const names = [table.dataset, ...namesOf(table)];
  return names.map((name) => named.find((each) => each.name === name)).find(Boolean);
}

export function isAmong(names: string[], column: string): boolean {
  return names.some((name) => indexOfName([{ name }], column) === 0);
}

export interface Masking {
  /** One that is not the table's own is optional. */
  masks: Mask[];
  /** The columns that the user has decided on: with a mask, or with `keep`. */
  decided: string[];
}

/** For each column, the first word is the table's own, then its ancestors', and the last the default's. */
export function maskingOf(table: NamedTable, { defaults, overrides }: MaskSettings): Masking {
  const ownWords = (of: NamedTable): Masked => {
    const { masks = [], unmasked = [] } = referringTo(of, overrides) ?? {};
    const isDefault = (mask: Mask): boolean => defaults.masks.some((each) => isDeepStrictEqual(each, mask));
    return {
      masks: masks.filter((mask) => !mask.optional && !isDefault(mask)),
      unmasked: unmasked.filter((column) => !isAmong(defaults.unmasked ?? [], column)),
    };
  };
  const ancestors = (table.ancestors ?? []).map((ancestor) => ownWords({ ...ancestor, dataset: '' }));
  const masking: Masking = { masks: [], decided: [] };
  for (const [level, { masks, unmasked = [] }] of [ownWords(table), ...ancestors, defaults].entries()) {
    const added = masks.filter(({ column }) => !isAmong(masking.decided, column));
    masking.masks.push(...added.map((mask): Mask => (level === 0 ? mask : { ...mask, optional: true })));
    masking.decided.push(...added.map(({ column }) => column), ...unmasked);
  }
  return masking;
}

export function maskedAmong(names: string[], { masks }: Masking): string[] {
  const masked = masks.map(({ column }) => column);
  return names.filter((name) => isAmong(masked, name));
}
