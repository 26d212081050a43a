import { NEWLINE, RowBatch, TAB, type PackedBatch } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import { putHex, putUuid } from '../../data/value-bytes.ts';
import { columnsChanged } from '../results.ts';
import {
  numericLength,
  putAscii,
  putBigInteger,
  putClock,
  putDate,
  putDouble,
  putInteger,
  putNumeric,
  putText,
} from './binary-values.ts';

export const HEADER_BYTES = 19;
/** Room for any value of a fixed size, and the tab after it. */
const LONGEST_FIXED = 48;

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

/** Turns the rows of a binary COPY into the batch that a text COPY would have given. */
export class BinaryRows {
  readonly #forms: Form[];
  readonly #sizes: number[];
  #output = new DataView(new ArrayBuffer(0));
  #room = 0;
  /** Where the next row begins in the batch that is being read. */
  #from = 0;

  /** Gives undefined if a column has a type that it cannot read. */
  static for(columns: Column[]): BinaryRows | undefined {
    const forms = columns.map(formOf);
    return forms.every((form) => form !== undefined) ? new BinaryRows(forms) : undefined;
  }

  private constructor(forms: Form[]) {
    this.#forms = forms;
    this.#sizes = forms.map((form) => SIZES[form]);
  }

  unpack({ bytes, rowCount }: PackedBatch): RowBatch {
    const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    const width = this.#forms.length;
    const rowEnds = new Uint32Array(rowCount);
    const cellEnds = new Uint32Array(rowCount * width);
    this.#from = hasHeader(bytes) ? HEADER_BYTES : 0;
    let at = 0;
    for (let row = 0; row < rowCount; row++)
      rowEnds[row] = at = this.#putRow(view, at, cellEnds, row * width);
    return new RowBatch(Buffer.from(new Uint8Array(this.#output.buffer, 0, at)), rowEnds, cellEnds);
  }

  /** A call for each row lets V8 optimise it within the first batch, and for good. */
  #putRow(view: DataView, start: number, cellEnds: Uint32Array, firstCell: number): number {
    const forms = this.#forms;
    const sizes = this.#sizes;
    let out = this.#output;
    let from = this.#from;
    let at = start;
    if (view.getInt16(from) !== forms.length) throw columnsChanged();
    from += 2;
    for (let column = 0; column < forms.length; column++) {
      const form = forms[column]!;
      const size = view.getInt32(from);
      from += 4;
      if (size >= 0 && sizes[column]! >= 0 && size !== sizes[column]) throw columnsChanged();
      const most = LONGEST_FIXED + (form === 'numeric' && size > 0 ? numericLength(view, from) : 2 * size);
      if (at + most > this.#room) out = this.#grow(at, most);
      if (size < 0) at = putAscii('\\N', out, at);
      else at = putValue(form, view, from, (from += size), out, at);
      cellEnds[firstCell + column] = at;
      out.setUint8(at++, TAB);
    }
    out.setUint8(at - 1, NEWLINE);
    this.#from = from;
    return at;
  }

  #grow(used: number, more: number): DataView<ArrayBuffer> {
    const larger = new Uint8Array(2 * used + more + 65_536);
    larger.set(new Uint8Array(this.#output.buffer, 0, used));
    this.#room = larger.length;
    return (this.#output = new DataView(larger.buffer));
  }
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

function putValue(form: Form, view: DataView, from: number, to: number, out: DataView, at: number): number {
  switch (form) {
    case 'text':
      return putText(view, from, to, out, at);
    case 'int8':
      return putBigInteger(view, from, out, at);
    case 'int4':
      return putInteger(view.getInt32(from), out, at);
    case 'time':
    case 'timestamp':
    case 'timestamptz':
      return putClock(view, from, form, out, at);
    case 'numeric':
      return putNumeric(view, from, out, at);
    case 'float8':
      return putDouble(view.getFloat64(from), out, at);
    case 'boolean':
      return putAscii(view.getUint8(from) === 0 ? 'f' : 't', out, at);
    case 'date':
      return putDate(view.getInt32(from), out, at);
    case 'uuid':
      return putUuid(view, from, out, at);
    case 'int2':
      return putInteger(view.getInt16(from), out, at);
    case 'jsonb':
      // The first byte is the version of the form.
      return putText(view, from + 1, to, out, at);
    case 'bytea':
      return putHex(view, from, to, out, putAscii('\\\\x', out, at));
  }
}
