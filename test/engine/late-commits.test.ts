import { describe, expect, it } from 'vitest';
import { checkConnections } from '../../lib/engine/check.ts';
import { assessHealth } from '../../lib/monitoring/health.ts';
import { readStatus } from '../../lib/monitoring/status.ts';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsMariaDb } from '../support/mariadb.ts';
import { needsPostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { useSqlServer } from '../support/sqlserver/server.ts';
import { standbyOf } from '../support/standby.ts';
import { ENGINES, useBothEngines } from './either-source.ts';
import { INCREMENTAL, ITEMS, range, shop } from './shop.ts';

const at = (hour: number) => `'2025-01-06 ${hour}:00:00'`;
const NUMBERED = 'create table items (id int primary key, note text, changed bigint)';
const sleep = (ms: number) => new Promise((resolve) => setTimeout(resolve, ms));

describeWith([needsPostgres, needsMariaDb], 'rows that commit late', () => {
  const { servers, shopOn } = useBothEngines('-c max_prepared_transactions=2');

  describe.each(ENGINES)('on %s', (engine) => {
    it.each([{}, { 'chunk.rows': 2 }])(
      'arrive once after a transaction that outlasts many runs: %j',
      async (settings) => {
        const { source, sql, agent, ids, fileIds } = await shopOn(engine, ITEMS, settings);
        await sql(`insert into items values (1, 'a', ${at(10)})`);
        await agent.run();
        const slow = await source.session();
        await slow(`begin; insert into items values (2, 'late', ${at(11)}), (3, 'late', ${at(11)})`);
        for (const id of [4, 5, 6]) {
          await sql(`insert into items values (${id}, 'a', ${at(id + 8)})`);
          const { loads } = await agent.attempt();
          // Nothing is read again for a transaction that is still open.
          expect(loads[0]).toMatchObject({ rowsLoaded: 1, rowsRead: 2 });
        }
        await slow('commit');
        expect([await agent.run(), await agent.run()]).toEqual([
          [2, 2],
          [0, 0],
        ]);
        expect([await ids(), fileIds()]).toEqual([range(1, 6), range(1, 6)]);
      },
    );

    it('arrive from a transaction that was open before the first load', async () => {
      const setup = `${NUMBERED}; create index by_change on items (changed);
        insert into items select seq, 'a', seq from series(2, 1000)`;
      const { source, agent, ids, fileIds } = await shopOn(engine, setup);
      const slow = await source.session();
      await slow("begin; insert into items values (1, 'late', 1)");
      expect(await agent.run()).toEqual([999, 999]);
      expect((await agent.attempt()).loads[0]!.rowsRead).toBe(100);
      await slow('commit');
      expect(await agent.run()).toEqual([1, 1]);
      expect([await ids(), fileIds()]).toEqual([range(1, 1000), range(1, 1000)]);
    });

    it('arrive once from eight writers that draw ids from a sequence', async () => {
      const { source, agent, ids, fileIds } = await shopOn(
        engine,
        'create table items (id serial primary key, note text)',
        {
          delta: 'select * from items where id > {ITEMS_HIGH_WATERMARK}',
          'high.watermark.field': 'id',
        },
      );
      const rows = Array(60).fill("('a')").join();
      let writing = 8;
      const writers = range(1, 8).map(async (writer) => {
        const session = await source.session();
        for (let round = 0; round < 6; round++) {
          await session(`begin; insert into items (note) values ${rows}`);
          await sleep(((writer * 7 + round * 13) % 10) * 60);
          await session('commit');
        }
        writing--;
      });
      while (writing > 0) await agent.run();
      await Promise.all(writers);
      await agent.run();
      const all = (await source.sql('select id from items order by id')).map(Number);
      expect(all).toHaveLength(2880);
      expect([await ids(), fileIds()]).toEqual([all, all]);
    });

    it('arrive once where delta starts from the time of the last read', async () => {
      const { source, sql, agent, ids, fileIds } = await shopOn(engine, ITEMS, {
        delta: 'select * from items where changed > {ITEMS_LAST_TIMESTAMP}',
        'high.watermark.field': undefined,
        'high.watermark.lookback': '1s',
      });
      const now = 'localtimestamp(6)';
      await sql(`insert into items values (1, 'a', ${now})`);
      await agent.run();
      const slow = await source.session();
      await slow(`begin; insert into items values (2, 'late', ${now})`);
      for (const id of [3, 4]) {
        await sleep(1100);
        await sql(`insert into items values (${id}, 'a', ${now})`);
        expect(await agent.run()).toEqual([1, 1]);
      }
      await sleep(1100);
      await agent.run();
      await slow('commit');
      expect([await agent.run(), await agent.run()]).toEqual([
        [1, 1],
        [0, 0],
      ]);
      expect([await ids(), fileIds()]).toEqual([range(1, 4), range(1, 4)]);
    });

    it("arrive once where delta starts from another dataset's watermark", async () => {
      const parts = datasetKeys('parts', {
        full: 'select * from parts',
        delta:
          'select p.* from parts p join items i on i.id = p.item where i.changed > {ITEMS_HIGH_WATERMARK}',
        destinations: 'db',
      });
      const { source, copy, agent } = await shopOn(
        engine,
        `${ITEMS}; create table parts (item int)`,
        { destinations: 'db' },
        parts,
      );
      const add = (id: number) =>
        `insert into items values (${id}, 'a', ${at(id + 10)}); insert into parts values (${id})`;
      await source.sql(add(1));
      await agent.run();
      const slow = await source.session();
      await slow(`begin; ${add(2)}`);
      for (const id of [3, 4, 5]) {
        await source.sql(add(id));
        expect(await agent.run()).toEqual([1, 1]);
      }
      await slow('commit');
      expect(await agent.run()).toEqual([1, 1]);
      expect((await copy.sql('select item from parts order by 1')).map(Number)).toEqual(range(1, 5));
    });

    it('all arrive when more tie than a limit lets through', async () => {
      const setup = `${ITEMS}; insert into items values (1, 'a', ${at(10)})`;
      const delta = `${INCREMENTAL.delta} order by changed limit 100`;
      const { sql, agent, ids, fileIds } = await shopOn(engine, setup, { delta });
      await agent.run();
      await sql(`insert into items select seq, 'a', ${at(11)} from series(2, 251)`);
      await agent.run();
      expect([await ids(), fileIds()]).toEqual([range(1, 251), range(1, 251)]);
    });

    it.each([
      [
        'selects the time',
        {
          full: 'select *, now() as seen from items',
          delta: INCREMENTAL.delta.replace('*', '*, now() as seen'),
        },
      ],
      [
        'has a token in before.sql',
        { 'before.sql': 'delete from items where changed > {ITEMS_HIGH_WATERMARK}' },
      ],
      ['is DISTINCT', { delta: INCREMENTAL.delta.replace('*', 'distinct id, note, changed') }],
    ])('arrive once where the dataset %s', async (_, settings) => {
      const { source, sql, agent, ids, fileIds } = await shopOn(
        engine,
        `${ITEMS}; insert into items values (1, 'a', ${at(10)})`,
        settings,
      );
      await agent.run();
      const slow = await source.session();
      await slow(`begin; insert into items values (2, 'late', ${at(11)})`);
      await sql(`insert into items values (3, 'a', ${at(12)})`);
      await agent.run();
      await slow('commit');
      await agent.run();
      expect([await ids(), fileIds()]).toEqual([range(1, 3), range(1, 3)]);
    });

    it.each([
      ['date', "'2025-01-06'"],
      ['timestamp', at(10)],
      ['bigint', '7'],
      ['timestamp', 'null'],
    ])('join a large window of one %s, %s, which an idle run does not read', async (type, value) => {
      const setup = `${ITEMS.replace('timestamp', type)}; insert into items select seq, 'a', ${value} from series(1, 12000)`;
      const { sql, agent, fileIds } = await shopOn(engine, setup, { destinations: 'files' });
      const next = async () => (await agent.attempt()).loads[0];
      await agent.run();
      expect(await next()).toMatchObject({ status: 'unchanged', rowsRead: 0 });
      await sql(`insert into items select seq, 'a', ${value} from series(12001, 12500)`);
      expect(await next()).toMatchObject({ rowsLoaded: 500 });
      await sql("update items set note = 'b' where id = 77");
      expect(await next()).toMatchObject({ rowsLoaded: 1 });
      expect(await next()).toMatchObject({ status: 'unchanged', rowsRead: 0 });
      expect(fileIds()).toEqual([...range(1, 77), ...range(77, 12500)]);
    });

    it('leave a large window unread while its start moves on', async () => {
      const setup = `${ITEMS}; insert into items select seq, 'a', ${at(10)} from series(1, 12000)`;
      const { sql, agent } = await shopOn(engine, setup, { destinations: 'db' });
      await agent.run();
      for (const minute of [1, 2, 3]) {
        await sql(`insert into items values (${20000 + minute}, 'a', '2025-01-06 10:0${minute}:00')`);
        expect((await agent.attempt()).loads).toMatchObject([{ rowsRead: minute, rowsLoaded: 1 }]);
      }
    });

    it('include a new row with no watermark under tables=', async () => {
      const { source, copy, sql, ids } = await shopOn(
        engine,
        `${ITEMS}; insert into items values (1, 'a', null), (2, 'a', ${at(10)})`,
      );
      const agent = testAgent(
        `${source.properties('source')}${copy.properties('destination.db')}scenario.s.tables=*\n` +
          datasetKeys('tables', { destinations: 'db', action: 'insert', 'high.watermark.field': 'changed' }),
      );
      await agent.run();
      await sql("insert into items values (3, 'a', null)");
      expect([await agent.run(), await agent.run(), await agent.run()]).toEqual([[1], [0], [0]]);
      expect(await ids()).toEqual([1, 2, 3]);
    });

    it('stop a delta that cannot look back, until their transaction has ended', async () => {
      const sums =
        'select max(changed) changed, count(*) id from items where changed > {ITEMS_HIGH_WATERMARK} having count(*) > 0';
      const { source, sql, agent, ids } = await shopOn(engine, ITEMS, {
        full: undefined,
        delta: sums,
        destinations: 'db',
      });
      const slow = await source.session();
      await slow(`begin; insert into items values (1, 'late', ${at(10)})`);
      await sql(`insert into items values (2, 'a', ${at(11)})`);
      expect((await agent.failure()).message).toMatch(/A transaction is writing.*aggregates.*lookback=off/);
      await slow('commit');
      await agent.run();
      expect(await ids()).toEqual([2]);
    });
  });

  it('arrive from a transaction that writes only later, and is prepared, for an account with no rights', async () => {
    const { source, agent, ids } = await shop(
      servers.PostgreSQL,
      `${ITEMS}; insert into items values (1, 'a', ${at(10)});
      create user plain_reader password 'p'; grant select on items to plain_reader`,
    );
    agent.properties += 'source.userid=plain_reader\nsource.password=p\n';
    await agent.run();
    const slow = await source.session();
    await slow('begin');
    for (const [id, step] of [
      'select 1',
      `insert into items values (2, 'late', ${at(11)}); prepare transaction 'two'`,
      'select 1',
      "commit prepared 'two'",
    ].entries()) {
      await slow(step);
      await source.sql(`insert into items values (${id + 3}, 'a', ${at(id + 12)})`);
      await agent.run();
    }
    expect(await ids()).toEqual(range(1, 6));
  });

  it.each([0, 1])(
    'arrive where the account cannot list transactions, after %i loads, and check names the grant',
    async (loads) => {
      const setup = `${NUMBERED}; insert into items select seq, 'a', seq from series(1, 200)`;
      const { source, sql, agent, ids, fileIds } = await shopOn('MariaDB', setup);
      await sql(
        `create user if not exists blind identified by 'blind-password'; grant select on ${source.name}.* to blind`,
      );
      agent.properties += 'source.userid=blind\nsource.password=blind-password\n';
      if (loads > 0) await agent.run();
      const slow = await source.session();
      await slow("begin; insert into items values (201, 'late', 201)");
      for (const first of [202, 402, 602, 802, 1002]) {
        await sql(`insert into items select seq, 'a', seq from series(${first}, ${first + 199})`);
        await agent.run();
      }
      await slow('commit');
      expect(await agent.run()).toEqual([1, 1]);
      expect([await ids(), fileIds()]).toEqual([range(1, 1201), range(1, 1201)]);
      await agent.run();
      expect((await agent.attempt()).loads[0]!.rowsRead).toBe(100);
      const { host, scenario } = await agent.host();
      const [result] = await checkConnections(host, [scenario], () => Promise.reject(new Error('none')));
      expect(result).toMatchObject({
        ok: true,
        message: expect.stringContaining('GRANT PROCESS ON *.* TO blind'),
      });
    },
  );

  it('arrive once after many more, and after a new column, while health tells of the transaction', async () => {
    const { source, agent, fileIds } = await shop(
      servers.PostgreSQL,
      `${ITEMS}; insert into items values (1, 'a', ${at(10)})`,
      { destinations: 'files' },
    );
    await agent.run();
    const slow = await source.session();
    await slow('begin');
    for (const round of [0, 1, 2]) {
      await source.sql(`${round === 2 ? 'alter table items add extra int;' : ''}
        insert into items select i, 'a', timestamp ${at(12)} + i * interval '1 s'
        from generate_series(${round * 11000 + 3}, ${round * 11000 + 11002}) i`);
      const { loads } = await agent.attempt({ now: () => Date.now() + round * 3_600_000 });
      expect(loads[0]!.rowsRead).toBeLessThan(11_400);
    }
    const { host } = await agent.host();
    const reasons = async () => {
      const status = await readStatus(host.config, host.state, Date.now());
      return assessHealth(status, host.config.thresholds, { memory: { usedBytes: 1, limitBytes: 100 } })
        .reasons;
    };
    expect(await reasons()).toMatchObject([
      { code: 'open-transaction', message: expect.stringMatching(/open for 2 h.*process \d+/) },
    ]);
    await slow(`insert into items values (2, 'late', ${at(11)}); commit`);
    expect(await agent.run({ now: () => Date.now() + 3 * 3_600_000 })).toEqual([1]);
    expect(fileIds()).toEqual(range(1, 33002));
    expect(await reasons()).toEqual([]);
  });

  it.each([INCREMENTAL.delta, 'select * from items where changed > {ITEMS_LAST_TIMESTAMP}'])(
    'arrive once from the hour that repeats when daylight saving time ends: %s',
    async (delta) => {
      const { source, agent, fileIds } = await shop(servers.PostgreSQL, ITEMS, { delta });
      await source.sql(`alter database ${source.name} set timezone = 'Etc/GMT+4'; set timezone = 'Etc/GMT+4';
        insert into items values (1, 'a', now() - interval '50 min'), (2, 'a', now())`);
      await agent.run();
      await agent.run();
      await source.sql(
        `alter database ${source.name} set timezone = 'Etc/GMT+5'; set timezone = 'Etc/GMT+5'`,
      );
      for (const id of [3, 4]) {
        await source.sql(`insert into items values (${id}, 'a', now())`);
        expect(await agent.run()).toEqual([1, 1]);
      }
      expect(fileIds()).toEqual(range(1, 4));
    },
  );

  it('need no fingerprint of old rows, where delta compares a column with the last read', async () => {
    const setup = `${ITEMS}; insert into items select i, 'a', ${at(10)} from generate_series(1, 500) i;
      insert into items values (501, 'a', now())`;
    const delta = 'select * from items where changed > {ITEMS_LAST_TIMESTAMP}';
    const { agent } = await shop(servers.PostgreSQL, setup, { delta, destinations: 'db' });
    await agent.run();
    const { state } = (await agent.host()).host;
    expect(await state.read('s', ['position', 'ITEMS', 'db'])).toMatchObject({
      value: { window: { fingerprints: { count: 1 } } },
    });
    expect((await agent.attempt()).loads).toMatchObject([{ rowsRead: 1, rowsLoaded: 0 }]);
  });

  it('arrive once from a standby that lags, and from a transaction that is open on its primary', async () => {
    const { source, agent, ids } = await shop(servers.PostgreSQL, ITEMS, {
      delta: 'select * from items where changed > {ITEMS_LAST_TIMESTAMP}',
      'high.watermark.lookback': '1s',
    });
    const standby = await standbyOf(source);
    agent.properties += standby.properties('source');
    const add = (id: number) => `insert into items values (${id}, 'a', now())`;
    const runs = async (each: (round: number) => Promise<unknown>) => {
      for (const round of [0, 1, 2]) {
        await each(round);
        await sleep(1100);
        await agent.run();
      }
    };
    await source.sql(add(1));
    await standby.catchUp();
    await agent.run();
    await standby.pause();
    await source.sql(add(2));
    await runs(async () => {});
    const slow = await source.session();
    await slow(`begin; ${add(3)}`);
    await runs((round) => source.sql(add(round + 4)).then(() => standby.catchUp()));
    await slow('commit');
    await standby.catchUp();
    await agent.run();
    expect(await ids()).toEqual(range(1, 6));
  });
});

describe('on the stand-in for SQL Server', () => {
  const server = useSqlServer();

  it('a rowversion that commits after a higher one arrives, and no live row is deleted', async () => {
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    const add = (...versions: number[]) =>
      source.sql(
        `insert into t values ${versions.map((v) => `(${v}, 0x${v.toString(16).padStart(16, '0')})`).join()}`,
      );
    await source.sql('create table t (id int primary key, rv rowversion not null)');
    const agent = testAgent(
      `${source.properties('source')}${copy.properties('destination.db')}scenario.s.tables=t\n` +
        datasetKeys('tables', { destinations: 'db', 'high.watermark.field': 'rv', deletes: 'hard' }),
    );
    await add(1, 2, ...range(4, 300));
    source.setMinActiveRowversion(3);
    expect([await agent.run(), await agent.run(), await agent.run()]).toEqual([[299], [0], [0]]);
    await add(3);
    source.setMinActiveRowversion();
    expect((await agent.attempt()).loads).toMatchObject([{ status: 'loaded', rowsLoaded: 1, rowsRead: 299 }]);
    expect((await agent.attempt()).loads).toMatchObject([{ status: 'unchanged', rowsRead: 1 }]);
    expect(await agent.verify()).toMatchObject({ status: 'equal', counts: { destination: 300 } });
  });
});
