import { readdirSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { readRows } from '../../lib/formats/read.ts';
import { zip } from '../../lib/formats/zip-writer.ts';
import { temporaryFolder } from '../support/servers.ts';
import { bufferOf, columnsOf, read, write } from './support.ts';

const targetColumns = columnsOf({
  id: 'integer bits=16',
  name: 'text length=3',
  price: 'decimal precision=4 scale=2',
  at: 'timestamp precision=0',
});
const csv = (row: string) => `id,name,price,at\n1,"a\nb",1,\n${row}\n`;

describe('a bad file is named with its line and column', () => {
  it.each([
    ['x,a,1,', 'column 1 (id): "x" is not a number'],
    ['1.5,a,1,', 'column 1 (id): "1.5" is not a whole number'],
    ['32768,a,1,', 'column 1 (id): "32768" does not fit'],
    ['1,abcd,1,', 'column 2 (name): "abcd" has 4 characters'],
    ['1,a,0.125,', 'column 3 (price): "0.125" would be rounded'],
    ['1,a,100,', 'column 3 (price): "100" is too large'],
    ['1,a,1,2026-02-29 10:00:00', 'column 4 (at): "2026-02-29 10:00:00" is not a timestamp'],
    ['1,a,1,2026-02-28 10:00:00.5', 'column 4 (at): "2026-02-28 10:00:00.5" would be rounded'],
    ['1,a', 'column 3: the row has 2 fields'],
    ['1,a,1,,more', 'column 5: the row has 5 fields'],
    ['1,"a,1,', 'column 2: a quote opens here'],
    ['1,"a"b,1,', 'column 2: there is text after the closing quote'],
  ])('%s', async (row, message) => {
    await expect(read('f.csv', csv(row), { targetColumns })).rejects.toThrow(`f.csv, line 4, ${message}`);
  });

  it.each([
    ['f.json', '[\n{"id": 1},\n{"id" 2}]', 'f.json, line 3, column 7: this is not valid JSON'],
    ['f.json', '[\n{"id": 1},\n', 'f.json, line 3, column 1: the JSON ends too early'],
    ['f.jsonl', '{"id": 1}\n{"id": "x"}', 'f.jsonl, line 2, column 1 (id)'],
    ['f.jsonl', '{"id": 1, "id": 2}', 'line 1: the key id comes twice'],
    ['f.xml', '<a>\n<b></a>', 'f.xml, line 2, column 7: this is not valid XML'],
    ['f.csv', `${'\n'.repeat(200)}id\n1\n`, 'line 201: too many empty rows'],
    ['f.jsonl', '{"name": "\\ud800"}', 'half of a character'],
    ['f.xml', '<a><b id="1"><id>2</id></b><b/></a>', 'column 2: a second column is named id'],
    ['f.csv', 'x,y\na,b\n', 'none of its columns (x, y) is in the table'],
    ['f.csv', Buffer.from('name\n\xc3\xa9\n\xe9\n', 'latin1'), 'f.csv, line 3: these bytes are not UTF-8'],
    ['f.csv.gz', gzipSync(csv('')).subarray(0, -6), 'the gzip data is damaged or cut short'],
  ])('%s: %j', async (name, content, message) => {
    await expect(read(name, content, { targetColumns })).rejects.toThrow(message);
  });

  it('or gives up only its bad rows', async () => {
    const reject = vi.fn();
    const { rows, lastPlace } = await read('f.csv', csv('x,a,1,\n2,b,2,'), { targetColumns, reject });
    expect([rows.map(([id]) => id), lastPlace]).toEqual([['1', '2'], 'f.csv, line 5']);
    expect(reject.mock.calls).toMatchObject([
      [{ cells: ['x', 'a', '1', null], reason: expect.stringContaining('line 4'), rowsBefore: 1 }],
    ]);
  });

  it.each(['xlsx', 'parquet'] as const)('and a cut %s file leaves no temporary file', async (name) => {
    const folder = temporaryFolder();
    vi.stubEnv('TMPDIR', folder);
    onTestFinished(() => void vi.unstubAllEnvs());
    const { bytes } = await write({ name }, targetColumns, []);
    await expect(read('f', bytes.subarray(0, -9))).rejects.toThrow(/^f: .*cut short/);
    expect(readdirSync(folder)).toEqual([]);
  });
});

describe('limits', () => {
  it.each([
    ['f.csv', 'a,b\n1,"'],
    ['f.jsonl', '{"a": "'],
    ['f.xml', '<a>'],
  ])('end an endless field of %s', async (name, start) => {
    async function* open() {
      yield Buffer.from(start);
      for (const more = Buffer.alloc(1 << 20, 'x'); ;) yield more;
    }
    await expect(readRows({ name, open }, { parameters: {} }, { warn() {} })).rejects.toThrow(
      'over the limit of 64 MiB',
    );
  });

  it.each([
    ['f.csv', 'a,'.repeat(20_000), '16384 columns'],
    ['f.json', `[{"a": ${'['.repeat(5000)}`, '1000 levels'],
    ['f.json', '{"a":'.repeat(5000), '1000 levels'],
    ['f.xml', '<a>'.repeat(5000), '1000 levels'],
    ['f.xml', '<!DOCTYPE a [<!ENTITY e "x"><!ENTITY f "&e;&e;">]><a><b>&f;</b></a>', 'never expanded'],
  ])('refuse %s (%#)', async (name, content, message) => {
    await expect(read(name, content)).rejects.toThrow(message);
  });

  it('refuse what unpacks too far', async () => {
    const text = `a\n${`${'x'.repeat(1 << 16)}\n`.repeat(530)}`;
    await expect(read('f.gz', gzipSync(text))).rejects.toThrow('maxratio');
    await expect(read('f.zip', await bufferOf(zip([{ name: 'f', bytes: text }], 6)))).rejects.toThrow(
      'maxratio',
    );
    await expect(read('f.gz', gzipSync(gzipSync('a\n')))).rejects.toThrow('compressed twice');
  });

  it("keep SQL in a file's metadata out of the table's definition", async () => {
    const col = (native: string) =>
      `<col name="${native.length}" logical_type="other" engine="postgres" native_type="${native}"/>`;
    const { columns } = await read(
      'f.xml',
      `<dataset><metadata>${col('text[]')}${col('int); drop table t; --')}</metadata></dataset>`,
    );
    expect(columns.map(({ native }) => native?.name)).toEqual(['text[]', undefined]);
  });
});

it('names a temporary folder that cannot be used', async () => {
  const { name, bytes } = await write({ name: 'parquet' }, targetColumns, []);
  vi.stubEnv('TMPDIR', `${temporaryFolder()}/missing`);
  onTestFinished(() => void vi.unstubAllEnvs());
  await expect(read(name, bytes)).rejects.toThrow(/missing.*set TMPDIR/);
});
