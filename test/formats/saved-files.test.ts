import { describe, expect, it } from 'vitest';
import { bufferOf, columnsOf, read } from './support.ts';
import { zip } from '../../lib/formats/zip-writer.ts';

const targetColumns = columnsOf({
  order_id: 'integer',
  city: 'text',
  amount: 'decimal precision=12 scale=2',
  day: 'date',
});
const rows = [
  ['1', 'Zürich', '1234.50', '2026-04-03'],
  ['2', 'Café €', '-0.75', '2026-12-25'],
];
const clean = 'order_id,city,amount,day\n1,Zürich,1234.50,2026-04-03\n2,Café €,-0.75,2026-12-25\n';
const semicolons = clean.replaceAll(',', ';');
const withDays = (first: string, second: string) =>
  clean.replace('2026-04-03', first).replace('2026-12-25', second);
const objects = [
  '{"order_id": 1, "city": "Z\\u00fcrich", "amount": 1234.50, "day": "2026-04-03"}',
  '{"day": "2026-12-25", "order_id": 2, "city": "Café €", "amount": -0.75}',
];
const elements = rows.map(
  ([id, city, amount, day]) =>
    `<o:order order_id="${id}">\n<city> ${city} </city><amount>${amount}</amount><day><![CDATA[${day}]]></day></o:order>`,
);

describe('a file as people save it gives the rows of the clean one', () => {
  it.each<[string, string | Buffer]>([
    ['clean', clean],
    ['BOM and CRLF', `\ufeff${clean.replaceAll('\n', '\r\n')}`],
    ['CR and no last line end', clean.trim().replaceAll('\n', '\r')],
    ['UTF-16 with tabs', Buffer.from(`\ufeff${clean.replaceAll(',', '\t')}`, 'utf16le')],
    ['bars', clean.replaceAll(',', '|')],
    ['a sep line', `sep=;\n${semicolons}`],
    ['spaces after commas', clean.replaceAll(',', ', ')],
    ['everything quoted', clean.replace(/[^,\n]+/g, '"$&"')],
    ['trailing delimiters', clean.replaceAll('\n', ',,\n')],
    ['title rows', `Orders, by day\nExported 2026-12-31\n\n${semicolons}`],
    ['padded title rows', `Orders,,,\n,,,\n${clean}`],
    ['empty rows', `\n${clean.replace('\n2', '\n\n,,,\n  \n2')},,,\n\n`],
    ['decimal commas and thousands marks', semicolons.replace('1234.50', '1.234,50').replace('0.75', '0,75')],
    ['thousands commas', clean.replace('1234.50', '"1,234.50"')],
    ['thousands spaces', semicolons.replace('1234.50', '1\u00a0234,50').replace('0.75', '0,75')],
    ['day first', withDays('03/04/2026', '25/12/2026')],
    ['month first', withDays('4/3/26', '12/25/26')],
    ['dotted dates', withDays('3.4.2026', '25.12.2026')],
    ['month names', withDays('03-Apr-2026', '"December 25, 2026"')],
    ['a JSON array', `\ufeff[\n${objects.join(',\n')}\n]`],
    ['JSON lines', `${objects.join('\r\n\r\n')}\r\n`],
    ['wrapped JSON', `{"tags": ["a"], "errors": [], "data": {"items": [${objects.join()}]}, "next": null}`],
    [
      'XML',
      `<?xml version="1.0"?><export><made>today</made><orders xmlns:o="urn:o">${elements.join('')}</orders></export>`,
    ],
  ])('%s', async (_, content) => {
    expect(await read('orders', content, { targetColumns })).toMatchObject({ columns: targetColumns, rows });
    expect(await read('orders', content)).toMatchObject({
      names: ['order_id', 'city', 'amount', 'day'],
      kinds: ['integer', 'text', 'decimal', 'date'],
      rows,
    });
  });

  it('with other case and spaces in its header, or with no header', async () => {
    const shouting = clean.replace(/.*/, ' Order ID ,CITY,Amount , Day');
    expect(await read('o.csv', shouting, { targetColumns })).toMatchObject({ columns: targetColumns, rows });
    expect(await read('o.csv', clean.replace(/.*\n/, ''), { targetColumns })).toMatchObject({
      columns: targetColumns,
      rows,
    });
  });

  it('in an archive of several files', async () => {
    const files = { 'a.csv': clean, '__MACOSX/._a.csv': '\0', 'more/b.csv': semicolons };
    const archive = await bufferOf(
      zip(
        Object.entries(files).map(([name, bytes]) => ({ name, bytes })),
        1,
      ),
    );
    expect(await read('o.zip', archive)).toMatchObject({
      rows: [...rows, ...rows],
      lastPlace: 'o.zip/more/b.csv, line 3',
    });
  });
});

describe('what could mean two things', () => {
  it('names the parameter to set, and then obeys it', async () => {
    const dates = 'day\n03/04/2026\n';
    await expect(read('d.csv', dates)).rejects.toThrow(
      /line 2, column 1 \(day\).*date=dd\/MM\/yyyy or date=MM\/dd\/yyyy/,
    );
    expect((await read('d.csv', dates, { parameters: { date: 'MM/dd/yyyy' } })).rows).toEqual([
      ['2026-03-04'],
    ]);
    const numbers = 'id;weight\n1;1.234\n';
    await expect(read('n.csv', numbers)).rejects.toThrow(/1.234 or 1234.*decimal=/);
    expect((await read('n.csv', numbers, { parameters: { decimal: ',' } })).rows).toEqual([['1', '1234']]);
  });

  it('is settled by a value far down the file, with no row lost or doubled', async () => {
    const filler = `5;2026-01-01;${'x'.repeat(2000)}\n`.repeat(600);
    const content = `n;day;note\n${filler}1.234;03/04/2026;\n${filler}2,5;25/12/2026;é\n`;
    const result = await read('f.csv', content, {
      targetColumns: columnsOf({ n: 'decimal', day: 'date', note: 'text' }),
    });
    expect([result.rows.length, result.rows[600], result.rows.at(-1)]).toEqual([
      1202,
      ['1234', '2026-04-03', null],
      ['2.5', '2026-12-25', 'é'],
    ]);
  });

  it.each([
    ['date', '25/12/2026', '12/25/2026', '03/04/2026'],
    ['decimal', '1,50', '2.75', '1.250'],
  ])(
    'is refused where a column of type %s has both conventions, in any order',
    async (type, one, other, unclear) => {
      const into = (...values: string[]) =>
        read('f.csv', `id;v\n${values.map((value) => `1;${value}\n`).join('')}`, {
          targetColumns: columnsOf({ id: 'integer', v: type }),
        });
      for (const [a, b] of [
        [one, other],
        [other, one],
      ] as const) {
        // The run of equal values fills several batches.
        for (const values of [
          [a, b, unclear],
          [a, unclear, b],
          [unclear, a, b],
          [...Array(60_000).fill(a), unclear, b],
        ])
          await expect(into(...values)).rejects.toThrow(/may mean|in another way/);
        expect((await into(a, b)).rows).toHaveLength(2);
      }
    },
  );

  it('asks which array or element holds the rows', async () => {
    const json = '{"a": [{"x": 1}], "b": {"c": [{"x": 2}]}}';
    await expect(read('f.json', json)).rejects.toThrow('(a, b.c)');
    expect((await read('f.json', json, { records: 'b.c' })).rows).toEqual([['2']]);
    const xml = '<r><a x="1"/><a x="2"/><b x="3"/><b x="4"/></r>';
    await expect(read('f.xml', xml)).rejects.toThrow('r.a, r.b');
    expect((await read('f.xml', xml, { parameters: { records: 'b' } })).rows).toEqual([['3'], ['4']]);
  });
});

describe('no value is left out in silence', () => {
  it('of a JSON record that holds an array', async () => {
    const order = (more: string) => `{"order_id": 1, "city": "Oslo", ${more}}`;
    expect((await read('f.json', order('"tags": []'), { targetColumns })).rows).toEqual([
      ['1', 'Oslo', '[]'],
    ]);
    expect((await read('f.json', order('"lines": [{"n": 2}]'), { targetColumns })).rows).toEqual([
      ['1', 'Oslo', '[{"n": 2}]'],
    ]);
    const asks = /one record, or a list.*records=\$/;
    await expect(read('f.json', order('"tags": []'))).rejects.toThrow(asks);
    await expect(read('f.json', order('"lines": [{"order_id": 2}]'), { targetColumns })).rejects.toThrow(
      asks,
    );
    await expect(read('f.json', '{"errors": [], "rows": [[1]]}', { targetColumns })).rejects.toThrow(asks);
    expect((await read('f.json', order('"tags": []'), { records: '$' })).rows).toEqual([['1', 'Oslo', '[]']]);
  });

  it('but a wrapper may share a name with the table, or be empty', async () => {
    const wrapped = `{"day": "2026-12-31", "data": [${objects.join()}]}`;
    expect((await read('f.json', wrapped, { targetColumns })).rows).toEqual(rows);
    expect((await read('f.json', '{"count": 0, "data": []}', { targetColumns })).rows).toEqual([]);
  });

  it('of XML text beside an element', async () => {
    const xml = (value: string) => `<all><p><v>${value}</v></p><p><v>7</v></p></all>`;
    expect((await read('f.xml', xml('5<unit>kg</unit>'))).rows).toEqual([
      ['5', 'kg'],
      ['7', null],
    ]);
    await expect(read('f.xml', xml('a <b>bold</b> word'))).rejects.toThrow(/line 1.*CDATA/);
  });

  it('of XML attributes that differ only in their namespace', async () => {
    const xml = '<r xmlns:a="urn:a"><p id="1" a:id="x" a:n="5"/><p id="2" a:id="y" a:n="6"/></r>';
    expect(await read('f.xml', xml)).toMatchObject({
      names: ['id', 'a_id', 'n'],
      rows: [
        ['1', 'x', '5'],
        ['2', 'y', '6'],
      ],
    });
  });

  it('of XML beside the repeated element', async () => {
    expect((await read('f.xml', '<p><id>1</id><tag>a</tag><tag>b</tag></p>')).rows).toEqual([
      ['1', '["a","b"]'],
    ]);
    await expect(read('f.xml', '<r><a x="1"/><a x="2"/><b x="3"/></r>')).rejects.toThrow(
      'records=r for the first, or records=r.a',
    );
    expect((await read('f.xml', '<orders by="Ann"><order x="1"/><order x="2"/></orders>')).rows).toEqual([
      ['1'],
      ['2'],
    ]);
  });

  it.each([
    ['f.json', '{"order": 7, "items": [{"n": 1, "m": 2}, {"n": 3, "m": 4}]}'],
    ['f.xml', '<sale><order>7</order><items n="1" m="2"/><items n="3" m="4"/></sale>'],
  ])('of a record around a list, in %s', async (name, content) => {
    for (const options of [
      {},
      { targetColumns: columnsOf({ order: 'integer', n: 'integer', m: 'integer' }) },
    ])
      await expect(read(name, content, options)).rejects.toThrow('may be one record, or a list of items');
    for (const options of [{ dataset: 'ITEMS' }, { targetColumns: columnsOf({ n: 'integer' }) }])
      expect((await read(name, content, options)).rows).toHaveLength(2);
    expect((await read(name, content.replaceAll('order', 'total_count'))).rows).toHaveLength(2);
  });

  it('of a file in an archive that only has the name of a sidecar', async () => {
    const entries = [
      { name: 'a.csv', bytes: 'x\n1\n' },
      { name: 'a.xml', bytes: '<r><a x="2"/><a x="3"/></r>' },
    ];
    expect((await read('f.zip', await bufferOf(zip(entries, 1)))).rows.flat()).toEqual(['1', '2', '3']);
  });

  it("above a row that happens to hold a column's name", async () => {
    const content = 'Ann,Paris\nBob,city\nCy,Oslo\n';
    await expect(read('f.csv', content, { targetColumns })).rejects.toThrow('firstrow=true');
  });
});

describe('inferred types lose nothing', () => {
  it.each([
    [['007', '8'], 'text'],
    [['12345678901234567890', '1'], 'text'],
    [['+4912345', '1'], 'text'],
    [['12E3', '1'], 'text'],
    [['1.2.10', '1.2.11'], 'text'],
    [['192.168.100.200'], 'text'],
    [['555 123 456', '555 987 654'], 'text'],
    [['612.345.678', '699.000.111'], 'text'],
    [['2026-01-01T10:00:00Z', '2026-02-30T10:00:00Z'], 'text'],
    [['2026-02-30'], 'text'],
    [['2026-01-01 10:00:00+02', '2026-01-01 10:00:00'], 'text'],
    [['1', ''], 'text'],
    [['9223372036854775807', '-1'], 'integer'],
    [['1', '1.10', '0.1234567890123456789012345'], 'decimal'],
    [['2026-01-01 10:00:00.123456789+05:30'], 'timestamp'],
    [['t', 'f'], 'boolean'],
  ])('%j is %s', async (values, kind) => {
    const result = await read('f.csv', `id,v\n${values.map((value) => `1,"${value}"\n`).join('')}`);
    expect([result.kinds[1], result.rows.map((row) => row[1])]).toEqual([kind, values]);
  });

  it('of addresses, where points mostly mark thousands', async () => {
    expect((await read('f.csv', 'id;ip\n1;192.168.100.200\n2;10.100.200.100\n')).kinds).toEqual([
      'integer',
      'text',
    ]);
  });

  it("with thousands marks and accountants' minus signs", async () => {
    expect(await read('f.csv', 'n;amount\n1.200;(0,75)\n3;1.000,25-\n')).toMatchObject({
      kinds: ['integer', 'decimal'],
      rows: [
        ['1200', '-0.75'],
        ['3', '-1000.25'],
      ],
    });
  });

  it('in JSON, with late keys, nested values and digits in strings', async () => {
    expect(
      await read('f.jsonl', '{"zip":"123","n":0.12345678901234567890}\n{"tags":[1.0, "a"]}\n{"tags":"b"}'),
    ).toMatchObject({
      kinds: ['text', 'decimal', 'json'],
      rows: [
        ['123', '0.12345678901234567890', null],
        [null, null, '[1.0, "a"]'],
        [null, null, '"b"'],
      ],
    });
  });

  it('in XML, with nested and repeated elements', async () => {
    const xml = '<all><p><at><city>Oslo</city></at><tag>a</tag><tag>b</tag></p><p><tag>c</tag></p></all>';
    expect(await read('f.xml', xml)).toMatchObject({
      names: ['at_city', 'tag'],
      rows: [
        ['Oslo', '["a","b"]'],
        [null, '["c"]'],
      ],
    });
  });
});

describe('a column of the table', () => {
  const into = (type: string, ...values: string[]) =>
    read('f.csv', `v\n${values.join('\n')}\n`, { targetColumns: columnsOf({ v: type }) });

  it.each([
    ['float bits=64', '9007199254740993'],
    ['float bits=64', '0.12345678901234567891'],
    ['float bits=32', '16777217'],
    ['timestamp precision=3', '2026-01-01T10:00:00.1234'],
  ])('of type %s does not round %s', async (type, value) => {
    await expect(into(type, value)).rejects.toThrow(/line 2.*would be rounded/);
  });

  it('takes a float with more digits than it needs', async () => {
    const { rows } = await into('float bits=64', '0.10000000000000001', '0.30000000000000004', '1.50e3');
    expect(rows.flat()).toEqual(['0.1', '0.30000000000000004', '1500']);
  });

  it('takes ISO 8601 with any zone', async () => {
    const times = ['00.000Z', '01.250+00:00', '02+02:00', '03.10'].map((end) => `2026-01-01T10:00:${end}`);
    expect((await into('timestamp precision=2 zoned=true', ...times)).rows.flat()).toEqual(
      ['00+00', '01.25+00', '02+02', '03.1+00'].map((end) => `2026-01-01 10:00:${end}`),
    );
  });

  it('says when it drops leading zeros', async () => {
    expect((await into('integer', '01234')).warnings).toEqual([expect.stringContaining('leading zeros')]);
  });
});

it('skips an empty row unless told to keep it', async () => {
  expect(await read('f.csv', 'a,b\n,\n')).toMatchObject({
    rows: [],
    warnings: [expect.stringContaining('skipempty=false')],
  });
  expect((await read('f.csv', 'a,b\n,\n', { parameters: { skipempty: 'false' } })).rows).toEqual([
    [null, null],
  ]);
});

it.each(['', '\n', '[]', '{"data": []}', '<all><orders/></all>'])('reads %j as no rows', async (content) => {
  expect(await read('empty', content, { targetColumns })).toMatchObject({ columns: targetColumns, rows: [] });
});
