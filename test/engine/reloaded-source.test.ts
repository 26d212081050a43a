import { expect, it } from 'vitest';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { range, shop } from './shop.ts';

const ROWS = 500;
const SETUP = `create table items (id int primary key, note text, changed timestamp) partition by range (id);
  create table low partition of items for values from (1) to (251);
  create table high partition of items for values from (251) to (999);
  create index on items (changed);
  insert into items select i, 'n', timestamp '2025-01-01' + i * interval '1 minute' from generate_series(1, ${ROWS}) i;
  create view shown as select * from items`;
const RELOAD =
  'begin; create temporary table kept as table low; truncate low; insert into low table kept order by id';
const WAITING = 'select from pg_locks where not granted';

const NO_WATERMARK = { delta: undefined, 'high.watermark.field': undefined };

describeWith([needsPostgres], 'a source that is emptied and filled again while a read waits', () => {
  const server = usePostgres();

  async function runDuringReload({ source, agent }) {
    const other = await source.session();
    await other(RELOAD);
    const running = agent.run();
    await expect.poll(() => source.sql(WAITING), { timeout: 10_000 }).not.toHaveLength(0);
    await other('commit');
    await running;
  }

  it.each([
    ['in binary, with a watermark', {}],
    ['in binary, with none', NO_WATERMARK],
    ['as text', { mask: 'note:null' }],
    ['through a view', { full: 'select * from shown' }],
  ])('gives every row %s', async (_case, settings) => {
    const bed = await shop(server, SETUP, settings);
    await runDuringReload(bed);
    expect(await bed.ids()).toEqual(range(1, ROWS));
    expect(bed.fileIds()).toEqual(range(1, ROWS));
  });

  it('gives every row where transactions are serializable by default', async () => {
    const bed = await shop(server, SETUP, { mask: 'note:null' });
    await bed.source.sql(
      `alter database ${bed.source.name} set default_transaction_isolation = serializable`,
    );
    await runDuringReload(bed);
    expect(await bed.ids()).toEqual(range(1, ROWS));
  });

  it('gives every row of a query whose subquery reads the reloaded table alone', async () => {
    const bed = await shop(
      server,
      `${SETUP}; create table plain as table items; create index on plain (changed)`,
      {
        full: 'select * from plain where id in (select id from items)',
      },
    );
    await runDuringReload(bed);
    expect(await bed.ids()).toEqual(range(1, ROWS));
  });

  it('does not wait for a partition that the query leaves out', async () => {
    const { source, agent, ids } = await shop(
      server,
      SETUP,
      { full: 'select * from items where id >= 251' },
      "source.init.sql=set lock_timeout = '1s'\n",
    );
    await (
      await source.session()
    )(RELOAD);
    await agent.run();
    expect(await ids()).toEqual(range(251, ROWS));
  });
});
