/** The driver makes U+FFFD of bytes that SQL Server reads as characters, such as 81 in code page 1252. */
import type { Collation } from 'tedious/lib/collation.js';

/** Stands for text whose bytes spell no character of their code page. */
export const UNDECODABLE: unique symbol = Symbol('undecodable');

interface Received {
  value: unknown;
  metadata: { type: { name: string }; collation?: Collation | undefined };
}

type Decode = (bytes: Buffer) => string;

const IN_CODE_PAGE = new Set(['VarChar', 'Char', 'Text']);
const NOT_ASCII = /[\x80-\xff]/;

const decoders = new WeakMap<Collation, Decode>();

/** Where we decode better than the driver, has it pass each byte on as a character, for `decodeRow`. */
export function keepingBytes(collation: Collation): Collation {
  const decode = decoderFor(collation.codepage);
  if (!decode) return collation;
  decoders.set(collation, decode);
  return Object.assign(collation, { codepage: 'latin1' });
}

export function decodeRow(row: Received[]): void {
  for (const cell of row) {
    const { type, collation } = cell.metadata;
    if (typeof cell.value === 'string' && IN_CODE_PAGE.has(type.name))
      cell.value = decoded(cell.value, collation!);
  }
}

/** `text` is what the driver has made of a value in this collation. */
export function decoded(text: string, collation: Collation): string | typeof UNDECODABLE {
  const decode = decoders.get(collation);
  if (!decode) return text.includes('\uFFFD') ? UNDECODABLE : text;
  try {
    return NOT_ASCII.test(text) ? decode(Buffer.from(text, 'latin1')) : text;
  } catch {
    return UNDECODABLE;
  }
}

/** Like Windows, `TextDecoder` reads the unassigned bytes from 80 to 9F as control characters. */
function decoderFor(codePage: string | undefined): Decode | undefined {
  const number = /^CP(874|125\d)$/.exec(codePage ?? '')?.[1];
  if (!number && codePage !== 'utf-8') return undefined;
  const decoder = new TextDecoder(number ? `windows-${number}` : 'utf-8', { fatal: true, ignoreBOM: true });
  // Some releases of Node read windows-1252 as Latin-1 unless they stream.
  return (bytes) => decoder.decode(bytes, { stream: number !== undefined });
}
