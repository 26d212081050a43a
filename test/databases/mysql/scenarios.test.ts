import { expect, test } from 'vitest';
import { openDatabase } from '../../../lib/databases/registry.ts';
import type { Connectors } from '../../../lib/engine/host.ts';
import { openStore } from '../../../lib/stores/registry.ts';
import { datasetKeys, testAgent } from '../../support/agent.ts';
import { needsMariaDb, useMariaDb } from '../../support/mariadb.ts';
import { needsPostgres, usePostgres } from '../../support/postgres.ts';
import { describeWith } from '../../support/servers.ts';

type Place = { properties: (prefix: string) => string };

function copying(from: Place, to: Place, table: string, settings: Parameters<typeof datasetKeys>[1] = {}) {
  const keys = datasetKeys(table, { full: `select * from ${table}`, destinations: 'd', ...settings });
  return testAgent(from.properties('source') + to.properties('destination.d') + keys);
}

const EXTREMES = `create table t (id bigint primary key, b boolean, s smallint, d numeric(38,20), huge numeric(70,0), r real,
  f float8, c char(3), v varchar(9), x text, y bytea, day date, at time, ts timestamp, tz timestamptz, u uuid, j json,
  a text[], i interval)`;

describeWith([needsPostgres, needsMariaDb], 'scenarios between PostgreSQL and MariaDB', () => {
  const postgres = usePostgres('-c timezone=Asia/Tokyo');
  const mariaDb = useMariaDb(() => ['--default-time-zone=-08:00']);
  const both = async () => [await postgres.createDatabase(), await mariaDb.createDatabase()] as const;

  test('extreme values go there and back unchanged', async () => {
    const [from, middle] = await both();
    const back = await postgres.createDatabase();
    await from.sql(String.raw`${EXTREMES}; insert into t values
      (-9223372036854775808, false, -32768, 700, repeat('9', 70)::numeric, 3.4028235e38, 5e-324, 'a', 'NULL ', E'ab\\',
       '\x00ff5c', '0001-01-01', '00:00', '0001-01-01', '1850-01-01 00:00Z', '00000000-0000-0000-0000-000000000000',
       '{"b": 1.10, "a": 9007199254740993}', array['a,b', null, ''], '-1 year 1 microsecond'),
      (9007199254740992, true, 32767, 123456789012345678.00000000000000000001, -1, 1.0000001, 1.7976931348623157e308, '😀é ',
       '\N', E'"q"\r\n\t\b\f\013\\,' || repeat('東', 70000), '', '9999-12-31', '24:00', '9999-12-31 23:59:59.999999',
       '9999-12-31 23:59:59.999999Z', 'ffffffff-ffff-ffff-ffff-ffffffffffff', 'null', '{}', '0');
      insert into t (id, v, x) values (9007199254740993, '', '')`);
    await back.sql(EXTREMES);
    expect(await copying(from, middle, 't').run()).toEqual([3]);
    expect(await copying(middle, back, 't').run()).toEqual([3]);
    expect(await back.sql('select * from t order by id')).toEqual(
      await from.sql('select * from t order by id'),
    );
  });

  test('what PostgreSQL cannot hold is counted, and the rest arrives as it is', async () => {
    const [to, from] = await both();
    await from.sql(`set sql_mode = ''; create table t (id bigint unsigned primary key, flag tinyint(1), s text, d date not null, at datetime);
      insert into t values (0, 0, 'a\\0b', '0000-00-00', '0000-00-00 00:00:00'), (1, 5, 'é', '0000-00-00', null),
        (18446744073709551615, -3, '', '2023-01-09', '2023-01-09 01:00:00')`);
    const agent = copying(from, to, 't');
    expect(await agent.run()).toEqual([3]);
    expect(await to.sql('select * from t order by id')).toEqual([
      ['0', '0', 'a\uFFFDb', null, null],
      ['1', '5', 'é', null, null],
      ['18446744073709551615', '-3', '', '2023-01-09', '2023-01-09 01:00:00'],
    ]);
    expect(agent.notices().sort()).toEqual([
      expect.stringMatching(/\bat\b.*zero date/),
      expect.stringMatching(/\bs\b.*NUL/),
      expect.stringMatching(/(?=.*\b2\b).*\bd\b.*zero date/),
    ]);
  });

  test('a zero date is counted when its row is delivered, and not again in the lookback', async () => {
    const [to, from] = await both();
    await from.sql(`set sql_mode = ''; create table t (id int primary key, pad text, d date, changed datetime);
      insert into t select seq, repeat('x', 1000), if(seq % 100, '2020-01-01', '0000-00-00'), '2024-01-01' from seq_1_to_900`);
    const agent = copying(from, to, 't', {
      delta: 'select * from t where changed > {T_HIGH_WATERMARK}',
      'high.watermark.field': 'changed',
    });
    expect(await agent.run()).toEqual([900]);
    expect(agent.notices()).toEqual([expect.stringMatching(/^Changed 9 values of column d/)]);
    expect(await agent.run()).toEqual([0]);
    expect(agent.notices()).toEqual([]);
    await from.sql("update t set pad = 'new' where id in (1, 700, 701, 900)");
    expect(await agent.run()).toEqual([4]);
    expect(agent.notices()).toEqual([expect.stringMatching(/^Changed 2 values of column d/)]);
  });

  test('a full load logs in to its table once, also with a hook or a wrong password', async () => {
    const [from, other] = await both();
    await from.sql('create table t (id int primary key); insert into t values (1)');
    const logins: string[] = [];
    const connectors: Connectors = {
      openStore,
      openDatabase: (connection, options) => (
        logins.push(connection.prefix),
        openDatabase(connection, options)
      ),
    };
    const hooked = copying(from, await postgres.createDatabase(), 't', { 'after.sql': 'analyze t' });
    expect(await hooked.run({ connectors })).toEqual([1]);
    expect(logins.splice(0).sort()).toEqual(['destination.d', 'source']);

    const refused = copying(from, other, 't');
    refused.properties =
      refused.properties.replace(/^destination\.d\.password=.*\n/m, '') + 'destination.d.password=wrong\n';
    expect((await refused.failure({ connectors })).failedStep).toBe('login');
    expect(logins.sort()).toEqual(['destination.d', 'source']);
  });

  test('spaces that a CHAR drops are counted, unless they only padded a CHAR', async () => {
    const [from, to] = await both();
    await from.sql(`create table t (id int, lost varchar(5), padded char(5), kept varchar(5));
      insert into t values (1, 'a ', 'a', 'a '), (2, ' ', 'b', ' '), (3, ' c', 'c', 'c')`);
    await to.sql('create table t (id int, lost char(5), padded char(5), kept varchar(5))');
    const agent = copying(from, to, 't');
    expect(await agent.run()).toEqual([3]);
    expect(await to.sql('select lost, padded, kept from t order by id')).toEqual([
      ['a', 'a', 'a '],
      ['', 'b', ' '],
      [' c', 'c', 'c'],
    ]);
    expect(agent.notices()).toEqual([
      expect.stringMatching(/(?=.*\b2\b).*\blost\b.*trailing spaces removed/),
    ]);
  });

  test.each([
    ['bigint unsigned', ['9007199254740992', '9007199254740993', '18446744073709551615']],
    ['datetime(6)', ["'2020-01-01 09:30:00.765432'", "'2020-01-01 09:30:00.765433'", 'now(6)']],
    ['timestamp(6)', ["'2020-01-01 09:30:00.765432'", "'2020-01-01 09:30:00.765433'", 'now(6)']],
  ])('a %s watermark brings each row once', async (type, values) => {
    const [to, from] = await both();
    await from.sql(`create table t (mark ${type} null)`);
    const agent = copying(from, to, 't', {
      delta: 'select * from t where mark > {T_HIGH_WATERMARK}',
      'high.watermark.field': 'mark',
    });
    for (const value of values) {
      await from.sql(`insert into t values (${value})`);
      expect([await agent.run(), await agent.run()]).toEqual([[1], [0]]);
    }
    expect(await to.sql('select count(distinct mark), count(*) from t')).toEqual([['3', '3']]);
  });

  test('reserved words and spaces serve as names, in a merge both ways', async () => {
    const [from, middle] = await both();
    const back = await postgres.createDatabase();
    await from.sql(`create table "group" ("order" text primary key, "from" timestamp, "Unit Price" numeric(5,2));
      insert into "group" values ('a', '2020-01-01', 1), ('A', '2020-01-01', 2), ('a ', '2020-01-01', 3)`);
    const merging = (quote: string) => ({
      full: 'select * from "group"'.replaceAll('"', quote),
      delta: 'select * from "group" where "from" > {GROUP_HIGH_WATERMARK}'.replaceAll('"', quote),
      'high.watermark.field': 'from',
      action: 'merge',
    });
    const agents = [
      copying(from, middle, 'group', merging('"')),
      copying(middle, back, 'group', merging('`')),
    ];
    for (const agent of agents) expect(await agent.run()).toEqual([3]);
    await from.sql(`update "group" set "Unit Price" = 9, "from" = '2021-01-01' where "order" = 'A'`);
    for (const agent of agents) expect(await agent.run()).toEqual([1]);
    const all = 'select * from "group" order by 3';
    expect(await back.sql(all)).toEqual(await from.sql(all));
  });

  test.each([
    ['insert', '1a 2a 2b 3b'],
    ['merge', '1a 2b 3b'],
    ['update', '1a 2b'],
    ['delete', '1a'],
    ['replace', '2b 3b'],
  ])('action=%s runs in chunks between MariaDB tables, with each hook once', async (action, expected) => {
    const [from, to] = [await mariaDb.createDatabase(), await mariaDb.createDatabase()];
    await from.sql("create table t (id int primary key, v char(1)); insert into t values (2, 'b'), (3, 'b')");
    await to.sql(
      "create table t (id int, v char(1)); insert into t values (1, 'a'), (2, 'a'); create table log (n serial, step text)",
    );
    const hooks = {
      'before.sql': "insert into log (step) values ('before')",
      'after.sql': "create table made (a int); insert into log (step) values ('after')",
    };
    expect(await copying(from, to, 't', { action, 'chunk.rows': 1, ...hooks }).run()).toEqual([2]);
    expect(await to.sql("select group_concat(id, v order by id, v separator ' ') from t")).toEqual([
      [expected],
    ]);
    expect(await to.sql('select step from log order by n')).toEqual([['before'], ['after']]);
  });

  test('a URL with no database serves a user who has only the documented rights', async () => {
    const [from, to] = await both();
    await from.sql(
      "create table t (id int primary key, v text); insert into t values (1, 'new'), (2, 'new')",
    );
    await to.sql(`create table t (id int, v text); insert into t values (1, 'old');
      grant select, insert, update, delete, create, create temporary tables on ${to.name}.* to loader identified by 'pw'`);
    const properties = (prefix: string) =>
      `${prefix}.url=jdbc:mysql://127.0.0.1:${to.port}\n${prefix}.userid=loader\n${prefix}.password=pw\n`;
    expect(
      await copying(from, { properties }, 't', { table: `${to.name}.t`, action: 'merge' }).run(),
    ).toEqual([2]);
    expect(await to.sql('select * from t')).toEqual(await from.sql('select * from t'));
  });

  test('a merge that a constraint refuses names the key, and loads nothing', async () => {
    const [from, to] = await both();
    await from.sql(
      'create table t (id int primary key, n int); insert into t select i, i - 700 from generate_series(1, 999) i',
    );
    await to.sql('create table t (id int primary key, n int check (n <> 0))');
    const agent = copying(from, to, 't');
    agent.properties += 'scenario.s.t.action=merge\n';
    expect((await agent.failure()).message).toMatch(/the row with id=700: .*CONSTRAINT/);
    expect(await to.sql('select * from t')).toEqual([]);
  });

  test('a value that the server would change fails the run, and the next one loads each row once', async () => {
    const [from, to] = await both();
    await from.sql("create table t (id int primary key, s text); insert into t values (1, 'é'), (2, '東')");
    await to.sql('create table t (id int, s text charset latin1)');
    const agent = copying(from, to, 't');
    expect((await agent.failure()).message).toMatch(/column s of row 2 \(id=2\): Incorrect string value/);
    await to.sql('alter table t modify s text charset utf8mb4');
    expect(await agent.run()).toEqual([2]);
    expect(await to.sql('select * from t')).toEqual([
      ['1', 'é'],
      ['2', '東'],
    ]);
  });
});
