import { mayBeThousands } from '../values/loose-numbers.ts';

/** The columns in which `1.234` is text that a person typed, so that its point may mark thousands. */
export class PointedCells {
  readonly #texts = new Set<number>();
  readonly #numbers = new Set<number>();

  add(column: number, value: string, isNumber: boolean): void {
    if (mayBeThousands(value)) (isNumber ? this.#numbers : this.#texts).add(column);
  }

  /** Rows do not keep a cell's type, so one real number of this shape speaks for its column. */
  areText(column: number): boolean {
    return this.#texts.has(column) && !this.#numbers.has(column);
  }
}
