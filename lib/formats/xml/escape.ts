const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

/** The characters that XML 1.0 cannot hold in any spelling. */
// oxlint-disable-next-line no-control-regex
export const NOT_XML = /[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]/;

export const XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n';

/** Beside markup and controls: a batch's escapes, the first byte of U+FFFE and U+FFFF, and a workbook's `_x000D_`. */
const NEEDS_A_LOOK = new Uint8Array(256).fill(1, 0, 0x20);
for (const byte of [...Buffer.from('&<>\\_'), 0xef]) NEEDS_A_LOOK[byte] = 1;

/** Whether a batch's cell is sure to be its own XML text: not empty or NULL, with no escape and no outer space. */
export function isPlainCell(bytes: Buffer, start: number, end: number): boolean {
  if (start === end || !isVisibleAscii(bytes[start]!) || !isVisibleAscii(bytes[end - 1]!)) return false;
  for (let at = start; at < end; at++) if (NEEDS_A_LOOK[bytes[at]!] !== 0) return false;
  return true;
}

function isVisibleAscii(byte: number): boolean {
  return byte > 0x20 && byte < 0x7f;
}

function entity(character: string): string {
  return ENTITIES[character] ?? `&#${character.charCodeAt(0)};`;
}

export function escapeText(text: string): string {
  return text.replace(/[&<>\r]/g, entity);
}

export function escapeAttribute(text: string): string {
  return text.replace(/[&<>"\t\r\n]/g, entity).replace(new RegExp(NOT_XML, 'g'), '_');
}
