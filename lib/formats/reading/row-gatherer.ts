import { BACKSLASH, BATCH_BYTES, NEWLINE, RowBatch, TAB, encodeCell } from '../../data/batch.ts';
import type { Cell } from '../../data/columns.ts';
import { ESCAPE_LETTER } from '../../data/escapes.ts';
import { ByteWriter } from '../byte-writer.ts';
import type { PlacedBatch } from './table.ts';

const CAPACITY = BATCH_BYTES + 32 * 1024;
/** Up to this length a loop is quicker than a call into Node. */
const SHORT_TEXT = 64;
const NULL = Buffer.from(encodeCell(null));

/** Gathers rows that come a row or a cell at a time, with their positions. */
export class RowGatherer {
  /** A cell may be written here as a batch holds it, and then ended. */
  output = new ByteWriter(CAPACITY);
  #positions: number[] = [];
  #missing: (number[] | undefined)[] = [];

  add(cells: readonly Cell[], position: number): void {
    for (const cell of cells) this.addCell(cell);
    this.endRow(position);
  }

  addCell(cell: Cell): void {
    if (cell === null) this.output.put(NULL);
    else if (cell.length > SHORT_TEXT || !putPlainAscii(cell, this.output))
      this.output.write(encodeCell(cell));
    this.endCell();
  }

  /** A NULL for a field that the record does not have. */
  addMissing(column: number): void {
    (this.#missing[this.#positions.length] ??= []).push(column);
    this.addCell(null);
  }

  endCell(): void {
    this.output.putByte(TAB);
  }

  endRow(position: number): void {
    this.output.bytes[this.output.length - 1] = NEWLINE;
    this.#positions.push(position);
  }

  get isFull(): boolean {
    return this.output.length >= BATCH_BYTES;
  }

  take(): PlacedBatch {
    const batch = new RowBatch(this.output.written());
    const placed = { batch, positions: this.#positions, missing: this.#missing };
    this.output = new ByteWriter(CAPACITY);
    this.#positions = [];
    this.#missing = [];
    return placed;
  }
}

/** Writes the text of these bytes, which must be valid UTF-8, as a batch holds it. */
export function putEscaped(bytes: Uint8Array, start: number, end: number, output: ByteWriter): true {
  const target = output.reserve((end - start) * 2);
  let written = output.length;
  for (let at = start; at < end; at++) {
    const byte = bytes[at]!;
    const letter = ESCAPE_LETTER[byte]!;
    if (letter !== 0) target[written++] = BACKSLASH;
    target[written++] = letter || byte;
  }
  output.length = written;
  return true;
}

/** Writes nothing, and gives false, if the text has a character that is escaped or takes several bytes. */
function putPlainAscii(text: string, output: ByteWriter): boolean {
  const target = output.reserve(text.length);
  let written = output.length;
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at);
    if (code > 0x7f || ESCAPE_LETTER[code] !== 0) return false;
    target[written++] = code;
  }
  output.length = written;
  return true;
}
