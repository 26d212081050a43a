import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import { datasetKeys } from '../support/agent.ts';
import { steppedHost } from '../support/crash.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith, freePort } from '../support/servers.ts';
import { ITEMS, range, shop } from './shop.ts';

const rows = (count: number) =>
  `${ITEMS}; insert into items select i, repeat('x', 100), '2025-01-06' from generate_series(1, ${count}) i`;

describeWith([needsPostgres], 'runs', () => {
  const server = usePostgres();

  it('skips a dataset that has only full, until always.full, --full or a reset', async () => {
    const { agent } = await shop(server, rows(2), { delta: undefined, destinations: 'files' });
    expect(await agent.run()).toEqual([2]);
    expect((await agent.attempt()).loads[0]).toMatchObject({
      status: 'skipped',
      message: expect.stringContaining('always.full'),
    });
    expect(await agent.run({}, { full: true })).toEqual([2]);
    await agent.edit({ dataset: 'ITEMS', loaded: false });
    expect(await agent.run()).toEqual([2]);
    agent.properties += 'scenario.s.items.always.full=true';
    expect(await agent.run()).toEqual([2]);
  });

  it('touches no destination for an empty extract, unless empty.datasets is set', async () => {
    const { agent, tables } = await shop(server, ITEMS, { 'after.sql': 'create table hooked ()' });
    await agent.run();
    expect([agent.files(), await tables()]).toEqual([[], []]);
    agent.properties += 'scenario.s.emptydatasets=true';
    await agent.run();
    expect(await tables()).toEqual(['hooked', 'integration_agent_receipts', 'items']);
    expect(readFileSync(join(agent.home, 'out', agent.files()[0]!), 'utf8').trim()).toBe('id,note,changed');
  });

  it('writes parts of which only the last is short, in the order of their names', async () => {
    const more = 'format.max.rows.in.file=2500\ndestination.files.zip.ext=gz\n';
    const { source, agent } = await shop(server, rows(5000), { destinations: 'files' }, more);
    await agent.run({ now: () => 5 });
    await source.sql(`insert into items select i, 'a', '2025-02-01' from generate_series(5001, 7501) i`);
    await agent.run({ now: () => 1 });
    // The time of a load of several parts is put off by under a second, to a value that tells its writer.
    expect(agent.files().map((name) => name.replace(/_\w{8}_/, ' '))).toEqual([
      'ITEMS_0000000000037 000001.csv.gz',
      'ITEMS_0000000000037 000002.csv.gz',
      'ITEMS_0000000001034 000001.csv.gz',
      'ITEMS_0000000001034 000002.csv.gz',
    ]);
    expect(agent.lines().map((line) => parseInt(line))).toEqual(range(1, 7501));
  });

  it('lets a failed destination catch up alone, and gives a new one the full extract', async () => {
    const { source, copy, agent, ids, fileIds } = await shop(server, rows(1));
    const reads = () =>
      agent.events.flatMap((event) =>
        event.type === 'started' ? `${event.query} ${event.destinations.join()}` : [],
      );
    await agent.run();
    await copy.sql('alter table items add constraint small check (id < 2)');
    await source.sql(`insert into items values (2, 'a', '2025-02-01')`);
    expect(await agent.failure()).toMatchObject({
      destination: 'db',
      failedAt: 'destination',
      watermark: '2025-01-06 00:00:00',
    });
    await copy.sql('alter table items drop constraint small');
    agent.properties +=
      'destination.new.transport=file\ndestination.new.url=new\nscenario.s.items.destinations=db,files,new';
    expect(await agent.run()).toEqual([1, 0, 2]);
    expect(reads()).toEqual(['delta db', 'delta files', 'full new']);
    await agent.run();
    expect(reads()).toEqual(['delta db,files,new']);
    expect([await ids(), fileIds()]).toEqual([
      [1, 2],
      [1, 2],
    ]);
  });

  it('holds back later ranks after a failure, but not its own', async () => {
    const dataset = (name: string, rank?: number) =>
      datasetKeys(name, { full: 'select 1 a', destinations: 'files', rank });
    const more = dataset('unranked') + dataset('later', 10) + dataset('same', 2) + dataset('first', 1);
    const { agent } = await shop(
      server,
      ITEMS,
      { rank: 2, full: 'select broken', destinations: 'files' },
      more,
    );
    const { loads } = await agent.attempt();
    expect(loads.map(({ dataset, status }) => `${dataset} ${status}`)).toEqual([
      'FIRST loaded',
      'ITEMS failed',
      'SAME loaded',
      'LATER skipped',
      'UNRANKED skipped',
    ]);
  });

  it.each([
    ['max.parallel=2', 2],
    ['parallel=false', 1],
  ])('keeps to %s', async (setting, most) => {
    const more = range(1, 4).map((n) => datasetKeys(`d${n}`, { full: 'select 1 a', destinations: 'files' }));
    const { agent } = await shop(server, ITEMS, {}, `${more.join('')}scenario.s.${setting}`);
    await agent.run();
    let running = 0;
    const levels = agent.events.map(
      ({ type }) => (running += Number(type === 'started') - Number(type === 'finished')),
    );
    expect(Math.max(...levels)).toBe(most);
  });

  it('gives one run for two at once, and for a trigger that comes twice', async () => {
    const { agent, ids } = await shop(server, rows(3), { 'always.full': true });
    const { state } = (await agent.host()).host;
    let second: ReturnType<typeof agent.attempt> | undefined;
    await agent.run(
      steppedHost(state, async () => {
        await (second ??= agent.attempt());
      }),
      { runId: 'noon' },
    );
    expect(await second).toMatchObject({ status: 'busy', message: expect.stringMatching(/already running/) });
    expect((await agent.attempt({}, { runId: 'noon' })).status).toBe('duplicate');
    expect(await ids()).toEqual([1, 2, 3]);
  });

  it('rolls back and cleans up when it is cancelled', async () => {
    const { agent, tables, ids } = await shop(server, rows(30_000));
    const stop = new AbortController();
    const emit = (event: { type: string; rows?: number }) => {
      if (event.rows! > 20_000) stop.abort();
    };
    const { status, loads } = await agent.attempt({ signal: stop.signal, emit });
    expect([status, ...loads.map((load) => load.status)]).toEqual(['cancelled', 'cancelled', 'cancelled']);
    expect(agent.files()).toEqual([]);
    expect(await tables()).not.toContain('items');
    expect(await agent.run()).toEqual([30_000, 30_000]);
    expect(await ids()).toHaveLength(30_000);
  });

  it.each(['batch', 'before commit', 'after commit'])(
    'tries again when the server restarts at "%s"',
    async (when) => {
      const { copy, agent, fileIds } = await shop(server, rows(30_000), { 'always.full': true });
      const { state } = (await agent.host()).host;
      let restarted = false;
      const host = steppedHost(state, (step) => {
        if (step !== when || restarted) return;
        restarted = true;
        server.restart();
      });
      expect(await agent.run({ ...host, retryDelaysMs: [0, 0] })).toEqual([30_000, 30_000]);
      expect(fileIds()).toHaveLength(30_000);
      expect(await (await copy.session())('select count(*) from items')).toEqual([['30000']]);
    },
  );

  it('tells of each new try once, though the source fails for two destinations', async () => {
    const { agent } = await shop(server, rows(1));
    agent.properties += `source.url=jdbc:postgresql://127.0.0.1:${await freePort()}/shop`;
    const { loads } = await agent.attempt({ retryDelaysMs: [0, 1] });
    expect(loads.map(({ status }) => status)).toEqual(['failed', 'failed']);
    expect(agent.events.filter(({ type }) => type === 'retry')).toHaveLength(2);
  });

  it("follows a user's edit of the metrics file", async () => {
    const { agent } = await shop(server, rows(2), { destinations: 'files' });
    const sheet = join(agent.home, 'data/s/metrics/metrics_s.csv');
    await agent.run();
    writeFileSync(sheet, readFileSync(sheet, 'utf8').replace(/^ITEMS.*\r?\n/m, ''));
    expect(await agent.run()).toEqual([2]);
    expect(await agent.run()).toEqual([0]);

    const kept = readFileSync(sheet, 'utf8');
    rmSync(join(agent.home, 'data/s'), { recursive: true });
    mkdirSync(dirname(sheet), { recursive: true });
    writeFileSync(sheet, kept);
    expect(await agent.run()).toEqual([0]);
  });
});
