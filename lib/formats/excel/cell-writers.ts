import type { Column } from '../../data/columns.ts';
import { parseMoment } from '../../data/moment.ts';
import type { FileContent } from '../format.ts';
import { fitsDouble } from '../values/doubles.ts';
import { encodeCellText } from './cell-text.ts';
import { STYLES } from './package-parts.ts';
import { serialOf } from './serial-dates.ts';

export const MOST_CELL_CHARACTERS = 32_767;

/** Gives the rest of a `c` element, after its reference. */
export type CellWriter = (text: string) => string;

/** An inline string is never a formula, whatever it starts with. */
export function textCell(text: string): string {
  return ` t="inlineStr"><is><t${text === text.trim() ? '' : ' xml:space="preserve"'}>${encodeCellText(text)}</t></is>`;
}

export function cellWriter({ name, type: { kind } }: Column, { dataset, warn }: FileContent): CellWriter {
  switch (kind) {
    case 'boolean':
      return (text) => ` t="b"><v>${text === 't' ? 1 : 0}</v>`;
    case 'integer':
    case 'decimal':
      return (text) => {
        const fits = text.length <= 15 ? /\d$/.test(text) : fitsDouble(Buffer.from(text), 0, text.length);
        return fits ? `><v>${text}</v>` : textCell(text);
      };
    case 'float':
      return (text) => (/\d$/.test(text) ? `><v>${text}</v>` : textCell(text));
    case 'date':
    case 'time':
    case 'timestamp':
      return (text) => {
        const moment = parseMoment(text);
        const serial = moment && serialOf(moment);
        return serial === undefined ? textCell(text) : ` s="${STYLES[kind]}"><v>${serial}</v>`;
      };
    default:
      return (text) => {
        if (text.length > MOST_CELL_CHARACTERS) {
          warn(
            `${dataset}: column ${name} has values over ${MOST_CELL_CHARACTERS} characters. They are written whole, but Excel cuts them.`,
          );
        }
        return textCell(text);
      };
  }
}
