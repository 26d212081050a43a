import type { RowBatch } from '../../data/batch.ts';
import { NO_ORDINAL, ordinalOf, type Scale } from './scale.ts';

/** Follows the watermark column of a read. */
export class Meter {
  /** Rows whose watermark is NULL or marks no point. */
  unmarked = 0;
  readonly #scale: Scale;
  readonly #column: number;
  readonly #places: number;
  #greatest: Mark | undefined;
  /** The greatest first. */
  #leading: Mark[] = [];

  /** With `places`, it also follows the value that so many rows reach. */
  constructor(scale: Scale, column: number, places = 0) {
    this.#places = places;
    this.#scale = scale;
    this.#column = column;
  }

  get greatest(): string | undefined {
    return this.#greatest?.value;
  }

  /** Null while there are too few rows. */
  get nthGreatest(): string | null | undefined {
    return this.#places === 0 ? undefined : (this.#leading[this.#places - 1]?.value ?? null);
  }

  /** Gives each row's ordinal. */
  measure(batch: RowBatch): Float64Array {
    const ordinals = new Float64Array(batch.rowCount);
    let top = NO_ORDINAL;
    const { bytes, cellEnds, width } = batch;
    for (let row = 0, cell = this.#column; row < ordinals.length; row++, cell += width) {
      const ordinal = this.#scale.ordinal(bytes, batch.startOf(cell), cellEnds[cell]!);
      if (ordinal === NO_ORDINAL) this.unmarked++;
      else if (ordinal > top) top = ordinal;
      ordinals[row] = ordinal;
    }
    if (top === NO_ORDINAL) return ordinals;
    if (this.#places > 0) this.#followLeading(batch, ordinals);
    for (let row = ordinals.indexOf(top); row >= 0; row = ordinals.indexOf(top, row + 1)) {
      if (this.#greatest && !this.isAbove(this.#greatest, batch, row, top)) continue;
      this.#greatest = this.mark(batch.cell(row, this.#column)!);
    }
    return ordinals;
  }

  mark(value: string): Mark {
    return { value, ordinal: ordinalOf(this.#scale, value) };
  }

  /** Exact: the text decides where the ordinals tie. */
  isAbove(mark: Mark, batch: RowBatch, row: number, ordinal: number): boolean {
    if (ordinal !== mark.ordinal) return ordinal > mark.ordinal;
    const value = batch.cell(row, this.#column)!;
    return value !== mark.value && this.#scale.compare(value, mark.value) > 0;
  }

  #followLeading(batch: RowBatch, ordinals: Float64Array): void {
    const toBeat = this.#leading[this.#places - 1]?.ordinal ?? NO_ORDINAL;
    const lowest = ordinals.toSorted().at(-this.#places) ?? NO_ORDINAL;
    let ties = this.#places;
    ordinals.forEach((ordinal, row) => {
      if (ordinal > toBeat && (ordinal > lowest || (ordinal === lowest && ties-- > 0)))
        this.#leading.push({ value: batch.cell(row, this.#column)!, ordinal });
    });
    this.#leading = this.#leading.sort((a, b) => b.ordinal - a.ordinal).slice(0, this.#places);
  }
}

export interface Mark {
  value: string;
  ordinal: number;
}
