import {
  appendFileSync,
  chmodSync,
  closeSync,
  openSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  statSync,
  writeSync,
} from 'node:fs';
import { join } from 'node:path';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { describe, expect, test } from 'vitest';
import type { FileSource } from '../../lib/config/model.ts';
import { KEPT_ASIDE_MS } from '../../lib/engine/file-source/aside.ts';
import { FILES_A_PAGE, History, newHistory, PAGES_KEPT } from '../../lib/engine/file-source/history.ts';
import { setPosition } from '../../lib/engine/position-commands.ts';
import { keys, type FileHistory } from '../../lib/state/records.ts';
import type { Lease } from '../../lib/state/store.ts';
import { put } from '../stores/contract.ts';
import { open } from '../stores/support.ts';
import { datasetKeys, testAgent, type TestAgent } from '../support/agent.ts';
import { needsMariaDb, useMariaDb } from '../support/mariadb.ts';
import { needsMoto, useMoto } from '../support/moto.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { needsSshd, useSshd } from '../support/sshd.ts';
import { needsVsftpd, useVsftpd } from '../support/vsftpd.ts';
import { webService } from '../support/web-service.ts';
import { dyingAt, inbox, withStores } from './file-source-support.ts';

const csv = (...rows: string[]) => `id,note\n${rows.map((row) => `${row}\n`).join('')}`;
const ITEMS = 'create table items (id int primary key, note varchar(20))';
const later = () => ({ now: () => Date.now() + KEPT_ASIDE_MS + 1000 });
const message = async (agent: TestAgent) => (await agent.failure()).message;

/** A host that notes which files it reads. */
function watching() {
  const reads: string[] = [];
  const host = withStores((store) => ({
    read: (name, start) => (reads.push(name), store.read(name, start)),
  }));
  return { reads, host };
}

describe('two readers of one file', () => {
  const sources = (a: string, b: string, more = '') =>
    testAgent(
      `file.source.a.url=${a}\nfile.source.b.url=${b}\nfile.source.a.settle=0\ndestination.o.transport=file\ndestination.o.url=out\n` +
        `${datasetKeys('one', { source: 'a', destinations: 'o' })}scenario.t.two.source=b\nscenario.t.two.destinations=o\n${more}`,
    );

  test.each([
    ['in/*.csv', 'other/*', 'scenario.t.two.source=a'],
    ['in/*.csv', './in/', ''],
    ['in/a*.csv', 'in/*B.CSV', ''],
    ['in/a?.csv', 'in/a1.csv', 'file.source.b.action=copy'],
    ['in/*a*', 'in/*_a_*', ''],
    ['sftp://h/~/in/*', 'sftp://H:22/~/in/x*', ''],
    ['s3://b/in/*', 's3://b/in/x*', ''],
  ])('are refused if one moves it: %s and %s %s', async (a, b, more) => {
    await expect(sources(a, b, more).host()).rejects.toThrow(
      /two\.source: ONE of scenario s reads the same files.*file\.source\.a\.action=copy/i,
    );
  });

  test.each([
    ['in/*.csv', 'in/*.json', ''],
    ['in/orders_*', 'in/items_*', ''],
    ['in/*orders*', 'in/*items*', ''],
    ['in/*', 'in/sub/*', ''],
    ['in/*', 'in/*', 'file.source.a.action=copy\nfile.source.b.action=copy'],
  ])('are not assumed for %s and %s %s', async (a, b, more) => {
    expect((await sources(a, b, more).host()).host.config.scenarios).toHaveLength(2);
  });

  test('stop a run once a name matches both', async () => {
    const agent = sources('*orders*', '*items*');
    appendFileSync(join(agent.home, 'orders_items.csv'), csv());
    expect(await message(agent)).toMatch(/orders_items\.csv is also a file of TWO in scenario t/);
    expect(agent.files('.')).toContain('orders_items.csv');
  });
});

test('the history of files has a bounded size, and knows what it has dropped', async () => {
  const pages = new Map<string, any>();
  const lease = {
    write: async (key: string[], page: object) => void pages.set(key.join(), page),
    remove: async (key: string[]) => void pages.delete(key.join()),
  } as unknown as Lease;
  let stored = newHistory();
  const open = () => new History(stored, ['h'], async (key) => pages.get(key.join()));
  const file = (n: number) => ({ name: `${n}.csv`, mark: `${n} 9`, digest: `d${n}` });
  const history = open();
  const total = (PAGES_KEPT + 2) * FILES_A_PAGE + 5;
  for (let n = 1; n <= total; n++) history.add(file(n), Infinity);
  await history.save(lease, async (next: FileHistory) => void (stored = next));

  const again = open();
  expect(pages.size).toBe(PAGES_KEPT);
  expect(JSON.stringify([stored, ...pages.values()]).length).toBeLessThan(750_000);
  const known = async (n: number) =>
    (await again.namesakes(file(n))).some(({ hasDigest }) => hasDigest!(`d${n}`));
  expect(await Promise.all([2000, 2001, total].map(known))).toEqual([false, true, true]);
  expect([2000, 2001].map((time) => again.mayHaveForgotten(time))).toEqual([true, false]);
});

describeWith([needsPostgres], 'a file source', () => {
  const server = usePostgres();

  async function box(source = {}, dataset = {}, more = '', on: Parameters<typeof inbox>[0] = server) {
    const made = await inbox(on, source, dataset, more);
    await made.db.sql(ITEMS);
    const rows = async () =>
      (await made.db.sql('select id, note from items order by id')).map((row) => row.join());
    return { ...made, rows, path: (name: string) => join(made.agent.home, 'in', name) };
  }

  /** `reach` gives the keys by which the local folder is reached on one transport. */
  function onEveryTransport(reach: (folder: string) => Record<string, string | number>) {
    async function served(source: Record<string, string> = {}) {
      const made = await box(source);
      for (const [key, value] of Object.entries(reach(made.path(''))))
        made.agent.properties += `file.source.drop.${key}=${value}\n`;
      return made;
    }

    test('waits longer for a file that stops in the middle of a line', async () => {
      const { agent, drop, rows } = await served({ settle: '100ms' });
      const path = drop('a.csv', 'id,note\n2,12');
      const writer = withStores((store) => ({
        async *read(name, start) {
          yield* store.read(name, start);
          if (start === 10) appendFileSync(path, '345\n');
        },
      }));
      await agent.run(writer);
      expect(await rows()).toEqual(['2,12345']);
    });

    test('keeps a fresh file aside, fails if it grows, and removes it if it does not', async () => {
      const { agent, db, drop, rows, path } = await served({ settle: '1ms' });
      drop('a.csv', 'id,note\n2,12');
      await agent.run();
      const aside = path(agent.files('in')[0]!);
      appendFileSync(aside, '345\n');
      expect((await agent.failure(later())).message).toMatch(
        /a\.csv was loaded with 12 bytes.* kept as \.a\.csv\./,
      );
      await db.sql("update items set id = 1, note = 'other'");
      renameSync(aside, path('a.csv'));
      await agent.run();
      await agent.run();
      expect([await rows(), agent.files('in')]).toEqual([
        ['1,other', '2,12345'],
        [expect.stringMatching(/^\.a\.csv\./)],
      ]);
      await agent.run(later());
      expect(agent.files('in')).toEqual([]);
    });

    test('loads another file of the same name, time and size, and not the same file with a new time', async () => {
      const { agent, drop, rows } = await served();
      for (const [row, minute] of [
        ['1,a', 1],
        ['2,b', 1],
        ['1,a', 1],
        ['2,b', 5],
      ] as const) {
        drop('a.csv', csv(row), minute);
        await agent.run();
      }
      expect([await rows(), agent.files('in')]).toEqual([['1,a', '2,b'], []]);
    });

    test('does not remove a look-alike that has come since the load', async () => {
      const { agent, drop, rows } = await served();
      drop('a.csv', csv('1,a'), 1);
      drop('b.csv', csv('2,b'), 2);
      await agent.run(
        withStores((store) => ({
          read: (name) => (name === 'b.csv' && drop('a.csv', csv('3,c'), 1), store.read(name)),
        })),
      );
      await agent.run();
      expect([await rows(), agent.files('in')]).toEqual([['1,a', '2,b', '3,c'], []]);
    });
  }

  describe('on a disk', () => onEveryTransport(() => ({})));
  describeWith([needsSshd], 'over SFTP', () => {
    const sshd = useSshd();
    onEveryTransport((folder) => ({
      url: `sftp://127.0.0.1:${sshd.port}${folder}/*.csv`,
      userid: sshd.user,
      'private.key': sshd.privateKeyFile,
    }));
  });
  describeWith([needsVsftpd], 'over FTP', () => {
    const ftp = useVsftpd();
    onEveryTransport((folder) => ({
      url: `ftp://127.0.0.1:${ftp.port}${folder}/*.csv`,
      password: ftp.password,
    }));

    describe('that forbids dot files', () => {
      const strict = useVsftpd('deny_file={.*,*/.*}');

      test('leaves a fresh file under its own name until it has held still', async () => {
        const { agent, drop, rows, path } = await box({ settle: '1ms', password: strict.password });
        agent.properties += `file.source.drop.url=ftp://127.0.0.1:${strict.port}${path('*.csv')}\n`;
        drop('a.csv', csv('1,a'));
        await agent.run();
        appendFileSync(path('a.csv'), '2,b\n');
        await agent.run();
        expect(agent.files('in')).toEqual(['a.csv']);
        await agent.run(later());
        expect([await rows(), agent.files('in')]).toEqual([['1,a', '2,b'], []]);
      });
    });
  });

  describeWith([needsMoto], 'on S3', () => {
    const moto = useMoto();

    test('tells files by their content, and removes a fresh one at once', async () => {
      await new S3Client({ forcePathStyle: true }).send(new CreateBucketCommand({ Bucket: 'drop' }));
      const { agent, rows } = await box({
        url: 's3://drop/in/*.csv',
        endpoint: moto.endpoint,
        settle: '1ms',
      });
      const store = await open(((await agent.host()).scenario.datasets[0]!.source as FileSource).location);
      for (const row of ['1,a', '2,b', '2,b']) {
        await put(store, 'a.csv', csv(row));
        await agent.run();
      }
      expect([await rows(), await store.list(() => true)]).toEqual([['1,a', '2,b'], []]);
    });
  });

  test.skipIf(process.platform !== 'linux')('leaves a file that a writer has open, however old', async () => {
    const { agent, drop, rows } = await box();
    const path = drop('a.csv', 'id,note\n2,12', 1);
    const [writer, reader] = [openSync(path, 'a'), openSync(path, 'r')];
    expect([await agent.run(), agent.files('in')]).toEqual([[0], ['a.csv']]);
    writeSync(writer, '345\n');
    closeSync(writer);
    await agent.run();
    closeSync(reader);
    expect([await rows(), agent.files('in')]).toEqual([['2,12345'], []]);
  });

  describe('with action=copy', () => {
    test('reads a file only when it may have changed, and loads it only if it has', async () => {
      const { agent, drop, rows, path } = await box({ action: 'copy' });
      const { reads, host } = watching();
      const run = async () => [(await agent.run(host))[0], reads.splice(0).length];
      drop('a.csv', csv('1,a'), 1);
      expect([await run(), await run()]).toEqual([
        [1, 1],
        [0, 0],
      ]);
      drop('a.csv', csv('1,a'), 2);
      expect([await run(), await run()]).toEqual([
        [0, 1],
        [0, 0],
      ]);
      chmodSync(path('a.csv'), 0o600);
      expect(await run()).toEqual([0, 1]);
      drop('a.csv', csv('2,b'), 2);
      await agent.run();
      expect(await rows()).toEqual(['1,a', '2,b']);
    });

    test('appends only the new rows of a file that has grown, and stops if a row was cut', async () => {
      const { agent, drop, rows } = await box({ action: 'copy' });
      const path = drop('a.csv', csv('1,a'));
      await agent.run();
      appendFileSync(path, '2,12');
      await agent.run();
      expect(await rows()).toEqual(['1,a', '2,12']);
      appendFileSync(path, '345\n');
      expect(await message(agent)).toMatch(/a\.csv was loaded with 16 bytes .* last row was cut short/);
    });

    test('knows the content of files that were marked as seen', async () => {
      const { agent, drop } = await box({ action: 'copy' });
      drop('a.csv', csv('1,a'), 1);
      const { host, scenario } = await agent.host();
      await setPosition(host, scenario, { dataset: 'items' }, 'seen');
      await agent.run();
      drop('a.csv', csv('1,a'), 2);
      expect(await agent.run()).toEqual([0]);
    });
  });

  test('takes in the records of single files that an earlier release kept, and clears them away', async () => {
    const { agent, drop, rows } = await box();
    const { state } = (await agent.host()).host;
    const lease = (await state.acquire('s', 60_000)) as Lease;
    const mark = `1700000060000 ${csv('1,a').length}`;
    for (const name of Array.from({ length: 120 }, (_, at) => `${at}.csv`))
      await lease.write([...keys.files('ITEMS', 'db'), name, mark], { name, mark, runId: 'old' });
    const value = { loaded: true, extractedAt: { local: '2024-01-01 00:00:00' } };
    await lease.write(keys.position('ITEMS', 'db'), { revision: 1, generation: 'old', value });
    await lease.release();

    drop('new.csv', csv('1,a'), 1);
    await agent.run();
    expect(await state.list('s', ['file'])).toEqual([]);
    const all = readdirSync(join(agent.home, 'data'), { recursive: true, encoding: 'utf8' });
    expect(all.length).toBeLessThan(25);
    expect(
      all.reduce(
        (sum, name) => sum + (name.endsWith('.json') ? statSync(join(agent.home, 'data', name)).size : 0),
        0,
      ),
    ).toBeLessThan(10_000);

    const path = drop('7.csv', csv('2,b'), 1);
    expect(await message(agent)).toMatch(/7\.csv has the name, time and size .* rename it/);
    renameSync(path, path.replace('7.csv', 'other.csv'));
    await agent.run();
    expect([await rows(), agent.files('in')]).toEqual([['1,a', '2,b'], []]);
  });

  /** The parts of one snapshot, as the agent writes them. */
  async function snapshot(query: string, more: Record<string, string | number> = {}, ageMs = 0) {
    const source = await server.createDatabase();
    await source.sql(`${ITEMS}; insert into items select i, 'n' from generate_series(1, 6) i`);
    const writer = testAgent(
      `${source.properties('source')}destination.o.transport=file\ndestination.o.url=out\nformat.max.rows.in.file=2\n` +
        datasetKeys('items', { full: query, destinations: 'o', ...more }),
    );
    await writer.run({ now: () => Date.now() - ageMs });
    return writer.files().map((name) => [name, readFileSync(join(writer.home, 'out', name))] as const);
  }

  function onEveryEngine(on: () => Parameters<typeof inbox>[0]) {
    test('holds later files back behind one that fails, which keeps its place when it is corrected', async () => {
      const { agent, drop, rows } = await box({}, { action: 'merge' }, '', on());
      drop('mon.csv', csv('1,mon', 'x,mon'), 1);
      drop('tue.csv', csv('1,tue'), 2);
      expect(await message(agent)).toMatch(/mon\.csv, line 3.*\nThat holds back 1 later file/);
      expect(await rows()).toEqual([]);
      drop('mon.csv', csv('1,mon', '2,mon'), 9);
      await agent.run();
      expect([await rows(), agent.files('in')]).toEqual([['1,tue', '2,mon'], []]);
    });

    test('lets a late file add rows, and not put old values over those of a moved file', async () => {
      const { agent, drop, rows } = await box({}, { action: 'merge' }, '', on());
      drop('wed.csv', csv('1,wed'), 3);
      await agent.run();
      drop('mon.csv', csv('2,mon'), 1);
      drop('tue.csv', csv('3,tue', '1,tue'), 2);
      expect(await message(agent)).toMatch(/^tue\.csv is older than wed\.csv.* new modified time/);
      expect(await rows()).toEqual(['1,wed', '2,mon']);
      drop('tue.csv', csv('3,tue', '1,tue'), 4);
      await agent.run();
      expect(await rows()).toEqual(['1,tue', '2,mon', '3,tue']);
    });

    test('replaces a table by all parts of a snapshot, and by none while one is missing', async () => {
      const { agent, db, drop, rows, path } = await box({}, { action: 'replace' }, '', on());
      await db.sql("insert into items values (9, 'old')");
      const parts = await snapshot('select * from items');
      for (const [missing] of parts) {
        for (const [name, bytes] of parts) drop(name, bytes);
        rmSync(path(missing));
        expect(await message(agent)).toContain(`${missing} is missing`);
      }
      expect(await rows()).toEqual(['9,old']);
      drop(...parts[2]!);
      expect([await agent.run(), (await rows()).length, agent.files('in')]).toEqual([[6], 6, []]);
    });

    test.each(['drop table items', 'delete from items'])(
      'loads copied files again after "%s"',
      async (statement) => {
        const { agent, db, drop, rows } = await box({ action: 'copy' }, {}, '', on());
        drop('a.csv', csv('1,a'), 1);
        await agent.run();
        await db.sql(statement);
        expect([await agent.run(), await agent.run()]).toEqual([[1], [0]]);
        await db.sql(statement);
        drop('b.csv', csv('2,b'), 2);
        await agent.run();
        expect(await rows()).toEqual(['1,a', '2,b']);
      },
    );
  }

  describe('into PostgreSQL', () => onEveryEngine(() => server));
  describeWith([needsMariaDb], 'into MariaDB', () => {
    const mariadb = useMariaDb();
    onEveryEngine(() => mariadb);
  });

  test('merges the later files again after one that comes late, if they are still there', async () => {
    const { agent, drop, rows } = await box({ action: 'copy' }, { action: 'merge' });
    drop('tue.csv', csv('1,tue'), 2);
    await agent.run();
    drop('mon.csv', csv('1,mon', '2,mon'), 1);
    expect([await agent.run(), await agent.run(), await rows()]).toEqual([[3], [0], ['1,tue', '2,mon']]);
  });

  test('follows a merged file that goes back to an earlier content, and not an old file that is sent again', async () => {
    const { agent, drop, rows } = await box({}, { action: 'merge' });
    const files = [
      ['mon', 'old'],
      ['day', 'open'],
      ['day', 'closed'],
      ['day', 'open'],
      ['mon', 'old'],
    ];
    for (const [minute, [name, note]] of files.entries()) {
      drop(`${name}.csv`, csv(`1,${note}`), minute);
      await agent.run();
    }
    expect(await rows()).toEqual(['1,open']);
  });

  describe('with action=replace', () => {
    test('takes the chunks of a long extract as one snapshot, and the newest of two snapshots', async () => {
      const { agent, drop, rows } = await box({}, { action: 'replace' });
      const older = await snapshot('select id + 10 as id, note from items', {}, 60_000);
      const chunks = await snapshot('select * from items', { 'chunk.rows': 2 });
      expect(new Set(chunks.map(([name]) => name.split('_')[1])).size).toBeGreaterThan(1);
      for (const [name, bytes] of [...older, ...chunks]) drop(name, bytes);
      await agent.run();
      expect(await rows()).toEqual(['1,n', '2,n', '3,n', '4,n', '5,n', '6,n']);
    });

    test('has all parts after a crash at any step', async () => {
      const { agent, drop, rows } = await box({}, { action: 'replace' });
      for (let step = 0, died = true; died; step++) {
        for (const part of [1, 2])
          drop(`ITEMS_${1767225600000 + step}_c4ca4238_00000${part}.csv`, csv(`${part},${step}`));
        const dying = dyingAt(step, agent);
        await agent.attempt(dying.host);
        died = dying.died();
        await agent.run();
        expect([await rows(), agent.files('in')]).toEqual([[`1,${step}`, `2,${step}`], []]);
      }
    });

    test.each([
      ['all', ['1,e', '2,w']],
      ['newest', ['2,w']],
    ])('asks what several files are, and obeys replace.with=%s', async (choice, expected) => {
      const { agent, drop, rows } = await box({}, { action: 'replace' });
      drop('east.csv', csv('1,e'), 1);
      drop('west.csv', csv('2,w'), 2);
      expect(await message(agent)).toMatch(
        /west\.csv would remove the rows of east\.csv.*drop\.replace\.with=all/,
      );
      agent.properties += `file.source.drop.replace.with=${choice}\n`;
      await agent.run();
      expect(await rows()).toEqual(expected);
    });

    test('takes dated files for snapshots, and not a numbered part that comes alone', async () => {
      const { agent, drop, rows } = await box({}, { action: 'replace' });
      drop('stock_2026-01-01.csv', csv('1,a'), 1);
      drop('stock_2026-01-02.csv', csv('2,b'), 1);
      await agent.run();
      expect(await rows()).toEqual(['2,b']);
      drop('part-0.csv', csv('3,c'), 2);
      await agent.run();
      drop('part-1.csv', csv('4,d'), 3);
      expect(await message(agent)).toContain('part-1.csv would remove the rows of part-0.csv');
    });
  });

  describe('whose table has lost its rows', () => {
    test('stops if the files were moved, unless a hook took the rows', async () => {
      const { agent, db, drop, rows } = await box({}, { 'after.sql': 'delete from items where id = 1' });
      for (const id of [1, 2]) {
        drop(`${id}.csv`, csv(`${id},a`), id);
        await agent.run();
      }
      await db.sql('truncate items');
      drop('3.csv', csv('3,a'), 3);
      expect(await message(agent)).toMatch(/items is empty.*reconcile=false/);
      expect([await rows(), agent.files('in')]).toEqual([[], ['3.csv']]);
    });

    test('stops if some of the copied files have gone', async () => {
      const { agent, db, drop } = await box({ action: 'copy' });
      const path = drop('a.csv', csv('1,a'), 1);
      drop('b.csv', csv('2,b'), 2);
      await agent.run();
      rmSync(path);
      await db.sql('truncate items');
      expect(await message(agent)).toContain('Their files have left the source');
    });

    test.each(['merge', 'insert'])(
      'notices another database that has rows, with action=%s',
      async (action) => {
        const { agent, drop } = await box({ action: 'copy' }, { action });
        drop('a.csv', csv('1,a'), 1);
        await agent.run();
        const other = await server.createDatabase();
        await other.sql(`${ITEMS}; insert into items values (9, 'own')`);
        agent.properties += other.properties('destination.db');
        drop('b.csv', csv('2,b'), 2);
        if (action === 'insert') {
          expect(await message(agent)).toMatch(/is another one.* Empty the table/);
          await other.sql('truncate items');
        }
        await agent.run();
        expect(await other.sql('select id from items where id < 9 order by 1')).toEqual([['1'], ['2']]);
      },
    );
  });

  describe('on the web', () => {
    const record = (id: number, hour = id) => ({ id, at: `2026-01-31T${10 + hour}:00:00Z` });

    /** Gives two records a page, by offset. `between` runs once, before the second request. */
    async function listing(between: (records: ReturnType<typeof record>[]) => unknown = () => {}) {
      const records = [1, 2, 3, 4, 5].map((id) => record(id));
      const { origin, requests } = await webService(({ query }) => {
        if (requests.length === 2) between(records);
        const from = Number(query.get('offset'));
        return { body: records.filter(({ at }) => at > (query.get('since') ?? '')).slice(from, from + 2) };
      });
      const made = await inbox(
        server,
        { url: `${origin}/?since={ITEMS_HIGH_WATERMARK}`, paging: 'offset' },
        { 'high.watermark.field': 'at' },
      );
      return { ...made, sorted: async () => (await made.ids()).sort((a, b) => a - b) };
    }

    test.each([
      ['leaves', (records: object[]) => records.shift()],
      ['joins', (records: object[]) => records.unshift(record(0))],
    ])('gives each other record once when one %s the list between two pages', async (_, between) => {
      const { agent, sorted } = await listing(between);
      await agent.run();
      expect(await sorted()).toEqual([1, 2, 3, 4, 5]);
    });

    test('looks back behind the time of the last read, and gives each record once', async () => {
      const records: { id: number; at: string }[] = [];
      const { origin } = await webService(({ query }) => ({
        body: records.filter(({ at }) => Date.parse(at) > Date.parse(query.get('since') ?? '2000')),
      }));
      const { agent, ids } = await inbox(server, { url: `${origin}/?since={ITEMS_LAST_TIMESTAMP}` });
      for (const [id, at, now] of [
        [1, '10:00', '10:01'],
        [2, '09:59', '10:02'],
        [3, '10:01', '10:03'],
        [4, '10:00', '15:00'],
        [5, '14:58', '15:01'],
      ] as const) {
        records.push({ id, at: `2026-01-31T${at}:00Z` });
        await agent.run({ now: () => Date.parse(`2026-01-31T${now}:00Z`) });
      }
      expect(await ids()).toEqual([1, 2, 3, 4, 5]);
    });

    test('asks for everything again if the table was emptied', async () => {
      const { agent, db, sorted } = await listing();
      await agent.run();
      await db.sql('truncate items');
      await agent.run();
      expect(await sorted()).toEqual([1, 2, 3, 4, 5]);
    });

    test.each([
      [{ body: { data: [record(1)], next_cursor: 'b' } }, {}, 'field next_cursor'],
      [{ body: { data: [record(1)], total: 2 } }, { records: 'data' }, 'field total'],
      [{ body: [record(1)], headers: { link: '</2>; rel="next"' } }, {}, 'Link header'],
    ])('stops at a first page when no paging is set: %j', async (answer, source, sign) => {
      const { origin } = await webService(() => answer);
      const { agent } = await inbox(server, { url: origin, ...source });
      expect(await message(agent)).toContain(`only a first page: its ${sign}`);
      agent.properties += 'file.source.drop.paging=none\n';
      expect(await agent.run()).toEqual([1]);
    });
  });
});
