import { StringDecoder } from 'node:string_decoder';
import { SaxesParser } from 'saxes';
import { LIMITS, TOO_DEEP, mostRowBytes, rowTooLarge } from '../reading/limits.ts';
import { BadFile } from '../reading/table.ts';

export type Attributes = Record<string, string>;

/** Names come without their namespace prefix. `depth` is 1 for the root. */
export interface XmlHandler {
  /** `before` is the parent's text since the last tag. */
  open?(name: string, attributes: Attributes, depth: number, line: number, before: string): void;
  /** `text` is all that came since the last tag. */
  close?(name: string, text: string, depth: number): void;
  comment?(text: string): void;
  shortcut?: RowShortcut;
}

/** A quicker way round the parser, for rows in their usual spelling. It is tried after each row. */
export interface RowShortcut {
  endTag: string;
  depth: number;
  /** Gives the end of the row if it has read all of it, and it is well formed. Otherwise the parser reads it. */
  read(xml: string, start: number, line: number): number | undefined;
}

/** Patterns for what means just what it spells, in both versions of XML. */
export const PLAIN_TEXT = String.raw`[^<>&\0-\x08\x0b-\x1f\x7f-\x9f\u2028\ufffe\uffff]*`;
export const PLAIN_BLANKS = String.raw`(?:[ \t\n]|\r\n)*`;
const BLANKS = new RegExp(PLAIN_BLANKS, 'y');

/** V8 keeps a string of over 128 KB until its next full collection, if a quick one finds it in use. */
const PIECE_BYTES = 32 * 1024;

export function localName(name: string): string {
  return name.slice(name.indexOf(':') + 1);
}

/**
 * Feeds a document to the handler, and pauses after each chunk so that the caller can pass on what it has
 * gathered. The parser knows only XML's five own entities: it never fetches or expands any other.
 */
export async function* parseXml(
  name: string,
  chunks: AsyncIterable<Buffer>,
  handler: XmlHandler,
): AsyncIterable<void> {
  const parser = new SaxesParser();
  const fault = (message: string) =>
    new BadFile(`${name}, line ${parser.line}, column ${parser.column}`, message);
  let depth = 0;
  let text = '';
  let lastTag = 0;
  parser.on('error', (error) => {
    throw fault(`this is not valid XML: ${error.message.replace(/^\d+:\d+: /, '')}`);
  });
  parser.on('doctype', (doctype) => {
    if (doctype.includes('<!ENTITY'))
      throw fault('the file declares entities, which are never expanded. Remove them');
  });
  parser.on('opentag', (tag) => {
    if (++depth > LIMITS.nesting) throw fault(TOO_DEEP);
    handler.open?.(localName(tag.name), tag.attributes as Attributes, depth, parser.line, text);
    text = '';
    lastTag = parser.position;
  });
  parser.on('closetag', (tag) => {
    handler.close?.(localName(tag.name), text, depth);
    depth--;
    text = '';
    lastTag = parser.position;
  });
  parser.on('text', (more) => (text += more));
  parser.on('cdata', (more) => (text += more));
  if (handler.comment) parser.on('comment', handler.comment.bind(handler));

  let written = 0;
  function write(xml: string): void {
    parser.write(xml);
    written += xml.length;
  }

  function writeRows(xml: string, shortcut: RowShortcut): void {
    let at = 0;
    for (let found; (found = xml.indexOf(shortcut.endTag, at)) >= 0;) {
      write(xml.slice(at, (at = found + shortcut.endTag.length)));
      // Not if that was only the text of a comment, say.
      if (lastTag === written && depth + 1 === shortcut.depth) at = bypass(parser, xml, at, shortcut);
    }
    write(xml.slice(at));
  }

  const mostBytes = mostRowBytes(name);
  let started = false;
  for await (const chunk of piecesOf(chunks)) {
    // Blank lines before the declaration are not XML, but people leave them.
    const piece: string = started ? chunk : chunk.replace(/^\s+(?=<\?xml)/, '');
    started ||= piece !== '';
    if (handler.shortcut) writeRows(piece, handler.shortcut);
    else write(piece);
    if (written - lastTag > mostBytes) throw fault(rowTooLarge(name));
    yield;
  }
  if (started) parser.close();
}

async function* piecesOf(chunks: AsyncIterable<Buffer>): AsyncIterable<string> {
  const decoder = new StringDecoder();
  for await (const chunk of chunks) {
    for (let at = 0; at < chunk.length; at += PIECE_BYTES)
      yield decoder.write(chunk.subarray(at, at + PIECE_BYTES));
  }
}

/** Takes the shortcut for as many rows as it reads, and gives the offset at which the parser goes on. */
function bypass(parser: SaxesParser, xml: string, from: number, shortcut: RowShortcut): number {
  for (let at = from; ;) {
    BLANKS.lastIndex = at;
    BLANKS.test(xml);
    const start = BLANKS.lastIndex;
    countPlace(parser, xml.slice(at, start));
    const end = shortcut.read(xml, start, parser.line);
    if (end === undefined) return start;
    countPlace(parser, xml.slice(start, (at = end)));
  }
}

/** Keeps the parser's line and column true over text that it does not see. */
function countPlace(parser: SaxesParser, text: string): void {
  let lineStart = 0;
  for (let found; (found = text.indexOf('\n', lineStart)) >= 0; lineStart = found + 1) {
    parser.line++;
    parser.column = 0;
  }
  const line = text.slice(lineStart);
  parser.column += line.length - (line.match(/[\ud800-\udbff]/g)?.length ?? 0);
}

export async function parseWholeXml(
  name: string,
  chunks: AsyncIterable<Buffer>,
  handler: XmlHandler,
): Promise<void> {
  for await (const _ of parseXml(name, chunks, handler));
}
