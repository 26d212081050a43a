import { read, set_cptable, type CellObject, type WorkBook } from '@e965/xlsx';
import * as codePages from '@e965/xlsx/dist/cpexcel.full.mjs';
import type { Cell } from '../../data/columns.ts';
import { messageOf } from '../../data/errors.ts';
import { headOf } from '../reading/head.ts';
import { LIMITS } from '../reading/limits.ts';
import { BadFile, type Reading, type Table } from '../reading/table.ts';
import { paddedDigits, withZeros } from './padded-numbers.ts';
import { noteNumberCell, type SheetRow } from './pointed-cells.ts';
import { kindOfFormat, serialText, type DateSystem } from './serial-dates.ts';
import { workbookTable } from './sheet-choice.ts';

set_cptable(codePages);

/** The old binary workbook is read whole. Its sheets end at 65,536 rows. */
export async function openTable(reading: Reading): Promise<Table> {
  const { name } = reading.file;
  const { bytes, complete } = await headOf(reading.file.open(), LIMITS.xlsBytes);
  if (!complete)
    throw new BadFile(
      name,
      `it is over the limit of ${LIMITS.xlsBytes >> 20} MiB for .xls. Save it as .xlsx`,
    );
  let workbook: WorkBook;
  try {
    workbook = read(bytes, { dense: true, cellNF: true, cellFormula: false, cellHTML: false });
  } catch (error) {
    throw new BadFile(name, `the workbook is damaged or has a password (${messageOf(error)})`, error);
  }
  const system = workbook.Workbook?.WBProps?.date1904 ? 1904 : 1900;
  const sheets = workbook.SheetNames.map((sheetName, index) => {
    const data = (workbook.Sheets[sheetName]?.['!data'] ?? []) as (CellObject[] | undefined)[];
    const hidden = Boolean(workbook.Workbook?.Sheets?.[index]?.Hidden);
    return { name: sheetName, hidden, rows: () => rowsOf(data, system) };
  });
  return workbookTable(reading, sheets);
}

function* rowsOf(data: (CellObject[] | undefined)[], system: DateSystem): Iterable<SheetRow[]> {
  for (const [index, cells] of data.entries()) {
    if (!cells) continue;
    const row = { number: index + 1, cells: Array.from(cells, (cell) => cellOf(cell, system)) };
    for (const [column, cell] of cells.entries()) if (cell?.t === 'n') noteNumberCell(row, column);
    yield [row];
  }
}

function cellOf(cell: CellObject | undefined, system: DateSystem): Cell {
  if (cell?.v === undefined || cell.v === '') return null;
  if (cell.t === 'e') return cell.w ?? '#N/A';
  if (typeof cell.v !== 'number') return String(cell.v);
  const code = String(cell.z ?? '');
  return serialText(cell.v, kindOfFormat(code), system) ?? withZeros(String(cell.v), paddedDigits(code));
}
