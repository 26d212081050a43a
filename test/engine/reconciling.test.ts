import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, vi } from 'vitest';
import { transient } from '../../lib/data/errors.ts';
import { openDatabase } from '../../lib/databases/registry.ts';
import { checkConnections } from '../../lib/engine/check.ts';
import { setPosition } from '../../lib/engine/position-commands.ts';
import { openStore } from '../../lib/stores/registry.ts';
import { datasetKeys, testAgent, type TestAgent } from '../support/agent.ts';
import { crashingHost } from '../support/crash.ts';
import { needsMariaDb } from '../support/mariadb.ts';
import { needsPostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { ENGINES, useBothEngines } from './either-source.ts';
import { INCREMENTAL, ITEMS, range, shop } from './shop.ts';

const day = (number: number) => `'2025-01-${number} 12:00:00'`;
/** Rows 1 to 200 are old, and 201 is the newest. */
const FILLED = `${ITEMS}; insert into items select seq, 'a', ${day(10)} from series(1, 200);
  insert into items values (201, 'a', ${day(11)})`;
const MERGED = { action: 'merge', destinations: 'db' };
const BY_ID = {
  delta: 'select * from items where id > {ITEMS_HIGH_WATERMARK}',
  'high.watermark.field': 'id',
};
const STOPS = /cannot be rewritten.*state reset s ITEMS.*state set s ITEMS keep/;

async function check(agent: TestAgent) {
  const { host, scenario } = await agent.host();
  const results = await checkConnections(host, [scenario], () => Promise.reject(new Error('none')));
  return results.filter(({ target }) => target.includes('position'));
}

async function keep(agent: TestAgent) {
  const { host, scenario } = await agent.host();
  await setPosition(host, scenario, { dataset: 'items' }, 'keep');
}

function backUpState({ home }: TestAgent) {
  cpSync(join(home, 'data'), join(home, 'backup'), { recursive: true });
  return () => {
    rmSync(join(home, 'data'), { recursive: true });
    cpSync(join(home, 'backup'), join(home, 'data'), { recursive: true });
  };
}

describeWith([needsPostgres, needsMariaDb], 'a position that no longer fits', () => {
  const { servers, shopOn } = useBothEngines();

  describe.each(ENGINES)('on %s', (engine) => {
    it.each([
      ['an update', `update items set note = 'b', changed = ${day(13)} where id = 2`],
      ['an insert', `insert into items values (300, 'b', ${day(13)})`],
    ])('a merged table follows a restored source, whose last change was %s', async (_, last) => {
      const { sql, agent, both } = await shopOn(
        engine,
        `${FILLED}; create table backup as select * from items`,
        MERGED,
      );
      await agent.run();
      await sql(`update items set note = 'b', changed = ${day(12)} where id = 1; ${last}`);
      await agent.run();
      await sql(
        `delete from items; insert into items select * from backup;
        insert into items values (300, 'new', ${day(14)})`.replace(
          '300',
          last.includes('300') ? '301' : '300',
        ),
      );
      await agent.run();
      const [copied, rows] = await both();
      // With no `deletes`, a row that is gone stays.
      expect(copied.filter(([id, note]) => id !== '300' || note === 'new')).toEqual(rows);
      expect(await agent.run()).toEqual([0]);
    });

    it('files stop at a restored source, and go on when told to', async () => {
      const { sql, agent } = await shopOn(engine, `${FILLED}; create table backup as select * from items`, {
        destinations: 'files',
      });
      await agent.run();
      await sql(`update items set note = 'b', changed = ${day(12)} where id = 1`);
      await agent.run();
      await sql('delete from items; insert into items select * from backup');
      for (const _ of [1, 2]) expect((await agent.failure()).message).toMatch(STOPS);
      await keep(agent);
      await sql(`insert into items values (300, 'a', ${day(13)})`);
      expect([await agent.run(), await agent.run()]).toEqual([[1], [0]]);
    });

    it.each([{}, BY_ID])('deleting the newest rows is no restore: %j', async (settings) => {
      const { sql, agent, ids } = await shopOn(engine, FILLED, { action: 'merge', ...settings });
      await agent.run();
      await sql('delete from items where id > 195');
      expect([await agent.run(), await agent.run()]).toEqual([
        [0, 0],
        [0, 0],
      ]);
      await sql(`insert into items values (202, 'a', ${day(12)})`);
      expect(await agent.run()).toEqual([1, 1]);
      expect(await ids()).toEqual(range(1, 202));
    });

    it.each([50, 400])(
      '%i ids that are given out again after a restore reach a merged table, and stop files',
      async (count) => {
        const setup = `${ITEMS}; insert into items select seq, 'a', null from series(1, 500)`;
        const { sql, agent, both } = await shopOn(engine, setup, { action: 'merge', ...BY_ID });
        await agent.run();
        await sql(
          `delete from items where id > 200; insert into items select seq, 'b', null from series(201, ${200 + count})`,
        );
        expect((await agent.attempt()).loads).toMatchObject([
          { status: 'loaded' },
          { message: expect.stringMatching(STOPS) },
        ]);
        const [copied, rows] = await both();
        expect(copied.slice(0, rows.length)).toEqual(rows);
      },
    );

    it('ids go on below one that was typed in', async () => {
      const { sql, agent, ids, fileIds } = await shopOn(engine, FILLED, BY_ID);
      await agent.run();
      await sql("insert into items values (999999, 'typed', null)");
      for (const _ of [1, 2, 3]) await agent.run();
      for (const first of [202, 352]) {
        await sql(`insert into items select seq, 'a', null from series(${first}, ${first + 149})`);
        expect(await agent.run()).toEqual([150, 150]);
      }
      expect([await ids(), fileIds()]).toEqual(Array(2).fill([...range(1, 501), 999999]));
    });

    it('ids may start again in a table that was emptied', async () => {
      const { sql, agent, fileIds } = await shopOn(engine, FILLED, { ...BY_ID, destinations: 'files' });
      await agent.run();
      await sql('truncate items');
      await agent.run();
      await sql("insert into items values (1, 'again', null)");
      expect([await agent.run(), await agent.run()]).toEqual([[1], [0]]);
      expect(fileIds()).toEqual([1, ...range(1, 201)]);
    });

    it.each([
      ['merge', 'drop table items', true, true],
      ['merge', 'delete from items', false, true],
      ['insert', 'drop table items', false, true],
      ['insert', 'truncate items', true, true],
      ['insert', 'truncate items', true, false],
    ])(
      'with %s, a table is loaded whole after "%s" (a change: %s, receipts: %s)',
      async (action, loss, changes, receipts) => {
        const { sql, copy, agent, both } = await shopOn(
          engine,
          FILLED,
          { action },
          `destination.db.receipts=${receipts}\n`,
        );
        await agent.run();
        await copy.sql(loss);
        if (changes) await sql(`insert into items values (202, 'a', ${day(12)})`);
        expect(await check(agent)).toMatchObject([
          { ok: true, message: expect.stringContaining('loads all rows again') },
        ]);
        expect(await agent.run()).toEqual(changes ? [202, 1] : [201, 0]);
        const [copied, rows] = await both();
        expect(copied).toEqual(rows);
        expect(await agent.run()).toEqual([0, 0]);
      },
    );

    it('a URL that names another database gets every row', async () => {
      const { agent } = await shopOn(engine, FILLED, { destinations: 'db' });
      await agent.run();
      const other = await servers[engine].createDatabase();
      agent.properties += other.properties('destination.db');
      expect(await agent.run()).toEqual([201]);
      expect(await other.sql('select count(*) from items')).toEqual([['201']]);
    });

    it.each(['merge', 'insert'])(
      'with %s, a restored destination is noticed while the source is quiet',
      async (action) => {
        const { sql, copy, agent, ids } = await shopOn(engine, FILLED, { action, destinations: 'db' });
        await agent.run();
        await copy.sql('create table old_receipts as select * from integration_agent_receipts');
        await sql(`insert into items values (202, 'a', ${day(12)})`);
        await agent.run();
        await copy.sql(`delete from items where id = 202; delete from integration_agent_receipts;
        insert into integration_agent_receipts select * from old_receipts`);
        expect(await check(agent)).toMatchObject([
          { ok: action === 'merge', message: expect.stringContaining('restored') },
        ]);
        if (action === 'insert') return expect((await agent.failure()).message).toMatch(STOPS);
        await agent.run();
        expect(await ids()).toEqual(range(1, 202));
      },
    );

    it('a restored state writes no row twice', async () => {
      const { sql, agent, ids, fileIds } = await shopOn(engine, FILLED, { action: 'merge' });
      await agent.run();
      const restore = backUpState(agent);
      await sql(`insert into items values (202, 'a', ${day(12)})`);
      await agent.run();
      restore();
      expect(await check(agent)).toMatchObject([
        { ok: true },
        { connection: 'destination.files', ok: false },
      ]);
      expect(await agent.failure()).toMatchObject({
        destination: 'files',
        message: expect.stringMatching(STOPS),
      });
      expect([await ids(), fileIds()]).toEqual([range(1, 202), range(1, 202)]);
    });

    it.each([
      ['alter table items add size int default 7', 'id, size'],
      ['alter table items rename column note to remark', 'id, remark'],
    ])('old rows follow "%s", and files go on', async (change, columns) => {
      const { sql, agent, both } = await shopOn(engine, FILLED, { action: 'merge' });
      await agent.run();
      await sql(change);
      expect([await agent.run(), await agent.run()]).toEqual([
        [201, 0],
        [0, 0],
      ]);
      const [copied, rows] = await both(columns);
      expect(copied).toEqual(rows);
    });

    it('old rows follow a wider query, and files stop', async () => {
      const narrow = {
        full: `${INCREMENTAL.full} where id > 190`,
        delta: `${INCREMENTAL.delta} and id > 190`,
      };
      const { agent, ids } = await shopOn(engine, FILLED, { action: 'merge', ...narrow });
      await agent.run();
      agent.properties = agent.properties.replaceAll('id > 190', 'id > 0');
      expect((await agent.plan())[0]!.warnings.join()).toMatch(/queries have changed.*loads all rows again/);
      expect(await agent.failure()).toMatchObject({
        destination: 'files',
        message: expect.stringMatching(STOPS),
      });
      expect(await ids()).toEqual(range(1, 201));
      agent.properties += 'scenario.s.items.reconcile=false\n';
      expect(await agent.run()).toEqual([0, 0]);
    });

    it.each([
      ['hash', false],
      ['null', false],
      ['drop', false],
      ['drop', true],
    ])('no clear value outlasts a new mask, %s (always.full: %s)', async (method, always) => {
      const { sql, copy, agent } = await shopOn(
        engine,
        FILLED,
        { ...MERGED, 'always.full': always },
        'mask.key=a-long-random-text\n',
      );
      await agent.run();
      await sql('delete from items where id = 1');
      agent.properties += `scenario.s.items.mask=note:${method}\n`;
      await agent.run();
      expect(
        await copy.sql("select count(*), count(note), count(case when note = 'a' then 1 end) from items"),
      ).toEqual([['201', method === 'hash' ? '200' : '0', '0']]);
    });

    it('a reset after the source was truncated leaves no success with old rows', async () => {
      const { sql, agent, ids } = await shopOn(engine, FILLED, { ...MERGED, deletes: 'hard' });
      await agent.run();
      await sql('truncate items');
      await agent.edit({ dataset: 'ITEMS', loaded: false });
      expect(await agent.verify()).toMatchObject({ status: 'different', counts: { extra: 201 } });
      expect((await agent.failure()).message).toContain('--allow-deletes');
      await agent.run({}, { allowDeletes: true });
      expect(await ids()).toEqual([]);
    });

    it('old rows follow a view that is made wider', async () => {
      const view = (first: number) =>
        `create or replace view recent as select * from items where id >= ${first}`;
      const queries = { full: 'select * from recent', delta: INCREMENTAL.delta.replace('items', 'recent') };
      const { sql, agent, ids } = await shopOn(engine, `${FILLED}; ${view(190)}`, {
        ...MERGED,
        ...queries,
        keys: 'id',
      });
      await agent.run();
      await sql(view(190));
      expect(await agent.run()).toEqual([0]);
      await sql(view(1));
      await agent.run();
      expect(await ids()).toEqual(range(1, 201));
    });

    it.each([false, true])(
      'a column that the copy has lost is filled again (a change: %s)',
      async (changes) => {
        const { sql, copy, agent, both } = await shopOn(engine, FILLED, MERGED);
        await agent.run();
        await copy.sql('alter table items drop column note');
        if (changes) await sql(`insert into items values (202, 'a', ${day(12)})`);
        await agent.run();
        const [copied, rows] = await both('id, note');
        expect(copied).toEqual(rows);
      },
    );

    it('a value that changes back in a view with no key reaches the copy', async () => {
      const setup = `create table base (id int, note text, changed date); create view items as select * from base where id > 0;
        insert into base values (1, 'open', '2025-01-10')`;
      const { sql, copy, agent } = await shopOn(engine, setup, MERGED);
      await copy.sql('create table items (id int primary key, note text, changed date)');
      for (const note of ['open', 'closed', 'open']) {
        await sql(`update base set note = '${note}'`);
        await agent.run();
        expect(await copy.sql('select note from items')).toEqual([[note]]);
      }
    });

    it('a row that ties with one of an earlier run on key and watermark stops a merge', async () => {
      const setup = `create table items (id int, line int, changed date, primary key (id, line));
        insert into items values (1, 1, '2025-01-10')`;
      const { sql, agent } = await shopOn(engine, setup, { ...MERGED, keys: 'id' });
      await agent.run();
      await sql("insert into items values (1, 2, '2025-01-10')");
      expect((await agent.failure()).message).toMatch(/same id and the same changed.*Set keys/);
    });
  });

  const postgres = (setup: string, settings = {}, more = '') =>
    shop(
      servers.PostgreSQL,
      setup.replace(/series\((\d+), (\d+)\)/, 'generate_series($1, $2) seq'),
      settings,
      more,
    );

  it('old rows follow a column that gains a time zone', async () => {
    const { source, copy, agent } = await postgres(
      `${FILLED}; alter table items add seen timestamp default '2025-01-01'`,
      MERGED,
    );
    await agent.run();
    await source.sql("alter table items alter seen type timestamptz using seen at time zone 'Asia/Tokyo'");
    await agent.run();
    expect(await copy.sql("select distinct seen at time zone 'UTC' from items")).toEqual([
      ['2024-12-31 15:00:00'],
    ]);
  });

  it.each([
    ['alter table items alter note type text using upper(note)', 'A'],
    ["alter table items drop note; alter table items add note text default 'new'", 'new'],
    [
      'alter table items rename note to x; alter table items rename other to note; alter table items rename x to other',
      'b',
    ],
    ["alter type mood rename value 'glad' to 'happy'", 'happy'],
  ])('old rows follow "%s", which keeps their watermark', async (change, value) => {
    const setup = `${FILLED}; create type mood as enum ('glad');
      alter table items add other text default 'b', add mood mood; update items set mood = 'glad' where id < 9`;
    const { source, agent, column } = await postgres(setup, MERGED);
    await agent.run();
    await source.sql(change);
    await agent.run();
    const name = value === 'happy' ? 'mood' : 'note';
    expect(await column(`select distinct ${name} from items where ${name} is not null`)).toEqual([value]);
  });

  it('maintenance stops no files, and loads nothing', async () => {
    const { source, agent } = await postgres(FILLED, { action: 'merge' });
    await agent.run();
    await source.sql('delete from items where id = 201');
    await source.sql('vacuum full items');
    expect(await agent.run()).toEqual([0, 0]);
  });

  it('a partition that is attached brings its old rows, and a new one loads nothing again', async () => {
    const setup = `create table items (id int primary key, changed date) partition by range (id);
      create table part1 partition of items for values from (1) to (10); insert into items values (1, '2025-01-10')`;
    const { source, agent, ids } = await postgres(setup, { action: 'merge' });
    const attach = async (id: number, changed: string) => {
      await source.sql(
        `create table part${id} (like items); insert into part${id} values (${id}, '${changed}')`,
      );
      await source.sql(
        `alter table items attach partition part${id} for values from (${id}) to (${id + 10})`,
      );
    };
    await agent.run();
    await attach(10, '2025-01-11');
    expect(await agent.run()).toEqual([1, 1]);
    await attach(20, '2024-01-01');
    expect(await agent.failure()).toMatchObject({
      destination: 'files',
      message: expect.stringMatching(/part20 has been attached/),
    });
    expect(await ids()).toEqual([1, 10, 20]);
  });

  it.each([
    [30, 'loaded'],
    [300, 'failed'],
  ])(
    "rows arrive after the source's clock is put back %i minutes, and files have %s",
    async (minutes, status) => {
      const setup = `${ITEMS.replace('timestamp', 'timestamptz')}; insert into items values (1, 'a', now())`;
      const { source, agent, ids } = await postgres(setup, { action: 'merge' });
      await agent.run();
      await source.sql(
        `insert into items values (2, 'a', now() - interval '${minutes} min' + interval '10 s')`,
      );
      // The agent knows the source's clock only against its own.
      vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + minutes * 60_000 });
      const { loads } = await agent.attempt().finally(() => vi.useRealTimers());
      expect(loads).toMatchObject([{ status: 'loaded' }, { status }]);
      expect(await ids()).toEqual([1, 2]);
    },
  );

  it('ids go on below a block that lies above their sequence, and a sequence that goes back is noticed', async () => {
    const setup = `create table items (id serial primary key, note text);
      insert into items (note) select 'a' from series(1, 300)`;
    const { source, agent, ids } = await postgres(setup, { ...BY_ID, destinations: 'db' });
    await agent.run();
    await source.sql("insert into items select i, 'imported' from generate_series(1000001, 1000500) i");
    for (const _ of [1, 2, 3]) await agent.run();
    await source.sql("insert into items (note) values ('b')");
    await agent.run();
    expect(await ids()).toEqual([...range(1, 301), ...range(1000001, 1000500)]);
    await source.sql("select setval('items_id_seq', 5)");
    expect((await agent.failure()).message).toMatch(/sequence of id is at 5/);
  });

  it('each of two datasets that fill one table loads it again', async () => {
    const more = datasetKeys('more', {
      full: 'select id + 1000 id, note, changed from items',
      delta: 'select id + 1000 id, note, changed from items where changed > {MORE_HIGH_WATERMARK}',
      'high.watermark.field': 'changed',
      table: 'items',
      destinations: 'db',
      rank: 2,
    });
    const { copy, agent, ids } = await postgres(FILLED, { destinations: 'db', rank: 1 }, more);
    await agent.run();
    await copy.sql('truncate items');
    expect([await agent.run(), await agent.run()]).toEqual([
      [201, 201],
      [0, 0],
    ]);
    expect(await ids()).toHaveLength(402);
  });

  it('an idle run tries a destination that is down only once, and succeeds', async () => {
    const tables = range(1, 12).map((at) => `create table t${at} as table items;`);
    const { source, copy } = await postgres(`${FILLED}; ${tables.join('')}`);
    const agent = testAgent(
      `${source.properties('source')}${copy.properties('destination.db')}scenario.s.tables=t*\nscenario.s.parallel=false\n` +
        datasetKeys('tables', { destinations: 'db', action: 'insert', 'high.watermark.field': 'changed' }),
    );
    await agent.run();
    let tries = 0;
    const open: typeof openDatabase = (connection, options) =>
      connection.prefix === 'source'
        ? openDatabase(connection, options)
        : (tries++, Promise.reject(transient('It is down.')));
    expect(await agent.run({ connectors: { openStore, openDatabase: open } })).toEqual(Array(12).fill(0));
    // One more reads its foreign keys.
    expect(tries).toBe(2);
  });

  it('a table that after.sql empties is not loaded again', async () => {
    const { source, agent } = await postgres(FILLED, {
      destinations: 'db',
      'after.sql': 'delete from items',
    });
    await agent.run();
    await source.sql(`insert into items values (202, 'a', ${day(12)})`);
    expect([await agent.run(), await agent.run()]).toEqual([[1], [0]]);
  });

  it('a column that is added to the queries lets files go on', async () => {
    const queries = {
      full: 'select id, changed from items',
      delta: INCREMENTAL.delta.replace('*', 'id, changed'),
    };
    const { agent, column } = await postgres(FILLED, { action: 'merge', ...queries });
    await agent.run();
    agent.properties = agent.properties.replaceAll('id, changed', 'id, changed, note');
    expect(await agent.run()).toEqual([201, 0]);
    expect(await column('select distinct note from items')).toEqual(['a']);
  });

  it('a table that is dropped between the runs of a long extract gets all its chunks', async () => {
    const { copy, agent, ids } = await postgres(FILLED, { destinations: 'db', 'chunk.rows': 50 });
    await copy.sql(`${ITEMS}; alter table items add check (id < 120)`);
    await agent.failure();
    await copy.sql('drop table items');
    await agent.run();
    expect(await ids()).toEqual(range(1, 201));
  });

  it('a reload that is cut short at any step is finished by the next run', async () => {
    const { source, agent, column } = await postgres(
      `${ITEMS}; insert into items values (1, 'a', ${day(10)}), (2, 'a', ${day(11)})`,
      MERGED,
    );
    await agent.run();
    const { state } = (await agent.host()).host;
    for (let step = 0, crashed = true; crashed; step++) {
      await source.sql(`update items set note = 'lost', changed = ${day(12)} where id = 2`);
      await agent.run();
      await source.sql(`update items set note = 'v${step}', changed = ${day(10)}`);
      const crash = crashingHost(state, step);
      await agent.attempt(crash.host);
      crashed = crash.crashed();
      await agent.run();
      expect(await column('select distinct note from items')).toEqual([`v${step}`]);
    }
  });

  it('a lost state is noticed by files of several parts too', async () => {
    const parts = 'scenario.s.format.max.rows.in.file=100\n';
    const { agent } = await postgres(FILLED, { destinations: 'files' }, parts);
    await agent.run();
    rmSync(join(agent.home, 'data'), { recursive: true });
    expect((await agent.failure()).message).toMatch(STOPS);
    expect(agent.files()).toHaveLength(3);
    await agent.edit({ dataset: 'ITEMS', loaded: false });
    expect(await agent.run()).toEqual([201]);
  });

  it("another agent's files of the same dataset in the same folder stop nothing", async () => {
    const { source, agent, fileIds } = await postgres(
      `${ITEMS}; insert into items values (1, 'a', ${day(10)})`,
      { destinations: 'files' },
    );
    const other = testAgent(
      `${agent.properties}agent-id=other\ndestination.files.url=${join(agent.home, 'out')}\n`,
    );
    for (const each of [agent, other]) await each.run();
    await source.sql(`insert into items values (2, 'a', ${day(11)})`);
    for (const each of [other, agent]) await each.run();
    expect(fileIds()).toEqual([1, 1, 2, 2]);
  });
});
