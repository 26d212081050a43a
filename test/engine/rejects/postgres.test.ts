import { readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { loadTables } from '../../../lib/monitoring/dashboard/loads.ts';
import { readStatus } from '../../../lib/monitoring/status.ts';
import { newHome } from '../../cli/command.ts';
import { datasetKeys } from '../../support/agent.ts';
import { crashingHost } from '../../support/crash.ts';
import { needsPostgres, usePostgres } from '../../support/postgres.ts';
import { describeWith } from '../../support/servers.ts';
import { inbox } from '../file-source-support.ts';
import { ITEMS, range, shop } from '../shop.ts';
import { rejectsOf } from './support.ts';

const PICKY = `create table items (id int, note text constraint picky check (note not like 'bad%'), changed timestamp)`;
const LENIENT = 'alter table items drop constraint picky';
const NO_WATERMARK = { delta: undefined, 'high.watermark.field': undefined, 'always.full': true };

const insert = (from: number, to: number, bad: number[] = []) =>
  `insert into items select i, case when i = any('{${bad.join()}}') then 'bad' else 'ok' end, '2025-01-06'
   from generate_series(${from}, ${to}) i;`;
const change = (id: number, note: string, day: number) =>
  `update items set note = '${note}', changed = '2025-02-0${day}' where id = ${id};`;

describeWith([needsPostgres], 'rejected rows on PostgreSQL', () => {
  const server = usePostgres();

  async function setUp(rows: string, settings = {}, table = PICKY, more = '') {
    const all = { destinations: 'db', 'max.rejects': 5, 'schema.changes': 'ignore', ...settings };
    const made = await shop(server, rows.startsWith('create') ? rows : `${ITEMS}; ${rows}`, all, more);
    await made.copy.sql(table);
    const notes = () => made.column(`select id || ':' || note from items order by id`);
    return { ...made, notes, rejects: rejectsOf(made.agent) };
  }

  it("merges a row that the table's trigger puts right, and names the table in a reason", async () => {
    const { agent, copy, source, notes, rejects } = await setUp(insert(1, 2, [2]), { action: 'merge' });
    await agent.run();
    expect((await rejects.show())[0]!.reason).toContain('relation "items"');
    await copy.sql(`create function mend() returns trigger language plpgsql as $$begin new.note = 'mended'; return new; end$$;
      create trigger mend before insert on items for each row execute function mend()`);
    await source.sql(insert(3, 3, [3]));
    await agent.run();
    expect(await notes()).toEqual(['1:ok', '3:mended']);
  });

  it.each(['insert', 'replace', 'merge'])(
    'sets aside each kind of refused row with %s, and replays it',
    async (action) => {
      const { agent, copy, ids, rejects } = await setUp(
        `create table items (id int primary key, note text, changed timestamp, mood text, owner int, code int);
       insert into items select i, 'ok', '2025-01-06', 'glad', 1, i from generate_series(1, 40) i;
       update items set note = 'far too long' where id = 1;
       update items set note = null where id = 9;
       update items set note = 'bad' where id = 10;
       update items set mood = 'sad' where id = 21;
       update items set owner = 2 where id = 33;
       update items set code = 39 where id = 40`,
        { action, 'max.rejects': 6, full: 'select * from items order by id' },
        `create type mood as enum ('glad'); create table owners (id int primary key); insert into owners values (1);
       create table items (id int primary key, note varchar(5) not null constraint picky check (note <> 'bad'),
         changed timestamp, mood mood, owner int references owners, code int constraint once unique)`,
      );
      expect((await agent.attempt()).loads).toMatchObject([
        { status: 'loaded', rowsLoaded: 34, rowsRejected: 6 },
      ]);
      const reasons = Object.fromEntries(
        (await rejects.show()).map(({ values, reason }) => [values.id, reason]),
      );
      expect(reasons).toEqual({
        1: expect.stringContaining('far too long'),
        9: expect.stringContaining('23502'),
        10: expect.stringContaining('picky'),
        21: expect.stringContaining('sad'),
        33: expect.stringContaining('23503'),
        40: expect.stringContaining('23505'),
      });

      await copy.sql(
        `alter table items alter note type text, alter note drop not null, drop constraint once`,
      );
      expect(await rejects.replay()).toMatchObject({ loaded: 3, outdated: 0, waiting: 3 });
      expect(await rejects.ids()).toEqual([10, 21, 33]);
      await copy.sql(`${LENIENT}; alter type mood add value 'sad'; insert into owners values (2)`);
      expect(await rejects.replay()).toMatchObject({ loaded: 3, waiting: 0 });
      expect(await rejects.replay()).toBeUndefined();
      expect([await ids(), await rejects.blobs()]).toEqual([range(1, 40), []]);
    },
  );

  it.each(['insert', 'merge'])('fails with one row too many, and changes nothing (%s)', async (action) => {
    const { agent, ids, rejects } = await setUp(insert(1, 20, [2, 4, 20]), { action, 'max.rejects': 2 });
    expect((await agent.failure()).message).toMatch(/than max.rejects=2 allows.*picky/);
    expect([await ids(), await rejects.show()]).toEqual([[], []]);
    agent.properties = agent.properties.replace('rejects=2', 'rejects=3');
    expect(await agent.run()).toEqual([17]);
  });

  it('refuses no merged row for pointing at one that comes segments later', async () => {
    const { agent, ids, rejects, source } = await setUp(
      `create table items (id int primary key, note text, changed timestamp, boss int);
       insert into items select i, repeat('x', 10000), '2025-01-06' from generate_series(1, 400) i;
       update items set boss = 400 where id = 1; update items set boss = 200 where id = 400`,
      { action: 'merge', full: 'select * from items order by id' },
      'create table items (id int primary key, note text, changed timestamp, boss int references items)',
    );
    expect(await agent.run()).toEqual([400]);
    expect(await ids()).toEqual(range(1, 400));

    await source.sql(`update items set changed = '2025-02-01', boss = case id when 150 then 999 end`);
    expect(await agent.run()).toEqual([399]);
    expect(await rejects.ids()).toEqual([150]);
  });

  it('sets aside a NULL key', async () => {
    const full = 'select nullif(id, 2) as id, note, changed from items';
    const { agent, rejects } = await setUp(insert(1, 3), { action: 'merge', keys: 'id', full });
    expect(await agent.run()).toEqual([2]);
    expect(await rejects.show()).toMatchObject([
      { column: 'id', reason: 'the key is NULL.', values: { id: null } },
    ]);
    expect(await rejects.replay()).toMatchObject({ loaded: 0, waiting: 1 });
  });

  it.each([
    ['a missing right', '42501'],
    ['a full disk', '53100'],
    ["a trigger's own exception", 'P0001'],
  ])('does not take %s for a refusal', async (_, code) => {
    for (const action of ['insert', 'merge']) {
      const { agent, ids, rejects } = await setUp(
        insert(1, 3),
        { action },
        `${PICKY}; create function fail() returns trigger language plpgsql as $$ begin raise 'no' using errcode = '${code}'; end $$;
         create trigger fail before insert on items for each row when (new.id = 2) execute function fail()`,
      );
      expect((await agent.failure()).message).toContain(code);
      expect([await ids(), await rejects.show()]).toEqual([[], []]);
    }
  });

  it("does not take the source's bad value for a refusal", async () => {
    const full = `select id, repeat('x', 200) || 1 / (id - 15000) as note, changed from items`;
    const { agent, ids } = await setUp(insert(1, 15_000), { full });
    expect(await agent.failure()).toMatchObject({
      failedAt: 'source',
      message: expect.stringContaining('22012'),
    });
    expect(await ids()).toEqual([]);
  });

  it.each(['insert', 'merge'])(
    'finds rows across many segments, in few subtransactions (%s)',
    async (action) => {
      const bad = [1, 9_999, 10_000, 25_000];
      const full = `select id, rpad(note, 400, 'x') as note, changed from items`;
      const { agent, column, rejects } = await setUp(insert(1, 25_000, bad), { action, full });
      expect(await agent.run()).toEqual([24_996]);
      expect(await rejects.ids()).toEqual(bad);
      expect(await column(`select count(*) || ' ' || count(distinct id) from items`)).toEqual([
        '24996 24996',
      ]);
      if (action === 'insert')
        expect(Number(await column('select count(distinct xmin::text) from items'))).toBeLessThan(32);
    },
  );

  it.each([
    ['with a watermark', {}],
    ['with no watermark', NO_WATERMARK],
    ['in chunks', { ...NO_WATERMARK, 'chunk.rows': 2 }],
  ])('drops a waiting row when a later load brings its key, %s', async (_, settings) => {
    const { agent, source, copy, notes, rejects } = await setUp(insert(1, 4, [1, 2, 3]), {
      action: 'merge',
      ...settings,
    });
    await agent.run();
    await source.sql(change(1, 'mended', 1) + change(2, 'bad again', 1));
    await agent.run();
    expect(await rejects.ids()).toEqual([2, 3]);
    await copy.sql(LENIENT);
    expect(await rejects.replay()).toMatchObject({ loaded: 2, waiting: 0 });
    expect(await notes()).toEqual(['1:mended', '2:bad again', '3:bad', '4:ok']);
  });

  it('still does so after max.rejects is removed', async () => {
    const full = `select * from items where note <> 'bad' or id = 1 or not exists (select from items where note = 'mended')`;
    const { agent, source, rejects } = await setUp(insert(1, 2, [1, 2]), {
      ...NO_WATERMARK,
      action: 'merge',
      full,
    });
    await agent.run();
    agent.properties = agent.properties.replace('rejects=5', 'rejects=0');
    await source.sql(change(1, 'mended', 1));
    await agent.run();
    expect(await rejects.ids()).toEqual([2]);
  });

  it('lets the greatest watermark win among the versions of one load, and over a replay', async () => {
    const { agent, copy, notes, rejects } = await setUp(
      `create table items (id int, note text, changed timestamp);
       insert into items values (1, 'new', '2025-01-02'), (1, 'old, too long', '2025-01-01'),
         (2, 'new, too long', '2025-01-02'), (2, 'old', '2025-01-01'),
         (3, 'first, too long', '2025-01-01'), (3, 'last', '2025-01-01'),
         (4, 'bad', '2025-01-01'), (4, 'new', '2025-01-02'), (5, 'bad', '2025-01-01')`,
      { action: 'merge', keys: 'id' },
      PICKY.replace('text', 'varchar(5)'),
    );
    await agent.run();
    await copy.sql(`${LENIENT}, alter note type text; insert into items values (5, 'by hand', '2025-03-01')`);
    expect(await rejects.replay()).toMatchObject({ loaded: 1, outdated: 2, waiting: 0 });
    expect(await notes()).toEqual(['1:new', '2:new, too long', '3:last', '4:new', '5:by hand']);
  });

  it.each(['hard', 'soft'])('does not bring back a row that was deleted since (%s)', async (deletes) => {
    const { agent, source, copy, ids, rejects } = await setUp(insert(1, 4, [1, 2]), {
      action: 'merge',
      deletes,
      'schema.changes': 'evolve',
    });
    await agent.run();
    await source.sql('delete from items where id = 1');
    await agent.run();
    await copy.sql(LENIENT);
    expect(await rejects.replay()).toMatchObject({ loaded: 1, outdated: 1, waiting: 0 });
    expect(await ids()).toEqual([2, 3, 4]);
  });

  it('keeps only the rows of the last replace, and none after a repair or a reset', async () => {
    const { agent, source, copy, ids, rejects } = await setUp(insert(1, 4, [1, 2]), { action: 'replace' });
    await agent.run();
    await source.sql('delete from items where id = 1');
    await agent.run();
    expect(await rejects.ids()).toEqual([2]);
    await agent.edit({ dataset: 'ITEMS', loaded: false });
    expect(await rejects.ids()).toEqual([]);
    await agent.run();
    await copy.sql(LENIENT);
    await (await rejects.asked()).ask('verify', { scenario: 's', repair: true });
    expect([await rejects.replay(), await ids()]).toEqual([undefined, [2, 3, 4]]);
  });

  it.each([
    ['chunks', { 'chunk.rows': 10 }],
    ['slices', { slices: 2, action: 'merge' }],
    ['a gathered replace', { 'chunk.rows': 10, action: 'replace' }],
    ['a gathered merge', { 'chunk.rows': 10, action: 'merge', 'before.sql': 'select 1' }],
    ['a merge behind a hook that commits', { action: 'merge', 'before.sql': 'commit' }],
  ])('gives %s one allowance', async (_, settings) => {
    const { agent, copy, ids, rejects } = await setUp(insert(1, 30, [5, 15, 25]), {
      ...settings,
      'max.rejects': 2,
    });
    expect((await agent.failure()).message).toContain('max.rejects=2');
    agent.properties = agent.properties.replace('rejects=2', 'rejects=3');
    await agent.run();
    expect(await rejects.ids()).toEqual([5, 15, 25]);
    await agent.edit({ dataset: 'ITEMS', loaded: false });
    await copy.sql('truncate items');
    expect((await agent.attempt()).loads).toMatchObject([
      { rowsLoaded: 27, rowsRejected: 3, rowsWaiting: 3 },
    ]);
    await copy.sql(LENIENT);
    await rejects.replay();
    expect(await ids()).toEqual(range(1, 30));
  });

  it.each([
    ['an append', {}],
    ['chunks', { 'chunk.rows': 2 }],
  ])(
    'keeps and replays the rows of %s once, whichever step dies',
    { timeout: 120_000 },
    async (_, settings) => {
      const { agent, copy, ids, rejects } = await setUp(insert(1, 3, [1, 3]), settings);
      const { state } = (await agent.host()).host;
      let step = 0;
      for (let crashed = true; crashed; step++) {
        rmSync(join(agent.home, 'data'), { recursive: true, force: true });
        await copy.sql(`drop schema public cascade; create schema public; ${PICKY}`);
        const [load, replay] = [crashingHost(state, step), crashingHost(state, step)];
        await agent.attempt(load.host);
        await agent.run();
        expect([await ids(), await rejects.ids()], `step ${step}`).toEqual([[2], [1, 3]]);
        crashed = load.crashed();
        if ('chunk.rows' in settings) continue;

        await copy.sql(`${LENIENT}, add check (id <> 3)`);
        await rejects.replay(replay.host).catch(() => {});
        await rejects.replay();
        expect([await ids(), await rejects.ids()], `step ${step}`).toEqual([[1, 2], [3]]);
        expect(await rejects.blobs()).toHaveLength(1);
        crashed ||= replay.crashed();
      }
      expect(step).toBeGreaterThan(15);
    },
  );

  it('replays no row while a run holds the lease', async () => {
    const { agent, rejects } = await setUp('');
    const lease = await (await agent.host()).host.state.acquire('s', 60_000);
    await expect(rejects.replay()).rejects.toThrow('s is running');
    if (!lease.held) await lease.release();
  });

  it("sets aside a file's values that do not fit, by their meaning and in their order", async () => {
    const { agent, db, drop } = await inbox(
      server,
      {},
      { 'max.rejects': 3, action: 'merge', 'schema.changes': 'ignore' },
    );
    const rejects = rejectsOf(agent);
    await db.sql('create table items (id int primary key, n smallint)');
    drop('a.csv', 'id;n\n1;100.000\n2;70.000\n2;2,0\n3;1.000\n3;1.000.000\n', 1);
    drop('b.csv', 'id;n\n4;many\n', 2);
    expect((await agent.attempt()).loads).toMatchObject([{ rowsLoaded: 2, rowsRejected: 4, rowsWaiting: 3 }]);
    expect((await rejects.show())[0]).toMatchObject({
      column: 'n',
      reason: expect.stringContaining('a.csv, line 2'),
    });
    await db.sql('alter table items alter n type int');
    expect(await rejects.replay()).toMatchObject({ loaded: 2, waiting: 1 });
    expect((await db.sql('select id, n from items order by id')).join(' ')).toBe('1,100000 2,2 3,1000000');

    drop('c.csv', 'id;n\n5;a\n6;b\n7;c\n8;d\n9;9\n', 3);
    expect((await agent.failure()).message).toContain('max.rejects=3');
    expect(await rejects.ids()).toEqual([4]);
  });

  it.each(['move', 'copy'])("keeps a file's refused row once through a reset (%s)", async (action) => {
    const { agent, db, drop } = await inbox(server, { action }, { 'max.rejects': 1, action: 'merge' });
    const rejects = rejectsOf(agent);
    await db.sql('create table items (id int primary key check (id < 2))');
    drop('a.csv', 'id\n1\n2\n', 1);
    await agent.run();
    await agent.edit({ dataset: 'ITEMS', loaded: false });
    await agent.run();
    await db.sql('alter table items drop constraint items_id_check');
    expect(await rejects.replay()).toMatchObject({ loaded: 1, waiting: 0 });
    expect(await db.sql('select id from items order by id')).toEqual([['1'], ['2']]);
  });

  it("lets a reset clear away a moved file's rows if their record is damaged", async () => {
    const { agent, db, drop } = await inbox(server, {}, { 'max.rejects': 1 });
    await db.sql('create table items (id int check (id < 2))');
    drop('a.csv', 'id\n1\n2\n', 1);
    await agent.run();
    const blobs = join(agent.home, 'data/s/state/blobs');
    for (const name of readdirSync(blobs))
      if (name.startsWith('rejects')) writeFileSync(join(blobs, name), '');
    await expect(rejectsOf(agent).show()).rejects.toThrow(/damaged.*state reset/);
    await agent.edit({ dataset: 'ITEMS', loaded: false });
    expect(await rejectsOf(agent).show()).toEqual([]);
  });

  it("keeps no masked column's clear value, and masks a replayed row once", async () => {
    const mask = { mask: 'mail:hash,pin:null', 'load.columns': true };
    const { agent, db, drop } = await inbox(
      server,
      {},
      { 'max.rejects': 3, ...mask },
      'mask.key=a-key-for-this-test-only-0123456789',
    );
    const rejects = rejectsOf(agent);
    await db.sql('create table items (id smallint constraint picky check (id <> 2), mail text, pin int)');
    drop(
      'a.csv',
      'id,mail,pin\n1,clear@example.com,clear\n2,clear@example.com,clear\n99999,clear@example.com,clear\n',
    );
    expect(await agent.run()).toEqual([1]);
    const data = join(agent.home, 'data');
    const paths = readdirSync(data, { recursive: true, encoding: 'utf8' }).map((name) => join(data, name));
    const stored = paths
      .flatMap((path) => (statSync(path).isFile() ? readFileSync(path, 'utf8') : []))
      .join();
    expect(stored).toContain('99999');
    expect(stored + JSON.stringify(agent.events)).not.toContain('clear');

    await db.sql(`${LENIENT}, alter id type int`);
    expect(await rejects.replay()).toMatchObject({ loaded: 2, waiting: 0 });
    expect(
      (await db.sql('select count(*), count(distinct mail), count(pin), count(_load_id) from items')).join(),
    ).toBe('3,1,0,3');
  });

  it('shows them in plan, in the summary and on the command line', async () => {
    const { source, copy } = await setUp(insert(1, 3, [2]));
    const keys = datasetKeys('items', { full: 'select * from items', destinations: 'db', 'max.rejects': 5 });
    const home = newHome(source.properties('source') + copy.properties('destination.db') + keys);
    expect((await home.cli('plan')).stdout).toContain('set aside up to 5 rows that the table refuses');
    expect(await home.cli('run')).toMatchObject({
      status: 0,
      stdout: expect.stringMatching(/1 rejected[^]*1 rejected row waiting: see `rejects show s`/),
    });
    expect((await home.cli('rejects', 'show', 's')).stdout).toMatch(
      /ITEMS → db: 1 row waiting\n {2}id=2, note=bad.*\n.*picky/,
    );
    expect(await home.cli('rejects', 'replay', 's')).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('refused again'),
    });
    await copy.sql(LENIENT);
    expect(await home.json('rejects', 'replay', 's', 'items')).toEqual({
      ok: true,
      status: 0,
      replays: [{ dataset: 'ITEMS', destination: 'db', loaded: 1, outdated: 0, waiting: 0 }],
    });
    expect((await home.cli('rejects', 'show', 's')).stdout).toBe('No rejected rows are waiting.\n');
    expect((await home.cli('rejects', 'show', 's', 'nothing')).status).toBe(2);
  });

  it('shows the number waiting on the dashboard', async () => {
    const { agent, copy, rejects } = await setUp(insert(1, 3, [1, 2]));
    const { config, state } = (await agent.host()).host;
    const tables = async () =>
      loadTables((await readStatus(config, state, Date.now())).scenarios[0]!, 's', Date.now()).text;
    await agent.run();
    expect(await tables()).toContain('2 rejected');
    await copy.sql(LENIENT);
    await rejects.replay();
    expect(await tables()).not.toContain('rejected');
  });
});
