import type { Cell, Column } from '../../data/columns.ts';
import { booleanParameter } from '../parameters.ts';
import { SAMPLE_ROWS, cutToWidth, findLayout, keepsEmptyRows, statedRows } from '../reading/grid.ts';
import { refuseDoubt, reportTitles } from '../reading/layout-notices.ts';
import { RowGatherer } from '../reading/row-gatherer.ts';
import { BadFile, type PlacedBatch, type Reading, type Table } from '../reading/table.ts';
import { extentOf } from '../reading/titles.ts';
import { withoutTotals } from '../reading/totals.ts';
import { PointedCells, type SheetRow } from './pointed-cells.ts';

export interface Sheet {
  name: string;
  hidden?: boolean;
  /** The rows that the file holds, a run of them at a time. */
  rows(): AsyncIterable<SheetRow[]> | Iterable<SheetRow[]>;
  /** Set in a workbook of ours, once its first rows are read. */
  columns?: Column[];
}

/** The first rows, by their number, all as wide as the widest. */
export async function sampleOf({ settings }: Reading, sheet: Sheet): Promise<Cell[][]> {
  const mostRows = SAMPLE_ROWS + (statedRows(settings).headerRow ?? 0);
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

export function sheetTable(reading: Reading, { name, columns, ...sheet }: Sheet, sample: Cell[][]): Table {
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
    { header, ...statedRows(reading.settings), ours, targetColumns: reading.targetColumns },
  );
  const place = (row: number) => `${reading.file.name}, sheet ${name}, row ${row}`;
  refuseDoubt(reading, layout, place);
  reportTitles(reading, layout);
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
    scan: ours ? scan : withoutTotals(reading, place, scan),
    place,
  };
}
