import { expect, onTestFinished, test, vi } from 'vitest';
import { Spool } from '../../lib/formats/reading/spool.ts';
import { zip } from '../../lib/formats/zip-writer.ts';
import { bufferOf, chunksOf, columnsOf, read, write } from './support.ts';

test.each(['xlsx', 'parquet'] as const)('keeps few files open for a zip of many in %s', async (name) => {
  const { bytes } = await write({ name }, columnsOf({ city: 'text' }), [['Oslo']]);
  const entries = Array.from({ length: 20 }, (_, at) => ({ name: `${at}.${name}`, bytes: chunksOf(bytes) }));
  const archive = await bufferOf(zip(entries, 1));
  const spools: Spool[] = [];
  let mostOpen = 0;
  const make = Spool.of.bind(Spool);
  const spy = vi.spyOn(Spool, 'of').mockImplementation(async (content) => {
    spools.push(await make(content));
    mostOpen = Math.max(mostOpen, spools.filter(({ handle }) => handle.fd >= 0).length);
    return spools.at(-1);
  });
  onTestFinished(() => spy.mockRestore());

  expect((await read('all.zip', archive)).rows).toEqual(entries.map(() => ['Oslo']));
  expect(spools.length).toBeGreaterThan(20);
  expect(mostOpen).toBeLessThan(6);
});

test.each([
  ['larger than it says', 24, -1, 'wrong size of f.csv'],
  ['smaller than it says', 24, 1, 'wrong size of f.csv'],
  ['changed', 16, 1, 'wrong checksum of f.csv'],
  ['cut short', 20, -4, 'unexpected end of file'],
])('refuses a file in an archive that is %s', async (_, field, change, message) => {
  const archive = await bufferOf(zip([{ name: 'f.csv', bytes: `city\n${'Oslo\n'.repeat(99)}` }], 1));
  const at = archive.lastIndexOf('PK\x01\x02') + field;
  archive.writeUInt32LE(archive.readUInt32LE(at) + change, at);
  await expect(read('f.zip', archive)).rejects.toThrow(
    `f.zip: the zip archive is damaged, cut short or encrypted (${message})`,
  );
});

test('gives the records of several files every field that one of them has', async () => {
  const entries = ['[]', '[{"a": 1}]', '[{"b": [2], "a": 3}]'].map((bytes, at) => ({
    name: `${at}.json`,
    bytes,
  }));
  expect(await read('f.zip', await bufferOf(zip(entries, 1)), { listsMissing: true })).toMatchObject({
    kinds: ['integer', 'json', 'text'],
    rows: [
      ['1', null, '1'],
      ['3', '[2]', null],
    ],
  });
});
