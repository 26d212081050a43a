/** A database in SQL_ASCII keeps whatever bytes it is given and converts nothing, so the agent does. */
import { RowBatch } from '../../data/batch.ts';
import { terminal } from '../../data/errors.ts';
import { decodeSingleBytes } from '../../data/single-byte-text.ts';
import { RefusedRow } from '../refusal.ts';
import { frame, HEADER_BYTES } from './copy-frames.ts';

const ALL_BYTES = Uint8Array.from({ length: 256 }, (_, byte) => byte);
const UNASSIGNED = '\ufffd';
/** What follows a column's name in a RowDescription. */
const FIELD_BYTES = 18;

/** Undefined for UTF-8, which needs no conversion. */
export function readEncoding(label: string, prefix: string): Transcoder | undefined {
  let name: string | undefined;
  try {
    name = new TextDecoder(label.replace(/^win(?=\d)/i, 'windows-')).encoding;
  } catch {
    // An unknown name gets the error below.
  }
  if (name === 'utf-8') return undefined;
  if (name !== undefined && /^(windows-|iso-8859-|koi8-|ibm866|macintosh)/.test(name))
    return new Transcoder(name, prefix);
  throw terminal(
    `${prefix}.url has encoding=${label}. Name an encoding of one byte a character, such as windows-1252, iso-8859-2 or koi8-r.`,
  );
}

/** Converts one connection's text between UTF-8 and an encoding of one byte a character. */
export class Transcoder {
  readonly #name: string;
  readonly #parameter: string;
  readonly #bytes: Map<string, number>;
  /** The start of a message whose end has not come. */
  #partial: Buffer = Buffer.alloc(0);

  constructor(name: string, prefix: string) {
    this.#name = name;
    this.#parameter = `encoding=${name} of ${prefix}.url`;
    const characters = decodeSingleBytes(ALL_BYTES, name).split('');
    this.#bytes = new Map(characters.map((character, byte) => [character, byte]));
    this.#bytes.delete(UNASSIGNED);
  }

  encode(text: string, refuse: (reason: string, at: number) => Error = statementRefusal): Buffer {
    const narrow = text.replace(/\P{ASCII}/gu, (character, at: number) => {
      const byte = this.#bytes.get(character);
      if (byte === undefined) throw refuse(`${this.#parameter} has no character "${character}".`, at);
      return String.fromCharCode(byte);
    });
    return Buffer.from(narrow, 'latin1');
  }

  encodeRows({ bytes }: RowBatch, rowsBefore: number): Buffer {
    const text = bytes.toString();
    return this.encode(
      text,
      (reason, at) => new RefusedRow({ row: rowsBefore + text.slice(0, at).split('\n').length }, reason),
    );
  }

  decodeRows({ bytes }: RowBatch): RowBatch {
    return new RowBatch(this.#decode(bytes));
  }

  /** Takes the server's bytes, other than the rows of a COPY, and gives the messages that are now whole. */
  decodeMessages(chunk: Buffer): Buffer {
    const messages: Buffer[] = [];
    let rest = Buffer.concat([this.#partial, chunk]);
    while (rest.length >= HEADER_BYTES && rest.length > rest.readUInt32BE(1)) {
      const end = 1 + rest.readUInt32BE(1);
      const type = rest.toString('latin1', 0, 1);
      messages.push(frame(type, this.#decodeBody(type, rest.subarray(HEADER_BYTES, end))));
      rest = rest.subarray(end);
    }
    this.#partial = rest;
    return Buffer.concat(messages);
  }

  /** E is an error, T the columns of a result, and D one of its rows. */
  #decodeBody(type: string, body: Buffer): Buffer {
    if (type === 'E') return this.#decode(body);
    if (type !== 'T' && type !== 'D') return body;
    const parts = [body.subarray(0, 2)];
    for (let at = 2; at < body.length;) {
      if (type === 'T') {
        const end = body.indexOf(0, at) + 1;
        parts.push(this.#decode(body.subarray(at, end)), body.subarray(end, (at = end + FIELD_BYTES)));
      } else {
        const length = body.readInt32BE(at);
        const value = this.#decode(body.subarray(at + 4, (at += 4 + Math.max(length, 0))));
        const size = Buffer.alloc(4);
        size.writeInt32BE(length < 0 ? length : value.length);
        parts.push(size, value);
      }
    }
    return Buffer.concat(parts);
  }

  #decode(bytes: Buffer): Buffer {
    const text = decodeSingleBytes(bytes, this.#name);
    const at = text.indexOf(UNASSIGNED);
    if (at < 0) return Buffer.from(text);
    throw terminal(
      `The database holds the byte 0x${bytes[at]!.toString(16)}, which is no character in ${this.#parameter}. Name the right encoding.`,
    );
  }
}

function statementRefusal(reason: string): Error {
  return terminal(`A statement cannot be sent: ${reason}`, { aboutRow: true });
}
