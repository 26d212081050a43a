import { BatchEdit } from '../../data/batch-edit.ts';
import { BACKSLASH, type RowBatch } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import { digitOfBoolean } from '../fits/numbers.ts';
import { endsInUtc } from '../time-text.ts';
import { checkNullable, converterFor, type Converter } from './values.ts';

const LETTER_F = 0x66;
const LETTER_V = 0x76;
const FORM_FEED = 0x0c;
const VERTICAL_TAB = 0x0b;

/**
 * Rewrites batches as LOAD DATA reads them. The layouts are alike, but the server does not know the
 * escapes `\f` and `\v`, and spells a few types differently.
 */
export class LoadText {
  /** The columns whose cells have to be looked at. */
  readonly #watched: { index: number; column: Column; convert: Converter | undefined }[];

  constructor(columns: Column[]) {
    this.#watched = columns
      .map((column, index) => ({ index, column, convert: converterFor(column) }))
      .filter(({ column, convert }) => convert || !column.nullable);
  }

  encode(batch: RowBatch, rowsBefore: number): Buffer {
    const { bytes, cellEnds, width, rowCount } = batch;
    const edit = new BatchEdit(batch);
    for (let row = 0; row < rowCount; row++) {
      for (const { index, column, convert } of this.#watched) {
        const cell = row * width + index;
        const start = batch.startOf(cell);
        const end = cellEnds[cell]!;
        if (batch.isNullAt(start)) checkNullable(column, rowsBefore + row + 1);
        else if (!convert) continue;
        // The common cases make no string.
        else if (column.type.kind === 'boolean') edit.replaceByByte(cell, digitOfBoolean(bytes[start]!));
        else if (column.type.kind === 'timestamp' && endsInUtc(bytes, end)) edit.cut(cell, end - 3);
        else edit.replace(cell, convert(bytes.toString('latin1', start, end), rowsBefore + row + 1));
      }
    }
    return withKnownEscapes(edit.result().bytes);
  }
}

/** After a backslash, the server takes any byte that names no escape for itself. */
function withKnownEscapes(bytes: Buffer): Buffer {
  let output = bytes;
  for (let at = bytes.indexOf(BACKSLASH); at >= 0; at = bytes.indexOf(BACKSLASH, at + 2)) {
    const letter = bytes[at + 1];
    if (letter !== LETTER_F && letter !== LETTER_V) continue;
    if (output === bytes) output = Buffer.from(bytes);
    output[at + 1] = letter === LETTER_F ? FORM_FEED : VERTICAL_TAB;
  }
  return output;
}
