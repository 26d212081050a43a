import type { ValueLimits } from '../dialect.ts';
import {
  endsInUtc,
  formatDate,
  formatTimestamp,
  parseMoment,
  shiftToUtc,
  type Moment,
} from '../time-text.ts';
import { refuse, withGlance, type Crossing, type Fit } from './fit.ts';

const HYPHEN = 0x2d;
const ZERO = 0x30;
const COLON = 0x3a;
const LETTER_C = 0x43;
const INFINITE = /^-?infinity$/;
const TIME = /^((?:[01]\d|2[0-3]|24(?=[:.0]+$)):[0-5]\d)(?::([0-5]\d)(?:\.(\d+))?)?$/;
const ELAPSED_TIME = /^(-?\d{2,3}:[0-5]\d)(?::([0-5]\d)(?:\.(\d+))?)?$/;

export function fitDate({ from, limits }: Crossing): Fit | undefined {
  if (from.kind === 'date') return fitYear(limits);
  return (value) => {
    if (INFINITE.test(value)) return inYearRange(value, limits);
    const moment = shiftToUtc(parseMoment(value.trim()) ?? refuse('is not a date such as 2026-01-31'));
    if (moment.seconds !== 0 || moment.fraction !== '') refuse('has a time of day, which a date cannot hold');
    return inYearRange(formatDate(moment), limits);
  };
}

export function fitTime(crossing: Crossing<'time'>): Fit | undefined {
  const { from, to, elapsedTimes = {} } = crossing;
  const convert: Fit = (value) => {
    const [, minutes, seconds = '00', decimals = ''] =
      (elapsedTimes.to ? ELAPSED_TIME : TIME).exec(value.trim()) ??
      refuse('is not a time of day such as 23:59:59');
    const fraction = fitFraction(decimals.replace(/0+$/, ''), crossing);
    return `${minutes}:${seconds}${fraction && '.'}${fraction}`;
  };
  if (from.kind !== 'time' || from.precision > to.precision) return convert;
  if (!elapsedTimes.from || elapsedTimes.to) return undefined;
  return withGlance((bytes, start, end) => (isBefore24(bytes, start) ? end : -1), convert);
}

function isBefore24(bytes: Buffer, start: number): boolean {
  return bytes[start + 2] === COLON && (bytes[start]! - ZERO) * 10 + (bytes[start + 1]! - ZERO) < 24;
}

/** Between a zoned and a zoneless type, the zoneless reading is that of UTC. */
export function fitTimestamp(crossing: Crossing<'timestamp'>): Fit | undefined {
  const { from, to, limits } = crossing;
  const convert: Fit = (value) => {
    if (INFINITE.test(value)) return inYearRange(value, limits);
    const moment = parseMoment(value.trim()) ?? refuse('is not a time stamp such as 2026-01-31 23:59:59');
    const fraction = fitFraction(moment.fraction, crossing);
    return inYearRange(formatTimestamp({ ...fitZone(moment, crossing), fraction }), limits);
  };
  if (from.kind !== 'timestamp' || from.precision > to.precision) return convert;
  if (from.zoned === to.zoned) return fitYear(limits);
  // Nearly every zoned value ends in +00, and need not be taken apart.
  return withGlance(
    (bytes, start, end) => (endsInUtc(bytes, end) && bytes[start + 4] === HYPHEN ? end - 3 : -1),
    (value) => (value.endsWith('+00') ? inYearRange(value.slice(0, -3), limits) : convert(value)),
  );
}

function fitYear(limits: ValueLimits): Fit | undefined {
  if (!limits.fourDigitYears) return undefined;
  return withGlance(
    (bytes, start, end) => (bytes[start + 4] === HYPHEN && bytes[end - 1] !== LETTER_C ? end : -1),
    (value) => inYearRange(value, limits),
  );
}

function fitZone(moment: Moment, { to, count }: Crossing<'timestamp'>): Moment {
  if (to.zoned) {
    if (moment.offset === undefined) count('time with no zone taken as UTC');
    return { ...moment, offset: moment.offset ?? 0 };
  }
  if (moment.offset) count('time shifted to UTC for a column with no zone');
  return { ...shiftToUtc(moment), offset: undefined };
}

/** Decimals are cut only where the engine has no finer type to offer. */
function fitFraction(
  fraction: string,
  { to, limits, count }: Crossing<'time'> | Crossing<'timestamp'>,
): string {
  if (fraction.length <= to.precision) return fraction;
  if (to.precision < limits.secondDecimals)
    refuse(`would be rounded to ${to.precision} decimals of a second`);
  count(`second cut to ${to.precision} decimals`);
  return fraction.slice(0, to.precision).replace(/0+$/, '');
}

function inYearRange(value: string, { fourDigitYears }: ValueLimits): string {
  const fits = !fourDigitYears || (value[4] === '-' && !value.endsWith('BC'));
  return fits ? value : refuse('is outside the years 1 to 9999, which are all that this database holds');
}
