import type { Cell } from '../../data/columns.ts';
import { mayBeThousands, withSurePoint } from '../values/loose-numbers.ts';

export interface SheetRow {
  number: number;
  cells: Cell[];
  /** The columns whose value, such as `1.234`, is a number cell and not text. */
  pointedNumbers?: number[];
}

export function noteNumberCell(row: SheetRow, column: number): void {
  if (mayBeThousands(row.cells[column] ?? '')) (row.pointedNumbers ??= []).push(column);
}

/** Tells the number `1.234` from text that a person typed, whose point may mark thousands. */
export class PointedCells {
  readonly #texts = new Set<number>();

  /** The row's cells, with such numbers respelt in the numeric columns. */
  cellsOf({ cells, pointedNumbers }: SheetRow, isNumeric: (column: number) => boolean): Cell[] {
    return cells.map((cell, column) => {
      if (cell === null || !mayBeThousands(cell)) return cell;
      if (pointedNumbers?.includes(column)) return isNumeric(column) ? withSurePoint(cell) : cell;
      this.#texts.add(column);
      return cell;
    });
  }

  hasText(column: number): boolean {
    return this.#texts.has(column);
  }
}
