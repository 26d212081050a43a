import { isUtf8 } from 'node:buffer';

export interface Property {
  key: string;
  /** Without the spaces after it, unless they were escaped. */
  value: string;
  trailingSpace: string;
  line: number;
  /** Where the value is in the text, continuation lines included. */
  start: number;
  end: number;
  /** The value looks like a Windows path whose backslashes the syntax swallowed. */
  lostBackslash: boolean;
  /** It holds a `\u` without four hex digits. */
  badEscape: boolean;
}

export type Encoding = 'utf8' | 'utf16le' | 'utf16be' | 'latin1';

/** A byte order mark stays in the text, so that `encodeProperties` gives the same bytes back. */
export function decodeProperties(bytes: Buffer): { text: string; encoding: Encoding } {
  const encoding = detectEncoding(bytes);
  if (encoding !== 'utf16be') return { text: bytes.toString(encoding), encoding };
  const whole = Buffer.from(bytes.subarray(0, bytes.length & ~1));
  return { text: whole.swap16().toString('utf16le'), encoding };
}

export function encodeProperties(text: string, encoding: Encoding): Buffer {
  return encoding === 'utf16be' ? Buffer.from(text, 'utf16le').swap16() : Buffer.from(text, encoding);
}

function detectEncoding(bytes: Buffer): Encoding {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0)) return 'utf16le';
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0)) return 'utf16be';
  return isUtf8(bytes) ? 'utf8' : 'latin1';
}

const CONTINUATION = String.raw`\\(?:\r\n?|\n|$)[ \t\f]*`;
const SPACE = String.raw`(?:[ \t\f]|${CONTINUATION})*`;
// A byte order mark may also start a later line, where files were joined; web pages give no-break spaces.
const BLANK = new RegExp(String.raw`(?:[ \t\f\r\n\uFEFF\u00A0]+|[#!][^\r\n]*|${CONTINUATION})`, 'y');
const KEY = new RegExp(String.raw`(?:[^\\=: \t\f\r\n]+|${CONTINUATION}|\\[^])*`, 'y');
const SEPARATOR = new RegExp(`${SPACE}[=:]?${SPACE}`, 'y');
const VALUE = new RegExp(String.raw`(?:[^\\\r\n]+|${CONTINUATION}|\\[^])*`, 'y');
const CONTINUATION_OR_ESCAPE = new RegExp(String.raw`${CONTINUATION}|(\\[^])`, 'g');
const ESCAPE = /\\(?:u([0-9a-fA-F]{4})|([^]))/g;
const CONTROLS: Record<string, string> = { t: '\t', n: '\n', r: '\r', f: '\f' };

/** Reads Java's properties syntax. Repeated keys are all returned, in order. */
export function parseProperties(text: string): Property[] {
  const properties: Property[] = [];
  let offset = 0;
  let line = 1;
  const take = (pattern: RegExp): string => {
    pattern.lastIndex = offset;
    const taken = pattern.exec(text)?.[0] ?? '';
    offset += taken.length;
    line += taken.match(/\r\n?|\n/g)?.length ?? 0;
    return taken;
  };

  while (offset < text.length) {
    if (take(BLANK)) continue;
    const firstLine = line;
    const key = joinLines(take(KEY));
    take(SEPARATOR);
    const start = offset;
    const written = joinLines(take(VALUE));
    const length = lengthWithoutTrailingSpace(written);
    properties.push({
      key: unescape(key),
      value: unescape(written.slice(0, length)),
      trailingSpace: written.slice(length),
      line: firstLine,
      start,
      end: offset,
      lostBackslash: losesBackslash(written),
      badEscape: hasBadEscape(key) || hasBadEscape(written),
    });
  }
  return properties;
}

function joinLines(written: string): string {
  return written.replace(CONTINUATION_OR_ESCAPE, '$1');
}

function unescape(written: string): string {
  return written.replace(ESCAPE, (_, hex: string | undefined, char: string) =>
    hex ? String.fromCharCode(parseInt(hex, 16)) : (CONTROLS[char] ?? char),
  );
}

function lengthWithoutTrailingSpace(written: string): number {
  const length = written.trimEnd().length;
  let backslashes = 0;
  while (written[length - 1 - backslashes] === '\\') backslashes++;
  return length + (backslashes % 2);
}

function hasBadEscape(written: string): boolean {
  return [...written.matchAll(ESCAPE)].some((match) => match[2] === 'u');
}

function losesBackslash(written: string): boolean {
  const escaped = [...written.matchAll(ESCAPE)].map((match) => match[2] ?? '');
  if (escaped.some((char) => /[^tnrf\\=:#! '"]/.test(char))) return true;
  return /^(?:[A-Za-z]\\?:|\.\.?|\\\\[\w.-]+)\\[tnrf]/.test(written);
}

/** Gives the text with these values in place of the old ones, and everything else as it was. */
export function replaceValues(text: string, edits: { start: number; end: number; value: string }[]): string {
  return edits
    .toSorted((a, b) => b.start - a.start)
    .reduce(
      (edited, { start, end, value }) => edited.slice(0, start) + escapeValue(value) + edited.slice(end),
      text,
    );
}

export function escapeValue(value: string): string {
  return value.replace(/\\|^[ =:]| $|[^ -~]/g, (char) =>
    /[ -~]/.test(char) ? `\\${char}` : `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** A key as it must be typed. */
export function escapeKey(key: string): string {
  return key.replace(/[\\=:]/g, '\\$&').replaceAll(' ', '\\u0020');
}
