import fc from 'fast-check';
import { parquetMetadata, type SchemaElement } from 'hyparquet';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { describe, expect, it } from 'vitest';
import { encodeCell } from '../../lib/data/batch.ts';
import { ByteWriter } from '../../lib/formats/byte-writer.ts';
import { decoderFor } from '../../lib/formats/parquet/column-decoders.ts';
import { TAIL_BYTES, joinFooter, splitFooter } from '../../lib/formats/parquet/footer-parts.ts';
import { fuzzing } from '../support/fuzz.ts';
import { columnsOf, read, write } from './support.ts';
import { anyText } from './values.ts';

/** Of any size, and near where doubles stop being exact or a digit is added. */
const int64 = fc.oneof(
  fc
    .tuple(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), fc.bigInt(0n, 63n))
    .map(([value, shift]) => value >> shift),
  fc
    .tuple(
      fc.constantFrom(2n ** 53n, -(2n ** 53n), 10n ** 15n, 86_400_000_000n, 253_402_300_800_000n, 0n),
      fc.bigInt(-3n, 3n),
    )
    .map(([edge, step]) => edge + step),
);
const days = fc.oneof(
  fc.integer({ min: -800_000, max: 3_000_000 }),
  fc.constantFrom(-719_163, -719_162, 2_932_896, 2_932_897, 2 ** 31 - 1),
);

type Case = [title: string, element: Omit<SchemaElement, 'name'>, values: fc.Arbitrary<unknown>];
const CASES: Case[] = [
  ['INT32', { type: 'INT32' }, fc.integer()],
  ['INT64', { type: 'INT64' }, int64],
  ['DATE', { converted_type: 'DATE' }, days],
  ['UUID', { logical_type: { type: 'UUID' } }, fc.uint8Array({ minLength: 15, maxLength: 16 })],
  [
    'UTF8',
    { converted_type: 'UTF8' },
    fc.oneof(
      anyText.map((text) => Buffer.from(text)),
      fc.uint8Array(),
    ),
  ],
  ...[0, 2, 15, 16].map((scale): Case => [
    `DECIMAL(18, ${scale})`,
    { converted_type: 'DECIMAL', precision: 18, scale },
    int64,
  ]),
  ...(['MILLIS', 'MICROS', 'NANOS'] as const).map((unit): Case => [
    `TIMESTAMP in ${unit}`,
    { logical_type: { type: 'TIMESTAMP', unit, isAdjustedToUTC: unit === 'MICROS' } },
    int64,
  ]),
];

describe('a Parquet value written as bytes equals its text', () => {
  it.each(CASES)('%s', (_, element, values) => {
    const decoder = decoderFor({ name: 'c', ...element });
    let taken = 0;
    const property = fc.property(values, (value) => {
      const output = new ByteWriter(0);
      const isPut = decoder.put!(value as never, output);
      taken += Number(isPut);
      expect(output.written()).toEqual(Buffer.from(isPut ? encodeCell(decoder.decode(value as never)) : ''));
    });
    fc.assert(property, fuzzing(500));
    expect(taken).toBeGreaterThan(50);
  });
});

it.each([
  ['column n', 'Gr??e', []],
  [
    'a nested column',
    ['Gr??e'],
    [
      { name: 'n', converted_type: 'LIST', repetition_type: 'OPTIONAL', num_children: 1 },
      { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
    ],
  ],
] as [string, unknown, SchemaElement[]][])(
  'refuses a string that is not UTF-8 in %s',
  async (place, value, list) => {
    const schema: SchemaElement[] = [
      { name: 'root', num_children: 1 },
      ...list,
      {
        name: list.length > 0 ? 'element' : 'n',
        type: 'BYTE_ARRAY',
        converted_type: 'UTF8',
        repetition_type: 'REQUIRED',
      },
    ];
    const file = Buffer.from(
      parquetWriteBuffer({ columnData: [{ name: 'n', data: [value] }], schema, codec: 'UNCOMPRESSED' }),
    );
    expect((await read('f', file)).rows[0]![0]).toContain('Gr??e');
    const inLatin1 = Buffer.from(file.toString('latin1').replaceAll('Gr??e', 'Größe'), 'latin1');
    await expect(read('f', inLatin1)).rejects.toThrow(`${place} has a string that is not UTF-8`);
  },
);

it('keeps every digit of a JSON document inside a list', async () => {
  const schema: SchemaElement[] = [
    { name: 'root', num_children: 1 },
    { name: 'n', converted_type: 'LIST', repetition_type: 'OPTIONAL', num_children: 1 },
    { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
    { name: 'element', type: 'BYTE_ARRAY', converted_type: 'JSON', repetition_type: 'REQUIRED' },
  ];
  const columnData = [{ name: 'n', data: [[{ id: 1111111111111111 }]] }];
  const written = Buffer.from(parquetWriteBuffer({ columnData, schema, codec: 'UNCOMPRESSED' }));
  const file = Buffer.from(
    written.toString('latin1').replaceAll('1111111111111111', '9007199254740993'),
    'latin1',
  );
  expect((await read('f', file)).rows).toEqual([['[{"id":9007199254740993}]']]);
});

describe("Parquet's footer", () => {
  it.each([1, 14, 15, 127, 128, 300])(
    'of %i row groups is cut and joined as the library has it',
    async (count) => {
      const data = Array.from({ length: count }, (_, row) => row);
      const file = Buffer.from(
        parquetWriteBuffer({ columnData: [{ name: 'n', data, type: 'INT32' }], rowGroupSize: 1 }),
      );
      const end = file.subarray(-TAIL_BYTES - parquetMetadata(file).metadata_length);
      const parts = splitFooter(end.subarray(0, -TAIL_BYTES));
      expect(parts.groups).toHaveLength(count);
      expect(joinFooter(parts)).toEqual(end);
      expect((await read('f', file)).rows).toEqual(data.map((row) => [String(row)]));
    },
  );

  it('lists every row group that was written, with its statistics', async () => {
    const rows = Array.from({ length: 20_000 }, (_, row) => [String(row)]);
    const { bytes } = await write({ name: 'parquet' }, columnsOf({ id: 'integer' }), rows);
    const { num_rows: count, row_groups: groups } = parquetMetadata(bytes);
    expect(count).toBe(20_000n);
    expect(groups.map(({ columns }) => columns[0].meta_data?.statistics?.max_value)).toEqual([
      8999n,
      17_999n,
      19_999n,
    ]);
  });

  it('gives a nested column its values in each row group', async () => {
    const data = [[1], [2, 3], [], [4], [5]];
    const element = { name: 'element', type: 'INT32', repetition_type: 'REQUIRED' } as const;
    const schema: SchemaElement[] = [
      { name: 'root', num_children: 1 },
      { name: 'n', converted_type: 'LIST', repetition_type: 'OPTIONAL', num_children: 1 },
      { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
      element,
    ];
    const file = Buffer.from(
      parquetWriteBuffer({ columnData: [{ name: 'n', data }], schema, rowGroupSize: 2 }),
    );
    expect((await read('f', file)).rows).toEqual(data.map((list) => [JSON.stringify(list)]));
  });
});
