import { expect, it } from 'vitest';
import { openDatabase } from '../../lib/databases/registry.ts';
import type { Host, RunReport } from '../../lib/engine/host.ts';
import { continueRun, runScenario, runSlice } from '../../lib/engine/run.ts';
import { openStore } from '../../lib/stores/registry.ts';
import type { TestAgent } from '../support/agent.ts';
import { steppedHost } from '../support/crash.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { ITEMS, range, shop } from './shop.ts';

const rows = (count: number) =>
  `${ITEMS}; insert into items select i, repeat('x', 100), timestamp '2025-01-06' + i * interval '1 min'
   from generate_series(1, ${count}) i`;

/** A worker with an hour to live, on a clock that moves a minute for each 1,000 rows read. */
function slowWorker(): Partial<Host> {
  let now = Date.now();
  let read = 0;
  return {
    now: () => now,
    deadline: now + 3_600_000,
    oneChunkMs: Infinity,
    spreadsSlices: true,
    emit(event) {
      if (event.type !== 'progress') return;
      now += (event.rows - read) * 60;
      read = event.rows;
    },
  };
}

/** Does what the state machine does. */
async function runOnWorkers(agent: TestAgent, between?: () => Promise<unknown>) {
  let workers = 0;
  const next = async () => {
    expect(++workers).toBeLessThan(40);
    const { host, scenario } = await agent.host(slowWorker());
    return [host, scenario] as const;
  };
  let report: RunReport = await runScenario(...(await next()));
  while (report.handOver) {
    const { leaseToken, slices } = report.handOver;
    await between?.();
    await Promise.all(
      slices.map(async (work) => {
        while (!(await runSlice(...(await next()), leaseToken, work)).finished);
      }),
    );
    report = await continueRun(...(await next()), leaseToken);
  }
  return { report, workers };
}

describeWith([needsPostgres], 'long extracts', () => {
  const server = usePostgres();

  it.each([
    ['merge', undefined],
    ['insert', undefined],
    ['insert', 'off'],
  ])('takes in changes made during a first %s load (lookback %s)', async (action, lookback) => {
    const settings = { action, 'chunk.rows': 10, destinations: 'db', 'high.watermark.lookback': lookback };
    const { source, copy, agent, column } = await shop(server, rows(30), settings);
    let changed = false;
    const host = steppedHost((await agent.host()).host.state, async (step) => {
      if (step !== 'after commit' || changed) return;
      changed = true;
      await source.sql(`update items set note = 'early', changed = '2025-02-01' where id = 2`);
      await source.sql(`update items set note = 'late', changed = '2025-03-01' where id = 29`);
    });
    await agent.run(host);
    await agent.run();
    expect(await agent.run()).toEqual([0]);
    const latest = 'select distinct on (id) * from items order by id, changed desc';
    expect(await copy.sql(latest)).toEqual(await source.sql(latest));
    expect(await column('select count(*) from items')).toEqual([action === 'merge' ? '30' : '31']);
  });

  it('cuts on a key of text and numbers that repeats and has NULLs, in slices', async () => {
    const setup = `create table items as select i id, nullif(chr(39 + i % 3) || '\\', ')\\') part, nullif(i % 7, 6) line,
      date '2025-01-06' changed from generate_series(1, 200) i`;
    const { agent, ids, fileIds } = await shop(server, setup, {
      keys: 'part,line',
      slices: 3,
      'chunk.rows': 25,
    });
    expect(await agent.run()).toEqual([200, 200]);
    expect(agent.files().length).toBeGreaterThan(4);
    expect(await agent.run()).toEqual([0, 0]);
    expect([await ids(), fileIds()]).toEqual([range(1, 200), range(1, 200)]);
  });

  it('resumes after the last chunk, on the columns that it began with, and runs after.sql once', async () => {
    const settings = { 'chunk.rows': 10, 'after.sql': 'insert into log select count(*) from items' };
    const { source, copy, agent, ids, fileIds, column } = await shop(server, rows(30), settings);
    await copy.sql(
      `${ITEMS}; alter table items add constraint small check (id < 25); create table log (total int)`,
    );
    expect(await agent.failure()).toMatchObject({ destination: 'db', rowsLoaded: 20, watermark: undefined });
    await copy.sql('alter table items drop constraint small');
    await source.sql('alter table items add extra int');

    const properties = agent.properties;
    agent.properties += 'scenario.s.items.full=select * from items where id > 1';
    expect((await agent.failure()).message).toMatch(
      /query .* edited in the middle of a long extract.*`state reset s ITEMS --destination /,
    );
    agent.properties = properties;
    expect(await agent.run()).toEqual([10, 0]);
    expect([await ids(), fileIds(), await column('table log')]).toEqual([range(1, 30), range(1, 30), ['30']]);
  });

  it('never shows a reader the table that before.sql emptied', async () => {
    const settings = {
      'chunk.rows': 10,
      'always.full': true,
      'before.sql': 'delete from items',
      destinations: 'db',
    };
    const { agent, column, tables } = await shop(server, rows(30), settings);
    await agent.run();
    const counts = new Set();
    await agent.run(
      steppedHost((await agent.host()).host.state, async () => {
        counts.add((await column('select count(*) from items'))[0]);
      }),
    );
    expect([[...counts], await tables()]).toEqual([['30'], ['integration_agent_receipts', 'items']]);
  });

  it('cleans up after a long extract that a reset ends', async () => {
    const { source, agent, tables } = await shop(server, rows(30), {
      action: 'replace',
      'chunk.rows': 10,
      full: 'select *, 1 / (id - 25) from items',
      destinations: 'db',
    });
    await agent.failure();
    expect(await tables()).toHaveLength(3);
    await agent.edit({ dataset: 'ITEMS', loaded: false });
    await source.sql('delete from items where id > 5');
    expect(await agent.run()).toEqual([5]);
    expect(await tables()).toHaveLength(2);
    expect(await (await agent.host()).host.state.list('s', ['slice'])).toEqual([]);
  });

  it.each([1, 3])('hands an extract that is too slow over to further workers (slices=%i)', async (slices) => {
    const { agent, column, fileIds } = await shop(server, rows(70_000), { slices, action: 'merge' });
    const { report, workers } = await runOnWorkers(agent, async () => {
      expect((await agent.attempt()).status).toBe('busy');
    });
    expect(report.loads.map(({ status, rowsLoaded }) => `${status} ${rowsLoaded}`)).toEqual([
      'loaded 70000',
      'loaded 70000',
    ]);
    expect(workers).toBeGreaterThan(2);
    expect(await agent.run()).toEqual([0, 0]);
    expect([
      await column('select count(distinct id) + count(*) from items'),
      new Set(fileIds()).size,
    ]).toEqual([['140000'], 70_000]);
  });

  it.each([
    [0, 1],
    [6, 8],
  ])('is not stalled by a query that is slow to begin, at %i ms a row', async (rowMs, mostReads) => {
    const { agent } = await shop(server, rows(40_000), { destinations: 'db' });
    let [now, read, reads] = [Date.now(), 0, 0];
    const loaded = await agent.run({
      now: () => now,
      emit(event) {
        if (event.type !== 'progress') return;
        now += (event.rows - read) * rowMs;
        read = event.rows;
      },
      connectors: {
        openStore,
        async openDatabase(...args) {
          const db = await openDatabase(...args);
          const plainRead = db.read.bind(db);
          db.read = (sql, columns) => {
            if (columns.length > 1) expect(++reads).toBeLessThanOrEqual(mostReads);
            now += 600_000;
            return plainRead(sql, columns);
          };
          return db;
        },
      },
    });
    expect(loaded).toEqual([40_000]);
  });

  it("reports a slice's failure on another worker, and frees the lease", async () => {
    const { copy, agent, ids } = await shop(server, rows(30), { slices: 2, destinations: 'db' });
    await copy.sql(`${ITEMS}; alter table items add constraint small check (id < 25)`);
    const { report } = await runOnWorkers(agent);
    expect(report).toMatchObject({
      status: 'failed',
      loads: [{ message: expect.stringContaining('small') }],
    });
    await copy.sql('alter table items drop constraint small');
    await agent.run();
    expect(await ids()).toEqual(range(1, 30));
  });

  it('names the property to set when an extract with no key runs out of time', async () => {
    const { agent } = await shop(server, ITEMS, { full: 'select now() changed from pg_sleep(60)' });
    const startedAt = Date.now();
    const { message } = await agent.failure({ now: () => startedAt, deadline: startedAt + 300 });
    expect(message).toMatch(/did not end in the time allowed.*scenario\.s\.ITEMS\.keys/);
  });
});
