import fc from 'fast-check';
import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import type { PackedBatch } from '../../lib/data/batch.ts';
import { dateOfEpochDay, momentOfEpochSecond, momentText } from '../../lib/data/moment.ts';
import { FileLines } from '../../lib/data/row-layout.ts';
import { openDatabase } from '../../lib/databases/registry.ts';
import { openFormat } from '../../lib/formats/registry.ts';
import { bufferOf } from '../formats/support.ts';
import { fuzzing } from '../support/fuzz.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { batchesOf, rowsOf } from './rows.ts';

const digits = (minLength = 0) =>
  fc.string({ unit: fc.constantFrom(...Array.from('0000123456789')), minLength, maxLength: 14 });
const text = fc.string({
  unit: fc.constantFrom(...Array.from('abcd N.,;|\'\\\t\n\r\b\f\v\x01"é東😀')),
  maxLength: 9,
});
const integer = (bits: bigint) => fc.bigInt(-(2n ** (bits - 1n)), 2n ** (bits - 1n) - 1n).map(String);
const fraction = fc
  .nat(999_999)
  .chain((micros) => fc.nat(6).map((n) => `${micros}`.padStart(6, '0').slice(0, n)));
const stamp = (offset?: number) =>
  fc
    .tuple(
      fc.oneof(fc.nat(4e9 >>> 1), fc.integer({ min: -2.1e11, max: 3e11 }), fc.integer({ min: 0, max: 9e12 })),
      fraction,
    )
    .map(([second, decimals]) => momentText({ ...momentOfEpochSecond(second, decimals), offset }));
const EDGES = [
  'infinity',
  '-infinity',
  '0001-01-01',
  '0001-12-31 BC',
  '9999-12-31',
  '10000-01-01',
  '2000-02-29',
];

const AROUND_POWERS = [2n ** 31n, 2n ** 32n, 2n ** 53n, 2n ** 32n * 10_000n, 2n ** 63n - 2n]
  .concat(Array.from({ length: 19 }, (_, power) => 10n ** BigInt(power)))
  .flatMap((power) => [power - 1n, power, power + 1n])
  .flatMap((number) => [`${number}`, `${-number}`]);
const CSV_PARAMETERS = [{}, { delimiter: '\t', lineseparator: 'w' }, { delimiter: ';', charseparator: "'" }];

const VALUES: Record<string, [fc.Arbitrary<string>, ...edges: string[]]> = {
  boolean: [fc.constantFrom('t', 'f')],
  smallint: [integer(16n), '0'],
  integer: [integer(32n), ...AROUND_POWERS.filter((each) => each.length < 10), '-2147483648'],
  bigint: [fc.oneof(integer(64n), integer(34n)), ...AROUND_POWERS],
  numeric: [
    fc.tuple(fc.constantFrom('', '-'), digits(1), digits()).map(([sign, a, b]) => `${sign}${a}.${b}`),
    'NaN',
    'Infinity',
    '-Infinity',
    '0',
    '0.00',
    '1e131071',
    '1e-16383',
    '10000',
    '0.00001',
  ],
  'numeric(3,-2)': [fc.nat(9999).map(String)],
  float8: [
    fc.oneof(
      fc.double().map(String),
      fc.tuple(fc.constantFrom('', '-'), digits(1), fraction).map(([sign, a, b]) => `${sign}${a}.${b}`),
      fc.tuple(fc.nat(99_999), fc.integer({ min: -9, max: 30 })).map(([a, b]) => `${a}e${b}`),
    ),
    '-0',
    '1e23',
    '9007199254740992',
    '1e15',
    '1e-4',
    '5e-324',
    '999999999.999999',
    '0.00009',
  ],
  date: [
    fc
      .oneof(fc.integer({ min: -2_400_000, max: 3_000_000 }), fc.nat(2e9))
      .map((day) => momentText({ date: dateOfEpochDay(day) })),
    ...EDGES,
  ],
  time: [
    fc
      .tuple(fc.nat(86_399), fraction)
      .map(([seconds, fraction]) => momentText({ time: { seconds, fraction } })),
    '24:00:00',
  ],
  timestamp: [stamp(), ...EDGES, '9999-12-31 23:59:59.999999', '1999-12-31 23:59:59.999999'],
  timestamptz: [stamp(0), ...EDGES, '294276-12-31 23:59:59.999999+00'],
  uuid: [fc.uuid()],
  bytea: [fc.uint8Array().map((bytes) => `\\x${Buffer.from(bytes).toString('hex')}`)],
  text: [text, '\\'.repeat(200_000), '\\N', '\\.', '"'.repeat(200_000), '', 'plain all the way'],
  'char(9)': [text],
  name: [text],
  json: [text.map((each) => `[ ${JSON.stringify(each)}]`)],
  jsonb: [text.map((each) => JSON.stringify({ each }))],
};

describeWith([needsPostgres], 'binary COPY', () => {
  const server = usePostgres('-c timezone=Asia/Kathmandu');
  async function connect(connection = server.connectionTo('postgres')) {
    const database = await openDatabase(connection, { warn: () => {} });
    onTestFinished(() => database.close());
    return database;
  }

  test.each(Object.keys(VALUES))(
    'unpacks each %s to the text that the server sends, and to its CSV',
    async (type) => {
      const [values, ...edges] = VALUES[type];
      const database = await connect();
      await database.execute(`create temporary table t (a ${type}, b ${type})`);
      const { columns } = await database.describeQuery('select * from t');
      const cells = [...edges, ...fc.sample(fc.option(values), fuzzing(2000))];
      await database.load(
        { name: 't' },
        columns,
        batchesOf(cells.map((cell, at) => [cell, cells.at(at - 1)])),
      );

      const packed = [];
      for await (const batch of database.packing.read('select * from t', columns)) packed.push(batch);
      const unpacker = database.packing.unpacker(columns);
      const unpacked = packed.map((batch) => unpacker.unpack(batch));
      const rows = await rowsOf(database.read('select * from t', columns));
      expect(rows).toHaveLength(cells.length);
      expect(unpacked.flatMap((batch) => batch.rows())).toEqual(rows);
      expect(unpacked.flatMap((batch) => batch.rows().map((_, row) => batch.cell(row, 1)))).toEqual(
        rows.map((row) => row[1]),
      );

      for (const parameters of CSV_PARAMETERS) {
        const format = await openFormat({ parameters });
        const content = { dataset: 'T', columns, warn: () => {} };
        const toLines = database.packing.unpacker(columns, format.layout(content));
        const lines = packed.map((batch) => toLines.unpack(batch));
        expect(lines[0]).toBeInstanceOf(FileLines);
        const [direct, encoded] = await Promise.all(
          [lines, unpacked].map(async (batches) =>
            (await bufferOf(format.write(content, Readable.from(batches)))).toString(),
          ),
        );
        expect(direct).toBe(encoded);
      }
    },
  );

  test('unpacks no type that it does not know, nor rows of other columns', async () => {
    const database = await connect();
    const unpackerFor = async (query) =>
      database.packing.unpacker((await database.describeQuery(query)).columns);
    expect(await unpackerFor('select 1, 1::real')).toBeUndefined();
    const unpacker = await unpackerFor('select 1');
    for (const query of ['select 1::bigint', 'select 1, 2']) {
      const { columns } = await database.describeQuery(query);
      for await (const batch of database.packing.read(query, columns))
        expect(() => unpacker.unpack(batch as PackedBatch)).toThrow('columns of the query changed');
    }
  });

  test('reads no column whose type has changed to another of the same size', async () => {
    const database = await connect();
    await database.execute('create temporary table t as select 7::bigint as a');
    const { columns } = await database.describeQuery('select * from t');
    await database.execute('alter table t alter a type float8');
    await expect(rowsOf(database.packing.read('select * from t', columns))).rejects.toThrow(
      'columns of the query changed',
    );
  });

  test.each([true, false])(
    'lets a read outlast the limit on idle transactions (snapshot: %s)',
    async (snapshot) => {
      const database = await connect();
      await database.execute('set idle_in_transaction_session_timeout = 1');
      async function* slowly() {
        await sleep(50);
        yield* batchesOf([['1']]);
      }
      await rowsOf(database.packing.inTransaction(slowly(), snapshot ? { name: 'pg_class' } : undefined));
      expect(await database.select('show idle_in_transaction_session_timeout')).toEqual([['1ms']]);
    },
  );

  test.each([
    ['the whole table', 'grant select on t to reader', true],
    ['its columns only', 'grant select (a) on t to reader', false],
    [
      'rows that a policy picks',
      'grant select on t to reader; alter table t enable row level security',
      false,
    ],
  ])('reads on one snapshot only what it can lock first: %s', async (_case, rights, expected) => {
    const database = await connect();
    await database.execute(`begin; create role reader; create table t (a int); ${rights}; set role reader`);
    expect(await database.packing.canProbe('select a from t', { name: 't' })).toBe(expected);
  });

  test('fails a read on one snapshot if a schema with another table took its place', async () => {
    const { connection, sql } = await server.createDatabase();
    const database = await connect(connection);
    await sql('create schema s; create table s.t as select 1 as a');
    const { columns } = await database.describeQuery('table s.t');
    async function* reads() {
      yield* database.read('table s.t', columns);
      await sql('alter schema s rename to old; create schema s; create table s.t as table old.t');
      yield* database.read('table s.t', columns);
    }
    await expect(
      rowsOf(database.packing.inTransaction(reads(), { schema: 's', name: 't' })),
    ).rejects.toMatchObject({
      kind: 'transient',
      message: expect.stringContaining('took the name'),
    });
  });

  test('loads no packed row into a column whose type changed while the load waited', async () => {
    const { connection } = await server.createDatabase();
    const [source, target, admin] = await Promise.all([1, 2, 3].map(() => connect(connection)));
    await admin.execute('create table t (a bigint)');
    const { columns } = await target.describeTable({ name: 't' });
    await admin.execute('begin; alter table t alter a type float8');
    await target.begin();
    const loading = target.load({ name: 't' }, columns, source.packing.read('select 7::bigint', columns));
    const refused = expect(loading).rejects.toThrow('altered just as the load began');
    await expect.poll(() => admin.select('select 1 from pg_locks where not granted')).toHaveLength(1);
    await admin.execute('commit');
    await refused;
  });
});
