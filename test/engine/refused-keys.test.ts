import { Readable } from 'node:stream';
import { expect, it } from 'vitest';
import { RowBatch } from '../../lib/data/batch.ts';
import { KeyTrail } from '../../lib/engine/destinations/key-trail.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { inbox } from './file-source-support.ts';
import { range, shop } from './shop.ts';

it('knows the keys of the latest rows, and never gives another for an older one', async () => {
  const column = { name: 'code', type: { kind: 'text' }, nullable: false } as const;
  const trail = new KeyTrail([{ index: 1, from: column, to: column }], undefined);
  const codeOf = (row: number) => `k${row}`.padEnd(50, '.');
  const batches = range(0, 499).map((at) =>
    RowBatch.of(range(at * 1000, at * 1000 + 999).map((row) => ['other', codeOf(row)])),
  );
  expect(await Readable.from(trail.follow(Readable.from(batches))).toArray()).toHaveLength(500);

  const rows = range(0, 499).map((at) => at * 1001);
  const known = rows.filter((row) => trail.keyOf(row) !== undefined);
  expect(known).toEqual(rows.slice(-205));
  expect(known.map((row) => trail.keyOf(row))).toEqual(known.map((row) => `code=${codeOf(row)}`));
});

describeWith([needsPostgres], 'a refused row', () => {
  const server = usePostgres();
  const COLUMNS = 'note text, id int, shelf text, price numeric, changed timestamp';
  const SOURCE = `create table items (${COLUMNS}, primary key (id, shelf)); create index on items (changed);
    insert into items select nullif(repeat('n', i % 200), ''), 1000000 - i, 'a "' || i, case i when 20000 then 1.005 else 1 end,
      timestamp '2025-01-01' + i * interval '1 s' from generate_series(1, 100000) i`;
  const KEY = 'id=980000, shelf="a \\"20000"';
  const CHECKED = `${COLUMNS}, check (price = 1)`;

  it.each([
    ['by the agent', COLUMNS.replace('numeric', 'numeric(9, 2)'), { action: 'merge' }],
    ['by the server, in a binary load', CHECKED, { action: 'insert' }],
    ['by the table, as a merge is applied', CHECKED, { action: 'merge' }],
    ['by the server, in a text load', CHECKED.replace('id int', 'id bigint'), { action: 'insert' }],
  ])('is named by its key when it is refused %s', async (_, columns, settings) => {
    const { copy, agent } = await shop(server, SOURCE, { destinations: 'db', ...settings });
    await copy.sql(`create table items (${columns})`);
    expect((await agent.failure()).message).toContain(KEY);
    expect(await copy.sql('select count(*) from items')).toEqual([['0']]);
  });

  it('is not confused with one whose foreign key points at a later row', async () => {
    const setup = `create table items (id int primary key, parent int, price numeric, changed timestamp);
      insert into items values (1, 3, 1), (2, null, -1), (3, null, 1)`;
    const { copy, agent } = await shop(server, setup, { destinations: 'db', action: 'merge' });
    await copy.sql(
      'create table items (id int primary key, parent int references items, price numeric check (price > 0), changed timestamp)',
    );
    const { message } = await agent.failure();
    expect(message).toContain('violates check constraint');
    expect(message).not.toContain('id=1');
  });

  it("is named by its file's own line if its key is NULL", async () => {
    const { agent, drop } = await inbox(server, {}, { action: 'merge', keys: 'id' });
    drop('a.csv', 'Staff of May\n\nid,name,pay\n1,Ann,10\n2,Bob,20\n,Cleo,30\n');
    expect((await agent.failure()).message).toContain('a.csv, line 6, column id: the key is NULL.');
  });

  it("is named by the table's key if the query has none, and as masked", async () => {
    const setup =
      "create table items (mail text, price numeric); insert into items values ('ann@example.com', -1)";
    const settings = {
      destinations: 'db',
      delta: undefined,
      'high.watermark.field': undefined,
      mask: 'mail:hash',
    };
    const { copy, agent } = await shop(server, setup, settings, 'mask.key=a key of sufficient length\n');
    await copy.sql('create table items (mail text primary key, price numeric check (price > 0))');
    const { message } = await agent.failure();
    expect(message).toMatch(/row 1 \(mail="[0-9a-f]{57}\.\.\."\): /);
    expect(message).not.toContain('ann@');
  });
});
