import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import type { Connection } from '../../../lib/config/model.ts';
import { db2Dialect } from '../../../lib/databases/db2/dialect.ts';
import { sybaseDialect } from '../../../lib/databases/sybase/dialect.ts';
import { datasetKeys, testAgent } from '../../support/agent.ts';
import { needsOdbc, postgresOdbcDriver, useOdbc } from '../../support/odbc.ts';
import { needsPostgres, postgresPassword, postgresUser, usePostgres } from '../../support/postgres.ts';
import { describeWith, freePort } from '../../support/servers.ts';
import { connect, readAll } from '../connect.ts';
import { databaseContract } from '../contract.ts';
import { rowsOf } from '../rows.ts';

describeWith([needsPostgres, needsOdbc], 'PostgreSQL through ODBC', () => {
  const server = usePostgres('-c timezone=America/Los_Angeles');
  useOdbc();

  const stringFor = (port: number, database: string, driver = postgresOdbcDriver) =>
    `Driver={${driver}};Servername=127.0.0.1;Port=${port};Database=${database}`;
  function through(changes: { port?: number; driver?: string } = {}): Connection {
    const direct = server.connectionTo('postgres');
    const { port = direct.address.port, driver } = changes;
    return { ...direct, address: { kind: 'odbc', connectionString: stringFor(port, 'postgres', driver) } };
  }

  describe('contract', () => databaseContract(() => through()));

  test('lists its tables', async () => {
    const database = await connect(through());
    await database.execute('create table listed (id int primary key, "Changed" date, other text)');
    expect(await database.listTables(['changed'])).toContainEqual({
      schema: 'public',
      name: 'listed',
      inDefaultSchema: true,
      keyed: true,
      columns: ['Changed'],
    });
  });

  test('reads all of a view whose table is emptied and filled again meanwhile', async () => {
    const [database, other] = [await connect(through()), await connect(server.connectionTo('postgres'))];
    await other.execute('create table reloaded as select 1 as id; create view shown as table reloaded');
    const { columns } = await database.describeQuery('select * from shown');
    await other.execute('begin; truncate reloaded; insert into reloaded values (2)');
    const reading = rowsOf(database.read('select * from shown', columns));
    await expect
      .poll(() => other.select('select 1 from pg_locks where not granted'), { timeout: 10_000 })
      .toHaveLength(1);
    await other.execute('commit');
    expect(await reading).toEqual([['2']]);
  });

  test('lets a read outlast the limit on idle transactions', async () => {
    const database = await connect(through());
    const query = "select i, repeat('x', 500) as s from generate_series(1, 5000) i";
    const { columns } = await database.describeQuery(query);
    await database.execute('set idle_in_transaction_session_timeout = 500');
    let rows = 0;
    for await (const { rowCount } of database.read(query, columns)) {
      if (rows === 0) await sleep(700);
      rows += rowCount;
    }
    expect(rows).toBe(5000);
  });

  // Sybase names a joined statement's target twice, and quotes with brackets.
  const forPostgres = (statement: string) =>
    statement
      .replace(/[[\]]/g, '"')
      .replace(
        /^DELETE \S+ FROM (\S+ t)(,)?/,
        (_, target, join) => `DELETE FROM ${target}${join ? ' USING' : ''}`,
      )
      .replace(/^UPDATE \S+ (SET .*) FROM (\S+ t),/, 'UPDATE $2 $1 FROM');

  test.each([
    ['insert', 'one two newest older undated tied last'],
    ['merge', 'one newest last'],
    ['update', 'one newest'],
    ['delete', 'one'],
  ] as const)(
    'the %s of the engines that have no server here gives the right rows',
    async (action, expected) => {
      const { sql } = await server.createDatabase();
      for (const dialect of [db2Dialect, sybaseDialect]) {
        await sql(`drop table if exists a, b; create table a (k int, v text, at int, n int); create table b (like a);
        insert into a values (1, 'one', 0, -2), (2, 'two', 0, -1);
        insert into b values (2, 'newest', 5, 1), (2, 'older', 1, 2), (2, 'undated', null, 3), (3, 'tied', null, 4), (3, 'last', null, 5)`);
        const keyed = action === 'insert' ? { keys: [] } : { keys: ['k'], newestBy: ['at', 'n'] };
        const change = {
          action,
          target: { name: 'a' },
          staging: { name: 'b' },
          columns: ['k', 'v', 'at', 'n'],
          ...keyed,
        };
        for (const statement of dialect.applyStaged(change)) await sql(forPostgres(statement));
        expect(await sql("select string_agg(v, ' ' order by n) from a")).toEqual([[expected]]);
      }
    },
  );

  test('long values of any size are read whole, or the read fails', async () => {
    const database = await connect(through());
    const texts =
      "select repeat('😀', n / 2) || repeat('a', n % 2), 'a'::char(2) from generate_series(2040, 2055) n";
    expect((await readAll(database, texts)).map(([text, padded]) => [text!.length, padded])).toEqual(
      Array.from({ length: 16 }, (_, index) => [2040 + index, 'a ']),
    );

    const random = vi.spyOn(Math, 'random').mockReturnValue(0);
    onTestFinished(() => random.mockRestore());
    const sizes = [2 ** 20 - 1, 2 ** 20, 2 ** 20 + 1, 3 * 2 ** 20 + 1];
    const blobs = `select repeat('a', n)::bytea, n from unnest(array[${sizes.join()}]) n`;
    await expect(readAll(database, blobs)).rejects.toMatchObject({ kind: 'transient' });
    random.mockReturnValue(0.5);
    expect((await readAll(database, blobs)).map(([hex, n]) => [hex!.length / 2 - 1, Number(n)])).toEqual(
      sizes.map((size) => [size, size]),
    );
  });

  test('a failure to connect names its step, or the missing driver', async () => {
    await expect(connect({ ...through(), password: 'wrong;{' })).rejects.toMatchObject({
      kind: 'terminal',
      step: 'login',
    });
    await expect(connect(through({ port: await freePort() }))).rejects.toMatchObject({
      kind: 'transient',
      step: 'tcp',
    });
    await expect(connect(through({ driver: 'absent' }))).rejects.toThrow(/Install PostgreSQL's ODBC driver/);
    await expect(connect({ ...through(), parameters: { sslmode: 'require' } })).rejects.toMatchObject({
      step: 'tls',
    });
  });

  test('a statement ends at its time-out, or when the connection is closed', async () => {
    const { sql } = await server.createDatabase();
    const hasty = await connect({ ...through(), parameters: { querytimeout: '1' } });
    const timedOut = expect(hasty.execute('select pg_sleep(99)')).rejects.toMatchObject({
      kind: 'transient',
    });
    const database = await connect(through());
    const running = () =>
      sql("select 1 from pg_stat_activity where wait_event = 'PgSleep' and query like '%(98)%'");
    const interrupted = expect(database.execute('select pg_sleep(98)')).rejects.toThrow();
    await expect.poll(running, { timeout: 30_000 }).toHaveLength(1);
    await database.close();
    await Promise.all([interrupted, timedOut]);
    expect(await running()).toEqual([]);
  });

  test.each([
    ['merge', 3],
    ['replace', 3],
  ])(
    'a scenario copies exact values in chunks with action=%s, hooks and receipts',
    async (action, second) => {
      const [from, to] = [await server.createDatabase(), await server.createDatabase()];
      await from.sql(`create table src (id numeric(30) primary key, changed timestamptz not null, n numeric, s varchar, a int[], f real);
      create index on src (changed);
      insert into src values (9007199254740993, '2020-01-01 00:00:00.000001Z', 1e-40, repeat('😀', 2000), '{1,NULL}', 'NaN'),
        (9007199254740992, '2020-01-01 00:00:00.000002Z', 'NaN', '', null, 16777215)`);
      await to.sql('create table log (n bigint)');
      const keys = (prefix: string, { port, name }: typeof from) =>
        `${prefix}.url=odbc:${stringFor(port, name)}\n${prefix}.userid=${postgresUser}\n${prefix}.password=${postgresPassword}\n`;
      const merging = {
        delta: 'select * from src where changed > {SRC_HIGH_WATERMARK}',
        'high.watermark.field': 'changed',
      };
      const agent = testAgent(
        keys('source', from) +
          keys('destination.d', to) +
          datasetKeys('src', {
            full: 'select * from src',
            destinations: 'd',
            action,
            'chunk.rows': 1,
            'after.sql': 'insert into log select count(*) from src',
            ...(action === 'merge' && merging),
          }),
      );
      expect(await agent.run()).toEqual([2]);
      await from.sql('alter table src alter f type double precision');
      await from.sql(
        `update src set changed = '2021-01-01Z', s = 'a\\b' where f = 'NaN'; insert into src values (1, '2021-01-01Z')`,
      );
      expect(await agent.run()).toEqual([second]);
      expect(agent.notices('schema-change')).toEqual([expect.stringContaining('double precision')]);
      expect(await to.sql('select * from src order by id')).toEqual(
        await from.sql('select * from src order by id'),
      );
      expect(await to.sql('select n from log')).toEqual([['2'], ['3']]);
      expect(await to.sql("select count(*) from pg_indexes where tablename = 'src'")).toEqual([['2']]);
    },
  );

  test.each(['insert', 'merge'])(
    'a scenario sets a refused row aside with action=%s, and doubles no other',
    async (action) => {
      const [from, to] = [await server.createDatabase(), await server.createDatabase()];
      await to.sql('create table src (id int check (id <> 550))');
      const agent = testAgent(
        from.properties('source') +
          `destination.d.url=odbc:${stringFor(to.port, to.name)}\n` +
          `destination.d.userid=${postgresUser}\ndestination.d.password=${postgresPassword}\n` +
          datasetKeys('src', {
            full: 'select generate_series(1, 600) as id',
            keys: 'id',
            destinations: 'd',
            action,
            'max.rejects': 1,
          }),
      );
      expect(await agent.run()).toEqual([599]);
      expect(await to.sql('select count(*), count(distinct id) from src')).toEqual([['599', '599']]);
    },
  );
});
