import { utils, write as writeWorkbook, read as readWorkbook } from '@e965/xlsx';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { RowBatch } from '../../lib/data/batch.ts';
import type { Cell, Column } from '../../lib/data/columns.ts';
import { columnLetters } from '../../lib/formats/excel/cell-text.ts';
import { cellWriter } from '../../lib/formats/excel/cell-writers.ts';
import { RowEncoder } from '../../lib/formats/excel/row-encoder.ts';
import { zip } from '../../lib/formats/zip-writer.ts';
import { fuzzing } from '../support/fuzz.ts';
import { bufferOf, chunksOf, columnsOf, read, write } from './support.ts';
import { anyTable, everyColumn, hardRows } from './values.ts';

function workbook(bookType: 'xlsx' | 'xls', sheets: Record<string, unknown[][]>, date1904 = false): Buffer {
  const book = utils.book_new();
  for (const [name, rows] of Object.entries(sheets))
    utils.book_append_sheet(book, utils.aoa_to_sheet(rows), name);
  book.Workbook = { WBProps: { date1904 } };
  return writeWorkbook(book, { type: 'buffer', bookType, bookSST: true });
}

const number = (v: number, z: string) => ({ t: 'n', v, z });

describe.each(['xlsx', 'xls'] as const)('reading %s', (type) => {
  it.each([
    [false, 45_111],
    [true, 43_649],
  ])('tells dates from numbers by their format (1904 system: %s)', async (date1904, serial) => {
    const cells = [
      number(serial, 'm/d/yy'),
      number(serial, '[$-407]dddd", the "d\\. mmmm yyyy'),
      number(45_111, '0 "days"'),
      number(serial + 0.75, 'yyyy-mm-dd hh:mm'),
      number(0.5, 'h:mm AM/PM'),
    ];
    expect(
      await read('f', workbook(type, { S: [['a', 'b', 'c', 'd', 'e'], cells] }, date1904)),
    ).toMatchObject({
      kinds: ['date', 'date', 'integer', 'timestamp', 'time'],
      rows: [['2023-07-04', '2023-07-04', '45111', '2023-07-04 18:00:00', '12:00:00']],
    });
  });

  it('gives no other day or a bare number for a date or time at the edges', async () => {
    const days = [-36_522, 59, 60, 61].map((serial) => [number(serial, 'yyyy-mm-dd')]);
    const bytes = workbook(type, { S: [['v'], ...days, [number(-0.0625, '[h]:mm')]] });
    expect((await read('f', bytes)).rows.flat()).toEqual([
      '1800-01-01',
      '1900-02-28',
      '1900-02-29',
      '1900-03-01',
      '-01:30:00',
    ]);
    await expect(read('f', bytes, { targetColumns: columnsOf({ v: 'date' }) })).rejects.toThrow(
      '"1900-02-29" is not a date',
    );
  });

  it('keeps the zeros that a cell shows, unless the table holds numbers there', async () => {
    const rows = [
      ['zip', 'ssn', 'amount'],
      [number(2134, '00000'), number(12_345_678, '000\\-00\\-0000'), number(5, '#,##0')],
      [number(90_210, '00000'), number(1.5, '00000'), number(7, '0')],
    ];
    const bytes = workbook(type, { S: rows });
    const shown = [
      ['02134', '012345678', '5'],
      ['90210', '1.5', '7'],
    ];
    expect(await read('f', bytes)).toMatchObject({ kinds: ['text', 'text', 'integer'], rows: shown });
    expect((await read('f', bytes, { targetColumns: columnsOf({ zip: 'text' }) })).rows).toEqual(shown);
    const numbers = await read('f', bytes, { targetColumns: columnsOf({ zip: 'integer' }) });
    expect(numbers.rows.map(([zip]) => zip)).toEqual(['2134', '90210']);
  });

  it('asks which row is the header where it may be a title, and obeys', async () => {
    const bytes = workbook(type, { S: [[], ['name'], ['Ann', 'Paris'], ['Bob', 'Rome']] });
    await expect(read('f', bytes)).rejects.toThrow(/f, sheet S, row 2: .*headerrow=2.*headerrow=3/);
    expect((await read('f', bytes, { parameters: { headerrow: '2' } })).rows).toEqual([
      ['Ann', 'Paris'],
      ['Bob', 'Rome'],
    ]);
    expect(await read('f', bytes, { parameters: { headerrow: '3' } })).toMatchObject({
      names: ['Ann', 'Paris'],
      rows: [['Bob', 'Rome']],
    });
  });

  it('tells a number cell from text whose point marks thousands', async () => {
    const sheet = [
      ['typed', 'spelt', 'amount'],
      [1.234, '2.000', '1.234,5'],
      [2.5, '2.134', '-0,75'],
    ];
    const rows = [
      ['1.234', '2000', '1234.5'],
      ['2.5', '2134', '-0.75'],
    ];
    const targetColumns = columnsOf({ typed: 'decimal', spelt: 'integer', amount: 'decimal' });
    for (const options of [{}, { targetColumns }, { parameters: { decimal: ',' } }])
      expect((await read('f', workbook(type, { S: sheet }), options)).rows).toEqual(rows);
    expect((await read('f', workbook(type, { S: [['a'], ['2.134']] }))).rows).toEqual([['2.134']]);
  });

  describe('with text cells and number cells such as 1.234 in one column', () => {
    const parameters = { decimal: ',' };
    const into = (v: string) => ({ parameters, targetColumns: columnsOf({ v }) });
    const valuesOf = async (...given: Parameters<typeof read>) => (await read(...given)).rows.map(([v]) => v);
    const mixed = workbook(type, { S: [['v'], ['1.234'], [2.345], ['2.345']] });

    it.each([
      ['1.234', '1234', 2.345, '2.345'],
      [2.345, '2.345', '1.234', '1234'],
    ])('reads each by its kind, however late the other follows %j', async (usual, asUsual, odd, asOdd) => {
      const column = <T>(most: T, one: T) =>
        Array.from({ length: 3000 }, (_, at) => (at === 2500 ? one : most));
      const rows = column(usual, odd).map((v) => [v, 'x'.repeat(200)]);
      const bytes = workbook(type, { S: [['v', 'filler'], ...rows] });
      for (const options of [into('decimal'), { parameters }])
        expect(await valuesOf('f', bytes, options)).toEqual(column(asUsual, asOdd));
    });

    it('keeps their spelling in text columns and messages', async () => {
      expect(await valuesOf('f', mixed, into('text'))).toEqual(['1.234', '2.345', '2.345']);
      expect(await valuesOf('f', workbook(type, { S: [['v'], [2.345], ['x']] }))).toEqual(['2.345', 'x']);
      await expect(read('f', mixed, into('integer'))).rejects.toThrow('row 3, column 1 (v): "2.345" ');
    });

    it('reads each file of an archive as it does alone', async () => {
      const workbookFile = { content: mixed, values: ['1234', '2.345', '2345'] };
      const csv = { content: 'v\n3.456\n', values: ['3456'] };
      const json = { content: '[{"v": 4.567}]', values: ['4.567'] };
      for (const files of [
        [workbookFile, workbookFile],
        [workbookFile, csv, json],
        [csv, workbookFile],
      ]) {
        const entries = files.map(({ content }, at) => ({ name: `${at}`, bytes: chunksOf(content) }));
        const archive = await bufferOf(zip(entries, 1));
        for (const options of [into('decimal'), { parameters }])
          expect(await valuesOf('f.zip', archive, options)).toEqual(files.flatMap(({ values }) => values));
      }
    });
  });

  it('asks for the sheet where the first may be a cover', async () => {
    const bytes = workbook(type, {
      Cover: [['Exported'], ['today']],
      Items: [
        ['a', 'b'],
        [1, 2],
      ],
    });
    await expect(read('f', bytes)).rejects.toThrow('Set sheetname=Cover or sheetname=Items');
    expect((await read('f', bytes, { dataset: 'ITEMS' })).rows).toEqual([['1', '2']]);
  });

  it('finds a table below a title, beside a margin and after an empty sheet', async () => {
    const sheet = [
      [null, 'Prices'],
      [],
      [null, 'Item ', 'PRICE', 'ok'],
      [null, '007', 0.1 + 0.2, true],
      [],
      [null, 'b', '1,5'],
    ];
    const targetColumns = columnsOf({ item: 'text', price: 'decimal precision=5 scale=2' });
    expect(await read('f', workbook(type, { Empty: [], Data: sheet }), { targetColumns })).toMatchObject({
      rows: [
        ['007', '0.3', 't'],
        ['b', '1.5', null],
      ],
      lastPlace: 'f, sheet Data, row 6',
    });
  });

  it("passes over a cover sheet, for the dataset's or the one with the table's columns", async () => {
    const bytes = workbook(type, {
      Cover: [['Exported'], ['today']],
      Items: [['a'], [1]],
      More: [['b'], [2]],
    });
    expect((await read('f', bytes, { dataset: 'ITEMS' })).rows).toEqual([['1']]);
    expect((await read('f', bytes, { targetColumns: columnsOf({ b: 'integer' }) })).rows).toEqual([['2']]);
  });

  it('leaves out no sheet that may hold rows, until one or all are named', async () => {
    const bytes = workbook(type, { One: [['a'], [1]], Two: [['a'], [2]] });
    for (const options of [{}, { dataset: 'ONE' }, { targetColumns: columnsOf({ a: 'integer' }) }])
      await expect(read('f', bytes, options)).rejects.toThrow(/sheetname=Two.*sheetname=\*/);
    expect(await read('f', bytes, { parameters: { sheetname: '*' } })).toMatchObject({
      rows: [['1'], ['2']],
      lastPlace: 'f, sheet Two, row 2',
    });
    expect((await read('f', workbook(type, { One: [['a'], [1]], Notes: [['By Ann']] }))).rows).toEqual([
      ['1'],
    ]);
    expect((await read('f', bytes, { parameters: { sheetname: 'two' } })).rows).toEqual([['2']]);
    await expect(read('f', bytes, { parameters: { sheetname: 'x' } })).rejects.toThrow('only One, Two');
  });
});

it('finds the parts of a workbook whatever their case', async () => {
  const text = workbook('xlsx', { S: [['a'], ['x']] }).toString('latin1');
  const respelt = text
    .replace(/(?<!\/)xl\/sharedStrings\.xml/g, 'xl/SharedStrings.xml')
    .replace(/(?<!\/)xl\/worksheets\/sheet1/g, 'XL/Worksheets/Sheet1')
    .replaceAll('[Content_Types]', '[content_types]');
  expect(respelt).toContain('xl/SharedStrings.xml');
  expect((await read('f', Buffer.from(respelt, 'latin1'))).rows).toEqual([['x']]);
});

it('reads more shared strings than it keeps in memory', async () => {
  const rows = Array.from({ length: 450 }, (_, index) => [`${'x'.repeat(25_000)}${index % 440}`]);
  expect((await read('f', workbook('xlsx', { S: [['a'], ...rows] }))).rows).toEqual(rows);
});

it('writes typed cells and no formula, as .xlsx even for ExcelConnector', async () => {
  const columns = columnsOf({ note: 'text', n: 'integer', big: 'integer', day: 'date' });
  const settings = {
    name: 'xlsx',
    legacyClass: 'ExcelConnector',
    parameters: { sheetname: 'a/b', date: 'dd.MM.yyyy' },
  } as const;
  const { bytes, name, warnings } = await write(settings, columns, [
    ['=1+1', '5', '9007199254740993', '2023-07-04'],
  ]);
  expect([name.split('.')[1], warnings]).toEqual(['xlsx', [expect.stringContaining('.xlsx')]]);
  const { A2, B2, C2, D2 } = readWorkbook(bytes, { cellNF: true }).Sheets.a_b;
  expect([A2, B2, C2, D2].map(({ t, v, f }) => [t, v, f])).toEqual([
    ['s', '=1+1', undefined],
    ['n', 5, undefined],
    ['s', '9007199254740993', undefined],
    ['n', 45_111, undefined],
  ]);
  expect(D2.z).toBe('dd.mm.yyyy');
});

it('writes a cell that it copies as bytes just as one that it makes from a string', () => {
  function expectSame({ columns, rows }: { columns: Column[]; rows: Cell[][] }): void {
    const content = { dataset: 'D', columns, warn() {} };
    const elements = rows.map((row, at) => {
      const cells = row.map((cell, column) =>
        cell === null
          ? ''
          : `<c r="${columnLetters(column)}${at + 2}"${cellWriter(columns[column], content)(cell)}</c>`,
      );
      return `<row r="${at + 2}">${cells.join('')}</row>`;
    });
    expect(new RowEncoder(content).encode(RowBatch.of(rows), 2).toString()).toBe(elements.join(''));
  }
  expectSame({ columns: everyColumn, rows: hardRows });
  fc.assert(fc.property(anyTable, expectSame), fuzzing(200));
});
