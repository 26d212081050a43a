import { gzipSync } from 'node:zlib';
import { describe, expect, it } from 'vitest';
import { RowBatch } from '../../lib/data/batch.ts';
import { readRows } from '../../lib/formats/read.ts';
import { openFormat } from '../../lib/formats/registry.ts';
import { bufferOf, chunksOf, columnsOf, read, write } from './support.ts';

const MIB = 1024 * 1024;
const columns = columnsOf({ id: 'integer', body: 'text' });

describe('a value of over 64 MiB', () => {
  it.each([
    ['csv', 1000],
    ['jsonl', 680],
    ['xlsx', 680],
  ] as const)('comes back from %s', async (name, pieces) => {
    const value = `${'x'.repeat(99_991)} "a", <b>`.repeat(pieces);
    const file = await write({ name }, columns, [['1', value]]);
    // It packs far better than a file of others may.
    const bytes = name === 'csv' ? gzipSync(file.bytes) : file.bytes;
    const rows = await readRows(
      { name: file.name, open: () => chunksOf(bytes) },
      { parameters: {} },
      { targetColumns: columns, warn() {} },
    );
    const copy: Buffer[] = [];
    for await (const batch of rows.batches) copy.push(batch.bytes);
    await rows.close();
    expect(Buffer.concat(copy).equals(Buffer.from(`1\t${value}\n`))).toBe(true);
  });

  it('is refused for its size in a file of others, with no word of quotes that it does not have', async () => {
    const reading = read('f.csv', `id,body\n1,${'x'.repeat(65 * MIB)}\n`);
    await expect(reading).rejects.toThrow(
      /line 2, column 2: a field or row is over the limit of 64 MiB(?!.*quote)/,
    );
  });
});

it.each([
  ['csv', 251 * MIB, 'x', undefined, '250 MiB'],
  ['parquet', 251 * MIB, 'x', undefined, '250 MiB'],
  ['json', 11 * MIB, '\x01', 'named.json', '64 MiB'],
] as const)(
  'fails to write a row of %s that could not be read',
  async (name, size, fill, fileName, limit) => {
    const format = await openFormat({ name, parameters: {} });
    async function* batches() {
      yield new RowBatch(Buffer.alloc(size, fill).fill('\n', size - 1));
    }
    const bytes = format.write({ dataset: 'D', columns: columns.slice(1), fileName, warn() {} }, batches());
    await expect(bufferOf(bytes)).rejects.toThrow(`D has a row that takes over ${limit}`);
  },
);

it.each([1000, 1001])('reads back a JSON document that is %i levels deep', async (depth) => {
  const rows = [[`${'['.repeat(depth)}"]\\\\\\"]"${']'.repeat(depth)}`]];
  const targetColumns = columnsOf({ document: 'json' });
  const { name, bytes } = await write({ name: 'jsonl' }, targetColumns, rows);
  expect((await read(name, bytes, { targetColumns })).rows).toEqual(rows);
});
