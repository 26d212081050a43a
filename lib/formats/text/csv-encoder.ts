import { BACKSLASH, type RowBatch } from '../../data/batch.ts';
import { ESCAPE_LETTER, UNESCAPED_BYTE } from '../../data/escapes.ts';
import { TEXT_SLACK } from '../../data/row-layout.ts';
import { CsvQuoting, type CsvSyntax } from './csv-quoting.ts';

export interface CsvRules extends CsvSyntax {
  /** For each column, whether its values are quoted even when they need not be. */
  alwaysQuoted: boolean[];
}

/**
 * Turns batches into CSV. NULL is an empty field, and the empty string is two quotes. Most cells are the same
 * in both layouts, so it changes a copy of the batch, and reads only the cells that hold a special byte.
 */
export class CsvEncoder {
  readonly #delimiter: Buffer;
  readonly #lineEnd: Buffer;
  readonly #quoting: CsvQuoting;
  readonly #alwaysQuoted: Uint8Array;
  readonly #specialBytes: number[];
  #scratch = Buffer.alloc(0);
  #view = new DataView(this.#scratch.buffer);

  constructor(rules: CsvRules) {
    this.#delimiter = Buffer.from(rules.delimiter);
    this.#lineEnd = Buffer.from(rules.lineEnd);
    this.#quoting = new CsvQuoting(rules);
    this.#alwaysQuoted = Uint8Array.from(rules.alwaysQuoted, Number);
    const unescaped = this.#quoting.special.filter((byte) => ESCAPE_LETTER[byte] === 0);
    this.#specialBytes = [...new Set([BACKSLASH, ...unescaped])];
  }

  encode(batch: RowBatch): Buffer {
    const { bytes, cellEnds } = batch;
    const alwaysQuoted = this.#alwaysQuoted;
    const delimiter = this.#delimiter;
    const lineEnd = this.#lineEnd;
    // The copy lies so far back that the output, which grows from the front, cannot reach what is still to come.
    const lead = bytes.length + cellEnds.length * (delimiter.length + 3) + TEXT_SLACK;
    if (this.#scratch.length < lead + bytes.length) {
      this.#scratch = Buffer.allocUnsafeSlow(lead + bytes.length + 65_536);
      this.#view = new DataView(this.#scratch.buffer);
    }
    const output = this.#scratch;
    output.set(bytes, lead);
    const nextOfEach = this.#specialBytes.map(() => -1);
    let special = -1;
    let written = 0;
    let copied = 0;
    for (let cell = 0, column = 0, start = 0; cell < cellEnds.length; cell++) {
      const end = cellEnds[cell]!;
      const always = alwaysQuoted[column] === 1;
      if (++column === alwaysQuoted.length) column = 0;
      const separator = column === 0 ? lineEnd : delimiter;
      if (special < start) special = this.#nextSpecial(bytes, start, nextOfEach);
      const plain = special > end && end > start && !always;
      if (plain && separator.length === 1) {
        output[lead + end] = separator[0]!;
      } else {
        const upTo = plain ? end : start;
        output.copyWithin(written, lead + copied, lead + upTo);
        written += upTo - copied;
        if (!plain && !batch.isNullAt(start))
          written = this.#encodeCell(lead + start, lead + end, written, always);
        for (let index = 0; index < separator.length; index++) output[written++] = separator[index]!;
        copied = end + 1;
      }
      start = end + 1;
    }
    output.copyWithin(written, lead + copied, lead + bytes.length);
    return Buffer.from(output.subarray(0, written + bytes.length - copied));
  }

  #nextSpecial(bytes: Buffer, from: number, nextOfEach: number[]): number {
    let nearest = bytes.length;
    for (let index = 0; index < nextOfEach.length; index++) {
      if (nextOfEach[index]! < from) {
        const found = bytes.indexOf(this.#specialBytes[index]!, from);
        nextOfEach[index] = found < 0 ? bytes.length : found;
      }
      nearest = Math.min(nearest, nextOfEach[index]!);
    }
    return nearest;
  }

  /** Writes a cell of the copy that has escapes or may need quotes. Gives the new length of the output. */
  #encodeCell(start: number, end: number, written: number, always: boolean): number {
    const bytes = this.#scratch;
    let to = start;
    while (to < end && bytes[to] !== BACKSLASH) to++;
    for (let at = to; at < end; at++)
      bytes[to++] = bytes[at] === BACKSLASH ? UNESCAPED_BYTE[bytes[++at]!]! : bytes[at]!;
    const view = this.#view;
    return always
      ? this.#quoting.putQuoted(view, start, to, view, written)
      : this.#quoting.putText(view, start, to, view, written);
  }
}
