import { expect, test } from 'vitest';
import { readAll } from '../connect.ts';
import { rowsOf } from '../rows.ts';
import { load, type Setup } from './setup.ts';

export function readingTests(setup: Setup) {
  test('every type is read as exact, canonical text', async () => {
    const cases = [
      ['tinyint(1)', '-3', '-3', { kind: 'integer', bits: 8 }],
      ['tinyint(1)', '5', '5', { kind: 'integer', bits: 8 }],
      ['mediumint', '-8388608', '-8388608', { kind: 'integer', bits: 32 }],
      ['int unsigned', '4294967295', '4294967295', { bits: 32, unsigned: true }],
      ['int(6) zerofill', '42', '42', { kind: 'integer' }],
      ['bigint unsigned', '18446744073709551615', '18446744073709551615', { bits: 64, unsigned: true }],
      ['bigint', '-4294967296', '-4294967296', { bits: 64 }],
      ['decimal(8,2) zerofill', '0.5', '0.50', { precision: 8, scale: 2 }],
      ['decimal(65,30)', '-1', `-1.${'0'.repeat(30)}`, { precision: 65, scale: 30 }],
      ['float', '16777215', '1.6777215e+07', { kind: 'float', bits: 32 }],
      ['float', '1.1', '1.1', { bits: 32 }],
      ['double', '5e-324', '5e-324', { bits: 64 }],
      ['bit(1)', '1', 't', { kind: 'boolean' }],
      ['bit(9)', '257', '257', { kind: 'integer' }],
      ['bit(64)', '~0', '18446744073709551615', { bits: 64, unsigned: true }],
      ['year', '2155', '2155', { kind: 'integer' }],
      ['time(3)', "'24:00:00'", '24:00:00', { kind: 'time', precision: 3 }],
      ['datetime(6)', "'2025-01-06 00:00:00'", '2025-01-06 00:00:00', { precision: 6, zoned: false }],
      ['timestamp(2) null', "'2025-01-01 02:00:00.50'", '2024-12-31 20:30:00.5+00', { zoned: true }],
      ["enum('a','b''c')", "'b''c'", "b'c", { kind: 'text' }],
      ["set('a','b')", "'b,a'", 'a,b', { kind: 'text' }],
      ['char(5)', "'é€'", 'é€', { kind: 'text', length: 5, padded: true }],
      ['text', "'a\\0b'", 'a\0b', { kind: 'text' }],
      ['varchar(3) collate utf8mb4_bin', "'😀'", '😀', { kind: 'text', length: 3 }],
      ['binary(3)', "x'ff5c'", '\\xff5c00', { kind: 'binary', length: 3 }],
      ['json', `'[1.10]'`, '[1.10]', { kind: 'json' }],
      ['inet6', "'::1'", '::1', { kind: 'text' }],
      ['point', 'point(0,0)', `\\x000000000101${'0'.repeat(38)}`, { kind: 'binary' }],
    ] as const;
    const { database, sql } = await setup();
    await sql(`create table t (${cases.map(([type], index) => `c${index} ${type}`).join()});
      insert into t values (${cases.map(([, value]) => value).join()}); insert into t values ()`);
    const { columns } = await database.describeQuery('select * from t');
    expect(columns.map((each) => each.type)).toMatchObject(cases.map((each) => each[3]));
    const rows = [cases.map((each) => each[2]), cases.map(() => null)];
    expect(await readAll(database, 'select * from t')).toEqual(rows);

    const copy = await database.prepareNewTable({ name: 'copy' }, columns);
    await database.execute(database.dialect.createTable({ name: 'copy' }, { columns: copy, indexed: [] }));
    await load(database, 'copy', rows);
    expect(await readAll(database, 'select * from copy')).toEqual(rows);
  });

  test('zero dates become NULL and are counted, also in a NOT NULL column', async () => {
    const { database, sql } = await setup();
    await sql(`create table t (id int primary key, d date not null, t datetime);
      insert into t values (1, '0000-00-00', '0000-00-00 00:00:00'), (2, '0000-00-00', '0000-00-00'),
        (3, '2024-02-29', null)`);
    const { columns } = await database.describeQuery('select * from t');
    const counted: string[] = [];
    const rows = await rowsOf(database.read('select * from t', columns, (name) => counted.push(name)));
    expect(rows).toEqual([
      ['1', null, null],
      ['2', null, null],
      ['3', '2024-02-29', null],
    ]);
    expect(counted).toEqual(['d', 't', 'd', 't']);
    expect(columns.map((each) => each.nullable)).toEqual([false, true, true]);
  });

  test.each([
    ['v date primary key', "'0000-00-00'", 'v', /Column v, row 1.*zero date, in a key/],
    ['v bit(9)', '257', 'max(v) as m', /Column m is a computed BIT.*\+ 0/],
  ])('%s holding %s, which has no exact form, is refused', async (definition, value, selected, message) => {
    const { database, sql } = await setup();
    await sql(`create table t (${definition}); insert into t values (${value})`);
    await expect(readAll(database, `select ${selected} from t`)).rejects.toThrow(message);
  });

  test("a query sees the server's wall clock, and TIMESTAMP constants still mean one instant", async () => {
    const { database, sql } = await setup();
    await sql('create table t (at timestamp(6) null, local datetime); insert into t values (now(6), now())');
    expect(
      await readAll(database, 'select 1 from t where local > now() - interval 1 minute and local <= now()'),
    ).toHaveLength(1);
    const { columns } = await database.describeQuery('select at from t');
    const [[at]] = await database.select('select max(at) from t');
    const where = `at = ${database.dialect.literal(at, columns[0])}`;
    expect(await readAll(database, `select at from t where ${where}`)).toEqual([[at]]);
    expect(await database.execute(`delete from t where ${where}`)).toBe(1);
  });

  test('an error in the middle of a result fails the read', async () => {
    const { database } = await setup();
    const query = 'select seq, (select 1 from seq_1_to_2 b where a.seq > 30000) from seq_1_to_40000 a';
    await expect(readAll(database, query)).rejects.toThrow(/more than 1 row/);
    expect(await database.select('select 1')).toEqual([['1']]);
  });

  test('the server is held back by a slow reader, and stopped by one that leaves', async () => {
    const { database, sql, name } = await setup();
    const query = "select repeat('x', 1000) from seq_1_to_100000000";
    const states = () =>
      sql(`select state from information_schema.processlist where db = '${name}' and id <> connection_id()`);
    for await (const _ of database.read(query, (await database.describeQuery(query)).columns)) {
      await expect.poll(states, { timeout: 30_000 }).toEqual([['Writing to net']]);
      break;
    }
    await expect.poll(states, { timeout: 30_000 }).toEqual([]);
  });
}
