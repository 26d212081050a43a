import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RowBatch } from '../../lib/data/batch.ts';
import { binaryCopy } from '../../lib/databases/postgres/binary-copy.ts';
import { CopyFrames } from '../../lib/databases/postgres/copy-frames.ts';
import { fuzzing, mutated } from '../support/fuzz.ts';

function frame(type: string, body: string) {
  const bytes = Buffer.from(`${type}????${body}`, 'latin1');
  bytes.writeUInt32BE(bytes.length - 1, 1);
  return bytes;
}

function readInChunks(stream: Buffer, sizes: number[], flushesEach = false) {
  const batches: RowBatch[] = [];
  const others: Buffer[] = [];
  const reader = new CopyFrames((batch) => batches.push(batch));
  for (let at = 0, turn = 0; at < stream.length; turn++) {
    others.push(...reader.push(stream.subarray(at, (at += sizes[turn % sizes.length]))));
    if (flushesEach) reader.flush();
  }
  reader.flush();
  return { batches, others };
}

const rowsOf = (batches: RowBatch[]) =>
  batches.flatMap((batch) =>
    Array.from(batch.rowEnds, (end, row) => batch.bytes.toString('latin1', batch.rowStart(row), end)),
  );
const smallCuts = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 });

test('rows and other messages are told apart wherever the network cuts the bytes', () => {
  const message = fc.record({
    type: fc.constantFrom('d', 'd', 'N', 'c'),
    size: fc.constantFrom(0, 1, 7, 100_000),
  });
  const cuts = fc
    .array(fc.constantFrom(1, 2, 5, 6, 65_536), { minLength: 1 })
    .map((sizes) => [...sizes, 40_000]);
  const property = fc.property(fc.array(message, { maxLength: 20 }), cuts, (messages, sizes) => {
    const bodies = messages.map(
      ({ type, size }, index) => String(index % 10).repeat(size) + (type === 'd' ? '\n' : ''),
    );
    const frames = messages.map(({ type }, index) => frame(type, bodies[index]));
    const isRow = (_, index) => messages[index].type === 'd';
    const { batches, others } = readInChunks(Buffer.concat(frames), sizes);
    expect(batches.map((batch) => batch.bytes).join('')).toBe(bodies.filter(isRow).join(''));
    for (const batch of batches) expect(batch.rowEnds).toEqual(new RowBatch(batch.bytes).rowEnds);
    expect(
      Buffer.concat(others).equals(Buffer.concat(frames.filter((...args) => !isRow(args[0], args[1])))),
    ).toBe(true);
  });
  fc.assert(property, fuzzing(100, 1));
});

test('a damaged stream gives the same rows and messages wherever it is cut', () => {
  const frames = [
    frame('H', '\0\0\0'),
    frame('d', '1\ta\n'),
    frame('N', 'Mnote\0\0'),
    frame('d', '2\t\\N\n'),
    frame('c', ''),
  ];
  const streams = mutated(
    [Buffer.concat(frames).toString('latin1')],
    ['d', '\0', '\x04', '\xff', 'd\0\0\0\0'],
  );
  const property = fc.property(streams, smallCuts, fc.boolean(), (stream, sizes, flushesEach) => {
    const outcome = (cuts: number[]) => {
      const { batches, others } = readInChunks(Buffer.from(stream, 'latin1'), cuts, flushesEach);
      return [rowsOf(batches), Buffer.concat(others).toString('latin1')];
    };
    expect(outcome(sizes)).toEqual(outcome([stream.length]));
  });
  fc.assert(property, fuzzing(1000));
});

test('a binary COPY gives each row once and no trailer, even if a row looks like one', async () => {
  const HEADER = `PGCOPY\n\xff\r\n${'\0'.repeat(9)}`;
  const value = fc.option(fc.constantFrom('', '\xff\xff', '\n', 'PGCOPY', HEADER, 'x'.repeat(15)));
  const field = (text: string | null) =>
    text === null ? '\xff\xff\xff\xff' : `\0\0\0${String.fromCharCode(text.length)}${text}`;
  const row = fc
    .array(value, { minLength: 1, maxLength: 2 })
    .map((values) => `\0${String.fromCharCode(values.length)}${values.map(field).join('')}`);
  const property = fc.asyncProperty(
    fc.array(row),
    smallCuts,
    fc.boolean(),
    async (rows, sizes, flushesEach) => {
      // The server sends the header in the first frame.
      const bodies = [...rows, '\xff\xff'].map((body, at) => (at === 0 ? HEADER : '') + body);
      const { batches } = readInChunks(
        Buffer.concat(bodies.map((body) => frame('d', body))),
        sizes,
        flushesEach,
      );
      const packed: RowBatch[] = [];
      const packing = binaryCopy({ copyOut: () => batches }, async () => ({ columns: [] }));
      for await (const batch of packing.read('', [])) packed.push(batch);
      expect(rowsOf(packed)).toEqual(bodies.slice(0, -1));
    },
  );
  await fc.assert(property, fuzzing(500));
});
