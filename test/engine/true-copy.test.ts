import { createHmac } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { planScenario } from '../../lib/engine/plan.ts';
import { describeComparison } from '../../lib/monitoring/comparisons.ts';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsMariaDb, useMariaDb } from '../support/mariadb.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { rejectsOf } from './rejects/support.ts';
import { INCREMENTAL, ITEMS, range, shop } from './shop.ts';
import { verifyInRanges } from './workers.ts';

const rows = (count: number) =>
  `${ITEMS}; insert into items select i, 'note ' || i, timestamp '2025-01-01' + i * interval '1 hour'
   from generate_series(1, ${count}) i`;

describeWith([needsPostgres, needsMariaDb], 'a copy that stays true', () => {
  const server = usePostgres();
  const mariaDb = useMariaDb();
  const merged = (setup: string, settings = {}, more = '') =>
    shop(server, setup, { action: 'merge', destinations: 'db', ...settings }, more);

  it('lists what is missing, extra and different, and repairs only that', async () => {
    const { source, copy, agent, column } = await merged(rows(20), { 'load.columns': true });
    await agent.run();
    expect(await agent.verify()).toMatchObject({ status: 'equal', counts: { source: 20, destination: 20 } });
    await copy.sql(`delete from items where id = 1; update items set note = 'edited' where id = 2;
      alter table items drop constraint items_pkey; insert into items select * from items where id = 4`);
    await source.sql(`delete from items where id = 3; insert into items values (21, 'new', '2025-02-01');
      update items set note = 'tie' where id = 20`);

    const verdict = await agent.verify();
    expect(verdict).toMatchObject({
      status: 'different',
      counts: { missing: 1, extra: 1, different: 2, pending: 2 },
    });
    expect(verdict.keys.map(({ finding, key }) => `${key[0]} ${finding}`).sort()).toEqual([
      '1 missing',
      '2 different',
      '3 extra',
      '4 different',
    ]);
    expect((await agent.verify({ repair: true })).status).toBe('repaired');
    expect(await agent.verify()).toMatchObject({ status: 'equal', counts: { pending: 2 } });
    expect(await column('select count(*) from items group by _load_id order by min(_loaded_at)')).toEqual([
      '16',
      '3',
    ]);
    expect(await agent.run()).toEqual([2]);
    expect(await copy.sql('select id, note, changed from items order by id')).toEqual(
      await source.sql('select * from items order by id'),
    );
  });

  it('finds differences in more rows than it holds in memory at once', async () => {
    const { copy, agent } = await merged(`${rows(12_000)}; update items set note = repeat('x', 500)`);
    await agent.run();
    await copy.sql(`update items set note = note || '!' where id > 1`);
    const verdict = await agent.verify({ repair: true });
    expect([verdict.counts!.different, verdict.keys.length]).toEqual([11_999, 1000]);
    expect((await agent.verify()).status).toBe('equal');
  });

  it('reports nothing wrong while the source is being written to', async () => {
    const { source, agent } = await merged(rows(2000));
    await agent.run();
    let writing = true;
    const writer = (async () => {
      for (let id = 1; writing; id++) {
        await source.sql(`update items set note = 'v${id}', changed = now() where id = ${1 + (id % 2000)};
          insert into items values (${2000 + id}, 'new', now())`);
      }
    })();
    for (let round = 0; round < 3; round++) {
      expect(await agent.verify()).toMatchObject({ status: 'equal', keys: [] });
      await agent.run();
    }
    writing = false;
    await writer;
  });

  it('accepts appended history, and never repairs it', async () => {
    const { source, copy, agent } = await merged(rows(5), { action: 'insert' });
    await agent.run();
    await source.sql(`update items set note = 'second', changed = '2025-02-01' where id = 1`);
    await agent.run();
    expect((await agent.verify()).status).toBe('equal');
    await copy.sql(`delete from items where note = 'second'`);
    expect(await agent.verify({ repair: true })).toMatchObject({
      status: 'different',
      keys: [{ finding: 'different', key: ['1'] }],
      message: expect.stringMatching(/never erases appended history/),
    });
  });

  it('never rounds a value to repair a row', async () => {
    const setup = `create table items (id int primary key, price numeric, changed date);
      insert into items select i, 1.5, '2025-01-01' from generate_series(1, 3) i`;
    const { source, copy, agent, column } = await merged(setup, { 'max.rejects': 1 });
    await copy.sql('create table items (id int primary key, price numeric(9, 2), changed date)');
    await agent.run();
    await copy.sql('delete from items where id = 1');
    await source.sql(`update items set price = 1.005, changed = '2025-02-01' where id = 3`);
    expect(await agent.verify({ repair: true })).toMatchObject({
      status: 'repaired',
      counts: { pending: 1 },
    });

    await agent.run();
    expect(await agent.verify({ repair: true })).toMatchObject({
      status: 'different',
      message: expect.stringMatching(/^Nothing was repaired.* price .*"1.005" would be rounded/),
    });
    expect(await column('select price from items where id = 3')).toEqual(['1.50']);
    expect(await rejectsOf(agent).ids()).toEqual([3]);
  });

  it('does not repair a replaced table down to one row for each key', async () => {
    const { copy, agent, ids } = await merged(rows(3), { action: 'replace', keys: 'note' });
    agent.properties = agent.properties.replace('full=select *', `full=select id, 'same' as note, changed`);
    await agent.run();
    await copy.sql('delete from items where id = 1');
    expect((await agent.verify({ repair: true })).message).toMatch(/keys that do not repeat/);
    expect(await ids()).toEqual([2, 3]);
  });

  it('takes no row for gone because a token in full leaves it out', async () => {
    const { agent, ids } = await merged(rows(3), { full: INCREMENTAL.delta, 'deletes.max.percent': 100 });
    await agent.run();
    expect(await agent.verify({ repair: true })).toMatchObject({ status: 'skipped' });
    expect(await ids()).toEqual([1, 2, 3]);
    agent.properties += 'scenario.s.items.deletes=hard';
    await expect(agent.attempt()).rejects.toThrow(/full holds a token/);
  });

  it('counts rows that have no key', async () => {
    const { copy, agent } = await merged(
      'create table items as select 1 a, null::date changed from generate_series(1, 3)',
      { action: 'replace' },
    );
    await agent.run();
    await copy.sql('delete from items where ctid = (select min(ctid) from items)');
    expect((await agent.verify()).keys).toEqual([{ finding: 'missing', key: ['1', null] }]);
  });

  it('finds no false difference across engines, collations and spellings', async () => {
    const source = await server.createDatabase();
    const copy = await mariaDb.createDatabase();
    const typed = await server.createDatabase();
    await source.sql(`create table items (code text collate "und-x-icu" primary key, price numeric, ratio real, flag boolean,
        doc json, grade varchar(3), bytes bytea, ref uuid, changed timestamptz);
      insert into items select code, 1.5, 0.1, true, '{"b": 1.0e1, "a": [12345678901234567890]}', 'A', '\\x00ff',
        gen_random_uuid(), '2025-01-01 10:00:00.25+02' from unnest(array['a', 'A', 'a ', 'ä', 'B', 'z', '東京', '']) code`);
    await typed.sql(`create table items (code varchar(9), price numeric(9, 3), ratio float8, flag int, doc jsonb,
      grade char(5), bytes bytea, ref text, changed timestamp)`);
    const agent = testAgent(
      source.properties('source') +
        copy.properties('destination.db') +
        typed.properties('destination.typed') +
        datasetKeys('items', { ...INCREMENTAL, action: 'merge', destinations: 'db,typed', deletes: 'hard' }),
    );
    await agent.run();
    expect((await agent.verifyAll()).map(({ status, counts }) => [status, counts?.destination])).toEqual([
      ['equal', 8],
      ['equal', 8],
    ]);

    await copy.sql(`update items set price = 1.51 where code = 'z'`);
    await typed.sql(`update items set doc = '{"b": 10, "a": [12345678901234567891]}' where code = 'B'`);
    await source.sql(`delete from items where code = 'A'`);
    await agent.run();
    expect((await agent.verifyAll({ repair: true })).map(({ keys }) => keys)).toEqual([
      [{ finding: 'different', key: ['z'] }],
      [{ finding: 'different', key: ['B'] }],
    ]);
    expect(
      (await verifyInRanges(agent, 'items')).map(({ status, counts }) => [status, counts?.destination]),
    ).toEqual([
      ['equal', 7],
      ['equal', 7],
    ]);
  });

  it('keeps a row whose key only changed its case, in a table that ignores case', async () => {
    const source = await server.createDatabase();
    const copy = await server.createDatabase();
    await source.sql(
      `create table items (code text primary key, changed date); insert into items values ('abc', '2025-01-01')`,
    );
    await copy.sql('create extension citext; create table items (code citext primary key, changed date)');
    const settings = {
      ...INCREMENTAL,
      action: 'merge',
      destinations: 'db',
      deletes: 'hard',
      'deletes.max.percent': 100,
    };
    const agent = testAgent(
      source.properties('source') + copy.properties('destination.db') + datasetKeys('items', settings),
    );
    await agent.run();
    await source.sql(`update items set code = 'ABC', changed = '2025-01-02'`);
    await agent.run();
    expect(await copy.sql('select changed from items')).toEqual([['2025-01-02']]);
  });

  it('takes none of them for deleted, however many there are', async () => {
    const { source, copy, agent, column } = await merged(
      `create table items (code text primary key, changed int);
       insert into items select 'k' || i, i from generate_series(1, 6000) i`,
      { deletes: 'hard' },
    );
    await copy.sql('create extension citext; create table items (code citext primary key, changed int)');
    await agent.run();
    await source.sql(`update items set code = upper(code); delete from items where changed = 1`);
    expect((await agent.attempt()).loads).toMatchObject([{ status: 'loaded', rowsDeleted: 1 }]);
    expect(await column(`select count(*) from items where code::text like 'K%'`)).toEqual(['5999']);
  });

  it('deletes a key that only looks like another', async () => {
    const { source, agent, column } = await merged(
      `create table items (code text primary key, changed int); insert into items values ('ann', 1), ('z', 9)`,
      { deletes: 'hard' },
    );
    await agent.run();
    await source.sql(`update items set code = 'Ann' where code = 'ann'`);
    await agent.run();
    expect(await column('select code from items order by changed')).toEqual(['Ann', 'z']);
  });

  it('deletes rows that are gone, after an empty delta too, and brakes', async () => {
    const { source, agent, ids } = await merged(rows(36), { deletes: 'hard' });
    await agent.run();
    await source.sql('delete from items where id <= 10');
    expect((await agent.attempt()).loads).toMatchObject([
      { status: 'loaded', rowsLoaded: 0, rowsDeleted: 10 },
    ]);
    await source.sql('delete from items where id <= 21');
    expect((await agent.failure()).message).toMatch(
      /^11 of the 26 rows .* deletes.max.percent=20. Nothing was deleted.*--allow-deletes/,
    );
    expect((await agent.verify({ repair: true })).message).toMatch(/deletes.max.percent/);
    expect(await ids()).toEqual(range(11, 36));

    await agent.run({}, { allowDeletes: true });
    expect(await ids()).toEqual(range(22, 36));
    await source.sql('delete from items where id <= 32');
    await agent.failure();
    expect(await agent.verify({ repair: true, allowDeletes: true })).toMatchObject({ status: 'repaired' });
    expect(await ids()).toEqual(range(33, 36));
  });

  it('says that it is a deletion which the table refuses, and does not advise max.rejects', async () => {
    const { source, copy, agent, ids } = await merged(rows(10), { deletes: 'hard' });
    await agent.run();
    await copy.sql('create table lines (item int references items); insert into lines values (1)');
    await source.sql('delete from items where id <= 2');
    const { message } = await agent.failure();
    expect(message).toMatch(/refuses their deletion: .*lines_item_fkey.*Nothing was deleted/);
    expect(message).not.toContain('max.rejects');
    expect(await ids()).toEqual(range(1, 10));
  });

  it('names the column in health and mail, where no row differs', async () => {
    const { source, agent } = await merged(rows(1));
    await agent.run();
    await source.sql('alter table items add colour text');
    expect(describeComparison(await agent.verify())).toBe(
      'ITEMS at db differs from its source. The table has no column for colour yet.',
    );
  });

  it('marks rows once with soft deletes, and clears the mark of one that comes back', async () => {
    const { source, agent, column } = await merged(rows(10), { destinations: 'db,files' });
    await agent.run();
    agent.properties += 'scenario.s.items.deletes=soft\n';
    await source.sql('delete from items where id <= 2');
    await agent.run({ now: () => Date.UTC(2026, 0, 1) });
    await source.sql(`insert into items values (1, 'back', '2025-03-01')`);
    await agent.run();
    const marked = `select id || ' ' || (_deleted_at at time zone 'UTC') from items where _deleted_at is not null`;
    expect(await column(marked)).toEqual(['2 2026-01-01 00:00:00']);
    expect((await agent.verify()).status).toBe('equal');
    expect(agent.lines().at(-1)).toBe('1,back,2025-03-01 00:00:00');
  });

  it('clears the mark of a row that is put back with its old watermark', async () => {
    const { source, agent, column } = await merged(rows(10), { deletes: 'soft' });
    await agent.run();
    await source.sql(
      'create table kept as select * from items where id = 1; delete from items where id <= 2',
    );
    await agent.run();
    await source.sql('insert into items table kept');
    await agent.run();
    expect(await column('select id from items where _deleted_at is not null')).toEqual(['2']);
  });

  it('loads a row that is back with its old watermark, and any other that the table lacks', async () => {
    const { source, copy, agent, column } = await merged(rows(10), { deletes: 'hard', 'load.columns': true });
    await agent.run();
    await source.sql('create table kept as select * from items where id = 1; delete from items where id = 1');
    await agent.run();
    await source.sql('insert into items table kept');
    await copy.sql('delete from items where id = 2');
    expect(await agent.run()).toEqual([2]);
    expect(await column('select note from items where id <= 2 and _load_id is not null order by id')).toEqual(
      ['note 1', 'note 2'],
    );
  });

  it('fails if the table refuses a row that is back, unless rows may be refused', async () => {
    const { source, copy, agent, ids } = await merged(rows(10), { deletes: 'hard' });
    await agent.run();
    await source.sql(
      'create table kept as select * from items where id <= 2; delete from items where id <= 2',
    );
    await agent.run();
    await source.sql('insert into items table kept');
    await copy.sql('alter table items add constraint picky check (id > 1)');
    expect((await agent.failure()).message).toMatch(/picky.*max.rejects/);
    agent.properties += 'scenario.s.items.max.rejects=1\n';
    expect(await agent.run()).toEqual([1]);
    expect(agent.notices()).toEqual([expect.stringMatching(/lacks 1 row.*refuses/)]);
    expect(await ids()).toEqual(range(2, 10));
  });

  it('plans deletes where a run would look for them', async () => {
    const { agent } = await merged(rows(1), { deletes: 'hard', destinations: 'db,files' });
    const { host, scenario } = await agent.host();
    const deleting = async (options = {}) =>
      (await planScenario(host, scenario, options))[0]!.destinations.map(({ steps }) =>
        steps.some((step) => step.startsWith('delete the rows that are gone')),
      );
    expect(await deleting()).toEqual([true, false]);
    expect(await deleting({ range: { from: '2025-01-01' } })).toEqual([false, false]);
  });

  it('takes 1.5 and 1.50 for equal where both sides keep the zeros', async () => {
    const setup = `create table items (id numeric primary key, changed date); insert into items values (1.5, '2025-01-01')`;
    const { copy, agent, column } = await merged(setup, { deletes: 'hard', 'deletes.max.percent': 100 });
    await agent.run();
    await copy.sql('update items set id = 1.50');
    expect((await agent.verify()).status).toBe('equal');
    await agent.run();
    expect(await column('select id from items')).toEqual(['1.50']);
  });

  it('never deletes a row whose key is NULL', async () => {
    const { copy, agent, column } = await merged(rows(10), { deletes: 'hard' });
    await copy.sql(
      'create table items (id int unique, note text, changed timestamp); insert into items values (null), (99)',
    );
    await agent.run();
    expect(await column('select id from items where note is null')).toEqual([null]);
  });

  it('looks for deleted rows only when deletes.cron is due', async () => {
    const { source, agent, ids } = await merged(
      rows(10),
      { deletes: 'hard', 'deletes.cron': '0 3 * * *' },
      'schedule.timezone=UTC',
    );
    const runAt = (hour: number) => agent.run({ now: () => Date.UTC(2026, 0, 1, hour) });
    await runAt(1);
    await source.sql('delete from items where id = 1');
    await runAt(2);
    expect(await ids()).toHaveLength(10);
    await runAt(4);
    expect(await ids()).toHaveLength(9);
  });

  it('lets no clear value of a masked column out, and still verifies and deletes', async () => {
    const setup = `create table items (email text primary key, phone text not null, note text, changed date);
      insert into items select 'private' || i, 'private', 'private', '2025-01-01' from generate_series(1, 9) i`;
    const settings = {
      mask: 'EMAIL:hash, phone:null, note:drop',
      deletes: 'hard',
      'chunk.rows': 2,
      destinations: 'db,files',
    };
    const { source, copy, agent } = await merged(setup, settings, 'mask.key=a-long-random-text-for-the-test');
    await agent.run();
    await source.sql(`delete from items where email = 'private9'`);
    await agent.run();
    await copy.sql(`update items set phone = 'x' where ctid = (select min(ctid) from items)`);
    const verdict = await agent.verify({ repair: true });
    expect(verdict).toMatchObject({ status: 'repaired', counts: { destination: 8, different: 1 } });

    const hash = createHmac('sha256', 'a-long-random-text-for-the-test').update('private1').digest('hex');
    expect(await copy.sql(`select * from items where email = '${hash}'`)).toEqual([
      [hash, null, '2025-01-01'],
    ]);
    const written = readdirSync(agent.home, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map((entry) => readFileSync(join(entry.parentPath, entry.name), 'utf8'));
    expect(written.join()).toContain(hash);
    expect(JSON.stringify([written, verdict, agent.events, await copy.sql('table items')])).not.toContain(
      'private',
    );
  });

  it('notices changed masks, and does not double rows under a new hash of their key', async () => {
    const { source, agent, column } = await merged(
      rows(3),
      { mask: 'id:hash' },
      'mask.key=the-first-long-random-text\n',
    );
    await agent.run();
    agent.properties = agent.properties.replace('id:hash', 'id:hash, note:null');
    await agent.run();
    expect(JSON.stringify(agent.events)).toContain('mask or mask.key has changed');

    await source.sql(`update items set changed = '2025-02-01'`);
    agent.properties = agent.properties.replace('the-first', 'the-second');
    expect((await agent.failure()).message).toMatch(/^The key id is masked in another way/);
    expect(await column('select count(*) from items')).toEqual(['3']);
  });

  it('refuses a mask that would not hold', async () => {
    const { agent } = await merged(rows(1), { mask: 'notes:drop' });
    expect((await agent.failure()).message).toMatch(/mask names the column notes/);
    agent.properties += 'scenario.s.items.mask=changed:null';
    await expect(agent.attempt()).rejects.toThrow(/changed is the watermark/);
  });

  it("stamps rows with the id of their load's receipt", async () => {
    const { agent, column } = await merged(rows(2), { 'load.columns': true, destinations: 'db,files' });
    await agent.run({ now: () => Date.UTC(2026, 0, 1) });
    expect(await column('select distinct _load_id from items')).toEqual(
      await column('select load_id from integration_agent_receipts'),
    );
    const id = agent.files()[0]!.split('_')[2];
    expect(agent.lines()[0]).toMatch(new RegExp(`,2026-01-01 00:00:00\\+00,${id}-[0-9a-f-]{27}$`));
  });
});
