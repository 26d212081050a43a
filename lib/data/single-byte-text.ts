/** Decodes a whole text in an encoding of one byte a character. */
export function decodeSingleBytes(bytes: Uint8Array, encoding = 'windows-1252'): string {
  // Some releases of Node read windows-1252 as Latin-1 unless they stream.
  return new TextDecoder(encoding).decode(bytes, { stream: true });
}
