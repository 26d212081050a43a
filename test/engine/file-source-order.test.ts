import { readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { KEPT_ASIDE_MS } from '../../lib/engine/file-source/aside.ts';
import { keys } from '../../lib/state/records.ts';
import type { Lease } from '../../lib/state/store.ts';
import type { TestAgent } from '../support/agent.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { inbox } from './file-source-support.ts';

const csv = (...rows: string[]) => `id,note\n${rows.map((row) => `${row}\n`).join('')}`;
const message = async (agent: TestAgent) => (await agent.failure()).message;

describeWith([needsPostgres], 'a file source', () => {
  const server = usePostgres();

  async function box(source = {}, dataset = {}) {
    const made = await inbox(server, source, dataset);
    await made.db.sql('create table items (id int primary key, note varchar(20))');
    const rows = async () => (await made.db.sql('select * from items order by id')).map((row) => row.join());
    return { ...made, rows };
  }

  describe('with dates in its names', () => {
    test.each(['merge', 'replace'])('loads by date and not by time, with action=%s', async (action) => {
      const { agent, drop, rows } = await box({}, { action });
      for (const day of [1, 2, 3]) drop(`s_2026-01-0${day}.csv`, csv(`1,${day}`), 9 - day);
      await agent.run();
      expect(await rows()).toEqual(['1,3']);
      drop('s_2026-01-04.csv', csv('1,4'), 1);
      await agent.run();
      expect(await rows()).toEqual(['1,4']);
    });

    test('loads the later days again after one that is corrected', async () => {
      const { agent, drop, rows } = await box({ action: 'copy' }, { action: 'merge' });
      drop('20260101.csv', csv('1,old', '2,typo'), 1);
      drop('20260102.csv', csv('1,new'), 2);
      await agent.run();
      drop('20260101.csv', csv('1,old', '2,right'), 3);
      expect([await agent.run(), await agent.run(), await rows()]).toEqual([[3], [0], ['1,new', '2,right']]);
    });
  });

  describe('whose bad file is taken away', () => {
    async function failed(bad = 's_0102.csv') {
      const made = await box({}, { action: 'merge' });
      const path = made.drop(bad, csv('x,tue'), 1);
      made.drop('s_0103.csv', csv('1,wed'), 2);
      await made.agent.failure();
      rmSync(path);
      return made;
    }

    test.each([
      ['s_0102_fixed.csv', '1,wed'],
      ['s_0104.csv', '1,next'],
    ])('gives its place only to a correction: %s', async (name, row) => {
      const { agent, drop, rows } = await failed();
      drop(name, csv('1,next'), 3);
      await agent.run();
      expect(await rows()).toEqual([row]);
    });

    test('stops each run if it comes back after the later ones have gone', async () => {
      const { agent, drop, rows } = await failed();
      await agent.run();
      const path = drop('s_0102.csv', csv('1,tue'), 3);
      await agent.failure();
      expect(await message(agent)).toMatch(/older than s_0103\.csv.* word in front of its name/);
      rmSync(path);
      drop('late_s_0102.csv', csv('1,tue'), 3);
      await agent.run();
      expect(await rows()).toEqual(['1,tue']);
    });

    test('takes the next file of a name with no number as new', async () => {
      const { agent, drop, rows } = await failed('east.csv');
      await agent.run();
      drop('east.csv', csv('1,thu'), 3);
      await agent.run();
      expect(await rows()).toEqual(['1,thu']);
    });
  });

  describe('whose writer opens its file again after it was moved', () => {
    test.each([
      ['replace', 'id,note\n1,a\n', '2,b\n', 'whose rows it would remove', ['1,a', '2,b']],
      ['merge', 'id,note\n1,1', '23\n', 'cut short', ['1,123']],
      ['insert', 'id,note\n1,Ro', 'me\n2,Oslo\n', 'cut short', ['1,Rome', '2,Oslo']],
    ])('stops with action=%s until the two are joined', async (action, start, rest, harm, expected) => {
      const { agent, db, drop, rows } = await box({ settle: '1ms' }, { action });
      if (action === 'insert') await db.sql("insert into items values (9, 'other')");
      drop('a.csv', start);
      await agent.run();
      const aside = join(agent.home, 'in', agent.files('in')[0]!);
      drop('a.csv', rest);
      await agent.failure({ now: () => Date.now() + KEPT_ASIDE_MS + 1000 });
      expect(await message(agent)).toMatch(new RegExp(`a\\.csv has no header.*${harm}`));
      if (action === 'insert') await db.sql('delete from items where id = 1');
      drop('a.csv', readFileSync(aside, 'utf8') + rest);
      await agent.run();
      expect((await rows()).filter((row) => row !== '9,other')).toEqual(expected);
    });

    test.each([
      ['whole rows', 'id,note\n1,a\n', '2,b\n'],
      ['a file with a header', 'id,note\n1,a', 'note,id\nb,2'],
      ['files that never have a header', '1,a', '2,b'],
    ])('appends %s', async (_, first, second) => {
      const { agent, drop, rows } = await box({ settle: '1ms' });
      for (const content of [first, second]) {
        drop('a.csv', content);
        await agent.run();
      }
      expect(await rows()).toEqual(['1,a', '2,b']);
    });
  });

  test('with replace.with=all stops a part that comes after the earlier ones were moved', async () => {
    const { agent, drop, rows } = await box({ 'replace.with': 'all' }, { action: 'replace' });
    drop('part-0.csv', csv('1,a'), 1);
    await agent.run();
    drop('part-1.csv', csv('2,b'), 2);
    expect(await message(agent)).toContain('part-1.csv would remove the rows of part-0.csv');
    drop('part-0.csv', csv('1,a'), 1);
    await agent.run();
    expect(await rows()).toEqual(['1,a', '2,b']);
  });

  test('says that the table lacks rows if a last part comes after the others were moved', async () => {
    const { agent, drop, rows } = await box({}, { action: 'replace' });
    const dropPart = (number: number) =>
      drop(`ITEMS_1700000000000_c4ca4238_00000${number}.csv`, csv(`${number},a`), 1);
    dropPart(1);
    await agent.run();
    dropPart(2);
    expect(await message(agent)).toContain('the table lacks rows');
    dropPart(1);
    await agent.run();
    expect(await rows()).toEqual(['1,a', '2,a']);
  });

  describe('that an earlier release has read', () => {
    /** Drops the files, and stores what that release kept of them. */
    async function upgraded(action: string, files: Record<string, string>, held: string) {
      const made = await box({ action: 'copy' }, { action });
      await made.db.sql(`insert into items values ${held}`);
      const lease = (await (await made.agent.host()).host.state.acquire('s', 60_000)) as Lease;
      for (const [name, content] of Object.entries(files)) {
        made.drop(name, content, 1);
        const mark = `1700000060000 ${content.length}`;
        await lease.write([...keys.files('ITEMS', 'db'), name, mark], { name, mark, runId: 'old' });
      }
      const value = { loaded: true, extractedAt: { local: '2024-01-01 00:00:00' } };
      await lease.write(keys.position('ITEMS', 'db'), { revision: 1, generation: 'old', value });
      await lease.release();
      return made;
    }

    test('appends only the new rows of a file that grows', async () => {
      const { agent, drop, rows } = await upgraded('insert', { 'a.csv': csv('1,a') }, "(1, 'a')");
      await agent.run();
      drop('a.csv', csv('1,a', '2,b'), 2);
      await agent.run();
      expect(await rows()).toEqual(['1,a', '2,b']);
    });

    test('replaces the table once more if it got only the last part', async () => {
      const part = (number: number) => [
        `ITEMS_1700000000000_c4ca4238_00000${number}.csv`,
        csv(`${number},a`),
      ];
      const { agent, rows } = await upgraded('replace', Object.fromEntries([1, 2].map(part)), "(2, 'a')");
      expect([await agent.run(), await agent.run(), await rows()]).toEqual([[2], [0], ['1,a', '2,a']]);
    });
  });
});
