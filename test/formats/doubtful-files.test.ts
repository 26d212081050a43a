import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { BACKUP, columnsOf, read, write } from './support.ts';

describe('a web page', () => {
  const page = '<html lang="en">\n<head><title>Sign in</title></head>\n<body>Name, please</body>\n</html>\n';
  const refusal = 'this is a web page, not data';

  it.each<[string, string | Buffer]>([
    ['a doctype', `<!DOCTYPE html>\n${page}`],
    ['a BOM, empty lines and comments', `\ufeff\r\n\r\n<!-- a > b,\n c -->\n<!doctype html>${page}`],
    ['one line', '<HTML><BODY><H1>403</H1>Denied, sorry</BODY></HTML>'],
    ['XHTML', `<?xml version="1.0"?>\n<!DOCTYPE html PUBLIC "-//W3C//DTD XHTML 1.0//EN" "x.dtd">${page}`],
    ['UTF-16', Buffer.from(`\ufeff${page}`, 'utf16le')],
    ['gzip', gzipSync(page)],
  ])('with %s is refused under any name and format', async (_, content) => {
    for (const file of ['f.csv', 'f.json', 'f.xml', 'f.xls', 'f'])
      for (const name of [undefined, 'csv', 'json', 'xml', 'xlsx'] as const)
        await expect(read(file, content, { name })).rejects.toThrow(refusal);
    await expect(read('f', content, { parameters: { firstrow: 'true' } })).rejects.toThrow(refusal);
  });

  it('is refused with no outer element, unless it is said to be XML', async () => {
    await expect(read('f.csv', '\n<h1>Bad gateway</h1>\n')).rejects.toThrow(`f.csv, line 2: ${refusal}`);
    expect((await read('f.xml', '<body><p n="1"/><p n="2"/></body>')).rows).toEqual([['1'], ['2']]);
  });

  it('may be a value', async () => {
    const line = '<html><b>Hi</b></html>';
    expect((await read('f.csv', `body\n${line}\n`)).rows).toEqual([[line]]);
    const parameters = { firstrow: 'true' };
    expect((await read('f.csv', `${line},1\n`, { parameters })).rows).toEqual([[line, '1']]);
    expect((await read('f.csv', `${line}\n${line}\n`, { parameters })).rows).toEqual([[line], [line]]);
    const settings = { name: 'csv', legacyClass: 'TextConnector' } as const;
    const { name, bytes, siblings } = await write(settings, columnsOf({ body: 'text' }), [[line]]);
    expect((await read(name, bytes, { ...settings, siblings })).rows).toEqual([[line]]);
  });
});

describe('a short first row', () => {
  const places = 'name,,\nAnn,Paris,FR\nBob,Rome,IT\n';
  const at = (headerrow: string, more = {}) => ({ parameters: { headerrow, ...more } });

  it.each([
    [places, 1, 2],
    ['Name\nDoe, John\nRoe, Jane\n', 1, 2],
    ['Name\nCher\nDoe, John\nRoe, Jane\n', 1, 3],
    ['Name\n\nDoe, John\n\nRoe, Jane\n\nPoe, Al\n', 1, 3],
    ['name,,\nAnn,1990,FR\nBob,1985,IT\n', 1, 2],
    ['name,,\nAnn,n/a,FR\nBob,5,IT\n', 1, 2],
    ['name,,\nAnn,Paris,retired\nBob,Rome,45\nCy,Oslo,50\n', 1, 2],
    [`name\nAnn,Paris,retired\n${'Bob,Rome,45\n'.repeat(50)}`, 1, 2],
    ['name,,\nAnn,abroad,retired\nBob,75001,45\n', 1, 2],
    ['name,,\n\nAnn,Paris,retired\n\nBob,Rome,45\n\nCy,Oslo,50\n', 1, 3],
    ['Staff\nname,age\nAnn,31\n', 1, 2],
    ['name,,\nAnn,007,FR\nBob,8,IT\n', 1, 2],
    ['name,,\n\nAnn,Paris,FR\nBob,Lyon,FR\n', 1, 3],
    [`"Staff\nlist"\n\n${places}`, 4, 5],
  ])('is refused where it may be the header: %j', async (content, one, other) => {
    await expect(read('f.csv', content)).rejects.toThrow(
      new RegExp(`line ${one}: .*headerrow=${one}\\..*headerrow=${other} in`),
    );
  });

  it('is the header or a title, as headerrow says', async () => {
    expect(await read('f.csv', `"Staff\nlist"\n\n${places}`, at('4'))).toMatchObject({
      names: ['name', 'field2', 'field3'],
      rows: [
        ['Ann', 'Paris', 'FR'],
        ['Bob', 'Rome', 'IT'],
      ],
    });
    expect(await read('f.csv', places, at('2'))).toMatchObject({
      names: ['Ann', 'Paris', 'FR'],
      rows: [['Bob', 'Rome', 'IT']],
      warnings: [],
    });
    expect((await read('f.csv', 'Name\nDoe, John\nRoe, Jane\n', at('1'))).rows).toEqual([
      ['Doe, John'],
      ['Roe, Jane'],
    ]);
    expect((await read('f.csv', `${'note\n'.repeat(150)}a;b\n1;2\n`, at('151'))).rows).toEqual([['1', '2']]);
    expect((await read('f', 'List\na b\n1 2\n', at('2', { fields: '2;2' }))).rows).toEqual([['1', '2']]);
    expect((await read(`${BACKUP}.csv`, 'a\nx\ny\n', at('2'))).rows).toEqual([['x'], ['y']]);
  });

  it('yields to the row that names the table, in a file with fewer or more titles', async () => {
    const targetColumns = columnsOf({ name: 'text', city: 'text' });
    for (const titles of ['', 'Staff list\n', 'Staff list\n\n', 'Staff list\nAll sites\n']) {
      const { rows } = await read('f.csv', `${titles}name,city\nAnn,Paris\n`, { ...at('2'), targetColumns });
      expect(rows).toEqual([['Ann', 'Paris']]);
    }
    await expect(read('f.csv', 'a,b\nc,d\n', { ...at('2'), targetColumns })).rejects.toThrow(
      'Check headerrow',
    );
  });

  it.each([
    ['id,item\n1,pen\n2,ink\n3,pad\n', '2'],
    ['id,name,note\n1,Ann,\n2,Bob,late\n3,Cy,ok\n', '3'],
    [',name,qty\n0,Ann,5\n1,Bob,6\n', '2'],
    ['id\n1\n2\n3\n', '2'],
    ['name,city\nAnn,Paris\nBob,Rome\n', '2'],
  ])('makes no header of data in %j, whatever headerrow says', async (content, number) => {
    await expect(read('f.csv', content, at(number))).rejects.toThrow(`line ${number}: this row (`);
  });

  it('is the upper of two header rows, if the user insists or the table says so', async () => {
    const content = 'Site,Month\nshop,1\nRome,5\n';
    await expect(read('f.csv', content, at('2'))).rejects.toThrow('add firstrow=false');
    const targetColumns = columnsOf({ shop: 'text', 1: 'text' });
    for (const options of [at('2', { firstrow: 'false' }), { ...at('2'), targetColumns }])
      expect(await read('f.csv', content, options)).toMatchObject({ rows: [['Rome', '5']], warnings: [] });
  });

  it("is not outdone by a value that equals a column's name, nor by a header that was sorted down", async () => {
    const targetColumns = columnsOf({ name: 'text', role: 'text' });
    expect((await read('f.csv', 'name,role\nAnn,role\n', { ...at('2'), targetColumns })).rows).toEqual([
      ['Ann', 'role'],
    ]);
    for (const options of [at('1'), {}])
      await expect(
        read('f.csv', 'Ann,cook\nBob,clerk\nname,role\nZoe,cook\n', { ...options, targetColumns }),
      ).rejects.toThrow('looks like data, but lies above the header');
  });

  it("is not loaded as data, though firstrow says so, if it names the table's columns", async () => {
    const options = {
      parameters: { firstrow: 'true' },
      targetColumns: columnsOf({ name: 'text', city: 'text' }),
    };
    const content = 'name,city\nAnn,Paris\n';
    await expect(read('f.csv', content, options)).rejects.toThrow(/datarow=1.*firstrow=false/);
    const insisting = { ...options, parameters: { firstrow: 'true', datarow: '1' } };
    expect((await read('f.csv', content, insisting)).rows).toHaveLength(2);
    expect((await read('f.csv', 'name,Rome\nAnn,Paris\n', options)).warnings).toEqual([]);
  });

  it.each([
    [at('9'), 'line 9: no header begins here'],
    [at('0'), 'headerrow=0 in format.connector.params is not valid'],
    [at('1', { firstrow: 'true' }), 'Remove one of them'],
  ])('is not read with %j', async (options, message) => {
    await expect(read('f.csv', places, options)).rejects.toThrow(message);
  });

  it.each([
    'Staff list\nname,age\nAnn,31\n',
    'Staff list\nname,mail\nAnn,ann@example.com\n',
    'Staff list\nname,Q1\nAnn,€5\n',
    'Staff list\nname,2025,2026\nAnn,10,20\n',
    'Staff\n\nname,city\nAnn,Paris\n',
    'Staff\n\nname,age\nAnn,31\n',
    '# Staff\nname,city\nAnn,Paris\n',
    'Staff on 2026-01-31\nname,city\nAnn,Paris\n',
  ])('is a title with no setting in %j', async (content) => {
    const { names, rows, warnings } = await read('f.csv', content);
    expect([names[0], rows.map(([name]) => name)]).toEqual(['name', ['Ann']]);
    expect(warnings).toEqual([expect.stringContaining('skipped 1 title row above')]);
  });

  it('is a title of one word above a header that stands out in two columns', async () => {
    const { names, rows } = await read(
      'f.csv',
      `Staff,,\nname,age,since\n${'Ann,31,2020-01-31\n'.repeat(3)}`,
    );
    expect([names, rows.length]).toEqual([['name', 'age', 'since'], 3]);
  });

  it("is a title that names a column, if the header below names the table's", async () => {
    const targetColumns = columnsOf({ name: 'text', city: 'text' });
    expect((await read('f.csv', 'City\nname,city\nAnn,Paris\n', { targetColumns })).rows).toEqual([
      ['Ann', 'Paris'],
    ]);
  });

  it("is settled by the table's names", async () => {
    const targetColumns = columnsOf({ name: 'text', city: 'text' });
    expect((await read('f.csv', places, { targetColumns })).rows).toHaveLength(2);
    expect((await read('f.csv', 'Staff\nname,city\nAnn,Paris\n', { targetColumns })).rows).toEqual([
      ['Ann', 'Paris'],
    ]);
  });

  it('is not skipped if it is data that was sorted above the header', async () => {
    const targetColumns = columnsOf({ name: 'text', age: 'integer' });
    await expect(read('f.csv', 'Ann,31\nname,age\nZoe,40\n', { targetColumns })).rejects.toThrow(
      'line 1: this row ("Ann", "31") looks like data',
    );
  });

  it('is not quoted if a column is hidden', async () => {
    await expect(read('f.csv', places, { hiddenColumns: ['name'] })).rejects.toThrow(
      'this row may be the header, or a title above the header. If',
    );
  });
});

describe('the values of a new column', () => {
  const csv = (values: string[], other = '1') => `o,v\n${values.map((v) => `"${other}","${v}"\n`).join('')}`;
  const valuesOf = async (...given: Parameters<typeof read>) => {
    const { kinds, rows } = await read(...given);
    return [kinds[1], ...rows.map((row) => row[1])];
  };

  it.each([
    [['101,102']],
    [['101,102,103', '104']],
    [['1,2', '3,10']],
    [['1,2', '5,100']],
    [['10,20', '30,40']],
    [['1:30', '2:45']],
    [['09:30', '10:00:00']],
  ])('stay text where they may be lists or durations: %j', async (values) => {
    expect(await valuesOf('f.csv', csv(values))).toEqual(['text', ...values]);
  });

  it.each([
    [
      ['101,102', '1,234.50'],
      ['decimal', '101102', '1234.50'],
    ],
    [
      ['101,102', '1,234,567'],
      ['integer', '101102', '1234567'],
    ],
    [
      ['101,102', '0,5'],
      ['decimal', '101.102', '0.5'],
    ],
    [
      ['19,99', '5,50'],
      ['decimal', '19.99', '5.50'],
    ],
    [
      ['1:30 PM', '09:30:15'],
      ['time', '13:30:00', '09:30:15'],
    ],
  ])('are typed where they settle it: %j', async (values, typed) => {
    expect(await valuesOf('f.csv', csv(values))).toEqual(typed);
  });

  it.each([[['1,234']], [['101,102', '5', '12,345']], [['250,000']]])(
    'ask for the decimal mark where nothing settles it: %j',
    async (values) => {
      for (const options of [{}, { targetColumns: columnsOf({ v: 'decimal' }) }])
        await expect(read('f.csv', csv(values), options)).rejects.toThrow(/line 2.*decimal=\. or decimal=,/);
      const whole = values.map((value) => value.replace(',', ''));
      expect(await valuesOf('f.csv', csv(values), { parameters: { decimal: '.' } })).toEqual([
        'integer',
        ...whole,
      ]);
    },
  );

  it('ask whether they are decimals or lists in a file with tabs', async () => {
    const content = 'o\tv\n1\t1,2\n2\t3,4\n';
    await expect(read('f.tsv', content)).rejects.toThrow('types=v:text, or decimal=,');
    expect(await valuesOf('f.tsv', content, { parameters: { decimal: ',' } })).toEqual([
      'decimal',
      '1.2',
      '3.4',
    ]);
    expect(await valuesOf('f.tsv', content, { textColumns: ['v'] })).toEqual(['text', '1,2', '3,4']);
    expect(await valuesOf('f.tsv', `${content}3\t0,5\n`)).toEqual(['decimal', '1.2', '3.4', '0.5']);
  });

  it('are settled by another column, a parameter or the table', async () => {
    expect(await valuesOf('f.csv', csv(['101,102'], '1,234.50'))).toEqual(['integer', '101102']);
    expect(await valuesOf('f.csv', csv(['1,2'], '1,234.50'))).toEqual(['text', '1,2']);
    const list = csv(['101,102']);
    expect((await read('f.csv', list)).warnings).toEqual([expect.stringMatching(/column v .*decimal=/)]);
    expect(await valuesOf('f.csv', list, { parameters: { decimal: '.' } })).toEqual(['integer', '101102']);
    expect(await valuesOf('f.csv', list, { parameters: { decimal: ',' } })).toEqual(['decimal', '101.102']);
    for (const options of [
      { parameters: { time: 'H:mm' } },
      { targetColumns: columnsOf({ v: 'time precision=0' }) },
    ])
      expect(await valuesOf('f.csv', csv(['1:30']), options)).toEqual(['time', '01:30:00']);
  });
});

describe('an integer column', () => {
  const into = async (content: string, parameters = {}) => {
    const targetColumns = columnsOf({ id: 'integer', n: 'integer' });
    return (await read('f.csv', content, { targetColumns, parameters })).rows.map((row) => row[1]);
  };

  it.each([
    ['id;n\n1;2,000\n', '2000', '2'],
    ['id;n\n1;2.000\n', '2', '2000'],
    ['id\tn\n1\t2,000\n', '2000', '2'],
    ['id\tn\n1\t2.000\n', '2', '2000'],
  ])('asks for the decimal mark of %j', async (content, withPoint, withComma) => {
    await expect(into(content)).rejects.toThrow(/line 2, column 2 \(n\): "2.000" may mean .*decimal=/);
    expect(await into(content, { decimal: '.' })).toEqual([withPoint]);
    expect(await into(content, { decimal: ',' })).toEqual([withComma]);
  });

  it.each([
    ['id;n\n1;2,000\n2;2,345\n', '2345'],
    ['id;n\n1;2,000\n2;1,000,000\n', '1000000'],
    ['id,n\n1,"2,000"\n2,"3,000"\n', '3000'],
  ])('takes the thousands of %j', async (content, second) => {
    expect(await into(content)).toEqual(['2000', second]);
  });

  it.each(['id;n\n1;1,000\n2;5\n', 'id\tn\n1\t1,000\n2\t5\n', 'id;n\n1;1.000\n2;5\n'])(
    'asks where only a small number speaks for thousands: %j',
    async (content) => {
      await expect(into(content)).rejects.toThrow('decimal=. or decimal=,');
    },
  );
});

describe.each([';', '\t', '|'])('more of %j than there may be columns', (mark) => {
  const long = `a${mark}`.repeat(17_000);

  it('is a value under another delimiter', async () => {
    const rows = [
      ['1', long],
      ['2', long],
    ];
    const { name, bytes } = await write({}, columnsOf({ id: 'integer', v: 'text' }), rows);
    for (const file of [name, 'f.csv']) expect((await read(file, bytes)).rows).toEqual(rows);
    const single = await write({}, columnsOf({ v: 'text' }), [[long]]);
    expect((await read(single.name, single.bytes)).rows).toEqual([[long]]);
  });

  it('is a value in a backup with no header', async () => {
    const settings = { parameters: { firstrow: 'true' } };
    for (const value of [long, `a${mark}b`]) {
      const { name, bytes } = await write(settings, columnsOf({ id: 'integer', v: 'text' }), [['1', value]]);
      expect((await read(name, bytes, settings)).rows).toEqual([['1', value]]);
    }
  });

  it('is refused where it is the delimiter', async () => {
    await expect(read('f.csv', `${long}\n${long}\n`)).rejects.toThrow(
      'line 1, column 16385: there are more than',
    );
    await expect(read('f.csv', `a${mark}b\n${long}\n`)).rejects.toThrow(
      'line 2, column 16385: there are more than',
    );
  });
});

it('counts one field in the singular', async () => {
  await expect(read('f.csv', 'a,b\n1,2\n3\n')).rejects.toThrow(
    'the row has 1 field, and the file has 2 columns',
  );
});

describe('a row that may be no data', () => {
  it.each<[string, Record<string, string>, number]>([
    ['item,price\npen,1.5\nink,2.5\nTotal,4\n\n', { totals: 'skip' }, 2],
    ['item,price\npen,1.5\nink,2.5\nTotal,4\n', { totals: 'load' }, 3],
    ['item,price\n,EUR\npen,1.5\nink,2.5\n', { datarow: '3' }, 2],
    ['item,price\n,EUR\npen,1.5\nink,2.5\n', { datarow: '2' }, 3],
    [
      'Details,,Values,\nid,item,price,day\n1,pen,1.5,2026-01-31\n2,ink,2.5,2026-02-01\n',
      { headerrow: '2' },
      2,
    ],
    ['Details,Values\nitem,price\npen,1.5\nink,2.5\n', { headerrow: '2', firstrow: 'false' }, 2],
    ['shop,2026-01-31\nOslo,5\nRome,6\n', { firstrow: 'false' }, 2],
    ['a,b\n1,2\n3,4\n\nc,d,e\n5,6,7\n', { headerrow: '5' }, 1],
  ])('stops %j, and the setting that it names goes on: %j', async (content, parameters, count) => {
    const named = Object.entries(parameters).map((entry) => entry.join('='));
    await expect(read('f.csv', content)).rejects.toThrow(named.join(';'));
    expect((await read('f.csv', content, { parameters })).rows).toHaveLength(count);
  });

  it('stops for totals below a table that exists, and only in the last row', async () => {
    const targetColumns = columnsOf({ item: 'text', price: 'integer' });
    const content = `item,price\n${'Total,1\n'.repeat(70_000)}`;
    await expect(read('f.csv', content, { targetColumns })).rejects.toThrow('line 70001: this last row');
    expect((await read('f.csv', `${content}pen,1\n`, { targetColumns })).rows).toHaveLength(70_001);
  });

  it.each(['item,price\nTotal,1.5\nink,2.5\n', 'item,price\npen,n/a\nink,2.5\npad,3\n'])(
    'is data in %j',
    async (content) => {
      expect((await read('f.csv', content)).warnings).toEqual([]);
    },
  );

  it.each([
    ['id;v\n1;1.234\n', { kind: 'decimal' }],
    ['id;v\n1;2.000\n', { kind: 'integer', bits: 32 }],
    ['id;v\n1;03/04/2026\n', { kind: 'date' }],
  ] as const)('is not set aside if only its meaning is open: %j', async (content, type) => {
    const options = { targetColumns: [{ name: 'v', type, nullable: true }], reject() {} };
    await expect(read('f.csv', content, options)).rejects.toThrow('may mean');
  });
});
