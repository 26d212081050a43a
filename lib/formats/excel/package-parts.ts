import type { DatePattern, DatePatterns } from '../values/date-pattern.ts';
import { XML_DECLARATION, escapeAttribute } from '../xml/escape.ts';
import type { ZipEntry } from '../zip-writer.ts';

const SCHEMAS = 'http://schemas.openxmlformats.org';
const RELATIONSHIPS = `${SCHEMAS}/officeDocument/2006/relationships`;
const SPREADSHEET_TYPE = 'application/vnd.openxmlformats-officedocument.spreadsheetml';
const FIRST_CUSTOM_FORMAT = 164;

export const SPREADSHEET_NAMESPACE = `${SCHEMAS}/spreadsheetml/2006/main`;
export const SHEET_PART = 'xl/worksheets/sheet1.xml';
/** Indexes into the cell styles that `packageParts` writes. */
export const STYLES = { header: 1, date: 2, time: 3, timestamp: 4 };

/** All of a one-sheet workbook but the sheet. */
export function packageParts(sheetName: string, patterns: DatePatterns): ZipEntry[] {
  const parts = {
    '[Content_Types].xml':
      `<Types xmlns="${SCHEMAS}/package/2006/content-types">` +
      '<Default Extension="rels" ContentType="application/vnd.openxmlformats-package.relationships+xml"/>' +
      '<Default Extension="xml" ContentType="application/xml"/>' +
      `<Override PartName="/xl/workbook.xml" ContentType="${SPREADSHEET_TYPE}.sheet.main+xml"/>` +
      `<Override PartName="/xl/styles.xml" ContentType="${SPREADSHEET_TYPE}.styles+xml"/>` +
      `<Override PartName="/${SHEET_PART}" ContentType="${SPREADSHEET_TYPE}.worksheet+xml"/></Types>`,
    '_rels/.rels': relationships({ officeDocument: 'xl/workbook.xml' }),
    'xl/workbook.xml':
      `<workbook xmlns="${SPREADSHEET_NAMESPACE}" xmlns:r="${RELATIONSHIPS}"><sheets>` +
      `<sheet name="${escapeAttribute(legalSheetName(sheetName))}" sheetId="1" r:id="rId1"/></sheets></workbook>`,
    'xl/_rels/workbook.xml.rels': relationships({ worksheet: 'worksheets/sheet1.xml', styles: 'styles.xml' }),
    'xl/styles.xml': styles(patterns),
  };
  return Object.entries(parts).map(([name, xml]) => ({ name, bytes: XML_DECLARATION + xml }));
}

/** As `sheetname`. No sheet can be called so. */
export const ALL_SHEETS = '*';

export function legalSheetName(name: string): string {
  return name.slice(0, 31).replace(/[\\/?*[\]:]|^'|'$/g, '_') || 'Sheet1';
}

function relationships(targets: Record<string, string>): string {
  const elements = Object.entries(targets).map(
    ([type, target], index) =>
      `<Relationship Id="rId${index + 1}" Type="${RELATIONSHIPS}/${type}" Target="${target}"/>`,
  );
  return `<Relationships xmlns="${SCHEMAS}/package/2006/relationships">${elements.join('')}</Relationships>`;
}

function styles({ date, time, timestamp }: DatePatterns): string {
  const codes = [
    cellFormat(date) ?? 'yyyy-mm-dd',
    cellFormat(time) ?? 'hh:mm:ss',
    cellFormat(timestamp) ?? 'yyyy-mm-dd hh:mm:ss',
  ];
  const formats = codes.map(
    (code, index) =>
      `<numFmt numFmtId="${FIRST_CUSTOM_FORMAT + index}" formatCode="${escapeAttribute(code)}"/>`,
  );
  const style = (format: number, font: number) =>
    `<xf numFmtId="${format}" fontId="${font}" fillId="0" borderId="0" xfId="0" applyNumberFormat="1" applyFont="1"/>`;
  const cellStyles = [
    style(0, 0),
    style(0, 1),
    ...codes.map((_, index) => style(FIRST_CUSTOM_FORMAT + index, 0)),
  ];
  const font = '<sz val="11"/><name val="Calibri"/>';
  return (
    `<styleSheet xmlns="${SPREADSHEET_NAMESPACE}"><numFmts count="3">${formats.join('')}</numFmts>` +
    `<fonts count="2"><font>${font}</font><font><b/>${font}</font></fonts>` +
    '<fills count="2"><fill><patternFill patternType="none"/></fill><fill><patternFill patternType="gray125"/></fill></fills>' +
    '<borders count="1"><border><left/><right/><top/><bottom/><diagonal/></border></borders>' +
    '<cellStyleXfs count="1"><xf numFmtId="0" fontId="0" fillId="0" borderId="0"/></cellStyleXfs>' +
    `<cellXfs count="5">${cellStyles.join('')}</cellXfs>` +
    '<cellStyles count="1"><cellStyle name="Normal" xfId="0" builtinId="0"/></cellStyles></styleSheet>'
  );
}

/** A Java pattern as a cell's number format. */
function cellFormat(pattern: DatePattern | undefined): string | undefined {
  const pieces = pattern?.parts.map((part) => {
    if (typeof part === 'string') return part.replace(/[^ :.-]/gu, '\\$&');
    const { letter, count } = part;
    if (letter === 'a') return 'AM/PM';
    if (letter === 'E') return count > 3 ? 'dddd' : 'ddd';
    if (letter === 'S') return '0'.repeat(Math.min(count, 3));
    return 'ZXz'.includes(letter) ? '' : letter.toLowerCase().repeat(count);
  });
  return pieces?.join('');
}
