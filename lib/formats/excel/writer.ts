import type { FormatSettings } from '../../config/model.ts';
import type { Batches } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { Bytes, FileContent, Format } from '../format.ts';
import { textParameter } from '../parameters.ts';
import { LIMITS } from '../reading/limits.ts';
import { readableBytes } from '../row-size.ts';
import { MARK, storeColumn } from '../stored-columns.ts';
import { datePatterns } from '../values/date-pattern.ts';
import { XML_DECLARATION } from '../xml/escape.ts';
import { zip } from '../zip-writer.ts';
import { columnLetters } from './cell-text.ts';
import { textCell } from './cell-writers.ts';
import { ALL_SHEETS, SHEET_PART, SPREADSHEET_NAMESPACE, STYLES, packageParts } from './package-parts.ts';
import { RowEncoder } from './row-encoder.ts';

/** A sheet's 1,048,576 rows, less the header. */
const MOST_ROWS = 1_048_575;
const ZIP_LEVEL = 1;

export function createFormat(settings: FormatSettings): Format {
  const patterns = datePatterns(settings);
  return {
    extension: 'xlsx',
    maxRows: MOST_ROWS,
    write(content, batches) {
      if (settings.legacyClass === 'ExcelConnector') {
        content.warn(
          'ExcelConnector writes .xlsx workbooks, not .xls. Name ExcelXlsxConnector to silence this.',
        );
      }
      const named = textParameter(settings, 'sheetname');
      const parts = packageParts(
        named === undefined || named === ALL_SHEETS ? content.dataset : named,
        patterns,
      );
      return zip(
        [...parts, { name: SHEET_PART, bytes: readableBytes(content, sheet(content, batches)) }],
        ZIP_LEVEL,
      );
    },
  };
}

async function* sheet(content: FileContent, batches: Batches): Bytes {
  const { dataset, columns } = content;
  if (columns.length > LIMITS.columns)
    throw terminal(`${dataset} has more columns than a sheet holds. Use csv.`);
  const encoder = new RowEncoder(content);
  yield Buffer.from(sheetStart(columns));
  let row = 1;
  for await (const batch of batches) {
    if (row + batch.rowCount > MOST_ROWS + 1) throw terminal(`${dataset} has more rows than a sheet holds.`);
    yield encoder.encode(batch, row + 1);
    row += batch.rowCount;
  }
  yield Buffer.from('</sheetData></worksheet>');
}

/** The types go in a comment, which a spreadsheet drops when a person saves the workbook. */
function sheetStart(columns: Column[]): string {
  const types = Buffer.from(JSON.stringify(columns.map(storeColumn))).toString('base64');
  const header = columns.map(
    ({ name }, index) => `<c r="${columnLetters(index)}1" s="${STYLES.header}"${textCell(name)}</c>`,
  );
  return (
    `${XML_DECLARATION}<!--${MARK} ${types}--><worksheet xmlns="${SPREADSHEET_NAMESPACE}">` +
    `<cols><col min="1" max="${columns.length}" width="20" customWidth="1"/></cols>` +
    `<sheetData><row r="1">${header.join('')}</row>`
  );
}
