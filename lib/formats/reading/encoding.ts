import { isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import type { FormatSettings } from '../../config/model.ts';
import { NEWLINE } from '../../data/batch.ts';
import type { Bytes } from '../format.ts';
import { badParameter, newSetting, textParameter } from '../parameters.ts';
import { asBuffer } from './head.ts';
import { BadFile, isNamedAsOurs, type SourceFile } from './table.ts';

const UTF8_BOM = Buffer.from([0xef, 0xbb, 0xbf]);
/** Enough for an XML declaration. */
const SNIFFED_BYTES = 128;

/** Bytes that are not text in the file's encoding. `before` is the good text of their chunk. */
class Undecodable extends Error {
  readonly before: Buffer;

  constructor(encoding: string, before: Buffer = Buffer.alloc(0)) {
    super(`these bytes are not ${encoding} text`);
    this.before = before;
  }
}

/** Takes a chunk, or undefined at the end, and gives whole UTF-8 characters. */
type Decode = (chunk: Buffer | undefined) => Buffer;

/** The file's text as valid UTF-8, with no byte order mark and no character split between chunks. */
export async function* utf8Of(file: SourceFile, settings: FormatSettings): AsyncIterable<Buffer> {
  // The parameter is meant for other people's files.
  const named = isNamedAsOurs(file.name) ? undefined : textParameter(settings, 'encoding');
  let decoded = 0;
  try {
    for await (const text of decodeAll(file.open(), named)) {
      decoded += text.length;
      yield text;
    }
  } catch (error) {
    if (!(error instanceof Undecodable)) throw error;
    // Counted only now, because it takes another pass.
    let line = 1 + countLines(error.before);
    if (decoded > 0) {
      for await (const text of decodeAll(file.open(), named)) {
        line += countLines(text.subarray(0, decoded));
        if ((decoded -= text.length) <= 0) break;
      }
    }
    const fix = `Save the file as UTF-8, or name its encoding, such as ${newSetting(settings, 'encoding=windows-1252')}. That holds for every file with no byte order mark, so use it only if none is in UTF-8`;
    throw new BadFile(`${file.name}, line ${line}`, `${error.message}. ${fix}`);
  }
}

/** NUL is valid UTF-8, but a first line that has one is not text in that encoding. */
export function refuseBinary(name: string, head: Buffer, settings: FormatSettings): void {
  if (!/^[^\r\n]*\0/.test(head.toString('latin1', 0, 4096))) return;
  throw new BadFile(
    `${name}, line 1`,
    'this is not text, nor a format or compression that the agent reads. If it is UTF-16 with no byte order mark, ' +
      `set encoding=utf-16le or ${newSetting(settings, 'encoding=utf-16be')}`,
  );
}

function countLines(text: Buffer): number {
  let lines = 0;
  for (let at = text.indexOf(NEWLINE); at >= 0; at = text.indexOf(NEWLINE, at + 1)) lines++;
  return lines;
}

async function* decodeAll(bytes: Bytes, named: string | undefined): AsyncIterable<Buffer> {
  let start = Buffer.alloc(0);
  let decode: Decode | undefined;
  const begin = () => {
    const encoding = encodingOf(start, named);
    decode = encoding === 'utf-8' ? utf8Checker() : standardDecoder(encoding);
    return decode(start.subarray(hasUtf8Bom(start) ? UTF8_BOM.length : 0));
  };
  for await (const chunk of bytes) {
    if (decode) yield decode(asBuffer(chunk));
    else if ((start = Buffer.concat([start, chunk])).length >= SNIFFED_BYTES) yield begin();
  }
  if (!decode) yield begin();
  yield decode!(undefined);
}

function hasUtf8Bom(start: Buffer): boolean {
  return start.subarray(0, UTF8_BOM.length).equals(UTF8_BOM);
}

/** A byte order mark, the parameter or an XML declaration names it. Nothing is guessed. */
function encodingOf(start: Buffer, named: string | undefined): string {
  if (hasUtf8Bom(start)) return 'utf-8';
  if (start[0] === 0xff && start[1] === 0xfe) return 'utf-16le';
  if (start[0] === 0xfe && start[1] === 0xff) return 'utf-16be';
  if (named !== undefined) {
    const encoding = knownEncoding(named);
    if (encoding) return encoding;
    throw badParameter('encoding', named, 'write a name such as UTF-8, UTF-16 or windows-1250');
  }
  const label = /^\s*<\?xml[^>]*encoding\s*=\s*["']([\w-]+)/.exec(
    start.toString('latin1', 0, SNIFFED_BYTES),
  )?.[1];
  const declared = label && knownEncoding(label);
  // A declaration that can be read a byte at a time is not in UTF-16, whatever it says.
  return declared && !declared.startsWith('utf-') ? declared : 'utf-8';
}

function knownEncoding(label: string): string | undefined {
  try {
    return new TextDecoder(label).encoding;
  } catch {
    return undefined;
  }
}

function standardDecoder(encoding: string): Decode {
  const decoder = new TextDecoder(encoding, { fatal: true });
  return (chunk) => {
    try {
      return Buffer.from(decoder.decode(chunk, { stream: chunk !== undefined }));
    } catch {
      throw new Undecodable(encoding);
    }
  };
}

/** Batches hold UTF-8, so such bytes are only checked, and no string is made of them. */
function utf8Checker(): Decode {
  let held: Buffer = Buffer.alloc(0);
  return (chunk) => {
    const bytes = held.length > 0 || !chunk ? Buffer.concat([held, chunk ?? Buffer.alloc(0)]) : chunk;
    const whole = bytes.subarray(0, chunk ? endOfWholeCharacters(bytes) : bytes.length);
    held = Buffer.from(bytes.subarray(whole.length));
    if (isUtf8(whole)) return whole;
    throw new Undecodable('UTF-8', validLines(whole));
  };
}

function endOfWholeCharacters(bytes: Buffer): number {
  for (let back = 1; back <= 3 && back <= bytes.length; back++) {
    const byte = bytes[bytes.length - back]!;
    if (byte < 0x80) break;
    if (byte >= 0xc0) return bytes.length - back;
  }
  return bytes.length;
}

function validLines(bytes: Buffer): Buffer {
  let end = 0;
  for (let next = bytes.indexOf(NEWLINE); next >= 0; next = bytes.indexOf(NEWLINE, end)) {
    if (!isUtf8(bytes.subarray(end, next))) break;
    end = next + 1;
  }
  return bytes.subarray(0, end);
}
