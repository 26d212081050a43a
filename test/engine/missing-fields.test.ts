import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsMariaDb, useMariaDb } from '../support/mariadb.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { useSnowflake } from '../support/snowflake/server.ts';
import { useSqlServer } from '../support/sqlserver/server.ts';
import { webService } from '../support/web-service.ts';
import { inbox } from './file-source-support.ts';
import { rejectsOf } from './rejects/support.ts';

type Item = Record<string, string | number | null>;

const SPELLINGS = {
  json: (items: Item[]) => JSON.stringify(items),
  jsonl: (items: Item[]) => items.map((item) => JSON.stringify(item)).join('\n'),
  xml: (items: Item[]) => {
    const fields = (item: Item) =>
      Object.entries(item).map(([name, text]) => `<${name}>${text ?? ''}</${name}>`);
    return `<items>${items.map((item) => `<item>${fields(item).join('')}</item>`).join('')}</items>`;
  },
};
const FIRST: Item[] = [
  { id: 1, city: 'Oslo', note: 'a' },
  { id: 2, city: null, note: 'b' },
];
const SPARSE: Item[] = [
  { id: 1, note: 'x' },
  { id: 2, city: 'Rome', note: null },
];
const STOP = /record with id=1 lacks the field city.*scenario.s.items.missing.fields=keep.*=null/i;

describeWith([needsPostgres, needsMariaDb], 'a merge of records that lack fields', () => {
  const postgres = usePostgres();
  const servers = {
    PostgreSQL: postgres,
    MariaDB: useMariaDb(),
    'SQL Server': useSqlServer(),
    Snowflake: useSnowflake(),
  };

  async function merging(
    engine: keyof typeof servers,
    format: keyof typeof SPELLINGS = 'json',
    dataset = {},
  ) {
    const db = await servers[engine].createDatabase();
    const agent = testAgent(
      `file.source.drop.url=in/*.${format}\nfile.source.drop.settle=0\n${db.properties('destination.db')}` +
        datasetKeys('items', { source: 'drop', destinations: 'db', action: 'merge', keys: 'id', ...dataset }),
    );
    mkdirSync(join(agent.home, 'in'));
    let files = 0;
    const drop = (items: Item[]) =>
      writeFileSync(join(agent.home, 'in', `${++files}.${format}`), SPELLINGS[format](items));
    const select = ('rows' in db ? db.rows : db.sql) as (query: string) => Promise<unknown[][]>;
    drop(FIRST);
    await agent.run();
    return {
      agent,
      drop,
      sql: (statement: string) => db.sql(statement),
      choose: (choice: string) => (agent.properties += datasetKeys('items', { 'missing.fields': choice })),
      table: async (columns = 'id, city, note') =>
        (await select(`select ${columns} from items order by id`)).map((row) => row.map(String).join(' ')),
    };
  }

  it.each([
    ['PostgreSQL', 'json', 'merge'],
    ['PostgreSQL', 'jsonl', 'update'],
    ['PostgreSQL', 'xml', 'merge'],
    ['MariaDB', 'json', 'merge'],
    ['SQL Server', 'json', 'merge'],
    ['Snowflake', 'json', 'merge'],
  ] as const)('stops, and then keeps the value: %s, %s, %s', async (engine, format, action) => {
    const { agent, drop, choose, table } = await merging(engine, format);
    agent.properties = agent.properties.replace('action=merge', `action=${action}`);
    drop(SPARSE);
    expect((await agent.failure()).message).toMatch(STOP);
    expect(await table()).toEqual(['1 Oslo a', '2 null b']);
    choose('keep');
    expect(await agent.run()).toEqual([2]);
    expect(await table()).toEqual(['1 Oslo x', '2 Rome null']);
  });

  describe.each(['PostgreSQL', 'MariaDB'] as const)('in %s', (engine) => {
    it('clears the value if told to', async () => {
      const { agent, drop, table } = await merging(engine, 'json', { 'missing.fields': 'null' });
      drop(SPARSE);
      await agent.run();
      expect(await table()).toEqual(['1 null x', '2 Rome null']);
    });

    it('just loads where no value is at stake', async () => {
      const { agent, drop, table } = await merging(engine);
      drop([{ id: 1, city: null, note: 'x' }, { id: 2, note: 'y' }, { id: 3 }]);
      await agent.run();
      expect([await table(), agent.notices()]).toEqual([['1 null x', '2 null y', '3 null null'], []]);
    });

    it('takes the records of one key in order', async () => {
      const { agent, drop, choose, table } = await merging(engine);
      drop([{ id: 3, city: 'Bern' }, { id: 1, city: null }, { id: 3, note: 'c' }, { id: 1 }, { id: 3 }]);
      expect((await agent.failure()).message).toContain('id=3 lacks the field city');
      choose('keep');
      expect(await agent.run()).toEqual([5]);
      expect(await table()).toEqual(['1 null a', '2 null b', '3 Bern c']);
    });

    it.each([
      ['keep', '1 Oslo x mine'],
      ['null', '1 null x mine'],
    ])("misses a field that only earlier files had, and not the table's own: %s", async (choice, row) => {
      const { agent, drop, choose, sql, table } = await merging(engine);
      await sql("alter table items add own varchar(9) default 'mine'");
      drop([{ id: 2, note: 'y' }]);
      await agent.run();
      drop([{ id: 1, note: 'x' }]);
      expect((await agent.failure()).message).toMatch(STOP);
      choose(choice);
      await agent.run();
      expect(await table('id, city, note, own')).toEqual([row, '2 null y mine']);
    });
  });

  it('keeps values over many batches, and for rows that are set aside', async () => {
    const dataset = { 'missing.fields': 'keep', 'max.rejects': 5, 'load.columns': true };
    const { agent, drop, sql, table } = await merging('PostgreSQL', 'jsonl', dataset);
    const ids = Array.from({ length: 6000 }, (_, index) => index + 1);
    const note = 'n'.repeat(100);
    drop(ids.map((id) => ({ id, city: `c${id}`, note: 'old' })));
    await agent.run();
    await sql('alter table items alter note type varchar(100)');
    drop([
      { id: 1, note: `${note}!` },
      ...ids.slice(1).map((id): Item => (id % 3 ? { id, note } : { id, note, city: null })),
    ]);
    await agent.run();
    await sql('alter table items alter note type text');
    await rejectsOf(agent).replay();
    expect(await table()).toEqual(
      ids.map((id) => `${id} ${id % 3 ? `c${id}` : null} ${note}${id === 1 ? '!' : ''}`),
    );
  });

  it('stops for a web service too, whose lookback drops some records', async () => {
    const at = (minute: number) => `2026-01-31T10:${minute}:00Z`;
    let body: Item[] = FIRST.map((item) => ({ ...item, changed: at(10) }));
    const { origin } = await webService(() => ({ body }));
    const dataset = { action: 'merge', keys: 'id', 'high.watermark.field': 'changed' };
    const { agent, db } = await inbox(postgres, { url: `${origin}/?since={ITEMS_HIGH_WATERMARK}` }, dataset);
    await agent.run();
    body = [body[1]!, { id: 1, note: 'x', changed: at(11) }];
    expect((await agent.failure()).message).toMatch(STOP);
    agent.properties += datasetKeys('items', { 'missing.fields': 'keep' });
    expect(await agent.run()).toEqual([1]);
    expect(await db.sql('select city, note from items order by id')).toEqual([
      ['Oslo', 'x'],
      [null, 'b'],
    ]);
  });
});
