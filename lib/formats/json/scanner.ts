import { isAscii } from 'node:buffer';
import { BACKSLASH, NEWLINE } from '../../data/batch.ts';
import { LIMITS, TOO_DEEP, mostRowBytes, rowTooLarge } from '../reading/limits.ts';
import { BadFile } from '../reading/table.ts';
import { endOfScalar, hasAt } from './scalars.ts';

/** Thrown, and caught again, when a step needs more text than is at hand. */
const NEEDS_MORE = new Error('more text is needed');

const SPACE = 0x20;
const QUOTE = 0x22;
/** Near the end of the text at hand, what does not parse may only be cut off. */
const LONGEST_WORD = 16;

const IS_BLANK = new Uint8Array(256);
for (const blank of Buffer.from(' \t\r\n')) IS_BLANK[blank] = 1;
const STOPS_STRING = new Uint8Array(256).fill(1, 0, SPACE);
STOPS_STRING[QUOTE] = STOPS_STRING[BACKSLASH] = 1;
const IS_SHORT_ESCAPE = new Uint8Array(256);
for (const letter of Buffer.from('"\\/bfnrt')) IS_SHORT_ESCAPE[letter] = 1;

/**
 * Reads JSON piece by piece and leaves values as the file spells them, because `JSON.parse` would round numbers.
 * The reading methods are to be called inside `step`.
 */
export class JsonScanner {
  readonly #name: string;
  readonly #chunks: AsyncIterator<Buffer>;
  #bytes = Buffer.alloc(0);
  #at = 0;
  #ended = false;
  #line = 1;
  /** The offset of the current line's start, and of its end once that is known. */
  #lineStart = 0;
  #lineEnd = -1;
  /** The characters of the current line that came before the bytes at hand. */
  #columnsGone = 0;

  constructor(name: string, text: AsyncIterable<Buffer>) {
    this.#name = name;
    this.#chunks = text[Symbol.asyncIterator]();
  }

  /** The part of the file that is at hand. It changes only while `step` waits. */
  get bytes(): Buffer {
    return this.#bytes;
  }

  get offset(): number {
    return this.#at;
  }

  /** Runs `read`, again from the same place as often as the text runs out under it. */
  async step<T>(read: () => T): Promise<T> {
    for (;;) {
      const result = this.attempt(read);
      if (result) return result.value;
      await this.#fill();
    }
  }

  /** One try of a step, with no waiting. */
  attempt<T>(read: () => T): { value: T } | undefined {
    const start = this.#at;
    try {
      return { value: read() };
    } catch (error) {
      if (error !== NEEDS_MORE) throw error;
      this.#at = start;
      return undefined;
    }
  }

  async #fill(): Promise<void> {
    this.line();
    const rest = this.#bytes.subarray(this.#at);
    if (rest.length > mostRowBytes(this.#name)) throw this.fault(rowTooLarge(this.#name));
    this.#columnsGone = this.#columnsBefore();
    this.#lineStart = this.#at = 0;
    this.#lineEnd = -1;
    const pieces: Buffer[] = [rest];
    const wanted = Math.min(rest.length * 4, mostRowBytes(this.#name));
    for (let length = rest.length; length <= wanted;) {
      const next = await this.#chunks.next();
      if (next.done) {
        this.#ended = true;
        break;
      }
      pieces.push(next.value);
      length += next.value.length;
    }
    this.#bytes = Buffer.concat(pieces);
  }

  async close(): Promise<void> {
    await this.#chunks.return?.();
  }

  /** The line of the next character. Only between steps, or it would count what may be read again. */
  line(): number {
    for (;;) {
      if (this.#lineEnd < this.#lineStart) {
        const found = this.#bytes.indexOf(NEWLINE, this.#lineStart);
        this.#lineEnd = found < 0 ? Infinity : found;
      }
      if (this.#lineEnd >= this.#at) return this.#line;
      this.#line++;
      this.#lineStart = this.#lineEnd + 1;
      this.#columnsGone = 0;
    }
  }

  #columnsBefore(): number {
    return this.#columnsGone + countCharacters(this.#bytes.subarray(this.#lineStart, this.#at));
  }

  fault(message: string): BadFile {
    return new BadFile(`${this.#name}, line ${this.line()}, column ${this.#columnsBefore() + 1}`, message);
  }

  /** Empty at the end. */
  #character(): string {
    const byte = this.#bytes[this.#at]!;
    if (byte < 0x80) return String.fromCharCode(byte);
    const [character = ''] = this.#bytes.toString('utf8', this.#at, this.#at + 4);
    return character;
  }

  #unexpected(wanted: string): Error {
    if (!this.#ended && this.#at + LONGEST_WORD > this.#bytes.length) return NEEDS_MORE;
    const found = this.#character();
    if (found === '') return this.fault('the JSON ends too early. Is the file cut short?');
    return this.fault(`this is not valid JSON: expected ${wanted}, found ${JSON.stringify(found)}`);
  }

  /** The next character that is not white space; empty at the end. */
  peek(): string {
    while (this.#bytes[this.#at]! <= SPACE && IS_BLANK[this.#bytes[this.#at]!] === 1) this.#at++;
    if (this.#at < this.#bytes.length) return this.#character();
    if (this.#ended) return '';
    throw NEEDS_MORE;
  }

  take(character: string): boolean {
    const isNext = this.#bytes[this.#at] === character.charCodeAt(0);
    if (!isNext && this.peek() !== character) return false;
    this.#at++;
    return true;
  }

  takeBytes(wanted: Buffer): boolean {
    this.peek();
    if (!hasAt(this.#bytes, this.#at, wanted)) return false;
    this.#at += wanted.length;
    return true;
  }

  expect(character: string): void {
    if (!this.take(character)) throw this.#unexpected(character);
  }

  /** After an item: whether another follows before `closing`. */
  more(closing: string): boolean {
    if (this.take(',')) return true;
    if (this.take(closing)) return false;
    throw this.#unexpected(`a comma or ${closing}`);
  }

  key(): string {
    const key = this.string();
    this.expect(':');
    return key;
  }

  string(): string {
    this.peek();
    const start = this.#at;
    this.#skipString();
    return JSON.parse(this.#bytes.toString('utf8', start, this.#at)) as string;
  }

  #skipString(): void {
    this.expect('"');
    const bytes = this.#bytes;
    const start = this.#at;
    let end = start;
    let isPlain = true;
    for (; end < bytes.length; end++) {
      if (STOPS_STRING[bytes[end]!] === 0) continue;
      if (bytes[end] !== BACKSLASH) break;
      if (IS_SHORT_ESCAPE[bytes[++end]!] !== 1) isPlain = false;
    }
    this.#at = Math.min(end, bytes.length);
    if (bytes[end] !== QUOTE) throw this.#unexpected('a closing quote');
    this.#at++;
    if (isPlain || isValidString(bytes.toString('utf8', start - 1, this.#at))) return;
    this.#at = start;
    throw this.fault('this is not valid JSON: the string has a wrong escape, or half of a character');
  }

  /** Checks any value, and goes past it. */
  skip(depth = 0): void {
    const first = this.peek();
    if (first === '"') this.#skipString();
    else if (first === '{' || first === '[') {
      if (depth >= LIMITS.nesting) throw this.fault(TOO_DEEP);
      const closing = first === '{' ? '}' : ']';
      this.#at++;
      for (let more = !this.take(closing); more; more = this.more(closing)) {
        if (first === '{') {
          this.#skipString();
          this.expect(':');
        }
        this.skip(depth + 1);
      }
    } else {
      const end = endOfScalar(this.#bytes, this.#at);
      if (end === this.#at) throw this.#unexpected('a value');
      if (!this.#ended && end + LONGEST_WORD > this.#bytes.length) throw NEEDS_MORE;
      this.#at = end;
    }
  }
}

function isValidString(quoted: string): boolean {
  try {
    return !/\p{Surrogate}/u.test(JSON.parse(quoted) as string);
  } catch {
    return false;
  }
}

function countCharacters(utf8: Buffer): number {
  if (isAscii(utf8)) return utf8.length;
  let count = 0;
  for (let at = 0; at < utf8.length; at++) if ((utf8[at]! & 0xc0) !== 0x80) count++;
  return count;
}
