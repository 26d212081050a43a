import { PLAIN_TEXT, type Attributes } from '../xml/parser.ts';
import { decodeCellText } from './cell-text.ts';

/** After `r` may come any other attributes, each once. */
const ROW_START = /<row r="(\d+)"(?: (?!r=)([a-z][\w:]*)="[\w:.]*"(?![^>]* \2=))*>/y;
const CELL = new RegExp(
  String.raw`<c r="([A-Z]+\d+)"(?: s="(\d+)")?(?: t="(\w+)")?` +
    `(?:/>|><v>(${PLAIN_TEXT})</v></c>|><is><t(?: xml:space="preserve")?>(${PLAIN_TEXT})</t></is></c>)`,
  'y',
);
export const ROW_END = '</row>';

export interface RowHandler {
  openRow(attributes: Attributes): void;
  openCell(attributes: Attributes): void;
  closeCell(value: string | undefined): void;
  closeRow(): void;
}

/** Reads a row as spreadsheets spell one that has no formula, entity or mixed fonts. Any other is left unclosed. */
export function readPlainRow(xml: string, start: number, handler: RowHandler): number | undefined {
  ROW_START.lastIndex = start;
  const row = ROW_START.exec(xml);
  if (!row) return undefined;
  handler.openRow({ r: row[1]! });
  let at = (CELL.lastIndex = ROW_START.lastIndex);
  for (let cell; (cell = CELL.exec(xml)); at = CELL.lastIndex) {
    handler.openCell({ r: cell[1]!, s: cell[2]!, t: cell[3]! });
    handler.closeCell(cell[5] === undefined ? cell[4] : decodeCellText(cell[5]));
  }
  if (!xml.startsWith(ROW_END, at)) return undefined;
  handler.closeRow();
  return at + ROW_END.length;
}
