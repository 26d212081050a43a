import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { SHEET_PART, packageParts } from '../../lib/formats/excel/package-parts.ts';
import { openTable as openWorkbook } from '../../lib/formats/excel/xlsx-reader.ts';
import type { Reading, Table } from '../../lib/formats/reading/table.ts';
import type * as Parser from '../../lib/formats/xml/parser.ts';
import { openTable as openXml } from '../../lib/formats/xml/reader.ts';
import { valueElement } from '../../lib/formats/xml/writer.ts';
import { fuzzing, mutated } from '../support/fuzz.ts';
import { chunksOf, columnsOf, readInChunks, write } from './support.ts';
import { anyText } from './values.ts';

const shortcuts = vi.hoisted(() => ({ allowed: true, taken: 0 }));

vi.mock('../../lib/formats/xml/parser.ts', async (original) => {
  const parser = await original<typeof Parser>();
  const parseXml: typeof Parser.parseXml = (name, chunks, { shortcut, ...handler }) => {
    if (!shortcut || !shortcuts.allowed) return parser.parseXml(name, chunks, handler);
    const read: typeof shortcut.read = (...place) => {
      const end = shortcut.read(...place);
      if (end !== undefined) shortcuts.taken++;
      return end;
    };
    return parser.parseXml(name, chunks, { ...handler, shortcut: { ...shortcut, read } });
  };
  return { ...parser, parseXml };
});

const JUNK = [
  ...'<>&" \n\r\x01\x85\u2028\uffff'.split(''),
  ...'😀 \r\n &amp; ]]> _x000D_ </row> <!--</row>--> <![CDATA[ r="1"'.split(' '),
];

const DATASET_ROWS = [
  '<row><value>1</value><value> a\n😀 </value></row>',
  '\n  <row><value/><value xml:space="preserve"> é </value></row>',
  '\r\n<row>\r\n <value></value>\r\n <value>b</value>\r\n</row>',
  '<row><value>&lt;</value><value encoding="base64">AQ==</value></row>',
  '<row><value>2</value><value xml:space="preserve"></value></row>',
].join('');

const SHEET_ROWS = [
  '<row r="2"><c r="A2"><v>1.1000000000000001</v></c><c r="B2" t="inlineStr"><is><t>a\n😀_x0009_</t></is></c></row>',
  '<row r="3" spans="1:2" x14ac:dyDescent="0.25"><c r="A3" s="2"><v>45111</v></c><c r="B3" s="1"/></row>',
  '<row><c t="b"><v>1</v></c><c t="str"><f>A1</f><v>x</v></c></row>',
  '\n<row r="6"><c r="B6" s="0" t="inlineStr"><is><t xml:space="preserve"> é </t></is></c></row>',
  '<row r="7"><c r="A7" t="n"><v></v></c><c r="B7" t="e"><v>#N/A</v></c></row>',
].join('');

function dataset(version: string, rows: string): string {
  const metadata = '<metadata><col name="a"/><col name="b"/></metadata>';
  return `<?xml version="${version}"?><dataset>${metadata}<data>${DATASET_ROWS}${rows}</data></dataset>`;
}

function sheet(version: string, rows: string): string {
  const header = '<row r="1"><c t="str"><v>a</v></c><c t="str"><v>b</v></c></row>';
  return `<?xml version="${version}"?><worksheet><sheetData>${header}${rows}</sheetData></worksheet>`;
}

/** The file is the one sheet of a workbook. */
function openSheet(reading: Reading): Promise<Table> {
  const parts = new Map(
    packageParts('S', {}).map(({ name, bytes }) => [name, () => chunksOf(bytes as string)]),
  );
  return openWorkbook(
    reading,
    parts.set(SHEET_PART, () => reading.file.open()),
  );
}

describe('the shortcut gives the rows, places and faults that the XML parser gives', () => {
  it.each([
    ['f.xml', DATASET_ROWS, dataset, openXml],
    ['f.xlsx', SHEET_ROWS, sheet, openSheet],
  ])('%s', async (name, sample, fileOf, open) => {
    shortcuts.taken = 0;
    const property = fc.asyncProperty(
      fc.constantFrom('1.0', '1.1'),
      fc.oneof(
        { arbitrary: mutated([sample], JUNK), weight: 3 },
        { arbitrary: withJunkInValue(sample), weight: 2 },
      ),
      fc.constantFrom(170, 65_536),
      async (version, rows, size) => {
        const file = fileOf(version, rows);
        shortcuts.allowed = false;
        const parsed = await readInChunks(open, name, file, size);
        shortcuts.allowed = true;
        expect(await readInChunks(open, name, file, size)).toEqual(parsed);
      },
    );
    await fc.assert(property, fuzzing(300));
    expect(shortcuts.taken).toBeGreaterThan(200);
  });
});

function withJunkInValue(sample: string): fc.Arbitrary<string> {
  return fc
    .array(fc.constantFrom(...JUNK), { maxLength: 2 })
    .map((junk) => sample.replace('é', junk.join('')));
}

it('writes an XML value that it copies as bytes just as one that it escapes', async () => {
  const cell = fc.option(
    fc.oneof(
      anyText,
      anyText.map((text) => `a${text}z`),
    ),
  );
  const property = fc.asyncProperty(fc.array(fc.tuple(cell, cell)), async (rows) => {
    const { bytes } = await write({ name: 'xml' }, columnsOf({ a: 'text', b: 'text' }), rows);
    const elements = rows.map((row) => `    <row>${row.map(valueElement).join('')}</row>\n`);
    expect(bytes.toString()).toContain(`<data>\n${elements.join('')}  </data>`);
  });
  await fc.assert(property, fuzzing(100));
});
