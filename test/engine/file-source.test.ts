import { appendFileSync, closeSync, openSync, readdirSync, renameSync, rmSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { transient } from '../../lib/data/errors.ts';
import { checkConnections } from '../../lib/engine/check.ts';
import { matcherOf } from '../../lib/engine/file-source/listing.ts';
import { setPosition } from '../../lib/engine/position-commands.ts';
import { continueRun } from '../../lib/engine/run.ts';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { needsSshd, useSshd } from '../support/sshd.ts';
import { webService } from '../support/web-service.ts';
import { dyingAt, inbox, withStores } from './file-source-support.ts';
import { shop } from './shop.ts';

const csv = (...ids: (number | string)[]) => `id,note\n${ids.map((id) => `${id},n${id}\n`).join('')}`;
const ITEMS = 'create table items (id int, note text)';

test.each([
  [
    'staff*.csv',
    ['staff.csv', 'STAFF 1.CSV', 'staff.csv.csv'],
    ['staff.csv.part', 'old_staff.csv', 'staff_csv'],
  ],
  ['*', ['a', 'a.b'], ['.hidden', '~$open.xlsx']],
  ['a?(1)+.txt', ['aé(1)+.txt', 'a😀(1)+.txt'], ['a(1)+.txt', 'ab1.txt']],
  ['Exact.csv', ['Exact.csv'], ['exact.csv']],
  ['*a*a*a*a*a*a*a*a*a*a*b', ['a'.repeat(200) + 'b'], ['a'.repeat(200)]],
])('the pattern %s matches only its files', (pattern, wanted, others) => {
  expect([...wanted, ...others].filter(matcherOf(pattern))).toEqual(wanted);
});

describeWith([needsPostgres], 'file sources', () => {
  const server = usePostgres();

  describe('into a database', () => {
    test('warns of a header that brings one column and lacks another', async () => {
      const { agent, db, drop } = await inbox(server);
      await db.sql(ITEMS);
      drop('a.csv', 'id,note,size\n1,a,2\n');
      await agent.run();
      expect(agent.notices()).toEqual([]);
      drop('b.csv', 'id,noet,size\n2,b,2\n');
      await agent.run();
      expect(agent.notices()).toEqual([expect.stringMatching(/brings noet, .* no values for note\./)]);
    });

    test('asks for moved files again if their table was dropped', async () => {
      const { agent, db, drop, ids } = await inbox(server);
      drop('a.csv', csv(1), 1);
      await agent.run();
      await db.sql('drop table items');
      drop('b.csv', csv(2), 2);
      expect((await agent.failure()).message).toMatch(/items is missing.* Put back .* `state reset/);
      drop('a.csv', csv(1), 1);
      await agent.edit({ dataset: 'ITEMS', loaded: false });
      await agent.run();
      expect(await ids()).toEqual([1, 2]);
    });

    test('loads oldest first, each with its hooks, and removes what it has loaded', async () => {
      const hooks = { 'after.sql': 'insert into log select count(*) from items' };
      const { agent, db, drop, ids } = await inbox(server, {}, hooks);
      await db.sql('create table log (id int)');
      drop('a.csv', csv(3), 2);
      drop('b.csv', csv(1, 2), 1);
      drop('empty.csv', '', 3);
      drop('header.csv', csv(), 4);
      drop('other.txt', csv(9), 0);
      expect((await agent.attempt()).loads).toMatchObject([
        { status: 'loaded', files: 2, rowsRead: 3, rowsLoaded: 3 },
      ]);
      expect(await ids()).toEqual([1, 2, 3]);
      expect(await ids('log')).toEqual([2, 3]);
      expect(agent.files('in')).toEqual(['other.txt']);
      expect((await agent.attempt()).loads).toMatchObject([{ status: 'unchanged' }]);
    });

    test('loads late files once, whether they are older than the last one or as old', async () => {
      const { agent, drop, ids } = await inbox(server, { action: 'copy' });
      drop('b.csv', csv(1), 5);
      await agent.run();
      drop('a.csv', csv(2), 1);
      drop('c.csv', csv(3), 5);
      expect([await agent.run(), await agent.run()]).toEqual([[2], [0]]);
      expect(await ids()).toEqual([1, 2, 3]);
      expect(agent.files('in')).toHaveLength(3);
    });

    test.each([
      ['move', false, [1, 2, 3, 4]],
      ['move', true, [1, 1, 2, 3, 4]],
      ['copy', false, [1, 2, 3, 4]],
      ['copy', true, [1, 1, 2, 3, 4]],
    ])(
      'with %s and allow.dups=%s tells a repeat from a new file of the same name',
      async (action, dups, all) => {
        const { agent, drop, ids } = await inbox(server, { action, 'allow.dups': dups });
        for (const [content, minute] of [
          [csv(1), 1],
          [csv(1), 1],
          [csv(2), 2],
          [csv(3, 4), 2],
        ] as const) {
          drop('daily.csv', content, minute);
          await agent.run();
        }
        expect(await ids()).toEqual(all);
        expect(agent.files('in')).toEqual(action === 'move' ? [] : ['daily.csv']);
      },
    );

    test.each([
      ['merge', '1 old, 2 n2, 3 n3'],
      ['update', '1 old, 2 n2'],
      ['delete', '1 old'],
      ['replace', '2 n2, 3 n3'],
    ])('applies action=%s', async (action, rows) => {
      const { agent, db, drop } = await inbox(server, { url: 'in/*' }, { action });
      await db.sql(
        "create table items (id int primary key, note text); insert into items values (1, 'old'), (2, 'old')",
      );
      drop('a.csv.gz', gzipSync(csv(2, 3)));
      await agent.run();
      expect(await db.sql("select string_agg(id || ' ' || note, ', ' order by id) from items")).toEqual([
        [rows],
      ]);
    });

    test('names a bad file with its line and column, leaves it, and loads the others', async () => {
      const { agent, db, drop, ids } = await inbox(server);
      await db.sql('create table items (id int check (id < 100), note text)');
      drop('bad.csv', csv(1, 'x'), 1);
      drop('refused.csv', `id,note\n2,"two\nlines"\n500,big\n`, 2);
      drop('good.csv', csv(3), 3);
      const failed = await agent.failure();
      expect(failed).toMatchObject({ rowsLoaded: 1, failedAt: 'source' });
      expect(failed.message).toMatch(/bad\.csv, line 3, column.*\n.*refused\.csv, line 4/);
      expect(agent.files('in')).toEqual(['bad.csv', 'refused.csv']);
      drop('bad.csv', csv(1, 2));
      drop('refused.csv', csv(4));
      await agent.run();
      expect((await ids()).sort((a, b) => a - b)).toEqual([1, 2, 3, 4]);
    });

    test('replaces a NUL that the existing table cannot hold, as for a new one', async () => {
      const { agent, db, drop } = await inbox(server);
      await db.sql(ITEMS);
      drop('a.csv', 'id,note\n1,a\0b\n');
      await agent.run();
      expect(await db.sql('select note from items')).toEqual([['a\ufffdb']]);
    });

    test('keeps the spelling of a column that is to be created as text', async () => {
      const { agent, db, drop } = await inbox(server, {}, { types: 'Code:varchar(20);day:text' });
      drop('a.csv', 'code,day\n1 234,03/04/2026\n');
      await agent.run();
      expect(await db.sql('select * from items')).toEqual([['1 234', '03/04/2026']]);
    });

    test('keeps files, and their order, for a destination that is down', async () => {
      const { agent, db, drop, ids, copies } = await inbox(server, {}, { destinations: 'db,files' });
      const healthy = agent.properties;
      agent.properties += 'destination.db.password=wrong\n';
      drop('a.csv', csv(1), 1);
      drop('b.csv', csv(2), 2);
      expect(await agent.failure()).toMatchObject({
        destination: 'db',
        failedAt: 'destination',
        failedStep: 'login',
      });
      expect(agent.files('in')).toEqual(['a.csv', 'b.csv']);
      agent.properties = healthy;
      await db.sql(ITEMS);
      await agent.run();
      expect([await ids(), copies(), agent.files('in')]).toEqual([
        [1, 2],
        { 'a.csv': csv(1), 'b.csv': csv(2) },
        [],
      ]);
    });

    test('loads a file that only has the name of a sidecar', async () => {
      const { agent, db, drop, ids } = await inbox(server, { url: 'in/*' });
      await db.sql(ITEMS);
      drop('a.csv', csv(1), 1);
      drop('a.xml', '<rows><row><id>2</id></row><row><id>3</id></row></rows>', 2);
      await agent.run();
      expect([await ids(), agent.files('in')]).toEqual([[1, 2, 3], []]);
    });

    test('tries again after a transient fault, in order and without a repeat', async () => {
      const { agent, drop, ids } = await inbox(server);
      for (const id of [1, 2, 3]) drop(`${id}.csv`, csv(id), id);
      let faults = 1;
      const flaky = withStores((store) => ({
        read(name) {
          if (name === '2.csv' && faults-- > 0) throw transient('Cut off.');
          return store.read(name);
        },
      }));
      expect(await agent.run({ ...flaky, retryDelaysMs: [0] })).toEqual([3]);
      expect(await ids()).toEqual([1, 2, 3]);
    });

    test('removes a file that two datasets read only when both have it', async () => {
      const second = datasetKeys('twin', { source: 'drop', destinations: 'db' });
      const { agent, drop, ids } = await inbox(server, {}, {}, second);
      drop('a.csv', csv(1));
      await agent.run({}, { datasets: ['items'] });
      expect(agent.files('in')).toEqual(['a.csv']);
      await agent.run();
      expect([await ids(), await ids('twin'), agent.files('in')]).toEqual([[1], [1], []]);
    });

    test('hands the remaining files over when time runs out', async () => {
      const { agent, drop, ids } = await inbox(server);
      for (const id of [1, 2]) drop(`${id}.csv`, csv(id), id);
      let now = Date.now();
      const slow = withStores((store) => ({
        read(name) {
          now += name === '1.csv' && now < deadline - 400 ? 600 : name === '2.csv' ? 1000 : 0;
          return store.read(name);
        },
      }));
      const deadline = now + 1000;
      const first = await agent.attempt({ ...slow, now: () => now, deadline });
      expect([first.status, await ids()]).toEqual(['unfinished', [1]]);
      const { host, scenario } = await agent.host();
      expect((await continueRun(host, scenario, first.handOver!.leaseToken)).status).toBe('succeeded');
      expect([await ids(), agent.files('in')]).toEqual([[1, 2], []]);
    });
  });

  describe('files that are still being written', () => {
    test('leaves one that grows during the wait, and loads it whole later', async () => {
      const { agent, db, drop, ids } = await inbox(server, { settle: '10ms' });
      drop('done.csv', csv(1));
      const path = drop('growing.csv', 'id,note\n2,b\n3');
      const writer = withStores((store) => ({
        list: (matches) => store.list(matches).finally(() => appendFileSync(path, '0')),
      }));
      await agent.run(writer);
      expect([await ids(), agent.notices()]).toEqual([
        [1],
        [expect.stringContaining('growing.csv is still being written')],
      ]);
      appendFileSync(path, ',c\n');
      await agent.run();
      expect(await db.sql('select id, note from items where id > 1 order by 1')).toEqual([
        ['2', 'b'],
        ['300', 'c'],
      ]);
    });

    test('does not wait for one that has held still on our own disk', async ({ skip }) => {
      const { agent, drop, ids } = await inbox(server, { settle: '1h' });
      skip(process.platform !== 'linux');
      utimesSync(drop('a.csv', csv(1)), 0, Date.now() / 1000 - 3601);
      await agent.run();
      expect(await ids()).toEqual([1]);
    });

    test('leaves one that its writer has only opened, and replaces nothing by an empty one', async () => {
      const { agent, drop, ids } = await inbox(server, {}, { action: 'replace' });
      drop('first.csv', csv(1), 1);
      drop('failed.csv', '', 2);
      const opened = drop('opened.csv', '');
      await agent.run();
      expect([await ids(), readdirSync(join(agent.home, 'in'))]).toEqual([[1], ['opened.csv']]);
      appendFileSync(opened, csv(2));
      await agent.run();
      expect(await ids()).toEqual([2]);
    });

    test('copies one that its writer has only opened, but does not take it away', async () => {
      const { agent, drop, copies } = await inbox(server, {}, { destinations: 'files' });
      const writer = openSync(drop('a.csv', ''), 'a');
      await agent.run();
      await agent.run();
      expect(copies()).toEqual({ 'a.csv': '' });
      appendFileSync(writer, csv(1));
      closeSync(writer);
      await agent.run();
      expect([Object.values(copies()), agent.files('in')]).toEqual([['', csv(1)], []]);
    });

    test('neither commits nor removes one that changes while it is read', async () => {
      const { agent, db, drop, ids, copies } = await inbox(server, {}, { destinations: 'db,files' });
      await db.sql(ITEMS);
      const path = drop('a.csv', csv(1), 1);
      const writer = withStores((store) => ({
        async *read(name) {
          yield* store.read(name);
          utimesSync(path, 0, 1_800_000_000);
        },
      }));
      await agent.run(writer);
      expect(agent.notices()).toEqual([expect.stringContaining('a.csv changed while it was read')]);
      expect([await ids(), copies(), agent.files('in')]).toEqual([[], {}, ['a.csv']]);
      await agent.run();
      expect([await ids(), copies(), agent.files('in')]).toEqual([[1], { 'a.csv': csv(1) }, []]);
    });

    test('does not remove a file that has replaced the loaded one', async () => {
      const { agent, drop } = await inbox(server, {}, { destinations: 'files' });
      drop('a.csv', csv(1), 1);
      await agent.run(
        withStores((store) => ({
          publish: (file) => store.publish(file).finally(() => drop('a.csv', csv(2), 2)),
        })),
      );
      await agent.run();
      expect(agent.lines()).toEqual(['1,n1', '2,n2']);
    });
  });

  describe('into a folder', () => {
    /** A second dataset, `twin`, copies the folder `other` to the same place. */
    function inboxWithTwin(keys = '') {
      const other = 'file.source.other.url=other/*\nfile.source.other.settle=0\n';
      const twin = datasetKeys('twin', { source: 'other', destinations: 'files' });
      return inbox(server, {}, { destinations: 'files' }, other + keys + twin);
    }

    test('copies byte for byte, and never over another file', async () => {
      const zipping = 'destination.files.zip.ext=gz\n';
      const { agent, drop, copies } = await inbox(
        server,
        { url: 'in/*' },
        { destinations: 'files' },
        zipping,
      );
      drop('a.csv.gz', 'theirs', 0, 'out');
      drop('a.csv.gz', Buffer.from([0, 255, 13, 10]));
      await agent.run({ now: () => 1_800_000_000_000 });
      expect(copies()).toEqual({ 'a.csv.gz': 'theirs', 'a_1800000000000.csv.gz': '\0\xff\r\n' });
    });

    test('does not discard the sealed file of another dataset that has the same name', async () => {
      const { agent, drop, copies } = await inboxWithTwin('scenario.s.parallel=false\n');
      drop('a.csv', 'of items');
      drop('a.csv.bak', 'of twin', 0, 'other');
      const cutOff = () => Promise.reject(transient('Cut off.'));
      await agent.failure(
        withStores((store) => ({
          stage: (name, bytes) => (name === 'a.csv' ? cutOff() : store.stage(name, bytes)),
          publish: cutOff,
        })),
      );
      await agent.run();
      expect(copies()).toEqual({ 'a.csv': 'of items', 'a.csv.bak': 'of twin' });
    });

    test('keeps both files when two datasets publish one name at the same moment', async () => {
      const { agent, drop, copies } = await inboxWithTwin();
      drop('a.csv', 'of items');
      drop('a.csv', 'of twin', 0, 'other');
      const waiting: (() => void)[] = [];
      const abreast = withStores((store) => ({
        async publish(file) {
          await new Promise<void>((go) => waiting.push(go) > 1 && waiting.forEach((each) => each()));
          return store.publish(file);
        },
      }));
      await agent.run({ ...abreast, retryDelaysMs: [0] });
      expect(Object.values(copies()).sort()).toEqual(['of items', 'of twin']);
    });

    test('takes another name when someone takes its own during the upload', async () => {
      const { agent, drop, copies } = await inbox(server, {}, { destinations: 'files' });
      drop('a.csv', 'ours');
      const rival = withStores((store) => ({
        stage: (...file) => store.stage(...file).finally(() => drop('a.csv', 'theirs', 0, 'out')),
      }));
      await agent.run({ ...rival, retryDelaysMs: [0] });
      expect(Object.values(copies())).toEqual(['theirs', 'ours']);
    });

    test("does not take a rival's file of the same size for its own, when what it staged is gone", async () => {
      const { agent, drop, copies } = await inbox(server, {}, { destinations: 'files' });
      drop('a.csv', 'ours');
      const rival = withStores((store) => ({
        async stage(name, bytes) {
          const staged = await store.stage(name, bytes);
          if (name === 'a.csv') await store.discard(name).then(() => drop(name, 'hers', 0, 'out'));
          return staged;
        },
      }));
      await agent.run({ ...rival, retryDelaysMs: [0] });
      expect(Object.values(copies())).toEqual(['hers', 'ours']);
    });

    describeWith([needsSshd], 'over SFTP', () => {
      const sshd = useSshd();

      test("moves a file there and loads it back, remembering the server's key", async () => {
        const login = { transport: 'sftp', userid: sshd.user, 'private.key': sshd.privateKeyFile };
        const url = `sftp://127.0.0.1:${sshd.port}/~/box`;
        const vault = Object.entries({ ...login, url }).map(
          ([key, value]) => `destination.vault.${key}=${value}\n`,
        );
        const sender = await inbox(server, {}, { destinations: 'vault' }, vault.join(''));
        sender.drop('a.csv', csv(1, 2));
        await sender.agent.run();
        const { agent, ids } = await inbox(server, { ...login, url: `${url}/*.csv` });
        expect([await agent.run(), await agent.run(), await ids()]).toEqual([[2], [0], [1, 2]]);
        const { host } = await agent.host();
        expect(await host.state.list('s', ['store', 'host-key'])).toHaveLength(1);
      });
    });
  });

  test.each([false, true])(
    'each file arrives once after a crash at any step, with allow.dups=%s',
    async (dups) => {
      const { agent, db, drop, ids, copies } = await inbox(
        server,
        { 'allow.dups': dups },
        { destinations: 'db,files', reconcile: false },
      );
      await db.sql(ITEMS);
      let step = 0;
      for (; ; step++) {
        await db.sql('truncate items');
        rmSync(join(agent.home, 'out'), { recursive: true, force: true });
        const content = csv(1, step + 2);
        drop('a.csv', content, step);
        const { host, died } = dyingAt(step, agent);
        await agent.attempt(host);
        expect(
          Object.entries(copies()).filter(([name, text]) => !name.startsWith('.') && text !== content),
        ).toEqual([]);
        await agent.run();
        expect([step, await ids(), copies(), agent.files('in')]).toEqual([
          step,
          [1, step + 2],
          { 'a.csv': content },
          [],
        ]);
        if (!died()) break;
      }
      expect(step).toBeGreaterThan(10);
    },
  );

  describe('commands', () => {
    test('plan names the new files and the statements, and writes nothing', async () => {
      const { agent, db, drop } = await inbox(server, {}, { destinations: 'db,files' });
      drop('a.csv', csv(1));
      const [plan] = await agent.plan();
      expect(plan!.destinations.map(({ steps }) => steps.join('\n'))).toEqual([
        expect.stringMatching(/^load a\.csv \(13 bytes\)\n.*CREATE TABLE/s),
        'copy a.csv (13 bytes)',
      ]);
      expect([agent.files('in'), agent.files(), await db.sql("select to_regclass('items')")]).toEqual([
        ['a.csv'],
        [],
        [[null]],
      ]);
    });

    test('files marked as seen are skipped until a reset, or a run with --full', async () => {
      const { agent, drop, ids } = await inbox(server, { action: 'copy' });
      drop('old.csv', csv(1), 1);
      const { host, scenario } = await agent.host();
      await setPosition(host, scenario, { dataset: 'items' }, 'seen');
      await expect(setPosition(host, scenario, { dataset: 'items' }, '5')).rejects.toThrow(/seen/);
      drop('new.csv', csv(2), 2);
      expect([await agent.run(), await ids()]).toEqual([[1], [2]]);
      expect([await agent.run({}, { full: true }), await agent.run()]).toEqual([[2], [0]]);
      await agent.edit({ dataset: 'ITEMS', loaded: false });
      expect([await agent.run(), await agent.run()]).toEqual([[2], [0]]);
    });
  });

  describe('a backup restores', () => {
    const TABLE = `create table items (id int primary key, note text, blank text, data bytea, tags text[],
      amount numeric(30,10), big bigint, ratio float8, doc jsonb, day date, flag bool, changed timestamptz)`;
    const ROWS = String.raw`insert into items values
      (1, null, '', '\x00ff5c', array['a,b', null, ''], 12345678901234567890.0123456789, 9007199254740993, 0.1, '{"a": [1, null]}', '2026-03-04', true, '2026-01-01 00:00:00.123456+00'),
      (2, '', '', '', '{}', null, null, 'NaN', 'null', null, false, '2026-01-01'),
      (3, 'NULL', '', null, null, -0.5, -1, 1e300, null, '0001-01-01', null, '2026-01-01'),
      (4, '\N', '', null, null, 0, 0, null, '"x"', null, null, '2026-01-01'),
      (5, E' a,"b"\r\n<é😀>\t=1 ', '', null, null, null, null, null, null, null, null, '2026-01-01')`;

    test.each([
      ['csv', 'destination.files.zip.ext=gz'],
      ['json', 'destination.files.zip.ext=zip'],
      ['jsonl', ''],
      ['xml', ''],
      ['xlsx', ''],
      ['parquet', ''],
      ['com.toolsverse.etl.connector.text.TextConnector', 'format.connector.params=metadata=true'],
    ])('from full and delta files in %s', async (format, more) => {
      const source = await server.createDatabase();
      await source.sql(`${TABLE}; ${ROWS}`);
      const { agent, db } = await inbox(server, { url: 'backup/ITEMS_*' }, { action: 'merge' });
      const backup = testAgent(
        `${source.properties('source')}destination.files.transport=file\ndestination.files.url=out\n` +
          `format.connector=${format}\nformat.max.rows.in.file=3\n${more}\n` +
          datasetKeys('items', {
            full: 'select * from items',
            delta: 'select * from items where changed > {ITEMS_HIGH_WATERMARK}',
            'high.watermark.field': 'changed',
            destinations: 'files',
          }),
      );
      await backup.run();
      await source.sql("update items set note = '007', changed = '2026-01-02' where id = 1");
      await source.sql("insert into items (id, blank, changed) values (6, '', '2026-01-02')");
      await backup.run();
      // As after a copy to another disk, which may give the files any times.
      backup.files().forEach((name, at) => utimesSync(join(backup.home, 'out', name), 0, 1_700_000_000 - at));
      renameSync(join(backup.home, 'out'), join(agent.home, 'backup'));

      await db.sql(TABLE);
      expect(await agent.run()).toEqual([7]);
      const all = 'select * from items order by id';
      expect(await db.sql(all)).toEqual(await source.sql(all));
      expect(agent.files('backup')).toEqual([]);
    });

    test('with no row of a dataset whose name begins alike', async () => {
      const { agent, db, drop } = await inbox(server, { url: 'in/ITEMS_*' });
      drop('ITEMS_1767225600000_c4ca4238_000001.csv', 'id\n1\n', 1);
      drop('ITEMS_ARCHIVE_ITEMS_1767225600000_c4ca4238_000001.csv', 'id\n2\n', 1);
      const narrower = /End the url in (\S+)/.exec((await agent.failure()).message!)![1];
      agent.properties += `file.source.drop.url=in/${narrower}\n`;
      await agent.run();
      expect(await db.sql('table items')).toEqual([['1']]);
      expect(agent.files('in')).toHaveLength(1);
    });
  });

  describe('a web service', () => {
    const ticket = (id: number, minute: number) => ({ id, updated_at: `2026-01-31T10:${minute}:00Z` });

    /** Gives two tickets a page, of those changed after `since`. */
    async function helpDesk(dataset = {}) {
      const tickets = [ticket(1, 10), ticket(2, 20), ticket(3, 30)];
      const { origin, requests } = await webService(({ query, headers }) => {
        if (headers.authorization !== 'Bearer desk-token') return { status: 401 };
        const changed = tickets.filter(({ updated_at }) => updated_at > (query.get('since') ?? ''));
        const from = Number(query.get('after'));
        const next_cursor = from + 2 < changed.length ? `${from + 2}` : null;
        return { body: { data: { tickets: changed.slice(from, from + 2) }, meta: { next_cursor } } };
      });
      const source = {
        url: `${origin}/v2/tickets?since={ITEMS_HIGH_WATERMARK}`,
        token: 'desk-token',
        records: 'data.tickets',
        paging: 'cursor',
        'paging.parameter': 'after',
        'paging.next': 'meta.next_cursor',
      };
      const since = () => requests.at(-1)!.query.get('since');
      return {
        tickets,
        since,
        ...(await inbox(server, source, { 'high.watermark.field': 'updated_at', ...dataset })),
      };
    }

    test('is followed by its watermark, and a late record arrives once', async () => {
      const { agent, tickets, since, ids } = await helpDesk({ destinations: 'db,files' });
      expect([await agent.run(), since()]).toEqual([[3, 3], null]);
      expect([await agent.run(), since()]).toEqual([[0, 0], '2026-01-31T10:25:00Z']);
      tickets.push(ticket(4, 28), ticket(5, 50));
      expect([await agent.run(), await agent.run(), since()]).toEqual([
        [2, 2],
        [0, 0],
        '2026-01-31T10:45:00Z',
      ]);
      expect([await ids(), agent.lines().length, agent.notices()]).toEqual([[1, 2, 3, 4, 5], 5, []]);
      expect((await agent.plan())[0]!.destinations[0]!.steps[0]).toContain('2026-01-31T10:45:00Z');
    });

    test('gets its zone back, also when the table keeps none', async () => {
      const { agent, db, tickets, since, ids } = await helpDesk();
      await db.sql('create table items (id int, updated_at timestamp)');
      await agent.run();
      tickets.push(ticket(4, 28));
      await agent.run();
      expect([since(), await ids()]).toEqual(['2026-01-31T10:25:00Z', [1, 2, 3, 4]]);
      expect(await db.sql('select max(updated_at), pg_typeof(max(updated_at)) from items')).toEqual([
        ['2026-01-31 10:30:00', 'timestamp without time zone'],
      ]);
    });

    test('is checked', async () => {
      const { agent } = await helpDesk();
      const { host, scenario } = await agent.host();
      const results = await checkConnections(host, [scenario], () =>
        Promise.reject(new Error('No secrets.')),
      );
      expect(results).toMatchObject([{ connection: 'file.source.drop', ok: true }, { ok: true }]);
    });

    test('starts from a watermark that the user sets', async () => {
      const { agent, since, ids } = await helpDesk();
      const { host, scenario } = await agent.host();
      await setPosition(host, scenario, { dataset: 'items' }, '2026-01-31 10:20:00+00');
      await agent.run();
      expect([since(), await ids()]).toEqual(['2026-01-31T10:20:00Z', [3]]);
    });

    test('gives each record once after a crash at any step', async () => {
      const { agent, tickets, ids } = await helpDesk();
      for (let step = 0, died = true; died; step++) {
        tickets.push(ticket(tickets.length + 1, 31 + step));
        const dying = dyingAt(step, agent);
        await agent.attempt(dying.host);
        died = dying.died();
        await agent.run();
        expect((await ids()).sort((a, b) => a - b)).toEqual(tickets.map(({ id }) => id));
      }
      expect(tickets.length).toBeGreaterThan(6);
    });

    test('with no watermark, loads an answer only when it differs from the last', async () => {
      let body = csv(1);
      const { origin } = await webService(() => ({ body, headers: { 'content-type': 'text/csv' } }));
      const { agent, ids, copies } = await inbox(
        server,
        { url: `${origin}/export` },
        { destinations: 'db,files' },
      );
      await agent.run();
      await agent.run();
      body = csv(2);
      await agent.run();
      expect([await ids(), Object.values(copies())]).toEqual([
        [1, 2],
        [csv(1), csv(2)],
      ]);
    });

    test('as a destination, gets the rest of a load after a fault, with no warning of the parts that it has', async () => {
      let posts = 0;
      const { origin, requests } = await webService(() => ({ status: ++posts === 2 ? 500 : 200 }));
      const hook = `destination.hook.url=${origin}\nformat.max.rows.in.file=1\n`;
      const setup = `${ITEMS}; insert into items values (1), (2)`;
      const settings = { destinations: 'hook', delta: undefined, 'high.watermark.field': undefined };
      const { agent } = await shop(server, setup, settings, hook);
      expect(await agent.run({ retryDelaysMs: [0] })).toEqual([2]);
      expect(requests.map(({ body }) => /\d/.exec(body.toString())![0])).toEqual(['1', '2', '2']);
      expect(agent.notices()).toEqual([]);
    });

    test('as a destination, gets each file under one key after a crash at any step', async () => {
      const { origin, requests } = await webService(() => ({}));
      const { agent, drop } = await inbox(
        server,
        {},
        { destinations: 'hook' },
        `destination.hook.url=${origin}\n`,
      );
      let repeats = 0;
      for (let step = 0, died = true; died; step++) {
        drop('a.csv', csv(step), step);
        const dying = dyingAt(step, agent);
        await agent.attempt(dying.host);
        died = dying.died();
        await agent.run();
        const posts = requests
          .splice(0)
          .map(({ headers, body }) => `${String(headers['idempotency-key'])} ${body.toString()}`);
        expect([...new Set(posts)]).toEqual([expect.stringContaining(csv(step))]);
        repeats += posts.length - 1;
      }
      expect(repeats).toBe(1);
      const { host } = await agent.host();
      expect([await host.state.list('s', ['store']), await host.state.listBlobs('s', 'store-')]).toEqual([
        [],
        [],
      ]);
    });
  });
});
