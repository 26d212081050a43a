import fc from 'fast-check';
import { parquetMetadata, type SchemaElement } from 'hyparquet';
import { parquetWriteBuffer } from 'hyparquet-writer';
import { describe, expect, it } from 'vitest';
import { encodeCell } from '../../lib/data/batch.ts';
import { epochDay } from '../../lib/data/moment.ts';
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

describe("Spark's time stamps", () => {
  /** The library writes no INT96, so twelve plain bytes are written and then given that type. */
  function int96File(
    day: number,
    nanos: bigint,
    kvMetadata: { key: string; value: string }[] = [],
    list: SchemaElement[] = [],
  ): Buffer {
    const value = Buffer.alloc(12);
    value.writeBigInt64LE(nanos);
    value.writeInt32LE(day, 8);
    const leaf = {
      name: list.length > 0 ? 'element' : 'at',
      type: 'FIXED_LEN_BYTE_ARRAY',
      type_length: 12,
      repetition_type: 'REQUIRED',
    } as const;
    const columnData = [{ name: 'at', data: [list.length > 0 ? [value] : value] }];
    const schema = [{ name: 'root', num_children: 1 }, ...list, leaf];
    const file = Buffer.from(parquetWriteBuffer({ columnData, schema, kvMetadata, statistics: false }));
    const footer = file.length - TAIL_BYTES - parquetMetadata(file).metadata_length;
    for (let at; (at = file.indexOf(Buffer.from([0x15, 7 << 1]), footer)) >= 0;) file[at + 1] = 3 << 1;
    return file;
  }
  const DAY = 86_400_000_000n;
  /** As Spark splits microseconds since 1970, in arithmetic that overflows. */
  function julian(micros: bigint): [day: number, nanos: bigint] {
    const count = BigInt.asIntN(64, micros + 2_440_588n * DAY);
    return [Number(count / DAY), (count % DAY) * 1000n];
  }
  const noon = (year: number) => BigInt(epochDay({ year, month: 6, day: 15 })) * DAY + DAY / 2n + 1n;

  it.each([
    [291_000, '291000-06-15 12:00:00.000001'],
    [9999, '9999-06-15 12:00:00.000001'],
    [1000, '1000-06-15 12:00:00.000001'],
    [-4999, '5000-06-15 12:00:00.000001 BC'],
  ])('are exact in the year %i', async (year, text) => {
    expect((await read('f', int96File(...julian(noon(year))))).rows).toEqual([[text]]);
  });

  it('are refused in a list where the day would be lost', async () => {
    const list: SchemaElement[] = [
      { name: 'at', converted_type: 'LIST', repetition_type: 'OPTIONAL', num_children: 1 },
      { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
    ];
    expect((await read('f', int96File(...julian(noon(2026)), [], list))).rows).toEqual([
      ['["2026-06-15 12:00:00.000001"]'],
    ]);
    await expect(read('f', int96File(...julian(noon(291_000)), [], list))).rejects.toThrow('nested INT96');
  });

  it('are refused where its legacy calendar would put them days off', async () => {
    const by = (value: string) => [{ key: 'org.apache.spark.version', value }];
    const legacy = [...by('3.5.1'), { key: 'org.apache.spark.legacyINT96', value: '' }];
    for (const entries of [by('2.4.8'), by('3.0.3'), legacy]) {
      await expect(read('f', int96File(...julian(noon(1000)), entries))).rejects.toThrow('CORRECTED');
      expect((await read('f', int96File(...julian(noon(1600)), entries))).rows).toEqual([
        ['1600-06-15 12:00:00.000001'],
      ]);
    }
    expect((await read('f', int96File(...julian(noon(1000)), by('3.1.0')))).rows).toEqual([
      ['1000-06-15 12:00:00.000001'],
    ]);
  });
});

it('keeps the zone of an instant in a list', async () => {
  const schema: SchemaElement[] = [
    { name: 'root', num_children: 1 },
    { name: 'n', converted_type: 'LIST', repetition_type: 'OPTIONAL', num_children: 1 },
    { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
    { name: 'element', type: 'INT64', converted_type: 'TIMESTAMP_MILLIS', repetition_type: 'REQUIRED' },
  ];
  const file = Buffer.from(
    parquetWriteBuffer({ columnData: [{ name: 'n', data: [[new Date(0)]] }], schema }),
  );
  expect((await read('f', file)).rows).toEqual([['["1970-01-01 00:00:00+00"]']]);
});
