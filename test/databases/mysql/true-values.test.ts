import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { datasetKeys, testAgent } from '../../support/agent.ts';
import { needsMariaDb, useMariaDb } from '../../support/mariadb.ts';
import { needsPostgres, usePostgres } from '../../support/postgres.ts';
import { describeWith } from '../../support/servers.ts';

type Place = { properties: (prefix: string) => string };
type Settings = Parameters<typeof datasetKeys>[1];

const dataset = (settings?: Settings) =>
  datasetKeys('t', { full: 'select * from t', destinations: 'd', ...settings });
const copying = (from: Place, to: Place, settings?: Settings) =>
  testAgent(from.properties('source') + to.properties('destination.d') + dataset(settings));
const list = (count: number, item: (at: number) => string) =>
  Array.from({ length: count }, (_, at) => item(at)).join(', ');
const MERGE = { action: 'merge', 'always.full': true };

describeWith([needsPostgres, needsMariaDb], 'MariaDB', () => {
  const postgres = usePostgres();
  const mariaDb = useMariaDb(() => ['--sql-mode=ALLOW_INVALID_DATES']);
  const two = async () => [await mariaDb.createDatabase(), await mariaDb.createDatabase()] as const;
  const fromPostgres = async () => [await postgres.createDatabase(), await mariaDb.createDatabase()] as const;

  describe('as a source', () => {
    test.each([
      ['date', '2023-05-00'],
      ['date', '2023-02-30'],
      ['date', '0000-05-01'],
      ['datetime', '0000-00-00 10:00:00'],
    ])('stops at the %s %s, which the cast that it advises carries', async (type, value) => {
      const [from, to] = await two();
      await from.sql(`create table t (d ${type}); insert into t values ('${value}')`);
      expect((await copying(from, to).failure()).message).toMatch(/Column d, row 1.*cast\(d as char\)/);
      await copying(from, to, { full: 'select cast(d as char) as d from t', table: 'u' }).run();
      expect(await to.sql('select * from u')).toEqual([[value]]);
    });

    test.each([
      ['cp1251', "x'4198'", /Column v holds bytes .* "\?"/],
      ['ascii', "x'3fe9'", /Column v holds bytes .* "\?"/],
      ['utf8mb4', "x'eda080'", /Column v, row 2: .*half a character/],
    ])(
      'stops at a %s text of the bytes %s, and takes a true question mark',
      async (charset, bytes, message) => {
        const [from, to] = await two();
        await from.sql(
          `create table t (n int, v varchar(9) charset ${charset}); insert into t values (1, 'why?')`,
        );
        const agent = copying(from, to, { action: 'replace' });
        await agent.run();
        await from.sql(`insert into t values (2, ${bytes})`);
        expect((await agent.failure()).message).toMatch(message);
        expect(await to.sql('select * from t')).toEqual([['1', 'why?']]);
      },
    );
  });

  describe('with times that are no time of day', () => {
    const TIMES = ['-838:59:59', '-01:30:00', '-00:00:00.5', '00:00:00', '30:00:00', '100:00:00'];
    async function source(times = TIMES) {
      const from = await mariaDb.createDatabase();
      await from.sql(`create table t (id int auto_increment primary key, v time(1));
        insert into t (v) values ('${times.join("'), ('")}')`);
      return from;
    }
    const toFiles = (from: Place, more = '') =>
      testAgent(
        `${from.properties('source')}destination.d.transport=file\ndestination.d.url=out\n${more}${dataset()}`,
      );

    test('copies them within the engine, and finds the copy equal', async () => {
      const [from, to] = [await source(), await mariaDb.createDatabase()];
      const agent = copying(from, to, MERGE);
      await agent.run();
      await agent.run();
      expect(await to.sql('select * from t')).toEqual(await from.sql('select * from t'));
      expect(await agent.verify()).toMatchObject({ status: 'equal' });
    });

    test.each(['-01:30:00', '30:00:00', '100:00:00'])(
      'refuses %s for the time of PostgreSQL, but not for its interval',
      async (time) => {
        const [from, to] = [await source(['24:00:00', time]), await postgres.createDatabase()];
        expect((await copying(from, to).failure()).message).toMatch(
          /column v of row 2 .*is not a time of day/,
        );
        await copying(from, to, { table: 'u', types: 'v:interval' }).run();
        expect((await to.sql('select v from u order by id')).flat()).toEqual(['24:00:00', time]);
      },
    );

    test.each(['', 'scenario.s.format.connector.params=time=HH:mm:ss\n'])(
      'writes them to CSV as they are: %s',
      async (more) => {
        const agent = toFiles(await source(['10:00:00.5', ...TIMES]), more);
        await agent.run();
        expect(
          agent
            .lines()
            .slice(1)
            .map((line) => line.split(',')[1]),
        ).toEqual(TIMES);
      },
    );

    test.each(['-01:30:00', '100:00:00'])('writes %s to Parquet as text, and says so', async (time) => {
      const agent = toFiles(await source([time]), 'scenario.s.format.connector=parquet\n');
      await agent.run();
      expect(agent.notices()).toEqual([expect.stringContaining('column v is written as text')]);
      expect(readFileSync(join(agent.home, 'out', agent.files()[0]!), 'latin1')).toContain(time);
    });
  });

  describe('as a destination, holds', () => {
    test.each([
      [250, 'varchar(10)', "'abcdefghij'"],
      [900, 'text', "'é'"],
      [400, 'varchar(100)', "'x'"],
    ])('%i columns of %s', async (count, type, value) => {
      const [from, to] = await fromPostgres();
      await from.sql(`create table t (id int primary key, ${list(count, (at) => `c${at} ${type}`)});
        insert into t values (1, ${list(count, () => value)})`);
      const agent = copying(from, to, MERGE);
      await agent.run();
      await from.sql("update t set c7 = 'new'");
      await agent.run();
      expect(await to.sql('select * from t')).toEqual(await from.sql('select * from t'));
    });

    test('no row beyond a page, and names it', async () => {
      const [from, to] = await fromPostgres();
      const row = (id: number, letter: string) =>
        `select ${id} as id, ${list(250, (at) => `repeat('${letter}', 10)::varchar(10) as c${at}`)}`;
      await from.sql(`create view t as ${row(1, 'a')} union all ${row(2, '😀')}`);
      expect((await copying(from, to).failure()).message).toMatch(/row 2.*Row size too large/);
    });

    test('columns that are added or widened when the row is full', async () => {
      const [from, to] = await fromPostgres();
      await from.sql(
        "create table t (id int primary key, a varchar(11000), b varchar(5)); insert into t values (1, 'a', 'b')",
      );
      const agent = copying(from, to, MERGE);
      await agent.run();
      await from.sql(`alter table t add c varchar(9000), alter b type varchar(9000);
        update t set b = repeat('b', 9000), c = repeat('c', 9000)`);
      await agent.run();
      expect(await to.sql('select * from t')).toEqual(await from.sql('select * from t'));
    });

    test.each(['text', 'varchar(2000)'])('long keys of %s', async (type) => {
      const [from, to] = await fromPostgres();
      await from.sql(`create table t (k ${type}, part text, n int, primary key (k, part));
        insert into t select letter || repeat('x', 1500), repeat('y', 900), 1 from unnest('{a,A}'::text[]) letter`);
      const agent = copying(from, to, MERGE);
      await agent.run();
      await from.sql("update t set n = 2 where k like 'a%'");
      await agent.run();
      expect(await to.sql('select * from t order by n')).toEqual(
        await from.sql('select * from t order by n'),
      );
      expect(await agent.verify()).toMatchObject({ status: 'equal' });
    });

    test('the rows of a table with more and wider indexes than it can have', async () => {
      const [from, to] = await fromPostgres();
      const indexes = Array.from({ length: 66 }, (_, at) => `create index on t (c${at});`).join('');
      await from.sql(`create table t (id int primary key, ${list(66, (at) => `c${at} int default 0`)}); ${indexes}
        create unique index on t (${list(32, (at) => `c${at}`)}); insert into t (id, c31) values (1, 1), (2, 2)`);
      await copying(from, to, { action: 'replace' }).run();
      expect(await to.sql('select id, c31 from t order by id')).toEqual([
        ['1', '1'],
        ['2', '2'],
      ]);
    });
  });
});
