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
  const fault = (number: number, text: string, last: string): BadFile =>
    new BadFile(place(number), `${text} ${newSetting(settings, last)}`);
  switch (doubt.kind) {
    case 'no header':
      throw new BadFile(place(doubt.number), `no header begins here. Correct ${setting('headerrow')}`);
    case 'names as data':
      throw fault(
        doubt.number,
        `this row names the table's columns. If it is data, set datarow=${doubt.number}. If it is the header, set`,
        'firstrow=false',
      );
    case 'odd first row':
      throw fault(
        doubt.number,
        'this row has a number or date, but is unlike the rows below it. If it is data, set firstrow=true. If it is the header, set',
        'firstrow=false',
      );
    case 'second header':
      throw fault(
        doubt.number,
        `this row is unlike the rows below it. If it is data, set datarow=${doubt.number}. If it holds units or notes, ` +
          `set datarow=${doubt.next}. If it is the header, set`,
        `headerrow=${doubt.number};firstrow=false`,
      );
  }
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
  const asTitle = `set ${newSetting(settings, `headerrow=${header.number}${doubt.needsInsisting ? ';firstrow=false' : ''}`)}`;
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

export function reportTitles({ file, settings, warn }: Reading, { titles, names }: GridLayout): void {
  if (titles === 0) return;
  warn(
    `${file.name}: skipped ${plural(titles, 'title row')} above the header, which begins ` +
      `${beginningOf(names)}. If the header is another row, set ${newSetting(settings, 'headerrow')}.`,
  );
}
