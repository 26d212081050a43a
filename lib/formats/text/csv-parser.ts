import { BACKSLASH, BATCH_BYTES, NEWLINE, RowBatch, TAB } from '../../data/batch.ts';
import { ESCAPE_LETTER } from '../../data/escapes.ts';
import { LIMITS, TOO_MANY_COLUMNS, mostRowBytes, rowTooLarge } from '../reading/limits.ts';
import { BadFile, isNamedAsOurs, type PlacedBatch } from '../reading/table.ts';
import type { QuoteCheck } from './quote-doubts.ts';

const RETURN = 0x0d;
const SPACE = 0x20;
const LETTER_N = 0x4e;
/** The record goes on past the bytes at hand. */
const INCOMPLETE = -1;
const NOT_QUOTED = -2;
const NO_BYTE = -1;
const LINE_END = Buffer.from('\n');

export interface CsvSyntax {
  /** Empty for a file of one column. */
  delimiter: string;
  /** Empty if nothing is quoted. */
  quote: string;
  /** Between quotes, a backslash may escape the quote or itself. */
  backslashes: boolean;
  /** Spaces around a field are not part of it. */
  padded: boolean;
  /** A quote that does not enclose a whole field is an ordinary character, not a fault. */
  strayQuotes: boolean;
}

/** Rows that may differ in their number of cells. */
export interface Records extends PlacedBatch {
  /** For each row, its number of fields; negative if none of them holds anything. */
  widths: number[];
}

/** Turns CSV into batches, byte by byte. An empty field is NULL, and two quotes are the empty string. */
export class CsvParser {
  /** For each column, 1 if a value of it, after `countQuotesFromLine`, was in quotes. */
  readonly quotedColumns = new Uint8Array(LIMITS.columns);
  countQuotesFromLine = 0;
  /** If set, a row with too many fields is cut to the limit, and its fault is handed here. */
  onTooWide: ((fault: BadFile) => void) | undefined;
  checkQuotes: QuoteCheck | undefined;
  /** Follows each fault of quoting. */
  advice = '';
  readonly #name: string;
  readonly #syntax: CsvSyntax;
  readonly #delimiter: Buffer;
  readonly #quote: number;
  readonly #stops = ESCAPE_LETTER.slice();
  #output = Buffer.alloc(0);
  #written = 0;
  #cellEnds = new Uint32Array(0);
  #cells = 0;
  #line = 1;
  #width = 0;
  /** The bytes at hand end between quotes. */
  #isInQuotes = false;

  constructor(name: string, syntax: CsvSyntax) {
    this.#name = name;
    this.#syntax = syntax;
    this.#delimiter = Buffer.from(syntax.delimiter);
    this.#quote = syntax.quote ? syntax.quote.charCodeAt(0) : NO_BYTE;
    if (syntax.delimiter) this.#stops[this.#delimiter[0]!] = 1;
  }

  async *records(text: AsyncIterable<Buffer>): AsyncIterable<Records> {
    let pending: Buffer[] = [];
    let length = 0;
    let wanted = BATCH_BYTES;
    for await (const chunk of text) {
      pending.push(chunk);
      if ((length += chunk.length) < wanted) continue;
      const { records, rest } = this.parse(pending, false);
      if (rest.length > mostRowBytes(this.#name)) {
        const other = `. If no value is that large, the quote that opens here is not closed. ${this.advice}`;
        throw this.#fault(
          this.#width,
          rowTooLarge(this.#name) + (this.#isInQuotes && !isNamedAsOurs(this.#name) ? other : ''),
        );
      }
      yield records;
      pending = [rest];
      length = rest.length;
      // A long record is parsed again from its start, so wait for much more of it.
      wanted = Math.min(Math.max(BATCH_BYTES, length * 4), mostRowBytes(this.#name) + 1);
    }
    yield this.parse(pending, true).records;
  }

  parse(chunks: Buffer[], final: boolean, mostRows = Infinity): { records: Records; rest: Buffer } {
    // The added line end stops every inner loop, so none of them has to watch the length.
    const input = Buffer.concat([...chunks, LINE_END]);
    const end = input.length - 1;
    if (this.#output.length < input.length * 3 + 3)
      this.#output = Buffer.allocUnsafe(input.length * 3 + 65_536);
    const mostCells = Math.min(input.length, (mostRows + 1) * LIMITS.columns) + 1;
    if (this.#cellEnds.length < mostCells) this.#cellEnds = new Uint32Array(mostCells + 65_536);
    this.#cells = 0;
    const rowEnds: number[] = [];
    const positions: number[] = [];
    const widths: number[] = [];
    let at = (this.#written = 0);
    while (at < end && rowEnds.length < mostRows) {
      const line = this.#line;
      const next = this.#record(input, at, end, final);
      if (next === INCOMPLETE) {
        this.#line = line;
        break;
      }
      at = next;
      rowEnds.push(this.#written);
      positions.push(line);
      widths.push(this.#width);
    }
    const bytes = Buffer.from(this.#output.subarray(0, rowEnds.at(-1) ?? 0));
    const batch = new RowBatch(bytes, new Uint32Array(rowEnds), this.#cellEnds.slice(0, this.#cells));
    return { records: { batch, positions, widths }, rest: input.subarray(Math.min(at, end), end) };
  }

  /** Gives the offset of the next record. */
  #record(input: Buffer, start: number, end: number, final: boolean): number {
    const output = this.#output;
    const stops = this.#stops;
    const cellEnds = this.#cellEnds;
    const firstCell = this.#cells;
    const quote = this.#quote;
    const separator = this.#delimiter.length === 1 ? this.#delimiter[0]! : NEWLINE;
    const { padded } = this.#syntax;
    const delimiterLength = this.#delimiter.length;
    const countsQuotes = this.#line >= this.countQuotesFromLine;
    let written = this.#written;
    let filled = false;
    let isCut = false;
    let hasQuotes = false;
    const firstLine = this.#line;
    for (let at = start, column = 0; ; column++, at += delimiterLength) {
      if (column === LIMITS.columns) {
        if (!this.onTooWide) throw this.#fault(column, TOO_MANY_COLUMNS);
        if (!isCut) this.onTooWide(this.#fault(column, TOO_MANY_COLUMNS));
        isCut = true;
        // Each further field takes the place of the last.
        column--;
        written = cellEnds[firstCell + column - 1]! + 1;
      }
      if (padded) while (input[at] === SPACE) at++;
      const fieldStart = written;
      let byte = input[at]!;
      const afterQuotes = byte === quote ? this.#quoted(input, at, end, final, written, column) : NOT_QUOTED;
      if (afterQuotes === INCOMPLETE) return this.#incomplete(column, true);
      if (afterQuotes !== NOT_QUOTED) {
        byte = input[(at = afterQuotes)]!;
        written = this.#written;
        filled ||= written > fieldStart;
        if (countsQuotes) this.quotedColumns[column] = 1;
        hasQuotes = true;
      } else {
        for (; ; byte = input[++at]!) {
          for (; stops[byte] === 0; byte = input[++at]!) output[written++] = byte;
          if (byte === separator || this.#endsField(input, at)) break;
          if (ESCAPE_LETTER[byte] !== 0) output[written++] = BACKSLASH;
          output[written++] = ESCAPE_LETTER[byte] || byte;
        }
        if (padded) while (written > fieldStart && output[written - 1] === SPACE) written--;
        if (written > fieldStart) filled = true;
        else {
          output[written++] = BACKSLASH;
          output[written++] = LETTER_N;
        }
      }
      cellEnds[firstCell + column] = written;
      if (byte !== NEWLINE && byte !== RETURN) {
        output[written++] = TAB;
        continue;
      }
      if (!final && at + (byte === RETURN ? 1 : 0) >= end) return this.#incomplete(column, false);
      if (hasQuotes && countsQuotes) this.checkQuotes?.(input.toString('utf8', start, at), firstLine);
      output[written++] = NEWLINE;
      this.#written = written;
      this.#cells += column + 1;
      this.#width = filled ? column + 1 : -column - 1;
      this.#line++;
      return at + (byte === RETURN && input[at + 1] === NEWLINE ? 2 : 1);
    }
  }

  #incomplete(column: number, isInQuotes: boolean): number {
    this.#isInQuotes = isInQuotes;
    this.#width = column;
    return INCOMPLETE;
  }

  #endsField(input: Buffer, at: number): boolean {
    const delimiter = this.#delimiter;
    const byte = input[at];
    if (byte === NEWLINE || byte === RETURN) return true;
    if (delimiter.length === 0 || byte !== delimiter[0]) return false;
    for (let index = 1; index < delimiter.length; index++)
      if (input[at + index] !== delimiter[index]) return false;
    return true;
  }

  /** Copies a field in quotes, and gives the offset of what ends it. */
  #quoted(input: Buffer, start: number, end: number, final: boolean, offset: number, column: number): number {
    const output = this.#output;
    const quote = this.#quote;
    const escape = this.#syntax.backslashes ? BACKSLASH : NO_BYTE;
    let written = offset;
    let lines = 0;
    let closed = false;
    let at = start + 1;
    for (; at < end; at++) {
      let byte = input[at]!;
      if (byte === escape && (input[at + 1] === quote || input[at + 1] === escape)) byte = input[++at]!;
      else if (byte === quote && input[++at] !== quote) {
        closed = true;
        break;
      }
      if (ESCAPE_LETTER[byte] === 0) {
        output[written++] = byte;
        continue;
      }
      if (byte === NEWLINE || (byte === RETURN && input[at + 1] !== NEWLINE)) lines++;
      output[written++] = BACKSLASH;
      output[written++] = ESCAPE_LETTER[byte]!;
    }
    while (input[at] === SPACE && !this.#endsField(input, at)) at++;
    if (!final && at + this.#delimiter.length > end) return INCOMPLETE;
    if (closed && this.#endsField(input, at)) {
      this.#written = written;
      this.#line += lines;
      return at;
    }
    if (this.#syntax.strayQuotes) return NOT_QUOTED;
    if (!closed)
      throw this.#fault(
        column,
        `a quote opens here and is never closed. Is the file cut short? ${this.advice}`,
      );
    throw this.#fault(
      column,
      `there is text after the closing quote. Write a quote inside a value twice. ${this.advice}`,
    );
  }

  #fault(column: number, fault: string): BadFile {
    return new BadFile(`${this.#name}, line ${this.#line}, column ${column + 1}`, fault.trimEnd());
  }
}
