import { rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { datasetKeys } from '../support/agent.ts';
import { crashingHost } from '../support/crash.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { ITEMS, shop } from './shop.ts';

const write = fc.record({
  kind: fc.constant('write' as const),
  ids: fc.uniqueArray(fc.integer({ min: 1, max: 12 }), { minLength: 1, maxLength: 5 }),
  /** Seconds since the last write: none is a tie, and many leave the window behind. */
  after: fc.constantFrom(0, 0, 1, 100, 1000),
  /** Seconds by which the commit trails the row's stamp, within the lookback. */
  late: fc.constantFrom(0, 0, 5, 299),
});
const step = fc.oneof(
  { arbitrary: write, weight: 8 },
  { arbitrary: fc.record({ kind: fc.constant('run' as const) }), weight: 3 },
  { arbitrary: fc.record({ kind: fc.constant('crash' as const), at: fc.noBias(fc.nat(40)) }), weight: 4 },
  { arbitrary: fc.record({ kind: fc.constant('refuse' as const) }), weight: 1 },
  { arbitrary: fc.record({ kind: fc.constant('reset' as const) }), weight: 1 },
);

describeWith([needsPostgres], 'a seeded history of writes, runs, failures and resets', () => {
  const server = usePostgres();

  it.each([
    [20261, {}],
    [20262, { 'chunk.rows': 3 }],
    [20263, { slices: 2, delta: 'select * from items where changed >= {ITEMS_HIGH_WATERMARK}' }],
  ])('ends with every destination equal to the source (seed %i, %j)', async (seed, settings) => {
    const history = datasetKeys('history', {
      full: 'select * from items',
      delta: 'select * from items where changed > {HISTORY_HIGH_WATERMARK}',
      'high.watermark.field': 'changed',
      destinations: 'db',
      keys: 'id',
    });
    const { source, copy, agent } = await shop(server, ITEMS, { action: 'merge', ...settings }, history);
    const { state } = (await agent.host()).host;
    let clock = 0;
    let version = 0;

    const expectTrueCopies = async () => {
      await agent.run();
      const rows = await source.sql('select * from items order by id');
      expect(await copy.sql('select * from items order by id')).toEqual(rows);
      const inFiles = agent.lines().map((line) => line.split(','));
      for (const versions of [await copy.sql('table history'), inFiles]) {
        expect(new Set(versions.map(String)).size).toBe(versions.length);
        expect(versions).toEqual(expect.arrayContaining(rows));
      }
    };

    await source.sql(`insert into items values (1, 'v0', '2025-01-06')`);
    await agent.run();
    for (const each of fc.sample(step, { seed, numRuns: 120 })) {
      if (each.kind === 'write') {
        clock += each.after;
        await source.sql(`insert into items
          select id, 'v${++version}', timestamp '2025-01-06' + interval '${clock - each.late} seconds'
          from unnest(array[${each.ids.join()}]) id
          on conflict (id) do update set note = excluded.note, changed = excluded.changed`);
      } else if (each.kind === 'crash') {
        await agent.attempt(crashingHost(state, each.at).host);
      } else if (each.kind === 'refuse') {
        await copy.sql('alter table items add constraint closed check (false) not valid');
        await agent.attempt();
        await copy.sql('alter table items drop constraint closed');
      } else if (each.kind === 'reset') {
        await agent.edit({ dataset: 'ITEMS', loaded: false });
        await copy.sql('truncate items');
        rmSync(join(agent.home, 'out'), { recursive: true, force: true });
      } else await expectTrueCopies();
    }
    await expectTrueCopies();
  });
});
