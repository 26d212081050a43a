import { RowBatch, type PackedBatch } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import { BATCH_LAYOUT, FileLines, type RowLayout } from '../../data/row-layout.ts';
import { putHex, putUuid } from '../../data/value-bytes.ts';
import type { Unpacker } from '../database.ts';
import { columnsChanged } from '../results.ts';
import {
  numericLength,
  putAscii,
  putBigInteger,
  putDate,
  putDouble,
  putInteger,
  putNumeric,
  putTimeOfDay,
  putTimestamp,
} from './binary-values.ts';

export const HEADER_BYTES = 19;
/** Room for any value of a fixed size, what follows it, and the bytes that writing by words may run over. */
const LONGEST_FIXED = 48;
/** The server prints a double of many digits so much faster that one cancels what is gained on the other columns. */
const COLUMNS_FOR_A_DOUBLE = 8;
const LETTER_F = 0x66;
const LETTER_T = 0x74;

/** Each binary form that can be read, with its number of bytes if that is fixed. */
const SIZES = {
  text: -1,
  jsonb: -1,
  bytea: -1,
  numeric: -1,
  boolean: 1,
  int2: 2,
  int4: 4,
  int8: 8,
  float8: 8,
  date: 4,
  time: 8,
  timestamp: 8,
  timestamptz: 8,
  uuid: 16,
};

type Form = keyof typeof SIZES;

/** Turns the rows of a binary COPY into the batch that a text COPY would have given, or into another layout. */
export class BinaryRows implements Unpacker {
  readonly beatsText: boolean;
  readonly #forms: Form[];
  readonly #sizes: Int8Array;
  readonly #layout: RowLayout;
  readonly #lineEnd: Mark;
  readonly #nullText: Mark;
  #output = new DataView(new ArrayBuffer(0));
  /** The size of the output. V8 is slow to ask a view for it. */
  #room = 0;
  #cellEnds = new Uint32Array(0);
  /** The most output that the batch being read can give, as far as is known. */
  #needed = 0;
  /** Where its next row begins. */
  #from = 0;

  /** Gives undefined if a column has a type that it cannot read. */
  static for(columns: Column[], layout = BATCH_LAYOUT): BinaryRows | undefined {
    const forms = columns.map(formOf);
    return forms.every((form) => form !== undefined) ? new BinaryRows(forms, layout) : undefined;
  }

  private constructor(forms: Form[], layout: RowLayout) {
    this.beatsText = forms.filter((form) => form === 'float8').length * COLUMNS_FOR_A_DOUBLE <= forms.length;
    this.#forms = forms;
    this.#sizes = Int8Array.from(forms, (form) => SIZES[form]);
    this.#layout = layout;
    this.#lineEnd = markOf(layout.lineEnd);
    this.#nullText = markOf(layout.nullText);
  }

  unpack({ bytes, rowCount }: PackedBatch): RowBatch {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const width = this.#forms.length;
    const cells = rowCount * width;
    const rowEnds = new Uint32Array(rowCount);
    if (this.#cellEnds.length < cells) this.#cellEnds = new Uint32Array(2 * cells);
    this.#needed = 0;
    this.#reserve(2 * bytes.length + LONGEST_FIXED * cells, 0);
    this.#from = hasHeader(bytes) ? HEADER_BYTES : 0;
    let at = 0;
    for (let row = 0; row < rowCount; row++) rowEnds[row] = at = this.#putRow(view, at, row * width);
    const text = Buffer.from(new Uint8Array(this.#output.buffer, 0, at));
    if (this.#layout !== BATCH_LAYOUT) return new FileLines(text, rowEnds);
    return new RowBatch(text, rowEnds, this.#cellEnds.slice(0, cells));
  }

  /** A call for each row lets V8 optimise it within the first batch, and for good. */
  #putRow(view: DataView, start: number, firstCell: number): number {
    const forms = this.#forms;
    const sizes = this.#sizes;
    const layout = this.#layout;
    const cellEnds = this.#cellEnds;
    const { delimiter } = layout;
    let out = this.#output;
    let from = this.#from | 0;
    let at = start | 0;
    if (view.getInt16(from) !== forms.length) throw columnsChanged();
    from += 2;
    for (let column = 0; column < forms.length; column++) {
      const size = view.getInt32(from);
      from += 4;
      if (size < 0) at = putMark(this.#nullText, out, at);
      else {
        if (size !== sizes[column] && sizes[column]! >= 0) throw columnsChanged();
        switch (forms[column]!) {
          case 'text':
            at = layout.putText(view, from, from + size, out, at);
            break;
          case 'int4':
            at = putInteger(view.getInt32(from), out, at);
            break;
          case 'int8':
            at = putBigInteger(view, from, out, at);
            break;
          case 'timestamptz':
            at = putTimestamp(view, from, true, out, at);
            break;
          case 'timestamp':
            at = putTimestamp(view, from, false, out, at);
            break;
          case 'numeric':
            out = this.#reserve(numericLength(view, from), at);
            at = putNumeric(view, from, out, at);
            break;
          case 'boolean':
            out.setUint8(at++, view.getUint8(from) === 0 ? LETTER_F : LETTER_T);
            break;
          case 'date':
            at = putDate(view.getInt32(from), out, at);
            break;
          case 'float8':
            at = putDouble(view.getFloat64(from), out, at);
            break;
          case 'uuid':
            at = putUuid(view, from, out, at);
            break;
          case 'int2':
            at = putInteger(view.getInt16(from), out, at);
            break;
          case 'jsonb':
            // The first byte is the version of the form.
            at = layout.putText(view, from + 1, from + size, out, at);
            break;
          case 'time':
            at = putTimeOfDay(view, from, out, at);
            break;
          case 'bytea':
            at = putHex(view, from, from + size, out, putAscii(`${layout.backslash}x`, out, at));
        }
        from += size;
      }
      cellEnds[firstCell + column] = at;
      out.setUint8(at++, delimiter);
    }
    this.#from = from;
    return putMark(this.#lineEnd, out, at - 1);
  }

  #reserve(more: number, used: number): DataView<ArrayBuffer> {
    this.#needed += more;
    if (this.#needed <= this.#room) return this.#output;
    this.#room = Math.ceil(1.25 * this.#needed);
    const larger = new Uint8Array(this.#room);
    larger.set(new Uint8Array(this.#output.buffer, 0, used));
    return (this.#output = new DataView(larger.buffer));
  }
}

/** Up to two ASCII characters, to be written at once. */
interface Mark {
  word: number;
  length: number;
}

function markOf(text: string): Mark {
  return { word: Buffer.from(text.padEnd(2)).readUInt16BE(), length: text.length };
}

function putMark({ word, length }: Mark, out: DataView, at: number): number {
  out.setUint16(at, word);
  return at + length;
}

/** No row begins so: it would have 20,551 columns. */
export function hasHeader(bytes: Buffer): boolean {
  return bytes.toString('latin1', 0, 6) === 'PGCOPY';
}

/** `real` is left out, because the server's choice of its digits is costly to repeat. */
function formOf({ type, native }: Column): Form | undefined {
  switch (type.kind) {
    case 'text':
    case 'json':
      return native?.name === 'jsonb' ? 'jsonb' : 'text';
    case 'integer':
      return type.unsigned ? undefined : type.bits === 64 ? 'int8' : type.bits === 32 ? 'int4' : 'int2';
    case 'float':
      return type.bits === 64 ? 'float8' : undefined;
    case 'decimal':
      return 'numeric';
    case 'binary':
      return 'bytea';
    case 'timestamp':
      return type.zoned ? 'timestamptz' : 'timestamp';
    case 'other':
      return undefined;
    default:
      return type.kind;
  }
}
