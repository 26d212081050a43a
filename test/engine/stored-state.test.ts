import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import type { Lease } from '../../lib/state/store.ts';
import { datasetKeys, testAgent, type TestAgent } from '../support/agent.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { webService } from '../support/web-service.ts';
import { inbox } from './file-source-support.ts';
import { ITEMS, range, shop } from './shop.ts';

// Never regenerate `format-1`: it stands for what users have stored. It was left by a run that died just after
// committing row 301 of ITEMS, while PARTS had loaded the first of its chunks.
const stored = join(import.meta.dirname, 'fixtures', 'format-1');

/** Puts a sample's records and blobs into the agent's state. These samples are never regenerated either. */
async function restore(agent: TestAgent, name: string) {
  const sample = JSON.parse(readFileSync(`${stored}-${name}.json`, 'utf8'));
  const lease = (await (await agent.host()).host.state.acquire('s', 60_000)) as Lease;
  for (const { key, value } of sample.records) await lease.write(key, value);
  for (const [blob, text] of Object.entries<string>(sample.blobs))
    await lease.writeBlob(blob, [Buffer.from(text)]);
  await lease.release();
  return sample;
}

describeWith([needsPostgres], 'state and receipts in format 1', () => {
  const server = usePostgres();

  it('go on with no row lost or doubled', async () => {
    const parts = datasetKeys('parts', {
      full: 'select * from items',
      delta: 'select * from items where changed > {PARTS_HIGH_WATERMARK}',
      'high.watermark.field': 'changed',
      'chunk.rows': 200,
      destinations: 'db',
    });
    const setup = `${ITEMS}; insert into items select i, 'a', '2025-01-06 12:00' from generate_series(1, 302) i`;
    const { copy, agent, ids, column } = await shop(server, setup, { destinations: 'db' }, parts);
    cpSync(join(stored, 'data'), join(agent.home, 'data'), { recursive: true });
    await copy.sql(readFileSync(join(stored, 'destination.sql'), 'utf8'));

    expect(await agent.run()).toEqual([1, 102]);
    expect(await agent.run()).toEqual([0, 0]);
    expect(await ids()).toEqual(range(1, 302));
    expect((await column('select id from parts order by 1')).map(Number)).toEqual(range(1, 302));
  });

  // Both destinations had a.csv, and b.csv was sealed for each but not yet published.
  it('know the files that were delivered, and publish those that were sealed', async () => {
    const { origin, requests } = await webService(() => ({}));
    const hook = `destination.hook.url=${origin}\n`;
    const { agent, drop, copies } = await inbox(
      server,
      { action: 'copy' },
      { destinations: 'files,hook' },
      hook,
    );
    const { staged } = await restore(agent, 'files');
    for (const [name, text] of Object.entries<string>(staged)) drop(name, text, 0, 'out');
    drop('a.csv', 'id\n1\n', 1);
    drop('b.csv', 'id\n2\n', 2);

    await agent.run();
    expect(copies()).toEqual({ 'b.csv': 'id\n2\n' });
    expect(requests.map(({ headers, body }) => [headers['idempotency-key'], body.toString()])).toEqual([
      ['4237dd81-43ff-45f7-814c-3563b0e45192', 'id\n2\n'],
    ]);
  });

  // It was left by a load of 100,001 rows of one date.
  it('open a window that was closed, and double none of its rows', async () => {
    const setup = `${ITEMS.replace('timestamp', 'date')}; insert into items values (1, 'a', '2025-01-06')`;
    const { source, agent, fileIds } = await shop(server, setup, { destinations: 'files' });
    await restore(agent, 'closed-window');
    expect(await agent.run()).toEqual([0]);
    await source.sql("insert into items values (2, 'b', '2025-01-06')");
    expect([await agent.run(), await agent.run(), fileIds()]).toEqual([[1], [0], [2]]);
  });

  // The source had the tables `items`, with a note of one character, and `old`. Row 1 had been deleted.
  // The sample holds no receipts.
  it("know a schema's tables, their columns and the rows that were deleted", async () => {
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    await source.sql(`${ITEMS}; insert into items values (1, 'back', '2025-01-01'), (2, 'a', '2025-01-02'),
      (3, 'new', '2025-01-03')`);
    await copy.sql(`${ITEMS.replace('text', 'varchar(1)')}; insert into items values (2, 'a', '2025-01-02')`);
    const agent = testAgent(
      `${source.properties('source')}${copy.properties('destination.db')}scenario.s.tables=*\n` +
        datasetKeys('tables', { destinations: 'db', 'high.watermark.field': 'changed', deletes: 'hard' }),
    );
    await restore(agent, 'tables');

    expect(await agent.run()).toEqual([3]);
    expect(agent.notices()).toEqual([
      expect.stringContaining('public.old is no longer among the tables'),
      expect.stringContaining('no receipt of the earlier loads'),
    ]);
    expect(await copy.sql('table items order by id')).toEqual(await source.sql('table items order by id'));
  });
});
