/** How many digits a format such as `00000` or `000-00-0000` always shows. 0 for any other. */
export function paddedDigits(code: string): number {
  const digits = code.replace(/"[^"]*"|[\\_*].|\[[^\]]*\]|[-() ]/g, '').split(';')[0]!;
  return /^0+$/.test(digits) ? digits.length : 0;
}

/** The zeros that a cell shows belong to a postcode or an account number. */
export function withZeros(number: string, digits: number): string {
  return number.length < digits && /^\d+$/.test(number) ? number.padStart(digits, '0') : number;
}
