import type { Cell } from '../../data/columns.ts';
import { newSetting, setting, textParameter } from '../parameters.ts';
import { countNames } from '../reading/grid.ts';
import { joinTables } from '../reading/joined-tables.ts';
import { BadFile, type Reading, type Table } from '../reading/table.ts';
import { extentOf, looksLikeData } from '../reading/titles.ts';
import { ALL_SHEETS, legalSheetName } from './package-parts.ts';
import { sampleOf, sheetTable, type Sheet } from './sheet-table.ts';

/** A sheet of one column and no more rows than this may be a cover. */
const COVER_ROWS = 5;

interface Sampled {
  sheet: Sheet;
  sample: Cell[][];
  /** The most of the table's columns that one row names. */
  score: number;
}

/** The sheet that `sheetname` names, else the dataset's, else the one that names the most of the table's columns. */
export async function workbookTable(reading: Reading, sheets: Sheet[]): Promise<Table> {
  const { file, settings } = reading;
  const wanted = textParameter(settings, 'sheetname');
  if (wanted !== undefined && wanted !== ALL_SHEETS) {
    const sheet = sheets.find((each) => isCalled(each, wanted));
    if (sheet) return sheetTable(reading, sheet, await sampleOf(reading, sheet));
    const names = sheets.map(({ name }) => name).join(', ');
    throw new BadFile(file.name, `it has no sheet ${wanted}, only ${names}. Correct ${setting('sheetname')}`);
  }
  const filled: Sampled[] = [];
  for (const sheet of sheets.toSorted((one, other) => Number(one.hidden) - Number(other.hidden))) {
    const sample = await sampleOf(reading, sheet);
    const score = Math.max(...sample.map((row) => countNames(row, reading.targetColumns)));
    if (sample.length > 0) filled.push({ sheet, sample, score });
  }
  if (filled.length === 0) return sheetTable(reading, { name: '', rows: () => [] }, []);
  const visible = filled.filter(({ sheet }, index) => !sheet.hidden || index === 0);
  if (wanted === ALL_SHEETS) return allSheets(reading, visible);

  const own = filled.find(({ sheet }) => reading.dataset !== undefined && isCalled(sheet, reading.dataset));
  const best = own ?? filled.reduce((one, other) => (other.score > one.score ? other : one));
  const isPicked = own !== undefined || best.score > 0;
  const rival = visible.find(
    (other) => other !== best && (mayContinue(best, other) || (!isPicked && !mayBeCover(other))),
  );
  if (rival) {
    const [one, other] = [best.sheet.name, rival.sheet.name];
    throw new BadFile(
      file.name,
      `the rows may be in the sheet ${one}, in ${other}, or in both. ` +
        `Set sheetname=${one} or ${newSetting(settings, `sheetname=${other}`)}. sheetname=${ALL_SHEETS} reads all sheets`,
    );
  }
  if (filled.length > 1) {
    reading.warn(
      `${file.name}: only the sheet ${best.sheet.name} is read. To read another, set ${newSetting(settings, 'sheetname')}.`,
    );
  }
  return sheetTable(reading, best.sheet, best.sample);
}

function isCalled({ name }: Sheet, wanted: string): boolean {
  return name.toLowerCase() === legalSheetName(wanted).toLowerCase();
}

function mayBeCover({ sample }: Sampled): boolean {
  const extents = sample.map(extentOf).filter((extent) => extent > 0);
  return (
    extents.length <= COVER_ROWS &&
    extents.every((extent) => extent === 1) &&
    !sample.flat().some(looksLikeData)
  );
}

/** Whether the other sheet has the same columns, as when there is one for each month. */
function mayContinue(best: Sampled, other: Sampled): boolean {
  if (best.score > 0) return other.score >= best.score;
  const widest = ({ sample }: Sampled): string =>
    sample.reduce((one, row) => (extentOf(row) > extentOf(one) ? row : one)).join();
  return widest(best) === widest(other);
}

function allSheets(reading: Reading, sheets: Sampled[]): Promise<Table> {
  const tables = new Map(sheets.map(({ sheet, sample }) => [sheet.name, sheetTable(reading, sheet, sample)]));
  return joinTables(
    [...tables.keys()],
    async (name) => tables.get(name)!,
    `Name one as ${setting('sheetname')}`,
  );
}
