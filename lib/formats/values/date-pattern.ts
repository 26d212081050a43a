import type { FormatSettings } from '../../config/model.ts';
import type { LogicalType } from '../../data/columns.ts';
import { badParameter, textParameter } from '../parameters.ts';
import {
  MIDNIGHT,
  MONTHS,
  epochDay,
  fullYear,
  inUtc,
  isRealDate,
  monthOfName,
  offsetText,
  pad,
  parseOffset,
  timeOfDay,
  type Moment,
} from '../../data/moment.ts';

/** A run of one pattern letter, or literal text. */
export type PatternPart = { letter: string; count: number } | string;

export type DatePatterns = Partial<Record<LogicalType['kind'], DatePattern>>;

const WEEKDAYS = 'Thursday Friday Saturday Sunday Monday Tuesday Wednesday'.split(' ');
const LETTERS = 'yMdHhamsSEZXz';
const EPOCH = { year: 1970, month: 1, day: 1 };

export function datePatterns(settings: FormatSettings): DatePatterns {
  const pattern = (parameter: 'date' | 'time' | 'datetime') => {
    const text = textParameter(settings, parameter);
    return text === undefined ? undefined : new DatePattern(parameter, text);
  };
  return { date: pattern('date'), time: pattern('time'), timestamp: pattern('datetime') };
}

/** A pattern of Java's SimpleDateFormat, with English names. `S` stands for digits of the fraction. */
export class DatePattern {
  /** As the user wrote it: `date=yyyy-MM-dd`. */
  readonly description: string;
  readonly text: string;
  readonly parts: PatternPart[];
  readonly hasZone: boolean;
  readonly #fields: Exclude<PatternPart, string>[];
  readonly #expression: RegExp;

  constructor(parameter: string, text: string) {
    this.description = `${parameter}=${text}`;
    this.text = text;
    this.parts = splitPattern(text);
    this.#fields = this.parts.filter((part) => typeof part !== 'string');
    const unknown = this.#fields.find(({ letter }) => !LETTERS.includes(letter));
    if (unknown) {
      const fix = `use the letters ${LETTERS}, and put other text in single quotes`;
      throw badParameter(parameter, text, `${unknown.letter} is not a pattern letter; ${fix}`);
    }
    this.hasZone = this.#fields.some(({ letter }) => 'ZXz'.includes(letter));
    const source = this.parts.map((part, index) => partExpression(part, this.parts[index + 1])).join('');
    this.#expression = new RegExp(`^${source}$`, 'i');
  }

  /** A pattern with no zone shows a zoned value in UTC. */
  format(value: Moment): string {
    const { date = EPOCH, time = MIDNIGHT, offset = 0 } = this.hasZone ? value : inUtc(value);
    const whole = { date, time, offset };
    let text = '';
    for (const part of this.parts) {
      text += typeof part === 'string' ? part : formatField(part.letter, part.count, whole);
    }
    return text;
  }

  parse(text: string): Moment | undefined {
    const match = this.#expression.exec(text);
    if (!match) return undefined;
    const found: Record<string, string> = {};
    this.#fields.forEach(({ letter }, index) => (found[letter] = match[index + 1]!));
    const { y, M = '1', d = '1', H, h, a, m = '0', s = '0', S } = found;
    const moment: Moment = {};
    if (y !== undefined) {
      moment.date = { year: y.length === 2 ? fullYear(+y) : +y, month: +M || monthOfName(M), day: +d };
      if (!isRealDate(moment.date.year, moment.date.month, moment.date.day)) return undefined;
    }
    if (H !== undefined || h !== undefined) {
      const hour = H === undefined ? (+h! % 12) + (a?.toUpperCase() === 'PM' ? 12 : 0) : +H;
      moment.time = timeOfDay(hour, +m, +s, S);
      if (+(h ?? 0) > 12 || +m > 59 || +s > 59 || moment.time.seconds > 86_400) return undefined;
    }
    const zone = found.Z ?? found.X ?? found.z;
    if (zone !== undefined) moment.offset = parseOffset(zone);
    return moment;
  }
}

function splitPattern(text: string): PatternPart[] {
  return [...text.matchAll(/([A-Za-z])\1*|''|'((?:[^']|'')*)'?|[^A-Za-z']+/g)].map(([all, letter, quoted]) =>
    letter ? { letter, count: all.length } : (quoted ?? all).replaceAll("''", "'"),
  );
}

function formatField(letter: string, count: number, { date, time, offset }: Required<Moment>): string {
  const hour = Math.floor(time.seconds / 3600);
  const named = (name: string) => (count > 3 ? name : name.slice(0, 3));
  switch (letter) {
    case 'y':
      return pad(count === 2 ? date.year % 100 : date.year, count);
    case 'M':
      return count > 2 ? named(MONTHS[date.month - 1]!) : pad(date.month, count);
    case 'd':
      return pad(date.day, count);
    case 'E':
      return named(WEEKDAYS.at(epochDay(date) % 7)!);
    case 'H':
      return pad(hour, count);
    case 'h':
      return pad(hour % 12 || 12, count);
    case 'a':
      return hour % 24 < 12 ? 'AM' : 'PM';
    case 'm':
      return pad(Math.floor(time.seconds / 60) % 60, count);
    case 's':
      return pad(time.seconds % 60, count);
    case 'S':
      return time.fraction.padEnd(count, '0').slice(0, count);
    default:
      return formatZone(letter, count, offset);
  }
}

function formatZone(letter: string, count: number, offset: number): string {
  const full = `${offsetText(offset)}:00`.slice(0, 6);
  if (letter === 'z') return offset === 0 ? 'UTC' : `GMT${full}`;
  if (letter === 'X' && offset === 0) return 'Z';
  if (letter === 'X' && count !== 2) return count === 1 ? full.slice(0, 3) : full;
  return full.replace(':', '');
}

function partExpression(part: PatternPart, next: PatternPart | undefined): string {
  if (typeof part === 'string') return part.replace(/[^\w\s]/g, '\\$&');
  const { letter, count } = part;
  if ('ZXz'.includes(letter)) return String.raw`(Z|UTC|GMT|(?:GMT)?[+-]\d\d(?::?\d\d)?)`;
  if (letter === 'a') return '([AP]M)';
  if (letter === 'E' || (letter === 'M' && count > 2)) return '([a-z]{3,9})';
  if (typeof next === 'object') return `(\\d{${count}})`;
  return letter === 'y' || letter === 'S' ? String.raw`(\d{1,9})` : `(\\d{1,${Math.max(count, 2)}})`;
}
