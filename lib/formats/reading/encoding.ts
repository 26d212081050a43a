import { isAscii, isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import type { FormatSettings } from '../../config/model.ts';
import { NEWLINE } from '../../data/batch.ts';
import type { Bytes } from '../format.ts';
import { badParameter, newSetting, textParameter } from '../parameters.ts';
import { asBuffer } from './head.ts';
import { BadFile, type SourceFile } from './table.ts';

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
  let decoded = 0;
  try {
    for await (const text of decodeAll(file.open(), settings)) {
      decoded += text.length;
      yield text;
    }
  } catch (error) {
    if (!(error instanceof Undecodable)) throw error;
    // Counted only now, because it takes another pass.
    let line = 1 + countLines(error.before);
    if (decoded > 0) {
      for await (const text of decodeAll(file.open(), settings)) {
        line += countLines(text.subarray(0, decoded));
        if ((decoded -= text.length) <= 0) break;
      }
    }
    const fix = `Save the file in one encoding, or set ${newSetting(settings, 'encoding')}`;
    throw new BadFile(`${file.name}, line ${line}`, `${error.message}. ${fix}`);
  }
}

function countLines(text: Buffer): number {
  let lines = 0;
  for (let at = text.indexOf(NEWLINE); at >= 0; at = text.indexOf(NEWLINE, at + 1)) lines++;
  return lines;
}

async function* decodeAll(bytes: Bytes, settings: FormatSettings): AsyncIterable<Buffer> {
  let start = Buffer.alloc(0);
  let decode: Decode | undefined;
  const begin = () => {
    decode = decoderFor(start, settings);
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

function decoderFor(start: Buffer, settings: FormatSettings): Decode {
  if (hasUtf8Bom(start)) return utf8Decoder(false);
  if (start[0] === 0xff && start[1] === 0xfe) return standardDecoder('utf-16le');
  if (start[0] === 0xfe && start[1] === 0xff) return standardDecoder('utf-16be');
  const named = textParameter(settings, 'encoding');
  if (named !== undefined) {
    const encoding = knownEncoding(named);
    if (!encoding)
      throw badParameter('encoding', named, 'write a name such as UTF-8, UTF-16 or windows-1250');
    return encoding === 'utf-8' ? utf8Decoder(false) : standardDecoder(encoding);
  }
  if (start[0] && start[1] === 0 && start[3] === 0) return standardDecoder('utf-16le');
  if (start[0] === 0 && start[1] && start[2] === 0) return standardDecoder('utf-16be');
  const label = /^<\?xml[^>]*encoding=["']([\w-]+)/.exec(start.toString('latin1', 0, SNIFFED_BYTES))?.[1];
  const declared = label && knownEncoding(label);
  return declared && !declared.startsWith('utf-') ? standardDecoder(declared) : utf8Decoder(true);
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

/** With `mayBeWindows`, a file whose first non-ASCII bytes are not UTF-8 is Windows-1252, however late they come. */
function utf8Decoder(mayBeWindows: boolean): Decode {
  let undecided = mayBeWindows;
  let windows: Decode | undefined;
  let held: Buffer = Buffer.alloc(0);
  return (chunk) => {
    if (windows) return windows(chunk);
    const bytes = held.length > 0 || !chunk ? Buffer.concat([held, chunk ?? Buffer.alloc(0)]) : chunk;
    const whole = bytes.subarray(0, chunk ? endOfWholeCharacters(bytes) : bytes.length);
    held = Buffer.from(bytes.subarray(whole.length));
    if (isUtf8(whole)) {
      undecided &&= isAscii(whole);
      return whole;
    }
    const good = validLines(whole);
    if (!undecided || !isAscii(good)) throw new Undecodable('UTF-8', good);
    windows = standardDecoder('windows-1252');
    return windows(bytes);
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
