import type { Cell, Column } from '../../data/columns.ts';
import { booleanParameter, setting } from '../parameters.ts';
import { readMoment } from '../values/loose-moments.ts';
import { readNumber } from '../values/loose-numbers.ts';
import { looseName, madeUpName } from './names.ts';
import { BadFile, type Reading } from './table.ts';

/** How many rows are looked at to find the header. */
export const SAMPLE_ROWS = 100;
const NAMES_SHOWN = 3;

/** Where the table lies in a text file or a sheet. */
export interface GridLayout {
  names: string[];
  positional: boolean;
  /** The rows before the first row of data. */
  skip: number;
  /** Rows with text in them that come before the header. */
  titles: number;
}

export interface GridFacts {
  /** Undefined when the file must tell. */
  header: boolean | undefined;
  /** The first row is the header, to the letter. */
  ours: boolean;
  /** A sidecar gave `targetColumns`, so a row that does not name them is data. */
  described?: boolean;
  targetColumns: Column[];
}

export function isBlank(cell: Cell | undefined): boolean {
  return !cell?.trim();
}

/** The number of cells up to the last that holds something. */
export function extentOf(row: Cell[]): number {
  return row.findLastIndex((cell) => !isBlank(cell)) + 1;
}

export function findLayout(
  sample: Cell[][],
  { header, ours, described, targetColumns }: GridFacts,
): GridLayout {
  const first = sample.findIndex((row) => extentOf(row) > 0);
  if (header === false) return headerless(sample[Math.max(first, 0)]?.length ?? 0, 0);
  if (first < 0) return { names: [], positional: false, skip: 0, titles: 0 };
  const matched = rowOfNames(ours || described ? sample.slice(0, first + 1) : sample, targetColumns);
  const index = matched ?? (ours || described ? first : rowBelowTitles(sample, first));
  const row = sample[index]!;
  const isData = described || (ours ? row.slice(0, 1) : row).some(looksLikeData);
  if (header === undefined && matched === undefined && isData)
    return headerless(row.length, ours ? 0 : index);
  const width = Math.max(...sample.slice(index).map((each) => Math.min(extentOf(each), row.length)));
  const names = row.slice(0, width).map((cell, column) => (ours ? cell : cell?.trim()) || madeUpName(column));
  const titles = sample.slice(0, index).filter((each) => extentOf(each) > 0).length;
  return { names, positional: false, skip: index + 1, titles };
}

function headerless(width: number, skip: number): GridLayout {
  return {
    names: Array.from({ length: width }, (_, index) => madeUpName(index)),
    positional: true,
    skip,
    titles: 0,
  };
}

export function countNames(row: Cell[], targets: Column[]): number {
  const names = new Set(targets.map(({ name }) => looseName(name)));
  return row.filter((cell) => cell !== null && names.delete(looseName(cell))).length;
}

/** The first row that names the most of the target's columns, if it is mostly such names. */
function rowOfNames(sample: Cell[][], targets: Column[]): number | undefined {
  const counts = sample.map((row) => countNames(row, targets));
  const most = Math.max(...counts);
  const index = counts.indexOf(most);
  const row = sample[index]!;
  // One value may equal a column's name by chance, and the rows above it are then data too.
  const standsOut = () =>
    !row.some(looksLikeData) &&
    sample.slice(0, index).every((above) => extentOf(above) < Math.max(extentOf(row), 2));
  const isHeader = most * 2 >= row.filter((cell) => !isBlank(cell)).length && (most > 1 || standsOut());
  return most > 0 && isHeader ? index : undefined;
}

/** Titles are much shorter than the header, or are set off from it by an empty row. */
function rowBelowTitles(sample: Cell[][], first: number): number {
  const extents = sample.map(extentOf);
  let widestAbove = extents[first]!;
  for (let index = first + 1; index < sample.length; index++) {
    const extent = extents[index]!;
    if (extent <= widestAbove) continue;
    const setOff = extents[index - 1] === 0;
    const below = extents.slice(index + 1).filter((each) => each > 0);
    const headsRows =
      below.length === 0 ? setOff : below.filter((each) => each > widestAbove).length * 2 >= below.length;
    if ((setOff || widestAbove * 2 <= extent) && headsRows && !sample[index]!.some(looksLikeData))
      return index;
    widestAbove = extent;
  }
  return first;
}

/** A year may well be the name of a column. */
function looksLikeData(cell: Cell): boolean {
  const text = cell?.trim() ?? '';
  if (/^(19|20)\d\d$/.test(text)) return false;
  return readNumber(text, false).some(Boolean) || readMoment(text, false).some(Boolean);
}

export function reportLayout({ file, warn }: Reading, layout: GridLayout, header: boolean | undefined): void {
  if (layout.titles > 0) {
    const names = layout.names.slice(0, NAMES_SHOWN).map((name) => JSON.stringify(name));
    warn(
      `${file.name}: skipped ${layout.titles} title row(s) above the header, which begins ${names.join(', ')}. ` +
        'If that is data, name every column in the first row, or create the table first.',
    );
  }
  if (layout.positional && header === undefined) {
    warn(`${file.name}: the first row is read as data. If it is a header, set ${setting('firstrow=false')}.`);
  }
}

export function keepsEmptyRows({ settings }: Reading, ours: boolean): boolean {
  return !(booleanParameter(settings, 'skipempty') ?? !ours);
}

export function emptyRowsWarning(name: string): string {
  return `${name}: skipped empty rows. To load them as rows of NULLs, set ${setting('skipempty=false')}.`;
}

/** Drops the empty cells past the last column, and throws if there is anything else. */
export function cutToWidth(row: Cell[], width: number, place: () => string): Cell[] {
  if (row.length === width) return row;
  const extent = extentOf(row);
  if (extent <= width) return Array.from({ length: width }, (_, index) => row[index] ?? null);
  if (width === 0) throw new BadFile(place(), 'too many empty rows come before the first value. Remove them');
  const fault = `the row has ${extent} fields, and the file has ${width} columns`;
  throw new BadFile(`${place()}, column ${width + 1}`, `${fault}. Name the column, or quote the value`);
}
