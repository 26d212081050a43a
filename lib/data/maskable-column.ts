import type { Column } from './columns.ts';

export interface MaskableColumn extends Column {
  /** The name by which a mask knows it, where a file spells that in another way or repeats it. */
  maskedAs?: string;
}
