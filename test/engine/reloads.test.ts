import { mkdirSync, readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { FileStateStore } from '../../lib/state/file-store.ts';
import { newHome } from '../cli/command.ts';
import { datasetKeys, testAgent, type TestAgent } from '../support/agent.ts';
import { crashingHost } from '../support/crash.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { ITEMS, shop } from './shop.ts';

const FIVE = `${ITEMS}; insert into items select i, 'n', '2025-01-01'::date + i - 1 from generate_series(1, 5) i`;
const range = { from: '2025-01-02', to: '2025-01-04 00:00:00' };

describeWith([needsPostgres], 'ranges, dated folders and warnings of scans', () => {
  const server = usePostgres();

  describe('a range', () => {
    it.each([{}, { full: undefined }])(
      'is loaded again with both ends, and moves nothing: %j',
      async (settings) => {
        const { source, copy, agent, ids, fileIds } = await shop(server, FIVE, {
          action: 'merge',
          ...settings,
        });
        await agent.run();
        await copy.sql('delete from items where id > 1');
        await source.sql("insert into items values (6, 'n', '2025-01-06'), (7, 'n', '2025-01-07')");
        expect(await agent.run({}, { range })).toEqual([3, 3]);
        expect(await ids()).toEqual([1, 2, 3, 4]);
        expect(fileIds()).toEqual([1, 2, 2, 3, 3, 4, 4, 5]);
        expect(await agent.run({}, { range: { from: '2025-01-07' } })).toEqual([1, 1]);
        expect(await agent.run()).toEqual([2, 2]);
        expect(await agent.run()).toEqual([0, 0]);
      },
    );

    it('arrives once when its run is repeated after a crash', async () => {
      const { agent, ids } = await shop(server, FIVE, { destinations: 'db' });
      await agent.run();
      for (let step = 0, crashed = true; crashed; step++) {
        const crash = crashingHost(new FileStateStore(join(agent.home, 'data')), step);
        const options = { range: { to: '2025-01-01' }, runId: `run-${step}` };
        await agent.attempt(crash.host, options);
        crashed = crash.crashed();
        await agent.attempt({}, options);
        expect(await ids()).toHaveLength(6 + step);
      }
      expect(await agent.run()).toEqual([0]);
    });

    it('runs the hooks with the true watermark, and deletes nothing', async () => {
      const { agent, ids, column } = await shop(server, FIVE, {
        action: 'merge',
        destinations: 'db',
        deletes: 'hard',
        'deletes.max.percent': 100,
      });
      await agent.run();
      agent.properties +=
        'scenario.s.items.after.sql=create table mark as select {ITEMS_HIGH_WATERMARK} as at\n';
      await agent.run({}, { range });
      expect(await column('select at::text from mark')).toEqual(['2025-01-05 00:00:00']);
      expect(await ids()).toHaveLength(5);
    });

    it.each([
      [{ action: 'replace' }, 'action=replace would leave only that range'],
      [{ 'always.full': true, 'before.sql': 'truncate items' }, 'before.sql may remove rows'],
      [
        { 'before.sql': 'delete from items where changed >= {ITEMS_HIGH_WATERMARK}' },
        'before.sql may remove rows',
      ],
      [{ delta: undefined, 'high.watermark.field': undefined }, 'no high.watermark.field'],
    ])('is refused with %j', async (settings, reason) => {
      const { agent, ids } = await shop(server, FIVE, { destinations: 'db', ...settings });
      await agent.run();
      const message = expect.stringContaining(reason);
      expect((await agent.attempt({}, { range })).loads).toMatchObject([{ status: 'skipped', message }]);
      expect(await agent.failure({}, { range, datasets: ['items'] })).toMatchObject({ message });
      expect(await ids()).toHaveLength(5);
    });

    it('is planned and checked on the command line', async () => {
      const home = newHome((await shop(server, FIVE)).agent.properties);
      const { stdout } = await home.cli('plan', '--from', '2025-01-02', '--to', '2025-01-03');
      expect(stdout).toMatch(/>= '2025-01-02 00:00:00'.* <= '2025-01-03 00:00:00'/);
      expect(stdout).toContain('are added a second time');
      expect((await home.cli('run', '--from', "x'; --")).stdout).toContain(
        'is not a value of the timestamp column',
      );
      expect((await home.cli('run', '--from', '2025-02-01', '--to', '2025-01-01')).stdout).toContain(
        'Swap them',
      );
      expect((await home.cli('run', '--full', '--to', '2025-01-01')).status).toBe(2);
    });
  });

  describe('a dated folder', () => {
    const FOLDER = 'destination.files.folder=lake/t={TABLE}/{yyyy}/{MM}-{dd}\n';
    const at = (time: string) => ({ now: () => Date.parse(time) });
    const filesOf = ({ home }: TestAgent) =>
      readdirSync(join(home, 'out'), { recursive: true, encoding: 'utf8' }).filter((name) =>
        /\.(csv|part)$/.test(name),
      );

    it("is named after the table and the day in the agent's zone", async () => {
      const more = `${FOLDER}schedule.timezone=Asia/Tokyo\n`;
      const { agent } = await shop(server, FIVE, { destinations: 'files', table: '"../a/b"' }, more);
      expect((await agent.plan())[0]!.destinations[0]!.steps[0]).toMatch(
        /^write t=_._A_B\/\d{4}\/\d\d-\d\d\/ITEMS_/,
      );
      await agent.run(at('2030-12-31T16:00:00Z'));
      expect(filesOf(agent)).toEqual([expect.stringMatching(/^lake\/t=_._A_B\/2031\/01-01\/ITEMS_.*csv$/)]);
    });

    it('gets each file once, though midnight passes between a crash and the next run', async () => {
      const { properties } = (await shop(server, FIVE, { destinations: 'files' }, FOLDER)).agent;
      const days = new Set<string>();
      for (let step = 0, crashed = true; crashed; step++) {
        const agent = testAgent(properties);
        const crash = crashingHost(new FileStateStore(join(agent.home, 'data')), step);
        await agent.attempt({ ...crash.host, ...at('2030-01-01T23:59:59Z') });
        crashed = crash.crashed();
        await agent.run(at('2030-01-02T00:00:01Z'));
        expect(filesOf(agent)).toHaveLength(1);
        days.add(filesOf(agent)[0]!.split('/')[3]!);
      }
      expect([...days].sort()).toEqual(['01-01', '01-02']);
    });

    it('also takes files that are copied as they are', async () => {
      const agent = testAgent(
        `file.source.in.url=in/*.csv\ndestination.files.transport=file\ndestination.files.url=out\n${FOLDER}` +
          datasetKeys('raw', { source: 'in', destinations: 'files' }),
      );
      mkdirSync(join(agent.home, 'in'));
      writeFileSync(join(agent.home, 'in/a.csv'), 'id\n1\n');
      utimesSync(join(agent.home, 'in/a.csv'), 1, 1);
      await agent.run(at('2030-01-01T12:00:00Z'));
      expect(filesOf(agent)).toEqual(['lake/t=RAW/2030/01-01/a.csv']);
    });

    it('keeps the part before its first token as the place for which rights are needed', async () => {
      const destination = async (folder: string) => {
        const { scenario } = await testAgent(
          `source.url=pglite:db\ndestination.b.transport=s3\ndestination.b.url=bucket/base\ndestination.b.folder=${folder}\n` +
            datasetKeys('t', { full: 'select 1', destinations: 'b' }),
        ).host();
        return scenario.datasets[0]!.destinations[0];
      };
      expect(await destination('lake/y={yyyy}/x')).toMatchObject({
        location: { path: 'base/lake' },
        subfolder: 'y={yyyy}/x',
      });
      expect(await destination('{dd}')).toMatchObject({ location: { path: 'base' }, subfolder: '{dd}' });
      await expect(destination('{YYYY}')).rejects.toThrow('{YYYY} is not a token');
      await expect(destination('{dd}/../..')).rejects.toThrow('without . and ..');
    });
  });

  it('warns in a plan until the watermark column has an index', async () => {
    const query = 'select id, changed as at from items';
    const { source, agent } = await shop(server, `${FIVE}; create index on items (note, changed)`, {
      full: query,
      delta: `${query} where changed > {ITEMS_HIGH_WATERMARK}`,
      'high.watermark.field': 'at',
    });
    const [warning] = (await agent.plan())[0]!.warnings;
    expect(warning).toContain('scan the whole table');
    await source.sql(/CREATE INDEX.*/.exec(warning!)![0]);
    expect((await agent.plan())[0]!.warnings).toEqual([]);
  });
});
