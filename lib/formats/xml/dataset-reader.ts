import type { Cell, Column } from '../../data/columns.ts';
import { plural } from '../../data/wording.ts';
import { utf8Of } from '../reading/encoding.ts';
import { keepsEmptyRows } from '../reading/grid.ts';
import { LIMITS, TOO_MANY_COLUMNS } from '../reading/limits.ts';
import { RowGatherer } from '../reading/row-gatherer.ts';
import { BadFile, type PlacedBatch, type Reading, type Table } from '../reading/table.ts';
import { MARK } from '../stored-columns.ts';
import { unpackJavaString } from '../values/packed.ts';
import { columnOfElement, holdsJavaStrings } from './metadata.ts';
import { PLAIN_BLANKS, PLAIN_TEXT, parseXml, type Attributes } from './parser.ts';

const ROW_START = '<row>';
const PLAIN_VALUE = new RegExp(
  `${PLAIN_BLANKS}<value(?:/>|( xml:space="preserve")?>(${PLAIN_TEXT})</value>)`,
  'y',
);
const ROW_END = new RegExp(`${PLAIN_BLANKS}</row>`, 'y');
const PRESERVED = { 'xml:space': 'preserve' };

export interface DatasetMetadata {
  columns: Column[];
  javaStrings: boolean[];
  ours: boolean;
}

/** Gives undefined for an XML file that is not a dataset. */
export async function readMetadata({ file, settings }: Reading): Promise<DatasetMetadata | undefined> {
  const metadata: DatasetMetadata = { columns: [], javaStrings: [], ours: false };
  let done = false;
  const pauses = parseXml(file.name, utf8Of(file, settings), {
    comment: (text) => (metadata.ours ||= text === MARK),
    open(name, attributes, depth, line) {
      if (depth === 1) done = name !== 'dataset';
      if (depth === 2) done ||= name !== 'name' && name !== 'metadata';
      if (done || depth !== 3 || name !== 'col') return;
      if (metadata.columns.length === LIMITS.columns)
        throw new BadFile(`${file.name}, line ${line}`, TOO_MANY_COLUMNS);
      metadata.columns.push(columnOfElement(attributes));
      metadata.javaStrings.push(holdsJavaStrings(attributes));
    },
  });
  for await (const _ of pauses) if (done) break;
  return metadata.columns.length > 0 ? metadata : undefined;
}

export function datasetTable(reading: Reading, { columns, javaStrings, ours }: DatasetMetadata): Table {
  const { file, settings } = reading;
  const place = (line: number) => `${file.name}, line ${line}`;
  const keepsEmpty = keepsEmptyRows(reading, true);

  async function* scan(): AsyncIterable<PlacedBatch> {
    const rows = new RowGatherer();
    let cells: Cell[] = [];
    let rowLine = 0;
    let valueAttributes: Attributes = {};
    const wrongCount = () =>
      new BadFile(
        `${place(rowLine)}, column ${cells.length + 1}`,
        `the row must have ${plural(columns.length, 'value')}, one for each column`,
      );
    function addValue(text: string, attributes: Attributes): void {
      if (cells.length === columns.length) throw wrongCount();
      const cell = cellOf(text, attributes);
      cells.push(cell !== null && javaStrings[cells.length] ? unpackJavaString(cell) : cell);
    }
    function endRow(): void {
      if (cells.length < columns.length) throw wrongCount();
      if (keepsEmpty || cells.some((cell) => cell !== null)) rows.add(cells, rowLine);
    }
    function readPlainRow(xml: string, start: number, line: number): number | undefined {
      if (!xml.startsWith(ROW_START, start)) return undefined;
      [cells, rowLine] = [[], line];
      ROW_END.lastIndex = PLAIN_VALUE.lastIndex = start + ROW_START.length;
      for (let value; (value = PLAIN_VALUE.exec(xml)); ROW_END.lastIndex = PLAIN_VALUE.lastIndex)
        addValue(value[2] ?? '', value[1] ? PRESERVED : {});
      if (!ROW_END.test(xml)) return undefined;
      endRow();
      return ROW_END.lastIndex;
    }
    const pauses = parseXml(file.name, utf8Of(file, settings), {
      open(_, attributes, depth, line) {
        if (depth === 3) [cells, rowLine] = [[], line];
        if (depth > 4) throw new BadFile(place(line), 'a value holds an element. Write < as &lt;');
        valueAttributes = attributes;
      },
      close(name, text, depth) {
        if (depth === 4 && name === 'value') addValue(text, valueAttributes);
        else if (depth === 3 && name === 'row') endRow();
      },
      shortcut: { endTag: '</row>', depth: 3, read: readPlainRow },
    });
    for await (const _ of pauses) if (rows.isFull) yield rows.take();
    yield rows.take();
  }
  return { names: columns.map(({ name }) => name), columns, ours, decimalMark: 'point', scan, place };
}

function cellOf(text: string, attributes: Attributes): Cell {
  if (attributes.encoding === 'base64') return Buffer.from(text, 'base64').toString();
  return attributes['xml:space'] === 'preserve' ? text : text.trim() || null;
}
