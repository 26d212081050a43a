import type { Cell, Column } from '../../data/columns.ts';
import type { FormatSettings } from '../../config/model.ts';
import { plural } from '../../data/wording.ts';
import { badParameter, booleanParameter, newSetting, textParameter } from '../parameters.ts';
import { looseName, madeUpName } from './names.ts';
import { BadFile, type Reading } from './table.ts';
import {
  differsFromRest,
  extentOf,
  filledRowAbove,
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
  /** Why the file cannot be read in this way until the user says so. */
  doubt?: Doubt;
}

const NO_TABLE: GridLayout = { names: [], positional: false, skip: 0, titles: 0 };

export interface NumberedRow {
  number: number;
  cells: Cell[];
}

type Doubt =
  | { kind: 'no header' | 'names as data' | 'odd first row'; number: number }
  | { kind: 'second header'; number: number; next: number }
  | {
      kind: 'data above' | 'two headers' | 'data as header';
      above: NumberedRow;
      header: NumberedRow;
      /** `headerrow` alone would raise the next doubt. */
      needsInsisting?: boolean;
    };

export interface GridFacts {
  /** Undefined when the file must tell. */
  header: boolean | undefined;
  /** The header's line or row, from 1, if the user states it. */
  headerRow?: number;
  /** The first line or row of data, if the user states it. */
  dataRow?: number;
  /** The first row is the header, to the letter. */
  ours: boolean;
  /** A sidecar gave `targetColumns`, so a row that does not name them is data. */
  described?: boolean;
  targetColumns: Column[];
}

export function statedRows(settings: FormatSettings): Pick<GridFacts, 'headerRow' | 'dataRow'> {
  const [headerRow, dataRow] = (['headerrow', 'datarow'] as const).map((name) => {
    const value = textParameter(settings, name);
    if (value === undefined) return undefined;
    if (/^[1-9]\d*$/.test(value) && Number(value) <= LAST_HEADER_ROW) return Number(value);
    throw badParameter(name, value, `write the number of a line, from 1 to ${LAST_HEADER_ROW}`);
  });
  if (headerRow !== undefined && booleanParameter(settings, 'firstrow'))
    throw badParameter(
      'headerrow',
      `${headerRow}`,
      'firstrow=true says that there is no header. Remove one of them',
    );
  return { headerRow, dataRow };
}

/** `numbers` are the lines on which the rows begin, where a row may take several. */
export function findLayout(
  sample: Cell[][],
  facts: GridFacts,
  numbers = sample.map((_, index) => index + 1),
): GridLayout {
  const layout = findHeader(sample, facts, numbers);
  const { dataRow, ours } = facts;
  if (dataRow === undefined || ours) return layout;
  const above = numbers.filter((number) => number < dataRow).length;
  const skip = above + (above === numbers.length ? dataRow - 1 - (numbers.at(-1) ?? 0) : 0);
  const isSettled = layout.doubt?.kind === 'second header' || layout.doubt?.kind === 'names as data';
  return { ...layout, skip: Math.max(layout.skip, skip), doubt: isSettled ? undefined : layout.doubt };
}

function findHeader(
  sample: Cell[][],
  { header, headerRow, ours, described, targetColumns }: GridFacts,
  numbers: number[],
): GridLayout {
  const first = sample.findIndex((row) => extentOf(row) > 0);
  const isStated = headerRow !== undefined && !ours;
  if (header === false && !isStated) {
    const row = sample[Math.max(first, 0)] ?? [];
    const isNamed = !ours && !described && first >= 0 && countNames(row, targetColumns) === extentOf(row);
    return {
      ...headerless(row.length, 0),
      doubt: isNamed ? { kind: 'names as data', number: numbers[first]! } : undefined,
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
  if (header === undefined && matched === undefined && isData) {
    const isOdd = !ours && !described && differsFromRest(sample, index);
    const doubt = isOdd ? ({ kind: 'odd first row', number: numbers[index]! } as const) : undefined;
    return { ...headerless(row.length, ours ? 0 : index), doubt };
  }
  const layout = headedBy(sample, index, ours);
  if (!ours && targetColumns.length === 0 && isUnlikeRest(sample, index + 1))
    layout.doubt = { kind: 'second header', number: numbers[index + 1]!, next: numbers[index + 2]! };
  if (index === first) return layout;
  const doubted = (kind: 'data above' | 'two headers', above: number): GridLayout => {
    const numbered = (at: number) => ({ number: numbers[at]!, cells: sample[at]! });
    const needsInsisting =
      !header && targetColumns.length === 0 && fullHeaderAbove(sample, index) !== undefined;
    return { ...layout, doubt: { kind, above: numbered(above), header: numbered(index), needsInsisting } };
  };
  if (matched !== undefined)
    return hasDataAbove(sample, index) ? doubted('data above', filledRowAbove(sample, index)) : layout;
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
export function cutToWidth(row: Cell[], width: number, place: () => string, advice = () => ''): Cell[] {
  if (row.length === width) return row;
  const extent = extentOf(row);
  if (extent <= width) return Array.from({ length: width }, (_, index) => row[index] ?? null);
  if (width === 0) throw new BadFile(place(), 'too many empty rows come before the first value. Remove them');
  const fault = `the row has ${plural(extent, 'field')}, and the file has ${plural(width, 'column')}`;
  throw new BadFile(
    `${place()}, column ${width + 1}`,
    `${fault}. Name the column, or quote the value${advice()}`,
  );
}
