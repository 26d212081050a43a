import { findCellEnds } from './cell-ends.ts';
import type { Cell } from './columns.ts';
import { ESCAPED, UNESCAPED } from './escapes.ts';

export const TAB = 0x09;
export const NEWLINE = 0x0a;
export const BACKSLASH = 0x5c;
const LETTER_N = 0x4e;

/** A reader ends a batch once it holds this many bytes; a single larger row is a batch of its own. */
export const BATCH_BYTES = 256 * 1024;

export type Batches = AsyncIterable<RowBatch>;

/**
 * Rows of canonical text, held as UTF-8 in PostgreSQL's COPY text layout: a tab between cells, a line
 * feed after each row, `\N` for NULL, and the escapes `\\ \b \f \n \r \t \v`. Bulk readers and loaders
 * speak this layout, so most rows cross the agent without a string being made. A batch never changes.
 */
export class RowBatch {
  readonly bytes: Buffer;
  /** For each row, the offset just past its line feed. */
  readonly rowEnds: Uint32Array;
  #cellEnds: Uint32Array | undefined;
  #width: number | undefined;

  constructor(bytes: Buffer, rowEnds: Uint32Array = findRowEnds(bytes), cellEnds?: Uint32Array) {
    this.bytes = bytes;
    this.rowEnds = rowEnds;
    this.#cellEnds = cellEnds;
  }

  static of(rows: readonly (readonly Cell[])[]): RowBatch {
    return new RowBatch(Buffer.from(rows.map(encodeRow).join('')));
  }

  get rowCount(): number {
    return this.rowEnds.length;
  }

  rowStart(row: number): number {
    return row === 0 ? 0 : this.rowEnds[row - 1]!;
  }

  /** For each cell, row after row, the offset of the tab or line feed after it. All stages share one search. */
  get cellEnds(): Uint32Array {
    return (this.#cellEnds ??= findCellEnds(this.bytes));
  }

  /** The cells in a row. Only a reader of files has rows that differ in it, and evens them first. */
  get width(): number {
    return (this.#width ??= widthOf(this));
  }

  /** The offset of the first byte of a cell, which is counted as in `cellEnds`. */
  startOf(cell: number): number {
    return cell === 0 ? 0 : this.cellEnds[cell - 1]! + 1;
  }

  cellStart(row: number, column: number): number {
    return this.startOf(row * this.width + column);
  }

  isNullAt(start: number): boolean {
    return this.bytes[start] === BACKSLASH && this.bytes[start + 1] === LETTER_N;
  }

  cell(row: number, column: number): Cell {
    const cell = row * this.width + column;
    return decodeCell(this.bytes.toString('utf8', this.startOf(cell), this.cellEnds[cell]));
  }

  rows(): Cell[][] {
    const lines = this.bytes.toString().split('\n');
    lines.pop();
    return lines.map((line) => line.split('\t').map(decodeCell));
  }

  /** Shares its bytes with this batch. */
  slice(from: number, to: number = this.rowCount): RowBatch {
    const start = this.rowStart(from);
    const rowEnds = this.rowEnds.slice(from, to).map((end) => end - start);
    return new RowBatch(this.bytes.subarray(start, start + (rowEnds.at(-1) ?? 0)), rowEnds);
  }

  /** Calls `keep` once for each row, in order. */
  filter(keep: (row: number) => boolean): RowBatch {
    const kept: Buffer[] = [];
    let runStart = 0;
    for (let row = 0; row < this.rowCount; row++) {
      if (keep(row)) continue;
      if (this.rowStart(row) > runStart) kept.push(this.bytes.subarray(runStart, this.rowStart(row)));
      runStart = this.rowEnds[row]!;
    }
    if (runStart === 0) return this;
    return new RowBatch(Buffer.concat([...kept, this.bytes.subarray(runStart)]));
  }
}

/** Rows in a form other than text `COPY`, as a rule an engine's own bulk format. Only their ends are known. */
export class PackedBatch extends RowBatch {
  override get cellEnds(): never {
    return this.rows();
  }

  override rows(): never {
    throw new Error('The cells of packed rows cannot be read.');
  }
}

/** Gathers rows that come one at a time into batches. */
export class BatchBuilder {
  #text = '';

  /** Gives a batch when this row fills one. */
  add(row: readonly Cell[]): RowBatch | undefined {
    this.#text += encodeRow(row);
    return this.#text.length >= BATCH_BYTES ? this.flush() : undefined;
  }

  flush(): RowBatch | undefined {
    if (this.#text === '') return undefined;
    const batch = new RowBatch(Buffer.from(this.#text));
    this.#text = '';
    return batch;
  }
}

function widthOf({ cellEnds, rowEnds }: RowBatch): number {
  const width = Math.ceil(cellEnds.length / rowEnds.length) || 0;
  for (let row = 0; row < rowEnds.length; row++) {
    if (cellEnds[(row + 1) * width - 1] !== rowEnds[row]! - 1)
      throw new Error('The rows of a batch differ in their number of cells.');
  }
  return width;
}

function findRowEnds(bytes: Buffer): Uint32Array {
  const ends: number[] = [];
  for (let at = bytes.indexOf(NEWLINE); at >= 0; at = bytes.indexOf(NEWLINE, at + 1)) ends.push(at + 1);
  return new Uint32Array(ends);
}

const NEEDS_ESCAPE = /[\\\b\f\n\r\t\v]/;
const EVERY_NEEDING_ESCAPE = new RegExp(NEEDS_ESCAPE, 'g');

export function encodeCell(cell: Cell): string {
  if (cell === null) return '\\N';
  return NEEDS_ESCAPE.test(cell) ? cell.replace(EVERY_NEEDING_ESCAPE, (plain) => ESCAPED[plain]!) : cell;
}

export function decodeCell(text: string): Cell {
  if (!text.includes('\\')) return text;
  return text === '\\N' ? null : text.replace(/\\[\\bfnrtv]/g, (escaped) => UNESCAPED[escaped]!);
}

function encodeRow(row: readonly Cell[]): string {
  return `${row.map(encodeCell).join('\t')}\n`;
}
