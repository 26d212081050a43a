import type { Cell, Column } from '../../data/columns.ts';
import { decimalText } from '../../data/decimal-text.ts';
import { terminal } from '../../data/errors.ts';
import { epochSecond, parseMoment } from '../../data/moment.ts';
import { isNumeric } from '../rows.ts';

const DECIMAL = /^-?\d+(\.\d+)?$/;

/** The decimals that an average has beyond those of its values. */
const EXTRA_DECIMALS = 10;

/** Orders the values of one column. NULL comes first, NaN last, and text goes by its character codes. */
export function comparing(column: Column): (a: Cell, b: Cell) => number {
  const isZoned = column.type.kind === 'timestamp' && column.type.zoned;
  const compare = isNumeric(column) ? compareNumbers : isZoned ? compareInstants : sign;
  return (a, b) => (a === null || b === null ? Number(b === null) - Number(a === null) : compare(a, b));
}

export function exactSum(values: string[]): string {
  const scale = scaleOf(values);
  return decimalText(totalOf(values, scale), scale);
}

/** Rounds half away from zero. */
export function exactAverage(values: string[]): string {
  const scale = scaleOf(values) + EXTRA_DECIMALS;
  const doubled = (totalOf(values, scale) * 2n) / BigInt(values.length);
  return decimalText((doubled + (doubled < 0n ? -1n : 1n)) / 2n, scale).replace(/\.?0*$/, '');
}

function sign<T>(a: T, b: T): number {
  return a < b ? -1 : a > b ? 1 : 0;
}

function compareNumbers(a: string, b: string): number {
  if (a === 'NaN' || b === 'NaN') return Number(a === 'NaN') - Number(b === 'NaN');
  const rough = sign(Number(a), Number(b));
  if (rough !== 0 || a === b || !DECIMAL.test(a) || !DECIMAL.test(b)) return rough;
  const scale = scaleOf([a, b]);
  return sign(scaled(a, scale), scaled(b, scale));
}

function compareInstants(a: string, b: string): number {
  const [first, second] = [parseMoment(a), parseMoment(b)];
  if (!first || !second) return sign(a, b);
  return sign(epochSecond(first), epochSecond(second)) || sign(first.time?.fraction, second.time?.fraction);
}

function scaleOf(values: string[]): number {
  return values.reduce((most, value) => Math.max(most, value.split('.')[1]?.length ?? 0), 0);
}

function scaled(value: string, scale: number): bigint {
  if (!DECIMAL.test(value)) throw terminal(`Cannot add up "${value.slice(0, 60)}", which is not a number.`);
  const [whole = '', fraction = ''] = value.split('.');
  return BigInt(whole + fraction.padEnd(scale, '0'));
}

function totalOf(values: string[], scale: number): bigint {
  return values.reduce((total, value) => total + scaled(value, scale), 0n);
}
