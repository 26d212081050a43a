import type { Cell, Column } from '../../data/columns.ts';
import { booleanParameter, newSetting, setting, textParameter } from '../parameters.ts';
import {
  SAMPLE_ROWS,
  countNames,
  cutToWidth,
  findLayout,
  keepsEmptyRows,
  statedHeaderRow,
} from '../reading/grid.ts';
import { refuseDoubt, reportLayout } from '../reading/layout-notices.ts';
import { RowGatherer } from '../reading/row-gatherer.ts';
import { BadFile, type PlacedBatch, type Reading, type Table } from '../reading/table.ts';
import { extentOf } from '../reading/titles.ts';
import { legalSheetName } from './package-parts.ts';
import { PointedCells, type SheetRow } from './pointed-cells.ts';

/** A sheet of one column and no more rows than this may be a cover. */
const COVER_ROWS = 5;

export interface Sheet {
  name: string;
  /** The rows that the file holds, a run of them at a time. */
  rows(): AsyncIterable<SheetRow[]> | Iterable<SheetRow[]>;
  /** Set in a workbook of ours, once its first rows are read. */
  columns?: Column[];
}

/** The sheet that `sheetname` names, else the dataset's, else the first that names the most of the table's columns. */
export async function sheetTable(reading: Reading, sheets: Sheet[]): Promise<Table> {
  const { file, settings } = reading;
  const sampled = SAMPLE_ROWS + (statedHeaderRow(settings) ?? 0);
  const wanted = textParameter(settings, 'sheetname');
  if (wanted !== undefined) {
    const sheet = sheets.find(({ name }) => name.toLowerCase() === legalSheetName(wanted).toLowerCase());
    if (sheet) return tableOf(reading, sheet, await sampleOf(sheet, sampled));
    const names = sheets.map(({ name }) => name).join(', ');
    throw new BadFile(file.name, `it has no sheet ${wanted}, only ${names}. Correct ${setting('sheetname')}`);
  }
  const own = reading.dataset && legalSheetName(reading.dataset).toLowerCase();
  const isOwn = ({ name }: Sheet): boolean => name.toLowerCase() === own;
  let best = { sheet: { name: '', rows: () => [] } as Sheet, sample: [] as Cell[][], score: -1 };
  let filled = 0;
  let firstWide: Sheet | undefined;
  for (const sheet of sheets) {
    const sample = await sampleOf(sheet, sampled);
    if (sample.length === 0) continue;
    filled++;
    if (sample.some((row) => extentOf(row) > 1)) firstWide ??= sheet;
    const score = isOwn(sheet)
      ? Infinity
      : Math.max(...sample.map((row) => countNames(row, reading.targetColumns)));
    if (score > best.score) best = { sheet, sample, score };
  }
  const { sheet, sample, score } = best;
  const mayBeCover = firstWide !== sheet && sample.filter((row) => extentOf(row) > 0).length <= COVER_ROWS;
  if (score === 0 && firstWide && mayBeCover) {
    throw new BadFile(
      file.name,
      `the sheet ${sheet.name} may be the data, or a cover for the sheet ${firstWide.name}. ` +
        `Set sheetname=${sheet.name} or ${newSetting(settings, `sheetname=${firstWide.name}`)}`,
    );
  }
  if (filled > 1) {
    reading.warn(
      `${file.name}: only the sheet ${sheet.name} is read. To read another, set ${newSetting(settings, 'sheetname')}.`,
    );
  }
  return tableOf(reading, sheet, sample);
}

/** The first rows, by their number, all as wide as the widest. */
async function sampleOf(sheet: Sheet, mostRows: number): Promise<Cell[][]> {
  const rows: SheetRow[] = [];
  for await (const run of sheet.rows()) {
    for (const row of run) if (rows.length < mostRows && extentOf(row.cells) > 0) rows.push(row);
    if (rows.length === mostRows || sheet.columns) break;
  }
  const width = Math.max(0, ...rows.map(({ cells }) => extentOf(cells)));
  const last = Math.min(rows.at(-1)?.number ?? 0, 10 * mostRows);
  const byNumber = new Map(rows.map(({ number, cells }) => [number, cells]));
  const sample = Array.from({ length: last }, (_, index) => byNumber.get(index + 1) ?? []);
  if (sheet.columns) return [sheet.columns.map(({ name }) => name)];
  return sample.map((cells) => (cells.length === 0 ? cells : cutToWidth(cells, width, String)));
}

function tableOf(reading: Reading, { name, columns, ...sheet }: Sheet, sample: Cell[][]): Table {
  const ours = columns !== undefined;
  const firstRowIsData =
    reading.settings.legacyClass || ours ? false : booleanParameter(reading.settings, 'firstrow');
  const header = firstRowIsData === undefined ? undefined : !firstRowIsData;
  // A table need not start in column A.
  const margin = Math.min(
    ...sample.filter((row) => extentOf(row) > 0).map((row) => row.findIndex((cell) => cell !== null)),
  );
  const indent = Number.isFinite(margin) && header !== false ? margin : 0;
  const layout = findLayout(
    sample.map((row) => row.slice(indent)),
    { header, headerRow: statedHeaderRow(reading.settings), ours, targetColumns: reading.targetColumns },
  );
  const place = (row: number) => `${reading.file.name}, sheet ${name}, row ${row}`;
  refuseDoubt(reading, layout, place);
  reportLayout(reading, layout, header);
  const { names, positional, skip } = layout;
  const keepsEmpty = keepsEmptyRows(reading, ours);
  const pointed = new PointedCells();

  async function* scan(numeric: boolean[] = []): AsyncIterable<PlacedBatch> {
    const rows = new RowGatherer();
    const isNumeric = (column: number) => numeric[column - indent] === true;
    for await (const run of sheet.rows()) {
      for (const row of run) {
        const { number, cells } = row;
        const empty = ours ? cells.length === 0 : extentOf(cells) === 0;
        if (number <= skip || (empty && !(keepsEmpty && names.length > 0))) continue;
        if (extentOf(cells.slice(0, indent)) > 0)
          throw new BadFile(`${place(number)}, column 1`, 'a value lies left of the table');
        const spelt = ours ? cells : pointed.cellsOf(row, isNumeric);
        rows.add(
          cutToWidth(spelt.slice(indent), names.length, () => place(number)),
          number,
        );
        if (rows.isFull) yield rows.take();
      }
    }
    yield rows.take();
  }
  return {
    names,
    positional,
    columns,
    ours,
    decimalMark: 'point',
    spellsPoints: (column) => pointed.hasText(column + indent),
    blankIsNull: true,
    doubles: !ours,
    scan,
    place,
  };
}
