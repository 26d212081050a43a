import { describe, expect, it } from 'vitest';
import { BACKUP, columnsOf, read, write } from './support.ts';

const rowsOf = async (...given: Parameters<typeof read>) => (await read(...given)).rows;

describe('an encoding', () => {
  it.each([
    ['windows-1251', Buffer.from('city\n\xcc\xee\xf1\xea\xe2\xe0\n', 'latin1'), 'Москва'],
    ['windows-1252', Buffer.from('city\nCaf\xe9 \x80\n', 'latin1'), 'Café €'],
    ['windows-1252', Buffer.from('[{"city": "Caf\xe9"}]', 'latin1'), 'Café'],
    ['utf-16le', Buffer.from('city\nOslo\n', 'utf16le'), 'Oslo'],
    ['utf-16be', Buffer.from('[{"city": "Oslo"}]', 'utf16le').swap16(), 'Oslo'],
  ])('is not guessed to be %s (%#)', async (encoding, content, city) => {
    await expect(read('f', content)).rejects.toThrow(/line \d: .*encoding=/);
    expect(await rowsOf('f', content, { parameters: { encoding } })).toEqual([[city]]);
  });

  it('is named by an XML declaration', async () => {
    const xml = (encoding: string) =>
      Buffer.from(`<?xml version="1.0" encoding="${encoding}"?><r><a>\xcc</a><a>\xee</a></r>`, 'latin1');
    expect(await rowsOf('f.xml', xml('windows-1251'))).toEqual([['М'], ['о']]);
    await expect(read('f.xml', xml('UTF-8'))).rejects.toThrow('encoding=');
  });
});

describe('quotes', () => {
  const quoting = (value: string) => ({ parameters: { quoting: value } });

  it.each([
    [['"Big" Al', 'Bo']],
    [['"open', 'Bo']],
    [['"open', 'Bo', 'pipe 5"']],
    [['"Hello"', 'Bo']],
    [['"', '"']],
  ])('that are data in a file with tabs stop it until quoting=none: %j', async (values) => {
    const rows = values.map((value, index) => [`${index}`, value, 'x']);
    const content = `id\tname\tmore\n${rows.map((row) => `${row.join('\t')}\n`).join('')}`;
    await expect(read('f.tsv', content)).rejects.toThrow(/line 2.*quoting=none/);
    expect(await rowsOf('f.tsv', content, quoting('none'))).toEqual(rows);
  });

  it.each([
    ['id|name\n1|"open\n2|shut"\n', 'open\n2|shut'],
    ['name\n"open\nshut"\n', 'open\nshut'],
  ])('join the lines of %j only if the user says so', async (content, value) => {
    await expect(read('f.tsv', content)).rejects.toThrow('may join 2 lines');
    expect((await rowsOf('f.tsv', content, quoting('standard'))).map((row) => row.at(-1))).toEqual([value]);
  });

  it.each([
    ['id\tname\n1\t"two\nlines"\n', 'two\nlines'],
    ['id\tname\n1\t"Doe, Jo"\n', 'Doe, Jo'],
    ['id\tname\n1\t"5"" pipe"\n', '5" pipe'],
    ['id\tname\n1\t5" pipe\n', '5" pipe'],
    ['"id"\t"name"\n1\t"Ann"\n', 'Ann'],
    ['id,name\n1,"Main St\nOslo, NO"\n', 'Main St\nOslo, NO'],
  ])('need no setting in %j', async (content, value) => {
    expect(await rowsOf('f', content)).toEqual([['1', value]]);
  });

  it.each([
    [String.raw`"say \"hi\""`, 'say "hi"'],
    [String.raw`"5\""`, '5"'],
    [String.raw`"a\",b \\ C:\new"`, String.raw`a",b \ C:\new`],
  ])('after a backslash stop it until quoting=backslash: %s', async (spelt, value) => {
    const content = `id,name\n1,${spelt}\n`;
    await expect(read('f.csv', content)).rejects.toThrow(/line 2.*quoting=backslash/);
    expect(await rowsOf('f.csv', content, quoting('backslash'))).toEqual([['1', value]]);
  });
});

describe('a marker for no value', () => {
  const content = 'id,price,day\n1,n/a,2026-01-31\n2,1.5, - \n';
  const targetColumns = columnsOf({ id: 'integer', price: 'decimal', day: 'date' });

  it('is named by the error, and is NULL once it is listed', async () => {
    await expect(read('f.csv', content, { targetColumns })).rejects.toThrow('set null=n/a in');
    await expect(read('f.csv', content, { targetColumns, parameters: { null: 'n/a' } })).rejects.toThrow(
      'set null=n/a,- in',
    );
    for (const options of [{ targetColumns }, {}]) {
      expect(await read('f.csv', content, { ...options, parameters: { null: 'n/a,-' } })).toMatchObject({
        kinds: ['integer', 'decimal', 'date'],
        rows: [
          ['1', null, '2026-01-31'],
          ['2', '1.5', null],
        ],
      });
    }
  });

  it('is not quoted from a hidden column', async () => {
    await expect(read('f.csv', content, { targetColumns, hiddenColumns: ['price'] })).rejects.toThrow(
      'null=MARKER',
    );
  });
});

it("reads the agent's own files as they were written, whatever is set for others", async () => {
  const parameters = { encoding: 'windows-1251', quoting: 'none', null: 'n/a', totals: 'skip', datarow: '3' };
  const rows = [
    ['é, "x"', '1'],
    ['n/a', '2'],
    ['Total', '3'],
  ];
  const { name, bytes } = await write({ parameters }, columnsOf({ a: 'text', b: 'integer' }), rows);
  expect(await rowsOf(name, bytes, { parameters })).toEqual(rows);
});

describe('a name that comes twice in a header', () => {
  it.each([
    ['f.csv', 'id,note,note', 'id,note,note_2'],
    ['f.csv', 'note,Note,note', 'note,Note_2,note_3'],
    ['f.csv', 'note,note,note_2', 'note,note_3,note_2'],
    [`${BACKUP}.csv`, 'note,Note,note', 'note,Note,note_3'],
  ])('gets a number in %s: %s', async (file, header, names) => {
    expect(await read(file, `${header}\na,b,c\n`)).toMatchObject({
      names: names.split(','),
      rows: [['a', 'b', 'c']],
    });
  });

  it("finds the table's column of that name", async () => {
    const targetColumns = columnsOf({ id: 'integer', note: 'text', note_2: 'integer' });
    expect((await read('f.csv', 'id,note,note\n1,a,2\n', { targetColumns })).columns).toEqual(targetColumns);
  });
});

describe('a header below three rows of notes', () => {
  const notes = [
    'Staff',
    'Staff list',
    'Made by,Ann',
    'As of,2026-01-31',
    'Amounts in EUR, net',
    'Sites: Oslo; Rome',
  ];
  const tables = [
    ['name,city,land', 'Ann,Paris,FR', 'Bob,Rome,IT'],
    ['name,age,city,since', 'Ann,31,Paris,2020-01-31', 'Bob,45,Rome,2021-02-28', 'Cy,50,Oslo,2022-03-31'],
    ['name;age;city', 'Ann;31;Paris', 'Bob;45;Rome'],
  ];

  it.each(tables)('is found, or the advice finds it: %s', async (...table) => {
    const delimiter = /[,;]/.exec(table[0]!)![0];
    const [names, ...rows] = table.map((line) => line.split(delimiter));
    const padded = (note: string) => note + delimiter.repeat(names!.length - note.split(delimiter).length);
    const triples = notes.flatMap((a, at) => notes.map((b, to) => [a, notes[(at + to) % notes.length]!, b]));
    for (const above of triples.flatMap((lines) => [lines, lines.map(padded), [...lines, '']])) {
      const content = [...above, ...table].join('\n');
      const result = await read('f.csv', content).catch((error: Error) => {
        expect(error.message, content).toContain(`If it is a title, set headerrow=${above.length + 1} in`);
        return read('f.csv', content, { parameters: { headerrow: `${above.length + 1}` } });
      });
      expect(result, content).toMatchObject({ names, rows });
    }
  });
});

it.each(['csv', 'jsonl', 'xml', 'xlsx', 'parquet'] as const)(
  "reads MySQL's elapsed times back from %s",
  async (name) => {
    const ofDay = columnsOf({ spent: 'time precision=2' });
    const targetColumns = [{ ...ofDay[0]!, native: { engine: 'mysql', name: 'time(2)' } as const }];
    const rows = [['-01:30:00'], ['30:00:00'], ['100:00:00.25'], ['12:00:00']];
    const file = await write({ name }, targetColumns, rows);
    expect(await rowsOf(file.name, file.bytes, { targetColumns })).toEqual(rows);
    await expect(read(file.name, file.bytes, { targetColumns: ofDay })).rejects.toThrow('is not a time');
  },
);
