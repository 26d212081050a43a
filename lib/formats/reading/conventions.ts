import type { LogicalType } from '../../data/columns.ts';
import { choiceParameter, newSetting } from '../parameters.ts';
import {
  canonicalCheck,
  shortcutFor,
  type CanonicalCheck,
  type Shortcut,
} from '../values/canonical-check.ts';
import { Unsettled } from '../values/conversion.ts';
import { datePatterns, type DatePattern, type DatePatterns } from '../values/date-pattern.ts';
import { readMoment } from '../values/loose-moments.ts';
import {
  NO_READINGS,
  mayBeThousands,
  readNumber,
  withoutSurePoint,
  type Readings,
} from '../values/loose-numbers.ts';
import { momentText } from '../../data/moment.ts';
import type { Reading, Table } from './table.ts';

/** An index into `Readings`: the decimal point or the day first, else the decimal comma or the month first. */
type Choice = 0 | 1;
type Topic = 'number' | 'moment';

const TOPICS: Partial<Record<LogicalType['kind'], Topic>> = {
  integer: 'number',
  decimal: 'number',
  float: 'number',
  date: 'moment',
  timestamp: 'moment',
};

export function isNumeric({ kind }: LogicalType): boolean {
  return TOPICS[kind] === 'number';
}

/** Thrown where a value cannot be read until more of the file has been looked at. */
export class NeedsSurvey extends Error {
  readonly column: number;

  constructor(column: number) {
    super();
    this.column = column;
  }
}

/** Settles what `1.234` and `03/04/2026` mean in one file: by a parameter, the column's other values, or the file's. */
export class Conventions {
  readonly #table: Table;
  readonly #reading: Reading;
  readonly #patterns: DatePatterns;
  readonly #statedMark: Choice | undefined;
  /** For each column, a bit for each choice that some value allows alone. */
  readonly #evidence: Record<Topic, number[]> = { number: [], moment: [] };
  /** For each column, the choice that its evidence has made for some ambiguous value. */
  readonly #relied: (Choice | undefined)[] = [];
  /** For each column, the marks that its whole numbers show to be no decimal marks. */
  readonly #groupMarks: (Set<string> | undefined)[] = [];
  #surveyedAll = false;

  constructor(table: Table, reading: Reading) {
    this.#table = table;
    this.#reading = reading;
    this.#patterns = datePatterns(reading.settings);
    const stated = choiceParameter<Choice>(reading.settings, 'decimal', { '.': 0, ',': 1 });
    this.#statedMark = stated ?? (table.ours || table.columns ? 0 : undefined);
  }

  get isMarkStated(): boolean {
    return this.#statedMark !== undefined;
  }

  checkFor(column: number, type: LogicalType): CanonicalCheck {
    const pattern = this.#patterns[type.kind];
    // Under such a pattern, what looks canonical has its day and month swapped.
    if (pattern && /y.*d.*M/.test(lettersOf(pattern))) return () => false;
    if (this.#hasTypedNumbers(column) || this.#statedMark === 0) return canonicalCheck(type, 'sure');
    if (this.#statedMark === 1) return canonicalCheck(type, 'never');
    return canonicalCheck(type, this.#evidence.number[column] === 1 ? 'sure' : 'doubt');
  }

  /** As `checkFor`, but no value passes that the evidence has yet to learn of. */
  watchfulCheckFor(column: number, type: LogicalType): CanonicalCheck {
    const isOpen = !this.#hasTypedNumbers(column) && this.#statedMark === undefined;
    if (!isOpen || (type.kind !== 'decimal' && type.kind !== 'float')) return this.checkFor(column, type);
    const evidence = this.#evidence.number;
    const isWhole = canonicalCheck(type, 'never');
    const hasPoint = canonicalCheck(type, this.#relied[column] === 0 ? 'sure' : 'doubt');
    return (bytes, start, end) =>
      evidence[column] === 1 ? hasPoint(bytes, start, end) : isWhole(bytes, start, end);
  }

  shortcutFor(type: LogicalType): Shortcut | undefined {
    const hasPattern = this.#patterns.timestamp ?? this.#patterns.date;
    return hasPattern && type.kind === 'timestamp' ? undefined : shortcutFor(type);
  }

  #hasTypedNumbers(column: number): boolean {
    return this.#table.decimalMark === 'point' && !this.#table.spellsPoints?.(column);
  }

  numberReadings(text: string, column: number, known: boolean): Readings {
    const readings = readNumber(text, known);
    // A typed cell always has a point, whatever the text cells around it have.
    const typed = this.#table.decimalMark === 'point' && /^-?\d+\.\d+(e[+-]?\d+)?$/i.test(text);
    const isSure = this.#hasTypedNumbers(column) || withoutSurePoint(text) !== text;
    const mayBeText = !isSure && (mayBeThousands(text) || !this.isMarkStated);
    const choice = typed && !mayBeText ? 0 : this.#statedMark;
    return choice === undefined ? readings : [readings[choice], readings[choice]];
  }

  momentReadings(text: string, kind: LogicalType['kind'] | undefined): Readings {
    const { date, time, timestamp } = this.#patterns;
    for (const pattern of kind ? [this.#patterns[kind], timestamp, date] : [date, timestamp, time]) {
      const moment = pattern?.parse(text);
      if (moment) return [momentText(moment), momentText(moment)];
    }
    // `1:30` may be minutes and seconds, a score or a ratio.
    if (!kind && /^\d\d?:\d\d$/.test(text)) return NO_READINGS;
    const readings = readMoment(text, kind !== undefined);
    return kind || !this.#table.ours || readings[0] === text ? readings : NO_READINGS;
  }

  /** The one meaning of a value in a column. Throws `NeedsSurvey`, or `Unsettled` if the file does not tell. */
  resolve(readings: Readings, column: number, type: LogicalType): string | undefined {
    const topic = TOPICS[type.kind];
    const [first, second] = readings;
    if (!topic || first === second) return first ?? second;
    if (first === undefined || second === undefined) {
      this.#note(topic, column, readings);
      const relied = this.#relied[column];
      if (relied === undefined || readings[relied] !== undefined) return first ?? second;
      const doubt = 'is spelt in another way than values above it, so it is not sure what those mean';
      throw new Unsettled(doubt, 'Spell them all in one way');
    }
    const choice =
      this.#choose(topic, column) ??
      (topic === 'number' ? this.#likelyMark(readings, column, type) : undefined);
    if (choice !== undefined) return readings[choice];
    const [one, other] =
      topic === 'number' ? ['decimal=.', 'decimal=,'] : ['date=dd/MM/yyyy', 'date=MM/dd/yyyy'];
    throw new Unsettled(
      `may mean ${first} or ${second}`,
      `Set ${one} or ${newSetting(this.#reading.settings, other)}`,
    );
  }

  /** Whether an ambiguous number turns out to be whole. If the file does not tell, reading it will say so. */
  async isWhole(readings: Readings, column: number, types: LogicalType[]): Promise<boolean> {
    if (!this.#evidence.number[column] && !this.#surveyedAll) await this.survey(column, types);
    const choice = this.#choose('number', column) ?? this.#likelyMark(readings, column, types[column]!);
    return choice !== undefined && !readings[choice]!.includes('.');
  }

  #note(topic: Topic, column: number, [first, second]: Readings): void {
    if ((first === undefined) === (second === undefined)) return;
    this.#evidence[topic][column] = (this.#evidence[topic][column] ?? 0) | (first === undefined ? 2 : 1);
  }

  /** Beside `2,345`, the `2,000` of an integer column was not written with three decimals. */
  #noteGroupMarks(column: number, text: string): void {
    const mark = /^-?[1-9]\d{0,2}([.,])(?!000)\d{3}$/.exec(text)?.[1];
    if (mark) (this.#groupMarks[column] ??= new Set()).add(mark);
  }

  #choose(topic: Topic, column: number): Choice | undefined {
    const pattern = topic === 'moment' ? (this.#patterns.date ?? this.#patterns.timestamp) : undefined;
    const letters = pattern ? lettersOf(pattern) : '';
    if (/^[^y]*(dM|Md)/.test(letters)) return letters.includes('dM') ? 0 : 1;
    const evidence = this.#evidence[topic];
    if (!evidence[column] && !this.#surveyedAll) throw new NeedsSurvey(column);
    const bits = evidence[column] ?? evidence.reduce((all, each) => all | each, 0);
    return bits === 1 || bits === 2 ? (this.#relied[column] = (bits - 1) as Choice) : undefined;
  }

  #likelyMark(readings: Readings, column: number, type: LogicalType): Choice | undefined {
    const { decimalMark } = this.#table;
    if (this.#evidence.number.includes(3)) return undefined;
    const hasPoint = readings[0]!.includes('.');
    const isInteger = type.kind === 'integer';
    // Only `2,000` and `2.000` are whole numbers under both conventions.
    const fitsBoth = isInteger && readings[0]!.endsWith('000');
    if (fitsBoth && (decimalMark === 'unknown' || decimalMark === 'probably point')) {
      const isGrouped = this.#groupMarks[column]?.has(hasPoint ? '.' : ',');
      if (hasPoint && decimalMark !== 'unknown') return undefined;
      if (!isGrouped) return undefined;
    }
    if (hasPoint) return decimalMark !== 'unknown' ? 0 : isInteger ? 1 : undefined;
    return isInteger ? 0 : undefined;
  }

  /** Looks at the file until a value settles this column, or to its end. */
  async survey(column: number, types: LogicalType[]): Promise<void> {
    const topics = types.map(({ kind }) => TOPICS[kind]);
    for await (const { batch } of this.#table.scan(types.map(isNumeric))) {
      for (const row of batch.rows()) {
        row.forEach((cell, index) => {
          const topic = topics[index];
          if (cell === null || !topic) return;
          const text = cell.trim();
          const readings =
            topic === 'number' ? this.numberReadings(text, index, true) : readMoment(text, true);
          this.#note(topic, index, readings);
          if (topic === 'number') this.#noteGroupMarks(index, text);
        });
      }
      if (this.#evidence[topics[column]!][column]) return;
    }
    this.#surveyedAll = true;
  }
}

function lettersOf({ parts }: DatePattern): string {
  return parts.map((part) => (typeof part === 'string' ? '' : part.letter)).join('');
}
