import { BACKSLASH, NEWLINE, TAB, type RowBatch } from '../../data/batch.ts';
import type { LogicalType } from '../../data/columns.ts';
import { UNESCAPED_BYTE } from '../../data/escapes.ts';
import { ByteWriter } from '../byte-writer.ts';
import { LIMITS } from '../reading/limits.ts';
import { fitsDouble, isFiniteAt } from '../values/doubles.ts';

const QUOTE = 0x22;
const LETTER_N = 0x4e;
const LETTER_T = 0x74;
const LETTER_V = 0x76;
const OPENING_BRACKET = 0x5b;
const CLOSING_BRACKET = 0x5d;
/** Set in a brace, and clear in the bracket of the same side. */
const BRACE_BIT = 0x20;
/** The longest spelling of one byte: `\u001f`. */
const MOST_GROWTH = 6;

const [NULL, TRUE, FALSE] = ['null', 'true', 'false'].map((word) => Buffer.from(word)) as [
  Buffer,
  Buffer,
  Buffer,
];
const STRING = 0;
const EXACT_NUMBER = 1;
const FLOAT = 2;
const BOOLEAN = 3;
const DOCUMENT = 4;
const SHAPES: Partial<Record<LogicalType['kind'], number>> = {
  integer: EXACT_NUMBER,
  decimal: EXACT_NUMBER,
  float: FLOAT,
  boolean: BOOLEAN,
  json: DOCUMENT,
};

const STOPS = new Uint8Array(256).fill(1, 0, 0x20);
STOPS[QUOTE] = STOPS[BACKSLASH] = 1;

/** Turns batches into JSON objects, byte by byte, with `before` and `after` around each. */
export class JsonEncoder {
  /** For each column, all that comes before its value. Padded, to be copied four bytes at a time. */
  readonly #keys: Uint32Array[];
  readonly #keyLengths: number[];
  readonly #shapes: Uint8Array;
  readonly #rowEnd: Buffer;
  readonly #rowOverhead: number;
  readonly #output = new ByteWriter(1024 * 1024);
  #view = viewOf(this.#output.bytes);

  constructor(columns: { name: string; type: LogicalType }[], before: string, after: string) {
    const keys = columns.map(({ name }, index) =>
      Buffer.from(`${index === 0 ? `${before}{` : ','}${JSON.stringify(name)}:`),
    );
    this.#keys = keys.map(wordsOf);
    this.#keyLengths = keys.map((key) => key.length);
    this.#shapes = Uint8Array.from(columns, ({ type }) => SHAPES[type.kind] ?? STRING);
    this.#rowEnd = Buffer.from(`}${after}`);
    this.#rowOverhead = keys.reduce((sum, key) => sum + key.length + 4, this.#rowEnd.length);
  }

  encode({ bytes, rowEnds }: RowBatch): Buffer {
    const output = this.#output;
    output.length = 0;
    let start = 0;
    for (const end of rowEnds) {
      const before = output.bytes;
      if (output.reserve(this.#rowOverhead + (end - start) * MOST_GROWTH) !== before) {
        this.#view = viewOf(output.bytes);
      }
      output.length = this.#encodeRow(bytes, start, output.bytes, output.length);
      start = end;
    }
    return Buffer.from(output.written());
  }

  #encodeRow(bytes: Buffer, rowStart: number, output: Buffer, offset: number): number {
    const shapes = this.#shapes;
    const view = this.#view;
    let written = offset;
    for (let column = 0, at = rowStart; column < shapes.length; column++, at++) {
      const key = this.#keys[column]!;
      for (let word = 0; word < key.length; word++) view.setUint32(written + word * 4, key[word]!, true);
      written += this.#keyLengths[column]!;
      const shape = shapes[column]!;
      const start = at;
      let byte = bytes[at]!;
      if (byte === BACKSLASH && bytes[at + 1] === LETTER_N) {
        written = put(NULL, output, written);
        at += 2;
        continue;
      }
      if (shape === BOOLEAN) {
        written = put(byte === LETTER_T ? TRUE : FALSE, output, written);
        at++;
        continue;
      }
      const valueStart = written;
      if (shape === STRING) output[written++] = QUOTE;
      for (; STOPS[byte] === 0; byte = bytes[++at]!) output[written++] = byte;
      const plain = byte === TAB || byte === NEWLINE;
      while (byte !== TAB && byte !== NEWLINE) byte = bytes[++at]!;
      if (shape === STRING && plain) output[written++] = QUOTE;
      else if (shape === DOCUMENT) written = putDocument(bytes, start, at, output, valueStart);
      else if (
        shape === STRING ||
        !(shape === FLOAT ? isFiniteAt(bytes, at) : fitsDouble(bytes, start, at))
      ) {
        written = putString(bytes, start, at, output, valueStart);
      }
    }
    return put(this.#rowEnd, output, written);
  }
}

function viewOf(bytes: Buffer): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

function wordsOf(bytes: Buffer): Uint32Array {
  const padded = Buffer.concat([bytes], Math.ceil(bytes.length / 4) * 4);
  return Uint32Array.from({ length: padded.length / 4 }, (_, word) => padded.readUInt32LE(word * 4));
}

function put(bytes: Buffer, output: Buffer, offset: number): number {
  for (let at = 0; at < bytes.length; at++) output[offset + at] = bytes[at]!;
  return offset + bytes.length;
}

/** A batch's escapes are JSON's too, except `\v`. */
function putString(bytes: Buffer, start: number, end: number, output: Buffer, offset: number): number {
  let written = offset;
  output[written++] = QUOTE;
  for (let at = start; at < end; at++) {
    const byte = bytes[at]!;
    if (STOPS[byte] === 0) {
      output[written++] = byte;
    } else if (byte === QUOTE || (byte === BACKSLASH && bytes[at + 1] !== LETTER_V)) {
      output[written++] = BACKSLASH;
      output[written++] = byte === QUOTE ? QUOTE : bytes[++at]!;
    } else {
      const control = byte === BACKSLASH ? UNESCAPED_BYTE[bytes[++at]!]! : byte;
      written += output.write(`\\u${control.toString(16).padStart(4, '0')}`, written);
    }
  }
  output[written++] = QUOTE;
  return written;
}

/** An object or array on one line is nested as it is. Any other document goes as a string, to stay exact. */
function putDocument(bytes: Buffer, start: number, end: number, output: Buffer, offset: number): number {
  if (
    (bytes[start]! & ~BRACE_BIT) !== OPENING_BRACKET ||
    (bytes[end - 1]! & ~BRACE_BIT) !== CLOSING_BRACKET ||
    isTooDeep(bytes, start, end)
  ) {
    return putString(bytes, start, end, output, offset);
  }
  let written = offset;
  for (let at = start; at < end; at++) {
    if (bytes[at] === BACKSLASH && bytes[++at] !== BACKSLASH)
      return putString(bytes, start, end, output, offset);
    output[written++] = bytes[at]!;
  }
  return written;
}

/** Nested in a record, such a document could not be read back. */
function isTooDeep(bytes: Buffer, start: number, end: number): boolean {
  if (end - start < 2 * LIMITS.nesting) return false;
  let depth = 0;
  let inString = false;
  for (let at = start; at < end && depth <= LIMITS.nesting; at++) {
    const byte = bytes[at]!;
    // A batch doubles the backslash of an escape.
    if (byte === BACKSLASH) at += bytes[at + 2] === BACKSLASH ? 3 : 2;
    else if (byte === QUOTE) inString = !inString;
    else if (!inString && (byte & ~BRACE_BIT) === OPENING_BRACKET) depth++;
    else if (!inString && (byte & ~BRACE_BIT) === CLOSING_BRACKET) depth--;
  }
  return depth > LIMITS.nesting;
}
