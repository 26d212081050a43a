import type { TypeOf } from '../../data/columns.ts';
import { floatHolds, floatText } from '../../data/float-text.ts';
import { plural } from '../../data/wording.ts';
import { refuse, withGlance, type Crossing, type Fit } from './fit.ts';

/** With no leading zeros in `whole`, and no trailing ones in `fraction`. Both are empty for zero. */
interface Digits {
  sign: '' | '-';
  whole: string;
  fraction: string;
}

const NUMBER = /^([+-]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:e([+-]?\d{1,4}))?$/i;
const TRUE = /^(t|true|y|yes|on|1(\.0*)?)$/i;
const FALSE = /^(f|false|n|no|off|0(\.0*)?)$/i;
const ZERO = 0x30;
const ONE = 0x31;
const NINE = 0x39;
const LETTER_T = 0x74;
const NOT_FINITE = new Set(['NaN', 'Infinity', '-Infinity']);

export function fitBoolean({ from }: Crossing): Fit | undefined {
  if (from.kind === 'boolean') return undefined;
  return (value) =>
    TRUE.test(value.trim()) ? 't' : FALSE.test(value.trim()) ? 'f' : refuse('is neither true nor false');
}

export function fitInteger({ from, to }: Crossing<'integer'>): Fit | undefined {
  if (from.kind === 'boolean') return oneOrZero;
  const [least, greatest] = rangeOf(to);
  if (from.kind === 'integer' && rangeOf(from)[0] >= least && rangeOf(from)[1] <= greatest) return undefined;
  return (value) => {
    const { sign, whole, fraction } = digitsOf(value);
    if (fraction !== '') refuse('is not a whole number');
    const text = sign + (whole || '0');
    const number = BigInt(text);
    return number >= least && number <= greatest
      ? text
      : refuse(`is outside the range ${least} to ${greatest}`);
  };
}

export function fitDecimal({ from, to, limits }: Crossing<'decimal'>): Fit | undefined {
  const room = roomOf(to);
  const finiteOnly = limits.finiteOnly?.includes('decimal');
  if (from.kind === 'integer' || from.kind === 'decimal') {
    const needed = roomOf(from);
    if (needed.whole <= room.whole && needed.scale <= room.scale) {
      return finiteOnly && from.kind === 'decimal' ? finite : undefined;
    }
  }
  return (value) => {
    if (NOT_FINITE.has(value)) return finiteOnly ? finite(value) : value;
    const { sign, whole, fraction } = digitsOf(from.kind === 'boolean' ? oneOrZero(value) : value);
    const lastPlace =
      fraction.length || (whole ? withoutTrailingZeros(whole).length - whole.length : -Infinity);
    if (lastPlace > room.scale) refuse(`would be rounded to ${plural(room.scale, 'decimal')}`);
    if (whole.length > Math.max(room.whole, 0)) refuse(`has more than ${room.whole} digits before the point`);
    // A column of any scale keeps the zeros that the value was written with.
    const scale = room.scale === Infinity ? (/\.(\d+)$/.exec(value)?.[1]!.length ?? 0) : room.scale;
    const decimals = fraction.padEnd(scale, '0');
    return `${sign}${whole || '0'}${decimals && '.'}${decimals}`;
  };
}

export function fitFloat({ from, to, limits }: Crossing<'float'>): Fit | undefined {
  if (from.kind === 'boolean') return oneOrZero;
  const finiteOnly = limits.finiteOnly?.includes('float');
  if (from.kind === 'float' && from.bits <= to.bits) return finiteOnly ? finite : undefined;
  if (from.kind === 'integer' && from.bits <= to.bits / 2) return undefined;
  return (value) => {
    if (NOT_FINITE.has(value)) return finiteOnly ? finite(value) : value;
    const { whole, fraction } = digitsOf(value);
    const stored = to.bits === 32 ? Math.fround(Number(value)) : Number(value);
    const text = floatText(stored, to.bits);
    return Number.isFinite(stored) && floatHolds(whole + fraction, stored, text)
      ? text
      : refuse(`would be rounded to ${text}`);
  };
}

/** The byte `1` or `0` for a boolean's `t` or `f`. */
export function digitOfBoolean(byte: number): number {
  return byte === LETTER_T ? ONE : ZERO;
}

const oneOrZero: Fit = Object.assign((value: string) => (value === 't' ? '1' : '0'), {
  byByte: digitOfBoolean,
});

const finite = withGlance(
  (bytes, _start, end) => (bytes[end - 1]! <= NINE ? end : -1),
  (value) => (NOT_FINITE.has(value) ? refuse('is a number that this database cannot hold') : value),
);

export function rangeOf({ bits, unsigned }: TypeOf<'integer'>): [bigint, bigint] {
  const size = 2n ** BigInt(bits);
  return unsigned ? [0n, size - 1n] : [-size / 2n, size / 2n - 1n];
}

/** The digits that a type has before and after the point. */
export function roomOf(type: TypeOf<'integer' | 'decimal'>): {
  whole: number;
  scale: number;
} {
  if (type.kind === 'integer') return { whole: String(rangeOf(type)[1]).length, scale: 0 };
  const { precision, scale } = type;
  if (precision === undefined) return { whole: Infinity, scale: scale ?? Infinity };
  return { whole: precision - Math.max(scale ?? 0, 0), scale: scale ?? 0 };
}

function digitsOf(value: string): Digits {
  const [, sign, before = '', after = '', exponent = 0] =
    NUMBER.exec(value.trim()) ?? refuse('is not a number');
  const point = before.length + Number(exponent);
  const digits = point < 0 ? '0'.repeat(-point) + before + after : (before + after).padEnd(point, '0');
  const whole = digits.slice(0, Math.max(point, 0)).replace(/^0+/, '');
  const fraction = withoutTrailingZeros(digits.slice(Math.max(point, 0)));
  return { sign: sign === '-' && (whole || fraction) ? '-' : '', whole, fraction };
}

function withoutTrailingZeros(digits: string): string {
  let end = digits.length;
  while (digits[end - 1] === '0') end--;
  return digits.slice(0, end);
}
