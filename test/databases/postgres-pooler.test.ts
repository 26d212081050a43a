import { describe, expect, test, vi } from 'vitest';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsPgBouncer, usePgBouncer } from '../support/pgbouncer.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { connect, readAll } from './connect.ts';
import { databaseContract } from './contract.ts';

const AWKWARD_DEFAULTS =
  '-c timezone=America/Los_Angeles -c datestyle=German -c extra_float_digits=-3 -c bytea_output=escape ' +
  '-c standard_conforming_strings=off -c synchronous_commit=off';

/** All that a client could find changed in the backend that it is given. */
const SESSION_STATE = `
  select name, setting from pg_settings where name <> 'application_name'
  union all select 'user', current_user
  union all select 'tenant', coalesce(current_setting('app.tenant', true), '')
  union all select 'temporary', relname from pg_class where relnamespace = pg_my_temp_schema()
  union all select 'prepared', name from pg_prepared_statements
  union all select 'lock', objid::text from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()`;

const TENANTS = `
  create schema tenant; create schema "Other, One";
  create table public.t (id int primary key, origin text); insert into public.t values (1, 'public');
  create table tenant.t (id int primary key, origin text); insert into tenant.t values (1, 'tenant'), (2, 'tenant');
  create function enter(name text) returns text language sql as $$select set_config('search_path', name, false)$$`;

describeWith([needsPostgres, needsPgBouncer], 'PostgreSQL through PgBouncer in transaction mode', () => {
  const server = usePostgres(AWKWARD_DEFAULTS);
  /** Its clients share one backend, so the application gets the one that the agent had. */
  const sharing = usePgBouncer(server, { default_pool_size: 1, ignore_startup_parameters: 'options' });
  /** It wipes a backend after each transaction, so nothing lasts by chance. */
  const forgetting = usePgBouncer(server, {
    server_reset_query_always: 1,
    server_round_robin: 1,
    ignore_startup_parameters: 'options',
  });
  const poolers = Object.entries({ 'shares one backend': sharing, 'keeps nothing': forgetting });

  describe('contract', () => databaseContract(() => forgetting.connectionTo('postgres')));

  async function behind(pooler: typeof sharing, sql: string) {
    const database = await server.createDatabase();
    await database.sql(sql);
    const front = pooler.front(database);
    const application = await front.session();
    const before = await application(SESSION_STATE);
    const isUndisturbed = async () => expect(await application(SESSION_STATE)).toEqual(before);
    return { ...front, sql: database.sql, application, isUndisturbed };
  }

  const toFiles = (full: string) =>
    'destination.out.transport=file\ndestination.out.url=out\n' +
    datasetKeys('T', { full, destinations: 'out' });

  describe.each(poolers)('that %s', (_, pooler) => {
    test("readonly binds the agent, and not the application's next INSERT", async () => {
      const source = await behind(pooler, TENANTS);
      const agent = testAgent(
        `${source.properties('source')}source.readonly=true\n${toFiles('select * from t')}`,
      );
      expect(await agent.run()).toEqual([1]);
      await source.application("insert into t values (2, 'application')");
      await source.isUndisturbed();

      const database = await connect({ ...source.connection, readOnly: true });
      await expect(database.execute('delete from t')).rejects.toThrow('read-only');
      await expect(readAll(database, 'select * from t for update')).rejects.toThrow('read-only');
      await expect(database.execute('do $$begin commit; delete from t; end$$')).rejects.toThrow('read-only');
    });

    test.each([
      ['currentSchema', '?currentSchema=Tenant,public', ''],
      [
        'SET in init.sql',
        '',
        `set search_path to "Other, One", tenant; set session app.tenant = 'x'; set role pg_read_all_data`,
      ],
      ['options', '?options=-c%20search_path%3Dtenant%20--work-mem%3D9MB', ''],
      ['a function in init.sql', '', "select enter('tenant'); select pg_advisory_lock(1)"],
      ['a temporary view of init.sql', '', 'create temp view t as select * from tenant.t'],
    ])('%s chooses the table', async (_, parameters, initSql) => {
      const source = await behind(pooler, TENANTS);
      const init = initSql && `source.init.sql=${initSql}\n`;
      const agent = testAgent(
        source.properties('source', parameters) + init + toFiles('select * from t order by id'),
      );
      await agent.run();
      expect(agent.lines()).toEqual(['1,tenant', '2,tenant']);
      await source.isUndisturbed();
    });

    test('values are canonical, whatever the application sets in between', async () => {
      const source = await behind(pooler, '');
      const database = await connect({ ...source.connection, initSql: "set time zone 'Asia/Kolkata'" });
      await source.isUndisturbed();
      await source.application(
        "set extra_float_digits = -9; set intervalstyle = iso_8601; set lock_timeout = '1s'",
      );
      const query = `select date '2025-02-01', timestamptz '2025-01-01 00:00', interval '1 day', 0.1::float8 + 0.2,
        '\\x00'::bytea, 'é\\', current_setting('lock_timeout'), current_setting('application_name')`;
      const row = [
        '2025-02-01',
        '2024-12-31 18:30:00+00',
        '1 day',
        '0.30000000000000004',
        '\\x00',
        'é\\',
        '10min',
        'integration-agent',
      ];
      expect(await readAll(database, query)).toEqual([row]);
      expect(await database.select(query)).toEqual([row]);
    });

    async function merging(hooks: Record<string, string>, more = '') {
      const source = await server.createDatabase();
      await source.sql(
        "create table s (id int primary key, origin text); insert into s values (2, 'new'), (3, 'new')",
      );
      const target = await behind(
        pooler,
        `${TENANTS}; create table tenant.log (note text);
         create procedure tenant.note() language plpgsql as $$begin
           insert into log values ('one'); commit; insert into log values (current_setting('synchronous_commit')); end$$`,
      );
      const keys = { full: 'select * from s', 'always.full': true, action: 'merge', keys: 'id', table: 't' };
      const agent = testAgent(
        source.properties('source') +
          target.properties('destination.db', '?currentSchema=tenant') +
          more +
          datasetKeys('T', { ...keys, destinations: 'db', ...hooks }),
      );
      await agent.run();
      expect((await target.sql('select origin from tenant.t order by id')).flat()).toEqual([
        'tenant',
        'new',
        'new',
      ]);
      await target.isUndisturbed();
      return { agent, target };
    }

    test('a merge and its verify leave the backend as it was, and in the pool', async () => {
      const { agent, target } = await merging({});
      const backends = () =>
        target.sql(
          "select pid from pg_stat_activity where datname = current_database() and backend_type = 'client backend'",
        );
      const before = await backends();
      await agent.run();
      expect((await agent.verify()).counts).toMatchObject({ missing: 0, different: 0, extra: 1 });
      expect(await backends()).toEqual(expect.arrayContaining(before));
    });

    test('hooks that cannot run in a transaction find their schema, and the staged rows outlast them', async () => {
      const { target } = await merging({
        'before.sql': 'vacuum log; create index concurrently by_origin on t (origin)',
        'after.sql': 'vacuum analyze t; call note()',
      });
      expect(await target.sql("select schemaname from pg_indexes where indexname = 'by_origin'")).toEqual([
        ['tenant'],
      ]);
      expect((await target.sql('select * from tenant.log')).flat()).toEqual(['one', 'on']);
    });

    test.each([false, true])(
      "a hook's SET lasts for the load alone, with auto.commit=%s",
      async (autoCommit) => {
        const { target } = await merging(
          {
            'before.sql': "set app.tenant = 'seven'; prepare mine as select 1",
            'after.sql': "insert into log select current_setting('app.tenant')",
          },
          `destination.db.auto.commit=${autoCommit}\n`,
        );
        expect(await target.sql('select * from tenant.log')).toEqual([['seven']]);
      },
    );

    test('the settings outlast a rollback, and a commit that fails', async () => {
      const target = await behind(
        pooler,
        `${TENANTS}; create table once (n int unique deferrable initially deferred)`,
      );
      const database = await connect({ ...target.connection, parameters: { currentschema: 'tenant' } });
      const isInTenant = async () =>
        expect(await readAll(database, 'select min(origin) from t')).toEqual([['tenant']]);
      for (const statement of ['analyze t', 'set work_mem = 999']) {
        await database.begin();
        await database.execute(statement);
        await database.execute('insert into public.once values (1), (1)');
        await expect(database.commit()).rejects.toThrow('duplicate key');
        await isInTenant();
        await expect(database.execute('truncate absent')).rejects.toThrow('absent');
        await isInTenant();
      }
      await database.close();
      await target.isUndisturbed();
    });
  });

  test('sessions that pin the only backend take turns', async () => {
    const source = await behind(sharing, TENANTS);
    const agent = testAgent(
      `${source.properties('source')}source.init.sql=select enter('tenant')\n${toFiles('select * from t')}` +
        datasetKeys('U', { full: 'select * from t', destinations: 'out' }),
    );
    expect(await agent.run()).toEqual([2, 2]);
  });

  test("a SQL_ASCII database's encoding holds for the agent alone", async () => {
    const database = await server.createDatabase("encoding 'SQL_ASCII' template template0");
    const front = sharing.front(database);
    const application = await front.session();
    const agent = await connect({ ...front.connection, parameters: { encoding: 'latin1' } });
    expect(await application('show client_encoding')).toEqual([['UTF8']]);
    expect(await readAll(agent, "select 'é', octet_length('é')")).toEqual([['é', '1']]);
  });

  test('a wrong password is a refused login', async () => {
    const wrong = { ...sharing.connectionTo('postgres'), password: 'wrong' };
    await expect(connect(wrong)).rejects.toMatchObject({ kind: 'terminal', step: 'login' });
  });

  test('a long statement on the only backend is waited for, and closing cancels it', async () => {
    const source = await behind(sharing, '');
    const parameters = { connecttimeout: '0.4' };
    const database = await connect({
      ...source.connection,
      parameters,
      initSql: 'set client_connection_check_interval = 0',
    });
    expect(await database.select('select 1 from pg_sleep(1.5)')).toEqual([['1']]);

    const sleepers = () => source.sql("select from pg_stat_activity where wait_event = 'PgSleep'");
    const interrupted = expect(database.select('select pg_sleep(600)')).rejects.toThrow('has been closed');
    await vi.waitFor(async () => expect(await sleepers()).toHaveLength(1), 20_000);
    await Promise.all([database.close(), interrupted]);
    await vi.waitFor(async () => expect(await sleepers()).toHaveLength(0), 20_000);
  });
});
