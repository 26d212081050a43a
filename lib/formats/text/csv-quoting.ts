import { copyPlain, type RowLayout } from '../../data/row-layout.ts';

/** Bare, PostgreSQL takes the first for the end of the data, and other loaders take the second for NULL. */
const END_OF_DATA = Buffer.from('\\.').readUInt16BE();
const NULL_MARK = Buffer.from('\\N').readUInt16BE();
/** What numbers, dates and the other values that are not free text can be made of. */
const IN_OTHER_VALUES = /[\w .:+\\-]/;

export interface CsvSyntax {
  delimiter: string;
  quote: string;
  lineEnd: string;
  /** More ASCII characters that call for quotes. */
  alsoQuote: string;
}

/** Writes a text as a field of CSV, in quotes if it needs them. The empty string does: an empty field is NULL. */
export class CsvQuoting implements RowLayout {
  readonly delimiter: number;
  readonly lineEnd: string;
  readonly nullText = '';
  readonly backslash = '\\';
  /** The bytes that call for quotes. */
  readonly special: number[];
  readonly #isSpecial = new Uint8Array(256);
  readonly #quote: number;

  /** Undefined if the delimiter is more than a byte, or if not only free text can need quotes. */
  static layout(syntax: CsvSyntax): RowLayout | undefined {
    const { delimiter, quote, alsoQuote } = syntax;
    const isSimple =
      Buffer.byteLength(delimiter) === 1 && !IN_OTHER_VALUES.test(delimiter + quote + alsoQuote);
    return isSimple ? new CsvQuoting(syntax) : undefined;
  }

  constructor({ delimiter, quote, lineEnd, alsoQuote }: CsvSyntax) {
    this.delimiter = Buffer.from(delimiter)[0]!;
    this.lineEnd = lineEnd;
    this.#quote = quote.charCodeAt(0);
    this.special = [this.delimiter, ...Buffer.from(`${quote}\r\n${alsoQuote}`)];
    for (const byte of this.special) this.#isSpecial[byte] = 1;
  }

  putText(view: DataView, from: number, to: number, out: DataView, at: number): number {
    const size = to - from;
    const isBare =
      size > 0 &&
      (size !== 2 || (view.getUint16(from) !== END_OF_DATA && view.getUint16(from) !== NULL_MARK)) &&
      copyPlain(this.#isSpecial, view, from, to, out, at) === size;
    return isBare ? at + size : this.putQuoted(view, from, to, out, at);
  }

  putQuoted(view: DataView, from: number, to: number, out: DataView, start: number): number {
    const quote = this.#quote;
    let at = start;
    out.setUint8(at++, quote);
    for (let index = from; index < to; index++) {
      const byte = view.getUint8(index);
      if (byte === quote) out.setUint8(at++, byte);
      out.setUint8(at++, byte);
    }
    out.setUint8(at, quote);
    return at + 1;
  }
}
