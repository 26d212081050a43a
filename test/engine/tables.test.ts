import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { Readable } from 'node:stream';
import { expect, it } from 'vitest';
import { PackedBatch } from '../../lib/data/batch.ts';
import { openDatabase } from '../../lib/databases/registry.ts';
import { FileStateStore } from '../../lib/state/file-store.ts';
import { openStore } from '../../lib/stores/registry.ts';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { steppedHost } from '../support/crash.ts';
import {
  needsPostgres,
  postgresPassword,
  postgresPrograms,
  postgresUser,
  usePostgres,
} from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { INCREMENTAL, ITEMS, range, shop } from './shop.ts';

const THREE = `${ITEMS}; insert into items select i, 'n' || i, '2025-01-06' from generate_series(1, 3) i`;
const INDEXES = `select regexp_replace(indexdef, 'CREATE (UNIQUE )?.* ', '\\1') from pg_indexes
  where tablename = 'items' order by 1`;

describeWith([needsPostgres], 'database destinations', () => {
  const server = usePostgres();
  const toTable = (setup: string, settings = {}, more = '') =>
    shop(server, setup, { destinations: 'db', ...settings }, more);

  it.each([
    [{ action: 'merge' }, ['(note)', 'UNIQUE (id)']],
    [{ action: 'merge', keys: 'NOTE' }, ['(id)', 'UNIQUE (note)']],
    [{ action: 'insert' }, ['(id)', '(note)']],
    [{ action: 'insert', delta: undefined }, ['UNIQUE (id)', 'UNIQUE (note)']],
    [{ action: 'replace', delta: undefined }, ['UNIQUE (id)', 'UNIQUE (note)']],
  ])('builds the key and indexes that %j can keep', async (settings, indexes) => {
    const { agent, column } = await toTable(`${THREE}; create unique index on items (note)`, settings);
    await agent.run();
    expect(await column(INDEXES)).toEqual(indexes);
  });

  it.each([
    ['insert', ['1 old', '1 n1', '2 n2', '3 n3', '9 old']],
    ['merge', ['1 n1', '2 n2', '3 n3', '9 old']],
    ['update', ['1 n1', '9 old']],
    ['delete', ['9 old']],
    ['replace', ['1 n1', '2 n2', '3 n3']],
  ])('applies %s to a table with other spellings and no index', async (action, rows) => {
    const { copy, agent, column } = await toTable(THREE, { action });
    await copy.sql(`create table "Items" ("NOTE" text, "Id" bigint, changed timestamp, own int default 5);
      insert into "Items" values ('old', 1), ('old', 9)`);
    await agent.run();
    expect(
      await column(`select "Id" || ' ' || "NOTE" from "Items" where own = 5 order by "Id", "NOTE" desc`),
    ).toEqual(rows);
  });

  it('loads and merges a table whose names are keywords', async () => {
    const setup = `create table "group" ("order" int primary key, "from" timestamp, "Unit Price" numeric);
      insert into "group" values (1, '2025-01-01', 1.50), (2, '2025-01-01', 2)`;
    const { source, copy, agent } = await toTable(setup, {
      full: 'select * from "group"',
      delta: 'select * from "group" where "from" > {ITEMS_HIGH_WATERMARK} -- changed',
      'high.watermark.field': 'FROM',
      table: 'new schema.group',
      action: 'merge',
    });
    await agent.run();
    await source.sql(`update "group" set "Unit Price" = 9.990, "from" = '2025-01-02' where "order" = 2`);
    expect(await agent.run()).toEqual([1]);
    expect(await copy.sql('select * from "new schema"."group" order by 1')).toEqual(
      await source.sql('table "group"'),
    );
  });

  it.each([
    ['evolve', 'schema-change', /Added the column extra to .*items/],
    ['ignore', 'warning', /no column for extra: left out/],
  ])('meets a new column with schema.changes=%s', async (mode, type, notice) => {
    const { source, agent, column } = await toTable(THREE, { action: 'merge', 'schema.changes': mode });
    await agent.run();
    await source.sql(
      `alter table items add extra text; update items set extra = 'x', changed = '2025-02-01' where id = 2`,
    );
    expect(await agent.run()).toEqual([mode === 'evolve' ? 3 : 1]);
    expect(agent.notices(type)).toEqual([expect.stringMatching(notice)]);
    expect(await column(`select to_json(items)->>'extra' from items where changed > '2025-01-07'`)).toEqual([
      mode === 'evolve' ? 'x' : null,
    ]);
  });

  it('fails on a new column with schema.changes=fail', async () => {
    const { copy, agent } = await toTable(THREE, { 'schema.changes': 'fail' });
    await copy.sql('create table items (id int, changed timestamp)');
    expect((await agent.failure()).message).toMatch(/no column for note.*schema.changes=evolve/);
  });

  it.each([0, 5000])('lets the newest of two rows with one key win, %i rows apart', async (gap) => {
    const setup = `${ITEMS.replace(' primary key', '')};
      insert into items values (4, 'new', '2025-01-06 12:05'), (5, 'same', '2025-01-06');
      insert into items select 10 + i, repeat('x', 100), '2025-01-01' from generate_series(1, ${gap}) i;
      insert into items values (4, 'old', '2025-01-06 12:00'), (5, 'same', '2025-01-06')`;
    const { agent, column } = await toTable(setup, { action: 'merge', keys: 'id' });
    await agent.run();
    expect(await column('select note from items where id < 10 order by id')).toEqual(['new', 'same']);
  });

  it('names a NULL key, a missing key and a value that would be rounded', async () => {
    const setup =
      'create table items (id int, price numeric, changed date); insert into items values (1, 1.005), (null, 1)';
    const { copy, agent, tables } = await toTable(setup, { action: 'merge' });
    expect((await agent.failure()).message).toMatch(/action=merge needs .* Set keys/);
    agent.properties += 'scenario.s.items.keys=id\n';
    expect((await agent.failure()).message).toMatch(/column id of row 2 \(id=NULL\): the key is NULL/);
    expect(await tables()).toEqual(['integration_agent_receipts']);
    await copy.sql('create table items (id int, price numeric(9, 2), changed date)');
    expect((await agent.failure()).message).toMatch(/row 1.*price|price.*row 1/i);
  });

  it.each([
    { action: 'replace' },
    { 'always.full': true, 'before.sql': 'truncate items' },
    { 'always.full': true, 'before.sql': 'truncate items; commit' },
    { action: 'replace', 'chunk.rows': 2000 },
  ])('keeps the old rows when a reload with %j fails halfway', async (settings) => {
    const setup = `create table items as select i id, 1 divisor, repeat('x', 100) note from generate_series(1, 6000) i`;
    const { source, agent, column } = await toTable(setup, {
      ...settings,
      full: 'select id, note, 1 / divisor one from items',
      delta: undefined,
      'high.watermark.field': undefined,
      keys: 'id',
    });
    await agent.run();
    await source.sql(
      `update items set note = 'new', divisor = 0 where id = 5000; delete from items where id = 1`,
    );
    expect(await agent.failure()).toMatchObject({
      failedAt: 'source',
      message: expect.stringMatching(/division by zero/),
    });
    expect(await column('select count(*) from items')).toEqual(['6000']);
    await source.sql('update items set divisor = 1');
    await agent.run();
    expect(await column(`select count(*) || ' ' || min(note) from items`)).toEqual(['5999 new']);
  });

  it('runs a hook that no transaction can hold after the commit', async () => {
    const hook = 'vacuum analyze items; create index concurrently on items (note)';
    const { agent, column } = await toTable(THREE, { action: 'merge', 'after.sql': hook });
    expect(await agent.run()).toEqual([3]);
    expect(await column(INDEXES)).toEqual(['(note)', 'UNIQUE (id)']);
  });

  it('empties the table when replace finds no rows', async () => {
    const { source, agent, ids } = await toTable(THREE, { action: 'replace' });
    await agent.run();
    await source.sql('delete from items');
    await agent.run();
    expect(await ids()).toEqual([]);
  });

  it('runs hooks in the transaction, with the true watermark', async () => {
    const { source, copy, agent, column } = await toTable(THREE, {
      'before.sql.ignore.exception': "select 1/0; insert into log select 'before; ' || count(*) from items",
      'after.sql': 'insert into log select {ITEMS_HIGH_WATERMARK}; select 1 / (5 - count(*)) from items',
    });
    await copy.sql('create table log (line text)');
    await agent.run();
    expect(agent.notices()).toEqual([
      expect.stringMatching(/before.sql failed at "select 1\/0".*division by zero/),
    ]);
    await source.sql(`insert into items values (4, 'a', '2025-03-01')`);
    await agent.run();
    await source.sql(`insert into items values (5, 'a', '2025-04-01')`);
    expect(await agent.failure()).toMatchObject({
      message: expect.stringMatching(/^after.sql failed/),
      watermark: '2025-03-01 00:00:00',
    });
    expect(await column('table log')).toEqual(['before; 0', '-infinity', 'before; 3', '2025-01-06 00:00:00']);
    expect(await column('select count(*) from items')).toEqual(['4']);
  });

  it.each([false, true])(
    'makes the table again if before.sql drops it (auto.commit=%s)',
    async (autoCommit) => {
      const settings = { 'always.full': true, action: 'merge', 'before.sql': 'drop table items' };
      const { agent, ids, column } = await toTable(
        THREE,
        settings,
        `destination.db.auto.commit=${autoCommit}`,
      );
      await agent.run();
      await agent.run();
      expect([await ids(), await column(INDEXES)]).toEqual([[1, 2, 3], ['UNIQUE (id)']]);
    },
  );

  it('keeps an after.sql that commits pending until it has run', async () => {
    const settings = { 'after.sql': 'insert into log select count(*) from items' };
    const { copy, agent, column } = await toTable(THREE, settings, 'destination.db.auto.commit=true');
    expect(await agent.failure()).toMatchObject({ rowsLoaded: 3 });
    await copy.sql('create table log (total int)');
    await agent.run();
    await agent.run();
    expect(await column('table log')).toEqual(['3']);
  });

  it('refuses to go on when the destination was restored from a backup', async () => {
    const { source, copy, agent, ids } = await toTable(THREE);
    await agent.run();
    await copy.sql('create table backup as table integration_agent_receipts');
    await source.sql(`insert into items values (4, 'a', '2025-03-01')`);
    await agent.run();
    await copy.sql(`delete from items where id = 4; delete from integration_agent_receipts;
      insert into integration_agent_receipts table backup`);
    await source.sql(`insert into items values (5, 'a', '2025-04-01')`);
    expect((await agent.failure()).message).toMatch(/restored from a backup.*state set/);
    await agent.edit({ dataset: 'ITEMS', loaded: true, watermark: '2025-01-06' });
    await agent.run();
    expect(await ids()).toEqual(range(1, 5));
  });

  it.each([{}, { 'chunk.rows': 2 }])(
    'appends nothing twice after the state was lost (%j)',
    async (settings) => {
      const { copy, agent, ids } = await toTable(THREE, settings);
      const loseState = () => rmSync(join(agent.home, 'data'), { recursive: true });
      await agent.run();
      loseState();
      expect((await agent.failure()).message).toMatch(/has loaded .*items before.*appended twice/);
      expect((await agent.failure()).message).toMatch(/appended twice/);
      expect(await ids()).toEqual(range(1, 3));

      await copy.sql('truncate items');
      expect(await agent.run()).toEqual([3]);
      loseState();
      await agent.edit({ dataset: 'ITEMS', loaded: false });
      expect(await agent.run()).toEqual([3]);
    },
  );

  it('warns where a delta meets a table that is missing, and stops at a database that has had no load', async () => {
    const { source, copy, agent } = await toTable(THREE);
    await agent.edit({ dataset: 'ITEMS', loaded: true, watermark: '2025-01-01' });
    await agent.run();
    expect(agent.notices()).toContainEqual(expect.stringMatching(/items is missing.*state reset/));

    await copy.sql('drop table integration_agent_receipts');
    await source.sql(`insert into items values (4, 'a', '2025-03-01')`);
    expect((await agent.failure()).message).toMatch(/no receipt of the earlier loads/);
  });

  it('needs no table of its own with receipts=false', async () => {
    const { copy, agent, tables } = await toTable(THREE);
    await copy.sql(`${ITEMS}; create user narrow password 'narrow'; grant all on items to narrow`);
    agent.properties += 'destination.db.userid=narrow\ndestination.db.password=narrow\n';
    expect(await agent.failure()).toMatchObject({
      failedStep: 'rights',
      message: expect.stringMatching(/receipts=false/),
    });
    agent.properties += 'destination.db.receipts=false\n';
    expect(await agent.run()).toEqual([3]);
    expect(await tables()).toEqual(['items']);
  });

  it('lets two jobs merge into one new table at once, at two destinations', async () => {
    const rows = `${ITEMS}; insert into items select i, repeat('x', 400), '2025-01-06' from generate_series(1, 8000) i`;
    const { source, copy, ids } = await toTable(rows);
    const other = await server.createDatabase();
    const job = (name: string, condition: string, destinations: string) =>
      testAgent(
        `agent-id=${name}\n${source.properties('source')}${copy.properties('destination.a')}${other.properties('destination.b')}` +
          datasetKeys('items', {
            full: `select * from items where ${condition}`,
            action: 'merge',
            destinations,
          }),
      ).run();
    await Promise.all([job('low', 'id <= 6000', 'a,b'), job('high', 'id > 2000', 'b,a')]);
    expect(await ids()).toEqual(range(1, 8000));
    expect(await other.sql('select count(*) from items')).toEqual([['8000']]);
  });

  it('stops a stale process that wakes up with its transaction open', async () => {
    const { source, agent, ids } = await toTable(THREE);
    await agent.run();
    await source.sql(`insert into items values (4, 'a', '2025-03-01')`);
    const { state } = (await agent.host()).host;
    let successor: Promise<number[]> | undefined;
    const stale = steppedHost(state, async (step) => {
      if (step !== 'before commit') return;
      successor = agent.run({
        state: new FileStateStore(`${agent.home}/data`, { now: () => Date.now() + 3_600_000 }),
        sheet: undefined,
      });
      while ((await source.sql('select 1 from pg_locks where not granted')).length === 0);
    });
    expect((await agent.attempt(stale)).status).toBe('failed');
    await successor;
    expect(await ids()).toEqual(range(1, 4));
  });

  it.each([
    ['merge', 'changed', true],
    ['replace', undefined, true],
    ['merge', 'unindexed', false],
  ])('packs the rows below the window for %s by %s: %s', async (action, field, packs) => {
    const setup = `create table items (id bigint primary key, price numeric, ratio float8, note varchar(9), code char(3),
        bytes bytea, doc jsonb, ref uuid, day date, unindexed timestamp, changed timestamptz);
      create index on items (changed);
      insert into items select i, i / 7.0, 'NaN', E'ä\\\\\\t' || i, 'a', '\\xffff', '[1.50]', gen_random_uuid(), 'infinity',
        '2025-01-01', timestamptz '2025-01-01' + nullif(i, 5) * interval '1 min' from generate_series(1, 5000) i`;
    const delta = field && `select * from items where ${field} > {ITEMS_HIGH_WATERMARK}`;
    const { source, copy, agent } = await toTable(setup, { action, delta, 'high.watermark.field': field });
    const batches: boolean[] = [];
    const connectors = {
      openStore,
      async openDatabase(...args: Parameters<typeof openDatabase>) {
        const db = await openDatabase(...args);
        const load = db.load.bind(db);
        db.load = (table, columns, rows) =>
          load(
            table,
            columns,
            Readable.from(rows).map((batch) => (batches.push(batch instanceof PackedBatch), batch)),
          );
        return db;
      },
    };
    expect(await agent.run({ connectors })).toEqual([5000]);
    expect(batches.includes(true)).toBe(packs);
    await source.sql(`update items set note = 'late' where id = 4998`);
    expect(await agent.run()).toEqual([action === 'merge' ? 1 : 5000]);
    expect(await copy.sql('select * from items order by id')).toEqual(
      await source.sql('select * from items order by id'),
    );
  });

  it.each(['insert', 'merge', 'replace'])('gives a new table the chosen types for %s', async (action) => {
    const setup = `${ITEMS}; create index on items (changed);
      insert into items select i, i, date '2025-01-01' + i from generate_series(1, 3) i`;
    const whole = action === 'replace' ? { delta: undefined, 'high.watermark.field': undefined } : {};
    const { agent, column } = await toTable(setup, {
      action,
      types: 'id:numeric(12,2);note:bigint',
      ...whole,
    });
    expect(await agent.run()).toEqual([3]);
    expect(await agent.run()).toEqual([action === 'replace' ? 3 : 0]);
    expect(await column('select (id + note)::text from items order by id')).toEqual(['2.00', '4.00', '6.00']);
  });

  it('loads a first extract in one statement where a row may point at a later one', async () => {
    const table = 'create table items (id int primary key, boss int references items, changed date)';
    const setup = `${table}; create index on items (changed);
      insert into items values (1, 2, '2025-01-01'), (2, null, '2025-06-01')`;
    const { copy, agent } = await toTable(setup);
    await copy.sql(table);
    expect(await agent.run()).toEqual([2]);
  });

  it('takes packed and window rows from one snapshot, and names a refused row', async () => {
    const setup = `${ITEMS}; create index on items (changed);
      insert into items select i, 'a', date '2025-01-01' + i from generate_series(1, 3) i`;
    const { source, copy, agent, column } = await toTable(setup);
    await copy.sql(`${ITEMS}; alter table items add constraint small check (id < 3)`);
    expect((await agent.failure()).message).toMatch(/row 3/i);
    await copy.sql('alter table items drop constraint small, drop constraint items_pkey');
    const writer = `update items set note = 'b', changed = '2025-02-01' where id = 1`;
    const write = () =>
      execFileSync(join(postgresPrograms!, 'psql'), [source.url.slice(5), '-U', postgresUser, '-c', writer], {
        env: { PGPASSWORD: postgresPassword },
      });
    await agent.run({
      emit: (event) => {
        if (event.type === 'progress') write();
      },
    });
    expect(await column('select note from items')).toEqual(['a', 'a', 'a']);
    expect(await agent.run()).toEqual([1]);
  });

  it('plans without writing', async () => {
    const { agent, tables } = await shop(server, THREE, {
      ...INCREMENTAL,
      action: 'merge',
      'after.sql': 'analyze items',
    });
    const [plan, ...others] = await agent.plan();
    expect(plan).toMatchObject({ query: 'full', sql: 'select * from items', lookback: '5 min' });
    expect(plan!.destinations.map(({ steps }) => steps)).toEqual([
      [
        expect.stringMatching(/^CREATE TABLE/i),
        'merge the rows, by id',
        expect.stringMatching(/PRIMARY KEY/i),
        'analyze items',
      ],
      [expect.stringMatching(/^write ITEMS_\d{13}_x{8}_000001\.csv$/)],
    ]);
    expect([others, await tables(), agent.files('.')]).toEqual([[], [], []]);
  });
});
