import type { FormatSettings } from '../../config/model.ts';
import type { Cell, LogicalType, TypeOf } from '../../data/columns.ts';
import { floatHolds, floatText } from '../../data/float-text.ts';
import { plural } from '../../data/wording.ts';
import { newSetting } from '../parameters.ts';
import {
  MIDNIGHT,
  inUtc,
  momentOfEpochSecond,
  epochSecond,
  momentText,
  parseMoment,
} from '../../data/moment.ts';
import { unpackBytes } from './packed.ts';

/** Says what is wrong with a value, to follow the value in a message. */
export class BadValue extends Error {
  constructor(fault: string, fix = "Correct it, or change the column's type") {
    super(`${fault}. ${fix}`);
  }
}

/** The file does not tell what a value means. Its row is not set aside, because a replay could not tell either. */
export class Unsettled extends BadValue {}

/** It is not of its column's kind at all, as a word for a missing value would not be. */
export class WrongKind extends BadValue {}

/** What a value's file and column add to its meaning. */
export interface ValueContext {
  /** Canonical decimal text, or undefined if it is no number. */
  number(text: string): string | undefined;
  /** Canonical text of a date, a time or both, or undefined. */
  moment(text: string): string | undefined;
  doubles: boolean;
  /** The column's times may be negative or over a day, as MySQL's are. */
  elapsedTimes: boolean;
  settings: FormatSettings;
  /** Called when a time with no zone is taken as UTC, or a zoned one is moved there. */
  assumedUtc(): void;
}

const NULL_WORDS = new Set(['', 'NULL', 'null', 'Null', '\\N']);
const ELAPSED_TIME = /^-?\d{2,3}:[0-5]\d:[0-5]\d(?:\.(\d*[1-9]))?$/;
const TRUTH = new Map([
  ...'t true y yes on 1 wahr vrai'.split(' ').map((word) => [word, 't'] as const),
  ...'f false n no off 0 falsch faux'.split(' ').map((word) => [word, 'f'] as const),
]);

/** Gives the canonical text of a value as a file spells it. Throws `BadValue` rather than round or cut. */
export function convertValue(spelled: string, type: LogicalType, context: ValueContext): Cell {
  if (type.kind === 'other') return spelled;
  if (type.kind === 'text') return toText(spelled, type);
  if (type.kind === 'json') return toJson(spelled);
  const text = spelled.trim();
  if (NULL_WORDS.has(text)) return null;
  switch (type.kind) {
    case 'boolean':
      return TRUTH.get(text.toLowerCase()) ?? refuseKind('true or false');
    case 'integer':
      return toInteger(text, type, context);
    case 'decimal':
      return notFinite(text) ?? toDecimal(toNumber(text, context), type, context);
    case 'float':
      return notFinite(text) ?? toFloat(toNumber(text, context), type);
    case 'binary':
      return toBinary(text, type);
    case 'uuid':
      return toUuid(text);
    default:
      return type.kind !== 'time' && /^-?infinity$/.test(text) ? text : toMoment(text, type, context);
  }
}

function refuse(fault: string, fix?: string): never {
  throw new BadValue(fault, fix);
}

function refuseKind(kind: string, fix?: string): never {
  throw new WrongKind(`is not ${kind}`, fix);
}

function toText(text: string, { length = Infinity }: TypeOf<'text'>): string {
  const characters = text.length > length ? text.replace(/[\ud800-\udbff]/g, '').length : 0;
  return characters > length
    ? refuse(`has ${plural(characters, 'character')}, and the column holds ${length}`)
    : text;
}

/** A text that is not JSON is a JSON string. */
function toJson(text: string): Cell {
  if (text === '') return null;
  try {
    JSON.parse(text);
    return text;
  } catch {
    return /^\s*[[{"]/.test(text) ? refuse('is not valid JSON') : JSON.stringify(text);
  }
}

function notFinite(text: string): string | undefined {
  const [, sign, word] = /^([+-]?)(nan|inf|infinity)$/i.exec(text) ?? [];
  if (!word) return undefined;
  return word.toLowerCase() === 'nan' ? 'NaN' : `${sign === '-' ? '-' : ''}Infinity`;
}

function toNumber(text: string, context: ValueContext): string {
  return context.number(text) ?? refuseKind('a number');
}

function toInteger(text: string, { bits, unsigned }: TypeOf<'integer'>, context: ValueContext): string {
  // Several engines have only small integers for booleans.
  if (/^(t|true|f|false)$/i.test(text)) return /^t/i.test(text) ? '1' : '0';
  const [whole, fraction = ''] = toNumber(text, context).split('.');
  if (/[1-9]/.test(fraction)) refuse('is not a whole number');
  const value = whole!.length > 21 ? undefined : BigInt(whole!);
  const fits =
    value !== undefined && value === (unsigned ? BigInt.asUintN(bits, value) : BigInt.asIntN(bits, value));
  return fits ? String(value) : refuse(`does not fit an integer of ${bits} bits`);
}

function toDecimal(
  number: string,
  { precision, scale = 0 }: TypeOf<'decimal'>,
  context: ValueContext,
): string {
  if (precision === undefined) return number;
  // A spreadsheet shows 15 digits: the rest of 0.1 + 0.2 is not the user's data.
  const noisy = context.doubles && /\.\d{9}/.test(number) && String(Number(number)) === number;
  const [whole, fraction = ''] = (noisy ? String(Number(Number(number).toPrecision(15))) : number).split('.');
  const digits = whole!.replace('-', '') + fraction.padEnd(Math.max(scale, 0), '0');
  const kept = digits.length - Math.max(fraction.length, scale, 0) + scale;
  if (/[1-9]/.test(digits.slice(Math.max(kept, 0))))
    refuse(`would be rounded: the column keeps ${plural(scale, 'decimal')}`);
  if (digits.slice(0, kept).replace(/^0+/, '').length > precision) {
    refuse(`is too large for a decimal of precision ${precision} and scale ${scale}`);
  }
  return scale > 0 && fraction ? `${whole}.${fraction.slice(0, scale)}` : whole!;
}

function toFloat(number: string, { bits }: TypeOf<'float'>): string {
  const value = bits === 32 ? Math.fround(Number(number)) : Number(number);
  const fits = Number.isFinite(value) && (value !== 0 || !/[1-9]/.test(number));
  if (!fits) refuse(`does not fit a floating-point number of ${bits} bits`);
  const text = floatText(value, bits);
  return floatHolds(number, value, text) ? text : refuse(`would be rounded to ${text}`);
}

function toBinary(text: string, { length = Infinity }: TypeOf<'binary'>): string {
  const isHex = /^(\\|0)x[0-9a-f]*$/i.test(text) && text.length % 2 === 0;
  const hex = isHex ? text.slice(2).toLowerCase() : unpackBytes(text)?.toString('hex');
  if (hex === undefined) refuse('is not binary data', String.raw`Write it in hexadecimal, as in \x00ff`);
  return hex.length / 2 > length
    ? refuse(`has ${plural(hex.length / 2, 'byte')}, and the column holds ${length}`)
    : `\\x${hex}`;
}

function toUuid(text: string): string {
  const match = /^\{?([\da-f]{8})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{4})-?([\da-f]{12})\}?$/i.exec(text);
  return match ? match.slice(1).join('-').toLowerCase() : refuseKind('a UUID');
}

function toMoment(text: string, type: TypeOf<'date' | 'time' | 'timestamp'>, context: ValueContext): string {
  const elapsed = context.elapsedTimes ? ELAPSED_TIME.exec(text) : null;
  if (elapsed && type.kind === 'time' && (elapsed[1] ?? '').length <= type.precision) return text;
  const moment = parseMoment(context.moment(text) ?? '');
  if (!moment || (type.kind === 'time') === (moment.date !== undefined)) {
    const parameter = newSetting(context.settings, type.kind === 'timestamp' ? 'datetime' : type.kind);
    refuseKind(`a ${type.kind}`, `Correct it, or give its pattern as ${parameter}`);
  }
  const { date, time = MIDNIGHT, offset } = moment;
  if (type.kind === 'date') {
    return time.seconds || time.fraction
      ? refuse('has a time of day, and the column holds dates')
      : momentText({ date });
  }
  if (time.fraction.length > type.precision) {
    refuse(`would be rounded: the column keeps ${plural(type.precision, 'decimal')} of a second`);
  }
  if (type.kind === 'time') return momentText({ time });
  if (type.zoned ? offset === undefined : offset) context.assumedUtc();
  const sameDay = momentOfEpochSecond(epochSecond({ date, time }), time.fraction);
  if (type.zoned) return momentText({ ...sameDay, offset: offset ?? 0 });
  return momentText({ ...inUtc({ ...sameDay, offset }), offset: undefined });
}
