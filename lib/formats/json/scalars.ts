const ZERO = 0x30;
const HYPHEN = 0x2d;
const PLUS = 0x2b;
const FULL_STOP = 0x2e;
const LETTER_E = 0x65;
const LOWER_CASE_BIT = 0x20;

/** The last three are not JSON, but Python writes them. */
const WORDS = ['null', 'false', 'true', 'NaN', 'Infinity', '-Infinity'].map((word) => Buffer.from(word));

/** The end of the number or word that starts here, or `start` if none does. */
export function endOfScalar(bytes: Buffer, start: number): number {
  let at = bytes[start] === HYPHEN ? start + 1 : start;
  if (!isDigit(bytes[at])) return start + (WORDS.find((word) => hasAt(bytes, start, word))?.length ?? 0);
  at = bytes[at] === ZERO ? at + 1 : endOfDigits(bytes, at);
  if (bytes[at] === FULL_STOP && isDigit(bytes[at + 1])) at = endOfDigits(bytes, at + 1);
  if ((bytes[at]! | LOWER_CASE_BIT) !== LETTER_E) return at;
  const exponent = bytes[at + 1] === PLUS || bytes[at + 1] === HYPHEN ? at + 2 : at + 1;
  return isDigit(bytes[exponent]) ? endOfDigits(bytes, exponent) : at;
}

export function hasAt(bytes: Buffer, start: number, wanted: Buffer): boolean {
  for (let at = 0; at < wanted.length; at++) if (bytes[start + at] !== wanted[at]) return false;
  return true;
}

function isDigit(byte: number | undefined): boolean {
  return byte! >= ZERO && byte! <= ZERO + 9;
}

function endOfDigits(bytes: Buffer, start: number): number {
  let at = start;
  while (isDigit(bytes[at])) at++;
  return at;
}
