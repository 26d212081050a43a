import {
  SECONDS_A_DAY,
  epochSecond,
  momentOfEpochSecond,
  momentText,
  pad,
  type Moment,
} from '../../data/moment.ts';

const MS_A_DAY = SECONDS_A_DAY * 1000;
/** The serial number of 1970-01-01. */
const EPOCH_SERIAL = { 1900: 25_569, 1904: 24_107 };
/** 1900-03-01. Before it, spreadsheets disagree over a leap day that never was. */
const FIRST_SURE_SERIAL = 61;
/** 1582-10-15. Before it, they disagree over the calendar. */
const FIRST_GREGORIAN_SERIAL = -115_858;
const END_OF_9999 = 2_958_466;

export type DateSystem = keyof typeof EPOCH_SERIAL;

/** What a number format makes of a number. */
export type CellKind = 'number' | 'date' | 'timestamp' | 'time' | 'duration';

/** Gives undefined where a cell would not hold the moment exactly. */
export function serialOf(moment: Moment): number | undefined {
  const fraction = moment.time?.fraction ?? '';
  if (fraction.length > 3 || moment.offset) return undefined;
  const days = (epochSecond(moment) * 1000 + Number(fraction.padEnd(3, '0'))) / MS_A_DAY;
  if (!moment.date) return days < 1 ? days : undefined;
  const serial = days + EPOCH_SERIAL[1900];
  return serial >= FIRST_SURE_SERIAL && serial < END_OF_9999 ? serial : undefined;
}

/** The canonical text of a numeric cell, to the millisecond. Undefined where it is only a number. */
export function serialText(serial: number, kind: CellKind, system: DateSystem): string | undefined {
  if (kind === 'number' || !(serial >= FIRST_GREGORIAN_SERIAL && serial < END_OF_9999)) return undefined;
  const isSpan =
    kind === 'duration' || (kind === 'time' ? serial < 1 : system === 1900 && serial >= 0 && serial < 1);
  const ms = Math.round((isSpan ? Math.abs(serial) : serial) * MS_A_DAY);
  const seconds = Math.floor(ms / 1000);
  const fraction = pad(ms - seconds * 1000, 3).replace(/0+$/, '');
  if (isSpan) return (serial < 0 && ms > 0 ? '-' : '') + momentText({ time: { seconds, fraction } });
  // Excel counts a 29 February 1900. Only other spreadsheets have dates before 1900, and they do not.
  const isEarly = system === 1900 && serial >= 0 && serial < FIRST_SURE_SERIAL;
  const epoch = EPOCH_SERIAL[system] - (isEarly ? 1 : 0);
  const moment = momentOfEpochSecond(seconds - epoch * SECONDS_A_DAY, fraction);
  if (isEarly && serial >= FIRST_SURE_SERIAL - 1) moment.date = { year: 1900, month: 2, day: 29 };
  return momentText(kind === 'date' && ms % MS_A_DAY === 0 ? { date: moment.date } : moment);
}

export function kindOfBuiltInFormat(id: number): CellKind {
  const within = (...ranges: [number, number][]) => ranges.some(([from, to]) => id >= from && id <= to);
  if (id === 22) return 'timestamp';
  if (id === 46) return 'duration';
  if (within([18, 21], [32, 33], [45, 47])) return 'time';
  return within([14, 17], [27, 36], [50, 58], [71, 81]) ? 'date' : 'number';
}

export function kindOfFormat(code: string): CellKind {
  if (/\[(h+|m+|s+)\]/i.test(code)) return 'duration';
  const letters = code.replace(/"[^"]*"|[\\_*].|\[[^\]]*\]|General|AM\/PM|A\/P/gi, '');
  const hasTime = /[hs]/i.test(letters);
  if (/[yd]/i.test(letters)) return hasTime ? 'timestamp' : 'date';
  if (hasTime) return 'time';
  return /m/i.test(letters) ? 'date' : 'number';
}
