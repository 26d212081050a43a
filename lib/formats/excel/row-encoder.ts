import { decodeCell, type RowBatch } from '../../data/batch.ts';
import type { LogicalType } from '../../data/columns.ts';
import { ByteWriter } from '../byte-writer.ts';
import type { FileContent } from '../format.ts';
import { fitsDouble } from '../values/doubles.ts';
import { isPlainCell } from '../xml/escape.ts';
import { columnLetters } from './cell-text.ts';
import { MOST_CELL_CHARACTERS, cellWriter, type CellWriter } from './cell-writers.ts';

/** What goes round a value that is copied as bytes, if it `fits`. A string for each would swell the heap. */
interface Frame {
  before: Buffer;
  after: Buffer;
  fits(bytes: Buffer, start: number, end: number): boolean;
}

const ZERO = 0x30;
const FULL_STOP = 0x2e;

const NUMBER: Frame = { before: Buffer.from('><v>'), after: Buffer.from('</v>'), fits: fitsDouble };
const TEXT: Frame = {
  before: Buffer.from(' t="inlineStr"><is><t>'),
  after: Buffer.from('</t></is>'),
  fits: (bytes, start, end) => end - start <= MOST_CELL_CHARACTERS && isPlainCell(bytes, start, end),
};
/** A cell holds no more than milliseconds, so `2026-01-31 15:04:05.1234` is text. */
const FINE_TIMESTAMP: Frame = {
  ...TEXT,
  fits: (bytes, start, end) =>
    end - start >= 24 && bytes[start + 19] === FULL_STOP && areDigits(bytes, start + 20, start + 24),
};
const FRAMES: Partial<Record<LogicalType['kind'], Frame>> = {
  integer: NUMBER,
  decimal: NUMBER,
  float: NUMBER,
  text: TEXT,
  uuid: TEXT,
  timestamp: FINE_TIMESTAMP,
};

const ROW_START = Buffer.from('<row r="');
const TAG_END = Buffer.from('>');
const CELL_END = Buffer.from('</c>');
const ROW_END = Buffer.from('</row>');

/** Turns batches into a sheet's `row` elements. */
export class RowEncoder {
  readonly #columns: { cellStart: Buffer; frame: Frame | undefined; write: CellWriter }[];
  readonly #output = new ByteWriter(0);

  constructor(content: FileContent) {
    this.#columns = content.columns.map((column, index) => ({
      cellStart: Buffer.from(`<c r="${columnLetters(index)}`),
      frame: FRAMES[column.type.kind],
      write: cellWriter(column, content),
    }));
  }

  encode(batch: RowBatch, firstRowNumber: number): Buffer {
    const output = this.#output;
    output.length = 0;
    for (let row = 0; row < batch.rowCount; row++) {
      const number = Buffer.from(`${firstRowNumber + row}"`);
      output.put(ROW_START);
      output.put(number);
      output.put(TAG_END);
      this.#putCells(batch, row, number);
      output.put(ROW_END);
    }
    return Buffer.from(output.written());
  }

  #putCells(batch: RowBatch, row: number, number: Buffer): void {
    const output = this.#output;
    const { bytes, cellEnds } = batch;
    let cell = row * batch.width;
    for (const { cellStart, frame, write } of this.#columns) {
      const start = batch.startOf(cell);
      const end = cellEnds[cell++]!;
      if (batch.isNullAt(start)) continue;
      output.put(cellStart);
      output.put(number);
      if (frame?.fits(bytes, start, end)) {
        output.put(frame.before);
        output.put(bytes, start, end);
        output.put(frame.after);
      } else output.write(write(decodeCell(bytes.toString('utf8', start, end))!));
      output.put(CELL_END);
    }
  }
}

function areDigits(bytes: Buffer, start: number, end: number): boolean {
  for (let at = start; at < end; at++) if ((bytes[at]! - ZERO) >>> 0 > 9) return false;
  return true;
}
