import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, vi } from 'vitest';
import { datasetKeys } from '../support/agent.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { ITEMS, range, shop } from './shop.ts';

const NOON = "'2025-01-06 12:00:00'";

describeWith([needsPostgres], 'watermarks', () => {
  const server = usePostgres();

  it.each([
    ['timestamp', NOON, '>'],
    ['timestamptz', NOON, '>='],
    ['date', NOON, '>'],
    ['bigint', '9007199254740993', '>'],
    ['numeric', '10.5', '>='],
    ['float8', '0.1', '>'],
  ])('delivers rows that tie with a %s watermark once', async (type, value, operator) => {
    const { source, agent, ids, fileIds } = await shop(server, ITEMS.replace('timestamp', type), {
      delta: `select * from items where changed ${operator} {ITEMS_HIGH_WATERMARK}`,
    });
    await source.sql(`insert into items values (1, 'a', ${value})`);
    expect(await agent.run()).toEqual([1, 1]);
    await source.sql(
      `insert into items select i, repeat('x', 200), ${value} from generate_series(2, 3000) i`,
    );
    expect(await agent.run()).toEqual([2999, 2999]);
    expect(await agent.run()).toEqual([0, 0]);
    expect(await ids()).toEqual(range(1, 3000));
    expect(fileIds()).toEqual(range(1, 3000));
    expect(agent.files()).toHaveLength(2);
  });

  it('delivers a row whose transaction commits late, within the lookback', async () => {
    const { source, agent, ids, fileIds } = await shop(server, ITEMS, { 'high.watermark.lookback': '1h' });
    const slow = await source.session();
    await slow(`begin; insert into items values (1, 'late', '2025-01-06 11:01:00')`);
    await source.sql(`insert into items values (2, 'prompt', ${NOON})`);
    await agent.run();
    await slow('commit');
    expect(await agent.run()).toEqual([1, 1]);
    expect([await ids(), fileIds()]).toEqual([
      [1, 2],
      [1, 2],
    ]);
  });

  it('keeps clock readings when the server and the agent are in different zones', async () => {
    vi.stubEnv('TZ', 'Asia/Tokyo');
    const { source, copy, agent } = await shop(server, ITEMS);
    await source.sql(`alter database ${source.name} set timezone = 'Etc/GMT+8'; set timezone = 'Etc/GMT+8'`);
    for (const id of [1, 2, 3]) {
      await source.sql(`insert into items values (${id}, 'a', localtimestamp - interval '${3 - id} hours')`);
      expect(await agent.run()).toEqual([1, 1]);
      expect(agent.notices()).toEqual([]);
    }
    expect(await copy.sql('select * from items order by id')).toEqual(await source.sql('table items'));
    vi.unstubAllEnvs();
  });

  it('lets a late row overwrite its key only if no newer version is left at the source', async () => {
    const setup = `create table items (id int, note text, changed timestamp);
      insert into items values (1, 'new', ${NOON}), (2, 'replaced', ${NOON})`;
    const { source, agent, column } = await shop(server, setup, { action: 'merge', keys: 'id' });
    await agent.run();
    await source.sql(`insert into items values (1, 'old', '2025-01-06 11:59');
      update items set note = 'late', changed = '2025-01-06 11:59' where id = 2;
      with moved as (delete from items where note = 'new' returning *) insert into items table moved`);
    expect(await agent.run()).toEqual([1, 2]);
    expect(await column('select note from items order by id')).toEqual(['new', 'late']);
    expect(await agent.run()).toEqual([0, 0]);
  });

  it.each([
    ['2025-01-06 12:00:00', '2025-01-06 17:00:00+00'],
    ['2025-07-06 12:00:00', '2025-07-06 16:00:00+00'],
    ['2025-11-02 01:30:00', '2025-11-02 05:30:00+00'],
    ['2025-11-02 02:30:00', '2025-11-02 07:30:00+00'],
  ])("reads the typed watermark %s with the source's offset on that day", async (watermark, instant) => {
    const { source, agent } = await shop(server, ITEMS.replace('timestamp', 'timestamptz'));
    await source.sql(`alter database ${source.name} set timezone = 'America/New_York'`);
    await source.sql('create index on items (changed)');
    await agent.edit({ dataset: 'ITEMS', loaded: true, watermark });
    vi.stubEnv('TZ', 'Asia/Tokyo');
    const [plan] = await agent.plan();
    const { message } = await agent.failure().finally(() => vi.unstubAllEnvs());
    expect(message).toMatch(/names no zone.*state set/);
    expect(plan!.sql).toContain(instant);
    expect(plan!.warnings.slice(0, 1)).toEqual([
      expect.stringContaining(`in the source's zone it is ${instant}`),
    ]);
  });

  it('counts the rows that delta gives from below the floor', async () => {
    const setup = `${ITEMS}; insert into items values (1, 'marked', '2025-01-01'), (2, 'a', ${NOON})`;
    const delta = "select * from items where changed >= {ITEMS_HIGH_WATERMARK} or note = 'marked'";
    const { agent } = await shop(server, setup, { delta });
    await agent.edit({ dataset: 'ITEMS', loaded: true, watermark: '2025-01-06 12:00:00' });
    expect(await agent.run()).toEqual([0, 0]);
    expect(agent.notices()).toEqual([expect.stringContaining('1 row with a watermark below the floor')]);
  });

  it('delivers a row from below the floor once, if another column shows its change', async () => {
    const setup = `${ITEMS}; alter table items add seen timestamp;
      insert into items values (1, 'a', '2025-01-01', '2025-01-07'), (2, 'a', '2025-01-01', '2025-01-02')`;
    const delta =
      'select * from items where changed > {ITEMS_HIGH_WATERMARK} or seen > {ITEMS_HIGH_WATERMARK}';
    const { agent, ids } = await shop(server, setup, { delta, destinations: 'db' });
    await agent.edit({ dataset: 'ITEMS', loaded: true, watermark: '2025-01-06 12:00:00' });
    expect([await agent.run(), await agent.run(), await ids()]).toEqual([[1], [0], [1]]);
  });

  it('stops at a row in the future where delta cannot look back', async () => {
    const delta = 'select max(changed) changed from items where changed > {ITEMS_HIGH_WATERMARK}';
    const { agent } = await shop(server, `${ITEMS}; insert into items values (1, 'a', '2999-01-01')`, {
      delta,
    });
    expect((await agent.failure()).message).toMatch(/holds 2999-01-01.*aggregates.*Correct that row/);
    expect(agent.files()).toEqual([]);
  });

  it("lets no late row overwrite a newer version, where only the destination's table has a key", async () => {
    const setup = `create table items (id int, note text, changed timestamp); insert into items values (1, 'new', ${NOON})`;
    const { source, copy, agent, column } = await shop(server, setup, {
      action: 'merge',
      destinations: 'db',
    });
    await copy.sql(ITEMS);
    await agent.run();
    await source.sql(`insert into items values (1, 'old', '2025-01-06 11:59')`);
    await agent.run();
    expect(await column('select note from items')).toEqual(['new']);
  });

  it('keeps neighbouring 64-bit watermarks apart', async () => {
    const { source, agent, column } = await shop(server, 'create table items (changed bigint primary key)', {
      'high.watermark.lookback': 'off',
    });
    await source.sql('insert into items values (9007199254740993), (9007199254740992)');
    expect((await agent.attempt()).loads[0]!.watermark).toBe('9007199254740993');
    await source.sql('insert into items values (9007199254740994)');
    expect(await agent.run()).toEqual([1, 1]);
    expect(await column('select changed % 10 from items order by 1')).toEqual(['2', '3', '4']);
  });

  it('counts identical twins when there is no key', async () => {
    const { source, agent, ids } = await shop(server, ITEMS.replace(' primary key', ''));
    const twins = (count: number) =>
      source.sql(`insert into items select 1, 'a', ${NOON} from generate_series(1, ${count})`);
    await twins(300);
    expect(await agent.run()).toEqual([300, 300]);
    await twins(2);
    expect(await agent.run()).toEqual([2, 2]);
    expect(await agent.run()).toEqual([0, 0]);
    expect(await ids()).toHaveLength(302);
  });

  it('sees a value that changes and changes back under one watermark', async () => {
    const { source, agent, column } = await shop(server, ITEMS, { action: 'merge', destinations: 'db' });
    await source.sql(`insert into items values (1, 'a', ${NOON})`);
    for (const note of ['a', 'b', 'a']) {
      await source.sql(`update items set note = '${note}'`);
      expect(await agent.run()).toEqual([1]);
      expect(await column('select note from items')).toEqual([note]);
    }
  });

  it('does not deliver a row again that was missing from one read', async () => {
    const { source, agent } = await shop(server, `${ITEMS}; insert into items values (1, 'a', ${NOON})`);
    await agent.run();
    await source.sql('delete from items');
    await agent.run();
    await source.sql(`insert into items values (1, 'a', ${NOON})`);
    expect(await agent.run()).toEqual([0, 0]);
  });

  it('warns of a row in the future, and goes on', async () => {
    const { source, agent } = await shop(server, `${ITEMS}; insert into items values (1, 'a', '2999-01-01')`);
    await agent.run();
    expect(agent.notices()).toEqual([expect.stringMatching(/changed holds 2999-01-01.*future/)]);
    await source.sql(`insert into items values (2, 'b', now())`);
    expect(await agent.run()).toEqual([1, 1]);
    expect(await agent.run()).toEqual([0, 0]);
  });

  it('loads rows with no watermark once, and counts them', async () => {
    const rows = `(1, 'a', null), (2, 'b', 'infinity'), (3, 'c', ${NOON})`;
    const { agent } = await shop(server, `${ITEMS}; insert into items values ${rows}`, {
      delta: 'select * from items where changed > {ITEMS_HIGH_WATERMARK} or changed is null',
    });
    expect((await agent.attempt()).loads[0]).toMatchObject({ rowsLoaded: 3, watermark: NOON.slice(1, -1) });
    expect(agent.notices()).toEqual([expect.stringMatching(/^2 rows have no value in .* changed/)]);
    expect(await agent.run()).toEqual([0, 0]);
    expect(await agent.run()).toEqual([0, 0]);
  });

  it('delivers nothing at or below a typed watermark', async () => {
    const rows = `(1, 'a', '2025-01-06 11:59'), (2, 'b', ${NOON}), (3, 'c', '2025-01-06 12:00:00.000001')`;
    const { source, agent, ids } = await shop(server, `${ITEMS}; insert into items values ${rows}`, {
      delta: "select * from items where changed >= '{ items_hight_watermark }';",
    });
    await agent.edit({ dataset: 'ITEMS', loaded: true, watermark: ' 2025-01-06T12:00 ' });
    await agent.run();
    await source.sql(`insert into items values (4, 'late', '2025-01-06 11:59:30')`);
    expect(await agent.run()).toEqual([0, 0]);
    expect(await ids()).toEqual([3]);

    await agent.edit({ dataset: 'ITEMS', loaded: true, watermark: '2025-02-30' });
    expect((await agent.failure()).message).toMatch(/"2025-02-30", is not a value of the timestamp column/);
  });

  it('does not read a large window again until it changes', async () => {
    const setup = `${ITEMS}; insert into items select i, 'a', ${NOON} from generate_series(1, 100001) i`;
    const { source, agent } = await shop(server, setup, { destinations: 'files' });
    await agent.run();
    expect((await agent.attempt()).loads[0]).toMatchObject({ status: 'unchanged', rowsRead: 0 });

    await source.sql('alter table items alter changed type int using 7');
    await agent.edit({ dataset: 'ITEMS', loaded: false });
    await agent.run();
    await source.sql(`insert into items values (0, 'tie', 7)`);
    expect((await agent.attempt()).loads[0]).toMatchObject({ rowsLoaded: 1, rowsRead: 100002 });
    const blobs = readdirSync(join(agent.home, 'data'), { recursive: true, encoding: 'utf8' });
    expect(blobs.filter((name) => name.includes('window-'))).toHaveLength(1);
  });

  it.each([
    ['add column extra int default 1', 0],
    ['drop column note', 1],
    ['alter changed type timestamptz', 1],
  ])('doubles nothing in the window after "%s"', async (change, warnings) => {
    const { source, agent, fileIds } = await shop(server, ITEMS, { destinations: 'files' });
    await source.sql(`insert into items values (1, 'a', ${NOON})`);
    await agent.run();
    await source.sql(`alter table items ${change}; insert into items (id, changed) values (2, ${NOON})`);
    await agent.run();
    expect(agent.notices()).toHaveLength(warnings);
    await agent.run();
    expect(fileIds()).toEqual([1, 2]);
  });

  it('refuses to mix a new watermark column with the old position', async () => {
    const { agent } = await shop(server, `${ITEMS}; insert into items values (1, 'a', ${NOON})`);
    await agent.run();
    agent.properties = agent.properties.replace('field=changed', 'field=id');
    expect((await agent.failure()).message).toMatch(/taken from column changed.*now id.*state reset/);
  });

  it.each([
    [
      { delta: 'select max(changed) changed from items where changed > {ITEMS_HIGH_WATERMARK}' },
      'aggregates',
    ],
    [{ delta: 'select * from items where changed > {ITEMS_HIGH_WATERMARK} limit 5 offset 5' }, 'limits'],
    [
      { delta: 'select * from (select *, now() from items) i where changed > {ITEMS_HIGH_WATERMARK}' },
      'clock',
    ],
    [
      {
        delta: "select * from items where changed >= date_trunc('day', {ITEMS_HIGH_WATERMARK})",
        'before.sql': "delete from items where changed >= date_trunc('day', {ITEMS_HIGH_WATERMARK})",
      },
      'before.sql',
    ],
  ])('gives the true watermark to %j, and the plan says why', async (settings, reason) => {
    const { agent } = await shop(server, `${ITEMS}; insert into items values (1, 'a', ${NOON})`, settings);
    await agent.run();
    const [plan] = await agent.plan();
    expect(plan!.lookback).toMatch(new RegExp(`^off: .*${reason}`));
    expect(plan!.sql).toContain(NOON);
  });

  it("fixes another dataset's token when the run starts, and keeps it after a failure", async () => {
    const setup = `${ITEMS}; create table lines (item int)`;
    const lines = datasetKeys('lines', {
      delta: 'select item from lines join items on id = item where changed > {ITEMS_HIGH_WATERMARK}',
      destinations: 'db',
      rank: 2,
    });
    const { source, copy, agent, column } = await shop(server, setup, { rank: 1, destinations: 'db' }, lines);
    for (const id of [1, 2]) {
      await source.sql(
        `insert into items values (${id}, 'a', '2025-01-0${id}'); insert into lines values (${id})`,
      );
      expect(await agent.run()).toEqual([1, 1]);
    }
    await source.sql("insert into items values (3, 'a', '2025-01-03'); insert into lines values (3)");
    await copy.sql('alter table lines add constraint small check (item < 3)');
    for (const _ of [1, 2]) expect(await agent.failure()).toMatchObject({ dataset: 'LINES' });
    await copy.sql('alter table lines drop constraint small');
    expect([await agent.run(), await agent.run()]).toEqual([
      [0, 1],
      [0, 0],
    ]);
    expect(await column('table lines')).toEqual(['1', '2', '3']);
  });

  /** LINES follows the watermark of ITEMS. */
  async function withLines(settings: Parameters<typeof datasetKeys>[1] = {}) {
    const lines = datasetKeys('lines', {
      full: 'select * from lines',
      delta: 'select lines.* from lines join items on id = item where changed > {ITEMS_HIGH_WATERMARK}',
      action: 'merge',
      keys: 'line',
      destinations: 'db',
      ...settings,
    });
    const setup = `${ITEMS}; create table lines (line int, item int)`;
    const { source, ...rest } = await shop(server, setup, { destinations: 'db' }, lines);
    const add = (item: number, line: number) =>
      source.sql(
        `insert into items values (${item}, 'a', '2025-01-0${item}'); insert into lines values (${line}, ${item})`,
      );
    return { ...rest, add };
  }

  it("keeps another dataset's token through runs of that dataset alone", async () => {
    const { agent, add, column } = await withLines();
    await add(1, 1);
    await agent.run();
    for (const id of [2, 3]) {
      await add(id, id);
      expect(await agent.run({}, { datasets: ['items'] })).toEqual([1]);
    }
    expect([await agent.run(), await agent.run()]).toEqual([
      [0, 2],
      [0, 0],
    ]);
    expect(await column('select line from lines order by 1')).toEqual(['1', '2', '3']);
  });

  it("keeps another dataset's token through a long extract that takes several runs", async () => {
    const { agent, copy, add, column } = await withLines({ 'chunk.rows': 1 });
    await copy.sql('create table lines (line int constraint small check (line < 20), item int)');
    await add(1, 10);
    await add(2, 20);
    await agent.failure();
    // These fall into the chunk that is already loaded.
    await add(3, 3);
    await agent.failure();
    await add(4, 4);
    await copy.sql('alter table lines drop constraint small');
    expect([await agent.run(), await agent.run(), await agent.run()]).toEqual([
      [1, 3],
      [0, 0],
      [0, 0],
    ]);
    expect(await column('select line from lines order by 1')).toEqual(['3', '4', '10', '20']);
  });

  it("reads nothing again after a long extract that ends in one run, by another dataset's token", async () => {
    const { agent, add } = await withLines({ 'chunk.rows': 1 });
    for (const id of [1, 2]) await add(id, id);
    expect([await agent.run(), await agent.run()]).toEqual([
      [2, 2],
      [0, 0],
    ]);
  });

  it.each([
    'changed > {ITEMS_LAST_TIMESTAMP}',
    'changed > {ITEMS_LAST_DATE} + {ITEMS_LAST_TIME}',
    "changed > timestamp '{ITEMS_HIGH_WATERMARK}'",
    "changed > to_timestamp('{ITEMS_HIGH_WATERMARK}', 'YYYY-MM-DD HH24:MI:SS')",
  ])("reads %s on the source's clock", async (condition) => {
    const { source, agent, ids } = await shop(server, ITEMS.replace('timestamp', 'timestamptz'), {
      full: undefined,
      delta: `select * from items where ${condition}`,
    });
    await source.sql(`alter database ${source.name} set timezone = 'Etc/GMT+8'`);
    for (const id of [1, 2]) {
      await source.sql(`insert into items values (${id}, 'a', now())`);
      expect(await agent.run()).toEqual([1, 1]);
    }
    expect(await ids()).toEqual([1, 2]);
  });
});
