import fc from 'fast-check';
import { expect, test } from 'vitest';
import type { Cell, Column } from '../../../lib/data/columns.ts';
import type { Database } from '../../../lib/databases/database.ts';
import { readAll } from '../connect.ts';
import { batchesOf, column } from '../rows.ts';
import { load, type Setup } from './setup.ts';

/** Both ways of loading must pass these. */
export function loadingTests(setup: Setup) {
  test.each([
    ['int', 'abc', /Incorrect integer/],
    ['tinyint', '128', /Out of range/],
    ['decimal(5,2)', '1.005', /truncated/],
    ['float(7,2)', '1.005', /more than 2 decimals/],
    ['varchar(3)', 'abcd', /truncated|too long/],
    ['varchar(3)', 'abc ', /truncated/],
    ['varchar(3) charset latin1', '東', /Incorrect string/],
    ["enum('1')", 'x', /member of the ENUM/],
    ["enum('1', 'a')", '2', /member of the ENUM/],
    ["enum('1', 'a')", 'A', /member of the ENUM/],
    ["set('1', 'a')", '3', /members of the SET/],
    ["set('1', 'a')", 'a,1', /members of the SET/],
    ['bit(2)', '4', /too long|Out of range/],
    ['int not null auto_increment unique', null, /does not allow NULL/],
  ])('%s refuses %j, by column and row, and keeps nothing', async (type, value, reason) => {
    const { database, sql } = await setup();
    await sql(`create table t (id int, v ${type})`);
    const good = Array.from({ length: 1500 }, (_, row) => [
      `${row}`,
      type.includes('unique') ? `${row}` : '1',
    ]);
    const loading = load(database, 't', [...good, ['0', value]]);
    await expect(loading).rejects.toThrow(reason);
    await expect(loading).rejects.toMatchObject({ kind: 'terminal', row: 1501, column: 'v' });
    expect(await database.select('select count(*) from t')).toEqual([['0']]);
  });

  test('keeps the year 0, and adds no century to a short one', async () => {
    const { database, sql } = await setup();
    await sql('create table t (v year)');
    await load(database, 't', [['0'], ['2024']]);
    expect((await sql('select v + 0 from t order by 1')).flat()).toEqual(['0', '2024']);
    await expect(load(database, 't', [['24']])).rejects.toThrow('four digits');
  });

  test.each(['primary key', 'check (id <> 7 or v = 0)'])(
    'a row that breaks a %s is named, not skipped',
    async (rule) => {
      const { database, sql } = await setup();
      await sql(`create table t (v int, id int ${rule})`);
      await database.begin();
      await load(database, 't', [['0', '-1']]);
      const rows = Array.from({ length: 1200 }, (_, row) => ['0', `${row}`]);
      await expect(load(database, 't', rows.with(1100, ['1', '7']))).rejects.toMatchObject({ row: 1101 });
      await database.commit();
      expect(await sql('select id from t')).toEqual([['-1']]);
    },
  );

  test.each([
    ['binary(2)', ['\\x6100'], '\\x61', /padded/],
    ["enum('', 'it''s', 'a\\\\b', 'É') charset utf8mb4", ['', "it's", 'a\\b', 'É'], 'e', /ENUM/],
    ["set('a', 'b')", ['', 'b', 'a,b'], 'a,a', /SET/],
  ])(
    '%s takes its own values exactly, and none that it would reinterpret',
    async (type, own, other, reason) => {
      const { database, sql } = await setup();
      await sql(`create table t (v ${type})`);
      const rows = own.map((value) => [value]);
      await load(database, 't', rows);
      await expect(load(database, 't', [[other]])).rejects.toThrow(reason);
      expect(await readAll(database, 'select * from t')).toEqual(rows);
    },
  );

  test('values that the server would otherwise replace arrive as they are', async () => {
    const { database, sql } = await setup({
      initSql: "set sql_mode = 'NO_BACKSLASH_ESCAPES,EMPTY_STRING_IS_NULL'",
    });
    await sql('create table t (id int auto_increment key, f float, s text, at timestamp null, b bit(1))');
    await load(database, 't', [
      ['0', '3.4028235e+38', '', '2025-01-01 01:00:00+02', 'f'],
      ['1', '1e-45', '\\N\\', null, 't'],
    ]);
    expect(await readAll(database, 'select * from t')).toEqual([
      ['0', '3.4028235e+38', '', '2024-12-31 23:00:00+00', 'f'],
      ['1', '1e-45', '\\N\\', null, 't'],
    ]);
  });

  test('any text and bytes come back the same', async () => {
    const { database, sql } = await setup();
    await sql('create table t (id int primary key, s text charset utf8mb4, b blob)');
    const unit = fc.oneof(
      fc.constantFrom(...'\\\0\b\f\n\r\t\v\x1aNfvZ0\'"'.split('')),
      fc.string({ unit: 'grapheme', maxLength: 1 }),
    );
    const values = fc.sample(fc.tuple(fc.string({ unit }), fc.uint8Array()), { seed: 1, numRuns: 1000 });
    const rows = values.map(([text, bytes], id) => [
      `${id}`,
      text,
      `\\x${Buffer.from(bytes).toString('hex')}`,
    ]);
    await load(database, 't', rows);
    expect(await readAll(database, 'select * from t')).toEqual(rows);
  });

  test('a load larger than one statement or packet keeps its count of rows', async () => {
    const { database, sql } = await setup();
    await sql('create table t (id int, s text)');
    const rows = Array.from({ length: 2000 }, (_, row) => [`${row}`, 'x'.repeat(10_000)]);
    expect(await load(database, 't', rows)).toBe(2000);
    await expect(load(database, 't', rows.with(1999, ['x', '']))).rejects.toMatchObject({
      row: 2000,
      column: 'id',
    });
    expect(await sql('select count(distinct id), sum(length(s)) from t')).toEqual([['2000', '20000000']]);
  });
}

async function merge(database: Database, name: string, rows: Cell[][]) {
  const { dialect } = database;
  const { name: target, columns } = (await database.describeTable({ name }))!;
  const staging = dialect.temporaryTable('staged', columns);
  await database.execute(staging.create);
  await database.begin();
  await database.load(staging.table, columns, batchesOf(rows));
  const [key, ...rest] = columns.map((each) => each.name);
  const change = { target, staging: staging.table, columns: [key, ...rest], keys: [key], newestBy: rest };
  for (const statement of dialect.applyStaged({ action: 'merge', ...change }))
    await database.execute(statement);
  await database.commit();
}

async function create(database: Database, columns: Column[], primaryKey: string[] = []) {
  await database.execute(
    database.dialect.createTable({ name: 't' }, { columns, indexed: primaryKey, primaryKey }),
  );
  return (await database.describeTable({ name: 't' }))!;
}

export function tableTests(setup: Setup) {
  const key = column('k', { kind: 'text' }, false);
  const value = column('v', { kind: 'integer', bits: 32 });

  test('in a new table, keys that differ by case, accent or a trailing space stay apart', async () => {
    const { database } = await setup();
    await create(database, [key, value], ['k']);
    await load(database, 't', [
      ['a', '1'],
      ['A', '1'],
    ]);
    await merge(database, 't', [
      ['A', '2'],
      ['a ', '3'],
      ['á', '4'],
    ]);
    expect(await readAll(database, 'select * from t order by v')).toEqual([
      ['a', '1'],
      ['A', '2'],
      ['a ', '3'],
      ['á', '4'],
    ]);
  });

  test('a merge into a table that ignores case overwrites no other key', async () => {
    const { database, sql } = await setup();
    await sql("create table t (k varchar(9), v int); insert into t values ('é', 1); create table u like t");
    await merge(database, 't', [
      ['É', '2'],
      ['e', '3'],
      ['é', '4'],
    ]);
    expect(await sql('select * from t order by v')).toEqual([
      ['É', '2'],
      ['e', '3'],
      ['é', '4'],
    ]);

    await database.execute('drop table staged');
    await sql("alter table u add primary key (k); insert into u values ('a', 1)");
    await expect(merge(database, 'u', [['A', '2']])).rejects.toThrow(/Duplicate entry 'A'/);
  });

  test('a merge with no index on a long text key reads each row only a few times', async () => {
    const { database } = await setup();
    const rows = (from: number, v: string) =>
      Array.from({ length: 2000 }, (_, row) => [`key ${from + row}`, v]);
    await create(database, [key, value]);
    await load(database, 't', rows(0, '1'));
    await merge(database, 't', rows(1000, '2'));
    const [[reads]] = await database.select(
      "select sum(variable_value) from information_schema.session_status where variable_name like 'handler_read%'",
    );
    expect(Number(reads)).toBeLessThan(100_000);
    expect(await database.select('select count(*), sum(v) from t')).toEqual([['3000', '5000']]);
  });

  test('long text fits keys, indexes and the limit on a row', async () => {
    const { database, sql } = await setup();
    const wide = Array.from({ length: 30 }, (_, index) =>
      column(`w${index}`, { kind: 'text', length: 4000 }),
    );
    const narrow = Array.from({ length: 150 }, (_, index) =>
      column(`n${index}`, { kind: 'text', length: 50 }),
    );
    const columns = [
      key,
      column('b', { kind: 'binary' }),
      column('note', { kind: 'text' }),
      ...wide,
      ...narrow,
    ];
    const table = await create(database, columns, ['k', 'b']);
    for (const names of [['note'], ['w29', 'note', 'k']]) {
      await database.execute(
        database.dialect.createIndex!(table.name, { columns: names, unique: true }, table.columns)!,
      );
    }
    const row = (end: string) => [
      end.repeat(375),
      '\\x00',
      'x'.repeat(5000) + end,
      ...[...wide, ...narrow].map(() => '😀'),
    ];
    expect(await load(database, 't', [row('😀'), row('b')])).toBe(2);
    expect(await sql('select max(char_length(note)) from t')).toEqual([['5001']]);
  });

  test('a new schema is created, and computed columns and an engine that cannot roll back are named', async () => {
    const { database, sql, name } = await setup();
    await database.prepareNewTable({ schema: `${name}_new`, name: 't' }, []);
    await sql(`create table ${name}_new.T (a int, b int as (a + 1)) engine = MyISAM`);
    expect(await database.describeTable({ schema: `${name}_NEW`, name: 't' })).toMatchObject({
      name: { schema: `${name}_new`, name: 'T' },
      computed: ['b'],
      withoutTransactions: 'MyISAM',
    });
  });

  test("rows that follow a hook's DDL still commit as one", async () => {
    const { database, sql } = await setup();
    await database.begin();
    await create(database, [value]);
    await load(database, 't', [['1']]);
    await database.close();
    expect(await sql('select * from t')).toEqual([]);
  });

  test("a table's lock is held until the commit", async () => {
    const { database, sql } = await setup();
    const holder = () => sql("select is_free_lock(sha2(concat(database(), '.t'), 256))");
    await database.begin();
    await database.execute(database.dialect.lockTable!({ name: 'T' }));
    expect(await holder()).toEqual([['0']]);
    await database.commit();
    expect(await holder()).toEqual([['1']]);
  });
}
