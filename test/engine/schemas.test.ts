import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { openDatabase } from '../../lib/databases/registry.ts';
import { checkConnections } from '../../lib/engine/check.ts';
import { continueRun, runSlice } from '../../lib/engine/run.ts';
import { verifyScenario } from '../../lib/engine/verify.ts';
import { readStatus } from '../../lib/monitoring/status.ts';
import { openStore } from '../../lib/stores/registry.ts';
import { newHome } from '../cli/command.ts';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith, freePort } from '../support/servers.ts';

const table = (name: string, rows = 2) =>
  `create table ${name} (id int primary key, email text default 'a@b.c', changed timestamp default '2025-01-06');
   insert into ${name} (id) select generate_series(1, ${rows});`;

const NAMES = `select tablename from pg_tables where schemaname = 'public' and tablename !~ 'receipts'
  order by tablename collate "C"`;

describeWith([needsPostgres], 'whole schemas', () => {
  const server = usePostgres();

  async function schema(setup: string, patterns = 'public.*', defaults = {}, more = '') {
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    await source.sql(setup);
    const properties =
      source.properties('source') +
      copy.properties('destination.db') +
      `scenario.s.tables=${patterns}\n` +
      datasetKeys('tables', { destinations: 'db', 'high.watermark.field': 'CHANGED', ...defaults }) +
      more;
    const agent = testAgent(properties);
    const loaded = async () => {
      const { loads, message } = await agent.attempt();
      expect(message).toBeUndefined();
      return Object.fromEntries(loads.map((load) => [load.dataset, load.message ?? load.rowsLoaded]));
    };
    return { source, copy, agent, properties, loaded, names: async () => (await copy.sql(NAMES)).flat() };
  }

  it('merges or replaces each table, and follows tables that come and go', async () => {
    const { source, copy, agent, loaded, names } = await schema(
      `${table('orders')} ${table('tmp_1')} create view seen as select 1 as n;
       create table codes (code text primary key); insert into codes values ('a'), ('b');
       create table log (changed timestamp); insert into log values ('2025-01-06')`,
      'public.*, !public.TMP_*',
    );
    expect(await loaded()).toEqual({ CODES: 2, LOG: 1, ORDERS: 2 });
    await source.sql(`update orders set email = 'new', changed = '2025-02-01' where id = 1;
      update log set changed = '2025-02-01'; delete from codes where code = 'a'; ${table('later', 3)}`);
    expect(await loaded()).toEqual({ CODES: 1, LATER: 3, LOG: 1, ORDERS: 1 });
    expect(await copy.sql('select email from orders order by id')).toEqual([['new'], ['a@b.c']]);
    expect(await copy.sql('select code, changed::text from codes, log')).toEqual([
      ['b', '2025-02-01 00:00:00'],
    ]);

    await source.sql('drop table later');
    agent.properties += 'scenario.s.later.mask=email:null\n';
    expect(Object.keys(await loaded())).toEqual(['CODES', 'LOG', 'ORDERS']);
    expect(agent.notices()).toEqual([expect.stringContaining('public.later is no longer')]);
    expect(await names()).toEqual(['codes', 'later', 'log', 'orders']);
    const { host } = await agent.host();
    const [status] = (await readStatus(host.config, host.state, Date.now())).scenarios;
    expect(status!.loads.map(({ dataset }) => dataset)).toEqual(['CODES', 'LOG', 'ORDERS']);
  });

  const PARTITIONED = `create table events (id int primary key, changed timestamp) partition by range (id);
    create table events_a partition of events for values from (0) to (9) partition by range (id);
    create table events_a1 partition of events_a default; insert into events values (1, '2025-01-06');
    create table integration_agent_receipts (id int); create table agent_work_0123456789abcdef (id int);
    ${table('agent_work_log')}`;

  it.each([
    ['*', { AGENT_WORK_LOG: 2, EVENTS: 1 }],
    ['*, !events', { AGENT_WORK_LOG: 2 }],
    ['events_*', { EVENTS_A: 1 }],
    ['events_*, !events', { EVENTS_A: 1 }],
    ['events, events_a', { EVENTS: 1 }],
    ['*.events_a?', { EVENTS_A1: 1 }],
  ])(
    "takes no partition beside its parent, and none of the agent's tables, for %s",
    async (patterns, rows) => {
      expect(await (await schema(PARTITIONED, patterns)).loaded()).toEqual(rows);
    },
  );

  it('keeps odd names as text', async () => {
    const odd = ['Order Lines', 'a.b', `it's "x"; {y}`, 'größe', '$&'];
    const quoted = odd.map((name) => `"${name.replaceAll('"', '""')}"`);
    const { agent, names } = await schema(quoted.map((name) => table(name)).join(''));
    expect(await agent.run()).toEqual([2, 2, 2, 2, 2]);
    expect(await agent.run()).toEqual([0, 0, 0, 0, 0]);
    expect(await names()).toEqual(odd.toSorted());
  });

  it("lets a table's own keys and queries override the defaults", async () => {
    const { agent, loaded, names } = await schema(
      table('a') + table('b') + table('c') + table('d'),
      '*',
      { table: '{SCHEMA}_{TABLE}' },
      datasetKeys('a', { table: 'renamed' }) +
        datasetKeys('b', { full: 'select * from b where id = 1' }) +
        datasetKeys('c', { 'high.watermark.field': 'missing' }) +
        datasetKeys('nope', { rank: 1 }),
    );
    expect(await loaded()).toEqual({ A: 2, B: 1, C: expect.stringContaining('column missing'), D: 2 });
    expect(await names()).toEqual(['public_b', 'public_d', 'renamed']);
    expect(agent.notices()).toEqual([expect.stringContaining('scenario.s.NOPE belong to no table')]);
  });

  it('refuses two tables with one name, and never gives a position to another table', async () => {
    const { source, agent, loaded } = await schema(`create schema b; ${table('b.orders')}`, '*.*');
    expect(await loaded()).toEqual({ ORDERS: 2 });
    await source.sql(`create schema a; ${table('a.orders', 3)}`);
    expect((await agent.attempt()).message).toMatch(/Both a.orders and b.orders would be orders in db/);
    agent.properties += 'scenario.s.a_orders.table={SCHEMA}.{TABLE}\n';
    expect(await loaded()).toEqual({ A_ORDERS: 3, ORDERS: 0 });
    await source.sql(`drop table a.orders, b.orders; ${table('orders', 4)}`);
    expect(await loaded()).toEqual({ PUBLIC_ORDERS: 4 });
  });

  it('refuses names that the destination would cut to one', async () => {
    const long = 'x'.repeat(60);
    const { agent, names } = await schema(table(`${long}_a`) + table(`${long}_b`), '*', {
      table: 'copy_{TABLE}',
    });
    expect((await agent.failure()).message).toMatch(/X_A and X+_B would be copy_x+, as names are cut to 63/);
    expect(await names()).toEqual([]);
  });

  it('copies no copy within one database, and no table into itself', async () => {
    const { source, agent, loaded } = await schema(table('orders'));
    agent.properties += source.properties('destination.db');
    expect((await agent.attempt()).message).toContain('public.orders would be loaded into itself');
    agent.properties += 'scenario.s.tables.table=copy_{TABLE}\n';
    expect(await loaded()).toEqual({ ORDERS: 2 });
    expect(await loaded()).toEqual({ ORDERS: 0 });
  });

  it.each([
    ['pubic.*', '', 'leaves no table to load. This login sees tables in: public.'],
    ['a.b.c', '', 'a.b.c is not a pattern'],
    ['*', 'scenario.s.tables.mask=emial:null', 'column emial, which no table has'],
    ['*', 'scenario.s.ordres.mask=email:null', 'ORDRES belong to no table'],
  ])('loads nothing after a slip in %s %s', async (patterns, more, message) => {
    const { agent, names } = await schema(table('orders'), patterns, {}, more);
    expect(await agent.attempt()).toMatchObject({
      status: 'failed',
      message: expect.stringContaining(message),
    });
    expect(await names()).toEqual([]);
  });

  it('masks, follows deletes and verifies wherever a table allows it', async () => {
    const { source, copy, agent, loaded } = await schema(
      `${table('orders', 9)} create table codes (code text); insert into codes values ('a')`,
      '*',
      { mask: 'email:null', deletes: 'hard', types: 'id:bigint' },
    );
    expect(await loaded()).toEqual({ CODES: 1, ORDERS: 9 });
    await source.sql('delete from orders where id = 1');
    await agent.run();
    expect(await copy.sql('select count(*), count(email) from orders')).toEqual([['8', '0']]);
    const { host, scenario } = await agent.host();
    expect((await verifyScenario(host, scenario)).tables.map(({ status }) => status)).toEqual([
      'equal',
      'equal',
    ]);
  });

  it('does not double the rows of a table that gets a new key column', async () => {
    const { source, copy, agent } = await schema(
      `create table log (note text, changed timestamp); insert into log values ('a', '2025-01-01')`,
      '*',
    );
    await agent.run();
    await source.sql(`alter table log add id serial primary key; update log set changed = '2025-02-01'`);
    expect((await agent.failure()).message).toMatch(/has rows but no column for the key id/);
    expect(await copy.sql('select count(*) from log')).toEqual([['1']]);
  });

  it('says that the login failed, so that a rotated password is fetched again', async () => {
    const { agent } = await schema(table('orders'), '*', {}, 'source.password=stale');
    expect(await agent.attempt()).toMatchObject({ status: 'failed', failedStep: 'login' });
  });

  it('names the source when that is down, and tells of each new try', async () => {
    const down = `source.url=jdbc:postgresql://127.0.0.1:${await freePort()}/shop`;
    const { agent } = await schema(table('orders'), '*', {}, down);
    expect(await agent.attempt({ retryDelaysMs: [1, 2] })).toMatchObject({
      failedStep: 'tcp',
      message: expect.stringMatching(/^Cannot list the tables of the source \(source.url\)\. Cannot reach/),
    });
    expect(agent.notices('retry')).toHaveLength(2);
  });

  it('keeps its tables through a hand-over', async () => {
    const { source, copy, agent } = await schema(table('orders', 20), '*', { slices: 2 });
    const { handOver } = await agent.attempt({ spreadsSlices: true });
    expect(handOver!.slices).toHaveLength(2);
    await source.sql(table('later'));
    const { host, scenario } = await agent.host({ spreadsSlices: true });
    for (const slice of handOver!.slices) await runSlice(host, scenario, handOver!.leaseToken, slice);
    expect(await continueRun(host, scenario, handOver!.leaseToken)).toMatchObject({
      status: 'succeeded',
      loads: [{ dataset: 'ORDERS', rowsLoaded: 20 }],
    });
    expect(await copy.sql('select count(*) from orders')).toEqual([['20']]);
  });

  it('needs no more connections for more tables', async () => {
    const { agent } = await schema(Array.from({ length: 20 }, (_, at) => table(`t${at}`)).join(''));
    let opened = 0;
    const connectors = {
      openStore,
      openDatabase: (...args: Parameters<typeof openDatabase>) => (opened++, openDatabase(...args)),
    };
    expect(await agent.run({ connectors })).toHaveLength(20);
    expect(opened).toBeLessThanOrEqual(9);
    opened = 0;
    await agent.run({ connectors });
    // An idle run looks at the copies too.
    expect(opened).toBeLessThanOrEqual(9);
  });

  it('checks every table, unless that takes too long', async () => {
    const tables = Array.from({ length: 30 }, (_, at) => `create table t${at + 10} (id int, changed date);`);
    const { copy, agent } = await schema(tables.join(''));
    await copy.sql('create view t39 as select 1 as id');
    const check = async (now = Date.now) => {
      const { host, scenario } = await agent.host({ now });
      return checkConnections(host, [scenario], () => Promise.reject(new Error('There are no secrets.')));
    };
    expect(await check()).toMatchObject([
      { ok: true },
      { ok: false, message: expect.stringMatching(/^T39: /) },
    ]);

    let minutes = 0;
    const partly = { ok: true, message: expect.stringContaining('first 25 of 30') };
    expect(await check(() => ++minutes * 60_000)).toMatchObject([partly, partly]);
  });

  describe('on the command line', () => {
    it('plans, runs and moves one table, and shows the state with no source', async () => {
      const { source, properties } = await schema(table('orders') + table('items'));
      const home = newHome(properties);
      expect((await home.cli('plan', '--dataset', 'items')).stdout).toContain(
        'SELECT * FROM "public"."items"',
      );
      expect((await home.cli('run', '--dataset', 'nope')).status).toBe(2);
      expect((await home.cli('state', 'set', 's', 'orders', '2025-06-01')).status).toBe(0);
      const rows = async (...args: string[]) =>
        (await home.json('run', ...args)).runs[0].loads.map(
          (load: { rowsLoaded: number }) => load.rowsLoaded,
        );
      expect(await rows('--dataset', 'items')).toEqual([2]);
      expect(await rows()).toEqual([0, 0]);

      const sheet = join(home.folder, 'data/s/metrics/metrics_s.csv');
      writeFileSync(sheet, readFileSync(sheet, 'utf8').replace(/^"?ORDERS.*\r?\n/m, ''));
      expect(await rows()).toEqual([0, 2]);

      home.configure(`${properties}source.url=${source.url}_gone`);
      expect((await home.cli('run')).status).toBe(1);
      expect((await home.cli('state', 'reset', 's', 'items')).status).toBe(0);
      expect((await home.json('state', 'show')).positions).toMatchObject([
        { dataset: 'ITEMS', loaded: false },
        { dataset: 'ORDERS', watermark: '2025-01-06 00:00:00' },
      ]);
    });
  });
});
