import type { Cell, Column } from '../../data/columns.ts';
import type { FormatSettings } from '../../config/model.ts';
import { plural } from '../../data/wording.ts';
import { badParameter, booleanParameter, newSetting, textParameter } from '../parameters.ts';
import { looseName, madeUpName } from './names.ts';
import { BadFile, type Reading } from './table.ts';
import {
  extentOf,
  fullHeaderAbove,
  hasDataAbove,
  isBlank,
  isUnlikeRest,
  looksLikeData,
  rivalHeader,
  rowBelowTitles,
} from './titles.ts';

/** How many rows are looked at to find the header. */
export const SAMPLE_ROWS = 100;
const LAST_HEADER_ROW = 1000;

/** Where the table lies in a text file or a sheet. */
export interface GridLayout {
  names: string[];
  positional: boolean;
  /** The rows before the first row of data. */
  skip: number;
  /** Rows with text in them that come before the header. */
  titles: number;
  /** A row that is loaded as data, though it may belong to the header. */
  oddRow?: { kind: 'names' | 'second header'; number: number };
  /** Why the file cannot be read in this way until the user says so. */
  doubt?: Doubt;
}

const NO_TABLE: GridLayout = { names: [], positional: false, skip: 0, titles: 0 };

export interface NumberedRow {
  number: number;
  cells: Cell[];
}

type Doubt =
  | { kind: 'no header'; number: number }
  | { kind: 'data above' | 'two headers' | 'data as header'; above: NumberedRow; header: NumberedRow };

export interface GridFacts {
  /** Undefined when the file must tell. */
  header: boolean | undefined;
  /** The header's line or row, from 1, if the user states it. */
  headerRow?: number;
  /** The first row is the header, to the letter. */
  ours: boolean;
  /** A sidecar gave `targetColumns`, so a row that does not name them is data. */
  described?: boolean;
  targetColumns: Column[];
}

export function statedHeaderRow(settings: FormatSettings): number | undefined {
  const value = textParameter(settings, 'headerrow');
  if (value === undefined) return undefined;
  if (!/^[1-9]\d*$/.test(value) || Number(value) > LAST_HEADER_ROW)
    throw badParameter(
      'headerrow',
      value,
      `write the number of the header's line, from 1 to ${LAST_HEADER_ROW}`,
    );
  if (booleanParameter(settings, 'firstrow'))
    throw badParameter('headerrow', value, 'firstrow=true says that there is no header. Remove one of them');
  return Number(value);
}

/** `numbers` are the lines on which the rows begin, where a row may take several. */
export function findLayout(
  sample: Cell[][],
  { header, headerRow, ours, described, targetColumns }: GridFacts,
  numbers = sample.map((_, index) => index + 1),
): GridLayout {
  const first = sample.findIndex((row) => extentOf(row) > 0);
  const isStated = headerRow !== undefined && !ours;
  if (header === false && !isStated) {
    const row = sample[Math.max(first, 0)] ?? [];
    const isNamed = !ours && first >= 0 && countNames(row, targetColumns) === extentOf(row);
    return {
      ...headerless(row.length, 0),
      oddRow: isNamed ? { kind: 'names', number: numbers[first]! } : undefined,
    };
  }
  if (first < 0) return NO_TABLE;
  const matched = rowOfNames(ours || described ? sample.slice(0, first + 1) : sample, targetColumns);
  if (isStated) {
    // One setting serves all of a scenario's files, and they need not all have titles.
    const named = countNames(sample[numbers.indexOf(headerRow)] ?? [], targetColumns);
    if (matched === undefined || named >= countNames(sample[matched]!, targetColumns))
      return statedLayout(sample, numbers, headerRow, header === true || targetColumns.length > 0);
  }
  const index = matched ?? (ours || described ? first : rowBelowTitles(sample, first));
  const row = sample[index]!;
  const isData = described || (ours ? row.slice(0, 1) : row).some(looksLikeData);
  if (header === undefined && matched === undefined && isData)
    return headerless(row.length, ours ? 0 : index);
  const layout = headedBy(sample, index, ours);
  if (!ours && targetColumns.length === 0 && isUnlikeRest(sample, index + 1))
    layout.oddRow = { kind: 'second header', number: numbers[index + 1]! };
  if (index === first) return layout;
  const doubted = (kind: 'data above' | 'two headers', above: number): GridLayout => {
    const numbered = (at: number) => ({ number: numbers[at]!, cells: sample[at]! });
    return { ...layout, doubt: { kind, above: numbered(above), header: numbered(index) } };
  };
  if (matched !== undefined) return hasDataAbove(sample, index) ? doubted('data above', index - 1) : layout;
  const named = sample.slice(0, index).findIndex((above) => countNames(above, targetColumns) > 0);
  const rival = named >= 0 ? named : rivalHeader(sample, index);
  return rival === undefined ? layout : doubted('two headers', rival);
}

/** `isSure` if the user insists, or if a table will refuse names that are not its own. */
function statedLayout(sample: Cell[][], numbers: number[], number: number, isSure: boolean): GridLayout {
  const index = numbers.indexOf(number);
  const row = sample[index] ?? [];
  if (extentOf(row) === 0) return { ...NO_TABLE, doubt: { kind: 'no header', number } };
  const layout = { ...headedBy(sample, index, false), titles: 0 };
  const above = isSure ? undefined : fullHeaderAbove(sample, index);
  if (above === undefined) return layout;
  const rows = { above: { number: numbers[above]!, cells: sample[above]! }, header: { number, cells: row } };
  return { ...layout, doubt: { kind: 'data as header', ...rows } };
}

function headedBy(sample: Cell[][], index: number, ours: boolean): GridLayout {
  const row = sample[index]!;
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

export function keepsEmptyRows({ settings }: Reading, ours: boolean): boolean {
  return !(booleanParameter(settings, 'skipempty') ?? !ours);
}

export function emptyRowsWarning({ file, settings }: Reading): string {
  return `${file.name}: skipped empty rows. To load them as rows of NULLs, set ${newSetting(settings, 'skipempty=false')}.`;
}

/** Drops the empty cells past the last column, and throws if there is anything else. */
export function cutToWidth(row: Cell[], width: number, place: () => string): Cell[] {
  if (row.length === width) return row;
  const extent = extentOf(row);
  if (extent <= width) return Array.from({ length: width }, (_, index) => row[index] ?? null);
  if (width === 0) throw new BadFile(place(), 'too many empty rows come before the first value. Remove them');
  const fault = `the row has ${plural(extent, 'field')}, and the file has ${plural(width, 'column')}`;
  throw new BadFile(`${place()}, column ${width + 1}`, `${fault}. Name the column, or quote the value`);
}
