/** What a user is told of the header that was found in a text file or a sheet. */
import type { Cell } from '../../data/columns.ts';
import { plural, shortened } from '../../data/wording.ts';
import { newSetting, setting } from '../parameters.ts';
import type { GridLayout, NumberedRow } from './grid.ts';
import { BadFile, type Reading } from './table.ts';
import { isBlank } from './titles.ts';

const NAMES_SHOWN = 3;
const CHARACTERS_SHOWN = 40;

/** Stops where a guess at the header could lose a row. */
export function refuseDoubt(
  { settings, hiddenColumns = [] }: Reading,
  { doubt }: GridLayout,
  place: (number: number) => string,
): void {
  if (!doubt) return;
  if (doubt.kind === 'no header')
    throw new BadFile(place(doubt.number), `no header begins here. Correct ${setting('headerrow')}`);
  const { above, header } = doubt;
  // Which column a value belongs to is not known yet, so any may be a hidden one.
  const shown = ({ cells }: NumberedRow) => (hiddenColumns.length > 0 ? '' : ` (${beginningOf(cells)})`);
  if (doubt.kind === 'data as header') {
    throw new BadFile(
      place(header.number),
      `this row${shown(header)} may be data, since one above it${shown(above)} could be the header. ` +
        `If so, correct ${setting('headerrow')}, or load a file with titles first. If this row is the header, add firstrow=false`,
    );
  }
  const asTitle = `set ${newSetting(settings, `headerrow=${header.number}`)}`;
  throw new BadFile(
    place(above.number),
    doubt.kind === 'data above'
      ? `this row${shown(above)} looks like data, but lies above the header. ` +
          `If it is data, move the header to the top. If it is a title, ${asTitle}`
      : `this row${shown(above)} may be the header, or a title above the header${shown(header)}. ` +
          `If it is the header, set headerrow=${above.number}. If it is a title, ${asTitle}`,
  );
}

function beginningOf(cells: Cell[]): string {
  const texts = cells.filter((cell) => !isBlank(cell)).slice(0, NAMES_SHOWN);
  return texts.map((text) => JSON.stringify(shortened(text!.trim(), CHARACTERS_SHOWN))).join(', ');
}

export function reportLayout(reading: Reading, layout: GridLayout, header: boolean | undefined): void {
  const { file, settings, warn } = reading;
  if (layout.oddRow) {
    const { kind, number } = layout.oddRow;
    warn(
      kind === 'names'
        ? `${file.name}: row ${number} names the table's columns, but is loaded as data. If it is a header, set ${newSetting(settings, 'firstrow=false')}.`
        : `${file.name}: row ${number} is loaded as data, but is unlike the rows below it, so their columns become text. If it holds units or more names, delete it from the table, and leave it out of later files.`,
    );
  }
  if (layout.titles > 0) {
    warn(
      `${file.name}: skipped ${plural(layout.titles, 'title row')} above the header, which begins ` +
        `${beginningOf(layout.names)}. If the header is another row, set ${newSetting(settings, 'headerrow')}.`,
    );
  }
  if (layout.positional && header === undefined) {
    warn(
      `${file.name}: the first row is read as data. If it is a header, set ${newSetting(settings, 'firstrow=false')}.`,
    );
  }
}
