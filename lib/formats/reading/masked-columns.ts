import { indexOfName, type Column } from '../../data/columns.ts';
import type { MaskableColumn } from '../../data/maskable-column.ts';
import { looseName } from './names.ts';

/** The names in a dataset's `mask`. */
export interface MaskNames {
  masked: string[];
  kept: string[];
}

/** Ties a column to its heading's mask, if it was numbered as a repeat, or is spelt in another way. */
export function tiedToMasks(
  columns: Column[],
  headings: string[],
  targets: Column[],
  { masked, kept }: MaskNames,
): MaskableColumn[] {
  const decided = [...masked, ...kept].map((name) => ({ name }));
  const taken = [...columns];
  return columns.map((column, at) => {
    const heading = headings[at];
    if (heading === undefined || indexOfName(decided, column.name) >= 0) return column;
    const maskedAs = masked.find((name) => looseName(name) === looseName(heading));
    if (maskedAs === undefined) return column;
    // The table's own masked column is not among the targets, and has the mask's name.
    const isNamed = targets.includes(column) || indexOfName(taken, maskedAs) >= 0;
    taken[at] = { ...column, name: isNamed ? column.name : maskedAs, native: undefined };
    return { ...taken[at], maskedAs };
  });
}
