import { isIPv4 } from 'node:net';
import { NEWLINE, decodeCell, type RowBatch } from '../../data/batch.ts';
import type { LogicalType } from '../../data/columns.ts';
import { newSetting } from '../parameters.ts';
import { canonicalCheck, type CanonicalCheck } from '../values/canonical-check.ts';
import { parseMoment } from '../../data/moment.ts';
import type { Readings } from '../values/loose-numbers.ts';
import { CommaEvidence } from './comma-lists.ts';
import type { Conventions } from './conventions.ts';
import { BadFile, type Hint, type Reading, type Table } from './table.ts';

const TEXT: LogicalType = { kind: 'text' };
const INTEGER: LogicalType = { kind: 'integer', bits: 64 };
const DECIMAL: LogicalType = { kind: 'decimal' };
const FLOAT: LogicalType = { kind: 'float', bits: 64 };
const MOST_DIGITS = 38;
const LONGEST_TYPED_VALUE = 100;
const UUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/;

/** The type that holds a column's values so far, under each of the two conventions. Undefined while there are none. */
type Guesses = [LogicalType | undefined, LogicalType | undefined];

/** Reads the whole table to find, for each type that is not known, one that loses nothing. */
export async function inferTypes(
  table: Table,
  known: (LogicalType | undefined)[],
  conventions: Conventions,
  { file, settings, warn }: Reading,
): Promise<LogicalType[]> {
  const guessers = known.map((type, column) => (type ? undefined : new Guesser(table, conventions, column)));
  const mayBeNumeric = guessers.map(Boolean);
  if (guessers.some(Boolean))
    for await (const { batch } of table.scan(mayBeNumeric)) observe(batch, guessers);
  const types = known.map((type, column) => type ?? guessers[column]!.conclude(table.hints?.[column]));
  const shownMarks = new Set(guessers.map((guesser, column) => guesser?.shownMark(types[column]!)));
  const keepLists = (isSuspect: (type: LogicalType) => boolean): void => {
    for (const [column, guesser] of guessers.entries()) {
      if (!isSuspect(types[column]!) || !guesser?.mayBeLists(shownMarks)) continue;
      types[column] = TEXT;
      warn(
        `${file.name}: column ${table.names[column]} is read as text, because its values may be lists. ` +
          `If they are numbers, set decimal=. or ${newSetting(settings, 'decimal=,')} before the table is created.`,
      );
    }
  };
  if (table.decimalMark === 'comma separated') keepLists(isNumber);
  // `1,200` and `3` are whole numbers under one convention only.
  for (const [column, guesser] of guessers.entries()) {
    const doubt = types[column]!.kind === 'decimal' && guesser?.doubt;
    if (doubt && (await conventions.isWhole(doubt, column, types))) types[column] = INTEGER;
  }
  keepLists(({ kind }) => kind === 'integer');
  const unsure = guessers.findIndex(
    (guesser, column) => guesser?.needsDecimalComma(types[column]!) && guesser.mayBeLists(shownMarks),
  );
  if (unsure >= 0) {
    const name = table.names[unsure]!;
    throw new BadFile(
      `${file.name}, column ${unsure + 1} (${name})`,
      `its values may be decimals or lists. Set the dataset's types=${name}:text, or ${newSetting(settings, 'decimal=,')}`,
    );
  }
  return types;
}

function isNumber({ kind }: LogicalType): boolean {
  return kind === 'integer' || kind === 'decimal';
}

function observe(batch: RowBatch, guessers: (Guesser | undefined)[]): void {
  const { bytes, cellEnds } = batch;
  for (let cell = 0, start = 0, column = 0; cell < cellEnds.length; cell++) {
    const end = cellEnds[cell]!;
    const guesser = guessers[column];
    if (guesser && !batch.isNullAt(start) && !guesser.fits(bytes, start, end)) {
      guesser.add(decodeCell(bytes.toString('utf8', start, end))!);
    }
    column = bytes[end] === NEWLINE ? 0 : column + 1;
    start = end + 1;
  }
}

class Guesser {
  /** Passes the values that cannot change the guess. */
  fits: CanonicalCheck = () => false;
  #guesses: Guesses = [undefined, undefined];
  #dotsOnly = false;
  #addressesOnly: boolean | undefined;
  #triplesOnly: boolean | undefined;
  #ambiguous: Readings | undefined;
  readonly #commas = new CommaEvidence();
  readonly #table: Table;
  readonly #conventions: Conventions;
  readonly #column: number;

  constructor(table: Table, conventions: Conventions, column: number) {
    this.#table = table;
    this.#conventions = conventions;
    this.#column = column;
  }

  /** The readings of a value on which it hangs whether the column holds integers or decimals. */
  get doubt(): Readings | undefined {
    const kinds = this.#guesses.map((guess) => guess?.kind);
    return kinds.includes('integer') && kinds.includes('decimal') ? this.#ambiguous : undefined;
  }

  /** The convention under which this column shows that the file has commas in its numbers. */
  shownMark(type: LogicalType): number | undefined {
    if (!isNumber(type) || !this.#commas.showsNumbers) return undefined;
    return this.#guesses.findIndex((guess) => guess?.kind !== 'text');
  }

  /** Whether nothing shows values such as `101,102` or `1,2` to be numbers. */
  mayBeLists(shownMarks: Set<number | undefined>): boolean {
    if (!this.#commas.hasCommas || this.#conventions.isMarkStated) return false;
    return !this.#guesses.some((guess, mark) => guess?.kind !== 'text' && shownMarks.has(mark));
  }

  /** Whether the values are numbers only with a decimal comma, in a file whose delimiter does not suggest one. */
  needsDecimalComma({ kind }: LogicalType): boolean {
    return kind === 'decimal' && this.#guesses[0]?.kind === 'text' && this.#table.decimalMark !== 'unknown';
  }

  add(spelled: string): void {
    const text = this.#table.ours ? spelled : spelled.trim();
    if (text === '' && this.#table.blankIsNull) return;
    const [first, second] = this.#typesOf(text);
    const guesses: Guesses = [widen(this.#guesses[0], first), widen(this.#guesses[1], second)];
    if (guesses[0] === this.#guesses[0] && guesses[1] === this.#guesses[1]) return;
    this.#guesses = guesses;
    const [withPoint, withComma] = guesses as [LogicalType, LogicalType];
    if (withPoint.kind === 'text' && withComma.kind === 'text') this.fits = () => true;
    else if (withComma.kind === 'text') this.fits = canonicalCheck(withPoint, 'sure');
    else if (withComma.kind === 'decimal' && this.#table.decimalMark !== 'point' && !this.#table.ours) {
      this.fits = canonicalCheck(INTEGER, 'never');
    } else this.fits = this.#checkFor(withComma);
  }

  #checkFor(type: LogicalType): CanonicalCheck {
    const check = this.#conventions.checkFor(this.#column, type);
    // In our own files, a time stamp in another spelling was text.
    const shortcut =
      this.#table.ours && type.kind === 'timestamp' ? undefined : this.#conventions.shortcutFor(type);
    if (!shortcut) return check;
    return (bytes, start, end) => check(bytes, start, end) || shortcut(bytes, start, end) !== undefined;
  }

  #typesOf(text: string): [LogicalType, LogicalType] {
    const { ours } = this.#table;
    if (text.length > LONGEST_TYPED_VALUE) return [TEXT, TEXT];
    if ((ours ? /^(t|f|true|false)$/ : /^(t|f|true|false|True|False|TRUE|FALSE)$/).test(text)) {
      return [{ kind: 'boolean' }, { kind: 'boolean' }];
    }
    if (UUID.test(text)) return [{ kind: 'uuid' }, { kind: 'uuid' }];
    const moments = this.#conventions.momentReadings(text, undefined);
    if (moments.some(Boolean)) return [momentType(moments[0]), momentType(moments[1])];
    if (ours && !/^-?\d+(\.\d+)?(e[+-]\d+)?$/.test(text)) return [TEXT, TEXT];
    const [withPoint, withComma] = this.#conventions.numberReadings(text, this.#column, false);
    if (withPoint !== withComma) this.#ambiguous = [withPoint, withComma];
    this.#commas.add(text);
    this.#dotsOnly ||= /^\d{1,3}(\.\d{3}){3}$/.test(text) && withComma !== withPoint;
    this.#addressesOnly = this.#addressesOnly !== false && isIPv4(text);
    this.#triplesOnly = this.#triplesOnly !== false && /^\d{3}([ .]\d{3}){2,}$/.test(text);
    return [numberType(withPoint, text), numberType(withComma, text)];
  }

  conclude(hint: Hint | undefined): LogicalType {
    if (hint === 'json') return { kind: 'json' };
    const [first = TEXT, second = TEXT] = this.#guesses;
    // `192.168.100.200` is an address sooner than a number.
    if (this.#dotsOnly && second.kind === 'integer' && this.#table.decimalMark !== 'unknown') return TEXT;
    if (this.#addressesOnly) return TEXT;
    // A column of values such as `555 123 456` holds telephone or account numbers.
    if (this.#triplesOnly) return TEXT;
    // Where both conventions fit, a decimal holds the values under either.
    const type = first.kind === 'text' ? second : second.kind === 'text' ? first : widen(first, second);
    const looksQuoted = ['boolean', 'integer', 'decimal', 'float'].includes(type.kind);
    return hint === 'quoted' && looksQuoted ? TEXT : type;
  }
}

function momentType(text: string | undefined): LogicalType {
  const { date, time, offset } = parseMoment(text ?? '') ?? {};
  if (!time) return date ? { kind: 'date' } : TEXT;
  const precision = Math.max(6, time.fraction.length);
  if (precision > 9) return TEXT;
  return date ? { kind: 'timestamp', precision, zoned: offset !== undefined } : { kind: 'time', precision };
}

function numberType(number: string | undefined, spelled: string): LogicalType {
  if (number === undefined) return TEXT;
  if (number.length > MOST_DIGITS + 2 || number.replace(/\D/g, '').length > MOST_DIGITS) {
    const shortest = Number(number)
      .toExponential()
      .replace(/\D|e.*/g, '');
    const exact = /e/i.test(spelled) && shortest === number.replace(/\D/g, '').replace(/^0+|0+$/g, '');
    return exact ? FLOAT : TEXT;
  }
  if (number.includes('.') || /e/i.test(spelled)) return DECIMAL;
  // A longer whole number is an identifier.
  return BigInt(number) === BigInt.asIntN(64, BigInt(number)) ? INTEGER : TEXT;
}

/** Gives `held` itself where it also holds the other type's values. */
function widen(held: LogicalType | undefined, added: LogicalType): LogicalType {
  if (!held || held.kind === 'text') return held ?? added;
  if (held.kind === 'timestamp' && added.kind === 'timestamp' && held.zoned !== added.zoned) return TEXT;
  if (held.kind === added.kind) {
    return 'precision' in added && 'precision' in held && added.precision! > held.precision! ? added : held;
  }
  const kinds = [held.kind, added.kind].sort().join(' ');
  if (kinds === 'decimal integer') return DECIMAL;
  const timestamp = held.kind === 'timestamp' ? held : added;
  if (kinds === 'date timestamp' && timestamp.kind === 'timestamp' && !timestamp.zoned) return timestamp;
  // Beside a number that only a float holds, the rest stay exact as text.
  return TEXT;
}
