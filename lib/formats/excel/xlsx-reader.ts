import { posix } from 'node:path';
import type { Cell } from '../../data/columns.ts';
import type { Archive } from '../reading/archive.ts';
import { utf8Of } from '../reading/encoding.ts';
import { LIMITS, TOO_MANY_COLUMNS } from '../reading/limits.ts';
import { BadFile, type Reading, type Table } from '../reading/table.ts';
import { MARK, restoreColumns } from '../stored-columns.ts';
import { parseWholeXml, parseXml, type Attributes } from '../xml/parser.ts';
import { columnIndex, decodeCellText } from './cell-text.ts';
import { paddedDigits, withZeros } from './padded-numbers.ts';
import { ROW_END, readPlainRow, type RowHandler } from './plain-row.ts';
import { noteNumberCell, type SheetRow } from './pointed-cells.ts';
import {
  kindOfBuiltInFormat,
  kindOfFormat,
  serialText,
  type CellKind,
  type DateSystem,
} from './serial-dates.ts';
import { RichText, readSharedStrings } from './shared-strings.ts';
import { workbookTable } from './sheet-choice.ts';
import type { Sheet } from './sheet-table.ts';

interface CellFormat {
  kind: CellKind;
  digits: number;
}

const GENERAL: CellFormat = { kind: 'number', digits: 0 };

interface Workbook {
  name: string;
  part(path: string): AsyncIterable<Buffer>;
  system: DateSystem;
  /** By cell style. */
  formats: CellFormat[];
  sharedString(index: number): string | undefined;
}

interface Element {
  name: string;
  parent: string | undefined;
  attributes: Attributes;
}

export async function openTable(reading: Reading, archive: Archive): Promise<Table> {
  const { name } = reading.file;
  // The names of a package's parts ignore case.
  const parts = new Map([...archive].map(([path, open]) => [path.toLowerCase(), open]));
  function part(path: string): AsyncIterable<Buffer> {
    const open = parts.get(path.toLowerCase());
    if (!open) throw new BadFile(name, `it is not an .xlsx workbook, or is damaged: it lacks ${path}`);
    return utf8Of({ name, open }, { parameters: {} });
  }
  const elementsOf = (path: string, ...names: string[]) => readElements(name, part(path), names);
  async function relationshipsOf(path: string) {
    const folder = posix.dirname(path);
    const elements = await elementsOf(
      posix.join(folder, '_rels', `${posix.basename(path)}.rels`),
      'Relationship',
    );
    return elements.map(({ attributes: { Id, Type = '', Target = '' } }) => ({
      id: Id,
      type: posix.basename(Type),
      path: posix.resolve('/', folder, Target).slice(1),
    }));
  }

  const main =
    (await relationshipsOf('')).find(({ type }) => type === 'officeDocument')?.path ?? 'xl/workbook.xml';
  if (!/\.xml$/i.test(main)) throw new BadFile(name, 'binary workbooks are not read. Save it as .xlsx');
  const related = await relationshipsOf(main);
  const elements = await elementsOf(main, 'sheet', 'workbookPr');
  const [styles, strings] = ['styles', 'sharedStrings'].map(
    (wanted) => related.find(({ type }) => type === wanted)?.path,
  );
  const workbook: Workbook = {
    name,
    part,
    system: elements.some(({ attributes }) => /^(1|true)$/.test(attributes.date1904 ?? '')) ? 1904 : 1900,
    formats: styles ? cellFormats(await elementsOf(styles, 'numFmt', 'xf')) : [],
    sharedString:
      strings && parts.has(strings.toLowerCase())
        ? await readSharedStrings(reading, name, part(strings))
        : () => undefined,
  };
  const sheets = elements.flatMap(({ attributes }) => {
    const id = Object.entries(attributes).find(([key]) => key.endsWith(':id'))?.[1];
    const path = related.find((each) => each.id === id && each.type === 'worksheet')?.path;
    return path ? [openSheet(workbook, attributes, path)] : [];
  });
  return workbookTable(reading, sheets);
}

async function readElements(file: string, xml: AsyncIterable<Buffer>, names: string[]): Promise<Element[]> {
  const elements: Element[] = [];
  const path: string[] = [];
  await parseWholeXml(file, xml, {
    open(name, attributes, depth) {
      path[depth] = name;
      if (names.includes(name)) elements.push({ name, parent: path[depth - 1], attributes });
    },
  });
  return elements;
}

function cellFormats(elements: Element[]): CellFormat[] {
  const within = (wanted: string) =>
    elements.filter(({ parent }) => parent === wanted).map(({ attributes }) => attributes);
  const codes = new Map(within('numFmts').map(({ numFmtId, formatCode }) => [numFmtId, formatCode]));
  return within('cellXfs').map(({ numFmtId }) => {
    const code = codes.get(numFmtId);
    return code === undefined
      ? { kind: kindOfBuiltInFormat(Number(numFmtId)), digits: 0 }
      : { kind: kindOfFormat(code), digits: paddedDigits(code) };
  });
}

function openSheet(workbook: Workbook, { name = '', state = 'visible' }: Attributes, path: string): Sheet {
  const sheet: Sheet = { name, hidden: state !== 'visible', rows };

  async function* rows(): AsyncIterable<SheetRow[]> {
    const done: SheetRow[] = [];
    const inline = new RichText();
    let row: SheetRow = { number: 0, cells: [] };
    let cell: Attributes = {};
    let column = -1;
    let value: string | undefined;
    let hasFormula = false;
    const fault = (message: string) =>
      new BadFile(`${workbook.name}, sheet ${name}, row ${row.number}, column ${column + 1}`, message);
    const handler: RowHandler = {
      openRow(attributes) {
        [row, column] = [{ number: Number(attributes.r ?? row.number + 1), cells: [] }, -1];
      },
      openCell(attributes) {
        cell = attributes;
        column = attributes.r ? columnIndex(attributes.r) : column + 1;
        if (column >= LIMITS.columns) throw fault(TOO_MANY_COLUMNS);
      },
      closeCell(text) {
        if (text === undefined) return;
        const content = cellOf(text, cell, workbook, sheet.columns !== undefined);
        if (content === undefined) throw fault('the workbook is damaged: the cell has no valid value');
        while (row.cells.length < column) row.cells.push(null);
        row.cells[column] = content;
        if ((cell.t ?? 'n') === 'n') noteNumberCell(row, column);
      },
      closeRow: () => done.push(row),
    };
    const pauses = parseXml(`${workbook.name}, sheet ${name}`, workbook.part(path), {
      comment(text) {
        if (!text.startsWith(`${MARK} `)) return;
        sheet.columns = restoreColumns(Buffer.from(text.slice(MARK.length), 'base64').toString());
      },
      open(element, attributes) {
        if (element === 'c') {
          [value, hasFormula] = [undefined, false];
          handler.openCell(attributes);
        } else if (element === 'row') handler.openRow(attributes);
        else inline.open(element);
      },
      close(element, text) {
        if (element === 'v') value = text;
        else if (element === 'f') hasFormula = true;
        else if (element === 'is') value = inline.take();
        else if (element === 'row') handler.closeRow();
        else if (element !== 'c') inline.close(element, text);
        else if (hasFormula && !value && cell.t !== 'str') {
          throw fault('the formula has no saved result. Open the workbook in a spreadsheet and save it');
        } else handler.closeCell(value);
      },
      shortcut: { endTag: ROW_END, depth: 3, read: (xml, start) => readPlainRow(xml, start, handler) },
    });
    for await (const _ of pauses) yield done.splice(0);
  }
  return sheet;
}

function cellOf(
  value: string,
  { t: type = 'n', s: style }: Attributes,
  workbook: Workbook,
  ours: boolean,
): Cell | undefined {
  if (type === 'inlineStr') return value || (ours ? '' : null);
  if (value === '') return null;
  if (type === 's') {
    const text = workbook.sharedString(Number(value));
    return text === '' ? null : text;
  }
  if (type === 'b') return value === '0' || value === 'false' ? 'false' : 'true';
  if (type !== 'n') return decodeCellText(value);
  const number = Number(value);
  if (Number.isNaN(number)) return undefined;
  // Spreadsheets write 1.1 as 1.1000000000000001.
  const shortest = ours || /^-?\d+$/.test(value) ? value : String(number);
  const { kind, digits } = workbook.formats[Number(style ?? 0)] ?? GENERAL;
  return serialText(number, kind, workbook.system) ?? withZeros(shortest, digits);
}
