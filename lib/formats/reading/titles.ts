import type { Cell } from '../../data/columns.ts';
import { readMoment } from '../values/loose-moments.ts';
import { readNumber } from '../values/loose-numbers.ts';

const YEAR = /^(19|20)\d\d$/;
const NO_VALUE = /^(|-+|\?+|#?n\/?a|n\.a\.|null|\\N|nan|none|nil|unknown|missing|tb[acd])$/i;
/** One word with a digit or `@` in it, such as an id or a mail address, or a boolean. */
const CODE = /^(?=.*[\d@])\S+$|^(true|false)$/i;
const COMMENT = /^(#|\/\/) ?\p{L}/u;
const DATED_WORDS = /\p{L} .*\b(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})/u;
const TOTALS = /^((grand )?totals?|sum|summe|gesamt|totaal|totale):?$/i;
/** Allows for a footer or a stray word. */
const MOST_OF_A_COLUMN = 0.9;
/** One odd cell, such as `retired` above ages, is common in data. Two in one row, above several values, are not. */
const STRONG_EVIDENCE = { columns: 2, values: 3 };
/** More rows of several cells above the header may be a table of their own. */
const MOST_WIDE_TITLES = 2;
const SOME_EVIDENCE = { columns: 1, values: 1 };

export function isBlank(cell: Cell | undefined): boolean {
  return !cell?.trim();
}

/** The number of cells up to the last that holds something. */
export function extentOf(row: Cell[]): number {
  return row.findLastIndex((cell) => !isBlank(cell)) + 1;
}

/** A year may well be the name of a column. */
export function looksLikeData(cell: Cell | undefined): boolean {
  const text = cell?.trim() ?? '';
  return !YEAR.test(text) && isValue(text, false);
}

function isValue(text: string, known = true): boolean {
  return readNumber(text, known).some(Boolean) || readMoment(text, known).some(Boolean);
}

/** The header is the first row that is about as wide as the rows below it. Titles and notes are narrower. */
export function rowBelowTitles(sample: Cell[][], first: number): number {
  const extents = sample.map(extentOf);
  let header = first;
  let widestAbove = extents[first]!;
  for (let index = first + 1; index < sample.length; index++) {
    const extent = extents[index]!;
    if (extent <= widestAbove) continue;
    const setOff = extents[index - 1] === 0;
    const below = extents.slice(index + 1).filter((each) => each > 0);
    const headsRows =
      below.length === 0 ? setOff : below.filter((each) => each > widestAbove).length * 2 >= below.length;
    if (headsRows && !sample[index]!.some(looksLikeData)) header = index;
    widestAbove = extent;
  }
  // A comma in a comment makes it as wide as the header.
  let belowComments = header;
  while (COMMENT.test(sample[belowComments]?.[0] ?? '')) belowComments++;
  const isProse = sample[header]!.slice(1).some((cell) => cell?.startsWith(' '));
  return isProse && isUnlikeRest(sample, belowComments) ? belowComments : header;
}

/** Where the rows above `index` may be a short header and data rather than titles, gives that header's row. */
export function rivalHeader(sample: Cell[][], index: number): number | undefined {
  const isFilled = sample.map((row) => extentOf(row) > 0);
  const last = isFilled.lastIndexOf(true, index - 1);
  const rival = isFilled.lastIndexOf(false, last) + 1;
  const header = textsOf(sample[index]!);
  const below = sample
    .slice(index + 1)
    .map(textsOf)
    .filter((row) => row.some(Boolean) && row.join() !== header.join());
  const isDoubleSpaced = isFilled[index + 1] === false && isFilled[index + 2] && !isFilled[index + 3];
  const hasGap = last < index - 1 && !isDoubleSpaced;
  const isWide = sample.slice(rival, index).some((row) => extentOf(row) * 2 > extentOf(header));
  const mayBeNames = !hasGap && (isWide || textsOf(sample[rival]!).every((text) => !/\s/.test(text)));
  const wideRows = sample.slice(0, index).filter((row) => extentOf(row) > 1);
  if (wideRows.length > MOST_WIDE_TITLES) return sample.indexOf(wideRows[0]!);
  if (standsOut(header, below, mayBeNames ? STRONG_EVIDENCE : SOME_EVIDENCE)) return undefined;
  const recurs = below.some((row) => row.some((text, column) => text !== '' && text === header[column]));
  const isSetOff = hasGap && wideRows.length < 2;
  const title = textsOf(sample[rival]!).join(' ');
  return !recurs && (isSetOff || COMMENT.test(title) || DATED_WORDS.test(title)) ? undefined : rival;
}

/** A row above this one that could name all of its columns, with no empty row between. */
export function fullHeaderAbove(sample: Cell[][], index: number): number | undefined {
  const top = sample.slice(0, index).findLastIndex((row) => extentOf(row) === 0) + 1;
  const width = extentOf(sample[index]!);
  const found = sample
    .slice(top, index)
    .findIndex((row) => extentOf(row) >= width && !row.some(looksLikeData));
  return found < 0 ? undefined : top + found;
}

export function filledRowAbove(sample: Cell[][], index: number): number {
  return sample.slice(0, index).findLastIndex((row) => extentOf(row) > 0);
}

/** Whether the last row above a header has its numbers and dates where the row below does, as after a sort. */
export function hasDataAbove(sample: Cell[][], index: number): boolean {
  const [above = [], below = []] = [sample[filledRowAbove(sample, index)], sample[index + 1]];
  const width = extentOf(sample[index]!);
  const isFull =
    above === sample[index - 1] && width > 1 && extentOf(below) > 0 && !above.slice(0, width).some(isBlank);
  return (
    (isFull || above.some(looksLikeData)) &&
    extentOf(above) === width &&
    above.every((cell, column) => looksLikeData(cell) === looksLikeData(below[column]))
  );
}

/** Whether a row has no number or date, and other text where the rows below have them, as a row of units does. */
export function isUnlikeRest(sample: Cell[][], index: number): boolean {
  const [row = [], ...below] = sample.slice(index).map(textsOf);
  const holdsValues = (column: number) => {
    const values = below.map((each) => each[column] ?? '').filter((text) => !NO_VALUE.test(text));
    return values.length > 1 && values.every(looksLikeData);
  };
  return (
    !row.some((text) => isValue(text)) &&
    row.some((text, column) => !NO_VALUE.test(text) && holdsValues(column))
  );
}

/** Whether some column holds only numbers, or only dates, and this row has something else there. */
export function differsFromRest(sample: Cell[][], index: number): boolean {
  const [row = [], ...below] = sample.slice(index).map(textsOf);
  const kindOf = (text: string) =>
    readNumber(text, true).some(Boolean) ? 'number' : isValue(text) ? 'moment' : 'text';
  return row.some((text, column) => {
    const values = below.map((each) => each[column] ?? '').filter((each) => !NO_VALUE.test(each));
    const [kind, other] = new Set(values.map(kindOf));
    return values.length > 1 && !other && kind !== 'text' && !NO_VALUE.test(text) && kind !== kindOf(text);
  });
}

/** Whether a row begins as a spreadsheet's row of totals does. */
export function looksLikeTotals(row: Cell[]): boolean {
  return TOTALS.test(textsOf(row).find(Boolean) ?? '') && row.some(looksLikeData);
}

function textsOf(row: Cell[]): string[] {
  return row.map((cell) => cell?.trim() ?? '');
}

/** Whether enough columns hold numbers, dates or codes, and their cells in this row are of another kind. */
function standsOut(header: string[], below: string[][], least: typeof SOME_EVIDENCE): boolean {
  const namesYears = new Set(header.filter((name) => YEAR.test(name))).size > 1;
  const odd = header.filter((name, column) => {
    const values = below.map((row) => row[column] ?? '').filter((text) => !NO_VALUE.test(text));
    const mostly = (test: (text: string) => boolean) =>
      values.length >= least.values && values.filter(test).length >= values.length * MOST_OF_A_COLUMN;
    if (NO_VALUE.test(name)) return false;
    if (YEAR.test(name)) return namesYears && mostly((text) => looksLikeData(text) && !/^\d{4}$/.test(text));
    if (/\d/.test(name)) return /^\p{L}/u.test(name) && !isValue(name) && mostly((text) => isValue(text));
    return !CODE.test(name) && mostly((text) => isValue(text) || CODE.test(text));
  });
  return odd.length >= least.columns;
}
