import { writeFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it } from 'vitest';
import { openDatabase as open } from '../../lib/databases/registry.ts';
import { replayRejects } from '../../lib/engine/rejects/commands.ts';
import { withKnownTables } from '../../lib/engine/tables/discovery.ts';
import { openStore } from '../../lib/stores/registry.ts';
import { datasetKeys, testAgent } from '../support/agent.ts';
import {
  mariaDbOdbcDriver,
  needsMariaDbOdbc,
  needsOdbc,
  postgresOdbcDriver,
  useOdbc,
} from '../support/odbc.ts';
import { describeWith } from '../support/servers.ts';
import { useSqlServer } from '../support/sqlserver/server.ts';
import { mirror, onBothServers } from './mirror.ts';

/** `shop` has no watermark, and so is replaced. `item` is merged, and comes first by name. */
const shops = (rule: string) => `create table shop (id int primary key, name varchar(9) not null unique);
  create table item (id int primary key, shop int, n int, constraint sells foreign key (shop) references shop (id) ${rule})`;
const ROWS = `insert into shop values (1, 'a'), (2, 'b'), (3, 'c'); insert into item values (1, 1, 1), (2, 2, 2), (3, 3, 3)`;
const DELETES = 'scenario.s.tables.deletes=hard\n';

onBothServers((server, engine) => {
  it.each(['on delete cascade', ''])('keeps the children of a replaced table (%s)', async (rule) => {
    const { source, agent, expectEqual } = await mirror(
      server,
      shops(rule),
      ROWS,
      'scenario.s.max.parallel=1\n',
    );
    await agent.run();
    await agent.run();
    await expectEqual('shop', 'item');

    // Two shops swap names, and a new one takes the name and the item of one that closes.
    await source.sql(`update shop set name = 'x' where id = 1; update shop set name = 'a' where id = 2;
      update shop set name = 'b' where id = 1; insert into shop values (4, 'y'); update item set shop = 4, n = 4 where id = 3;
      delete from shop where id = 3; update shop set name = 'c' where id = 4`);
    await agent.run();
    await expectEqual('shop', 'item');
  });

  it('stops at a merged child without deletes, and follows with them through every level', async () => {
    const tables = `${shops('on delete cascade')};
      create table cog (id int primary key, item int, n int, foreign key (item) references item (id) on delete cascade)`;
    const { source, agent, rows, expectEqual } = await mirror(
      server,
      tables,
      `${ROWS}; insert into cog values (1, 1, 1), (2, 2, 2)`,
    );
    await agent.run();
    await source.sql('delete from shop where id = 1');
    expect((await agent.failure()).message).toMatch(
      /sells would delete them too.*scenario.s.ITEM.deletes=hard/,
    );
    expect([(await rows('item')).length, (await rows('cog')).length]).toEqual([3, 2]);
    agent.properties += DELETES;
    await agent.run();
    await expectEqual('shop', 'item', 'cog');

    // The children's own comparison is not due.
    agent.properties += 'scenario.s.tables.deletes.cron=0 3 1 1 *\n';
    await agent.run();
    await source.sql('delete from shop where id = 2');
    await agent.run();
    await expectEqual('shop', 'item', 'cog');
    expect(await (await agent.host()).host.state.listBlobs('s', 'postponed')).toEqual([]);
  });

  it('merges a new row that takes the unique value of a deleted one', async () => {
    const tables = shops('').replace('unique)', 'unique, n int)');
    const rows = `insert into shop values (1, 'a', 1), (2, 'b', 1); insert into item values (1, 1, 1)`;
    const { source, agent, expectEqual } = await mirror(server, tables, rows, DELETES);
    await agent.run();
    await source.sql(`delete from item; delete from shop;
      insert into shop values (3, 'a', 2), (4, 'b', 2); insert into item values (1, 3, 2)`);
    await agent.run();
    await expectEqual('shop', 'item');
  });

  it.each([undefined, ''])(
    'follows a reference that the source changed with no new watermark (copy: %j)',
    async (inCopy) => {
      const tables = shops('on delete set null on update cascade');
      const { source, agent, expectEqual } = await mirror(
        server,
        tables,
        ROWS,
        'scenario.s.tables.high.watermark.lookback=off\n',
        inCopy,
      );
      await agent.run();
      await source.sql('delete from shop where id = 1; update shop set id = 9 where id = 2');
      await agent.run();
      await expectEqual('shop', 'item');
    },
  );

  it.each(['cascade', 'set null'])('lets no delete reach a table of others (%s)', async (rule) => {
    const table = 'create table shop (id int primary key, n int)';
    const { source, copy, agent, rows } = await mirror(
      server,
      table,
      'insert into shop values (1, 1), (2, 2)',
    );
    await agent.run();
    await copy.sql(`create table note (shop int, constraint about foreign key (shop) references shop (id) on delete ${rule});
      insert into note values (1)`);
    await source.sql('delete from shop where id = 1');
    const stop = new RegExp(`note refer to them.*about.*ON DELETE ${rule.toUpperCase()}`);
    expect((await agent.verify({ repair: true })).message).toMatch(stop);
    const plain = agent.properties;
    for (const settings of [
      { deletes: 'hard' },
      { action: 'replace' },
      { action: 'replace', 'chunk.rows': 1 },
    ]) {
      agent.properties = plain + datasetKeys('SHOP', settings);
      expect((await agent.failure()).message).toMatch(stop);
      await agent.edit({ dataset: 'SHOP', loaded: false });
    }
    const ends = source.properties('source') + copy.properties('destination.db');
    const loading = (settings: object) =>
      testAgent(ends + datasetKeys('shop', { destinations: 'db', ...settings }));
    expect((await loading({ full: 'select 1 as id', action: 'delete' }).failure()).message).toMatch(stop);
    expect((await loading({ full: 'select n from shop', action: 'replace' }).failure()).message).toMatch(
      /all its rows would be deleted/,
    );
    expect([await rows('shop'), await rows('note')]).toEqual([['1,1', '2,2'], ['1']]);
  });

  it('lets no update of a referenced column clear a reference', async () => {
    const table = 'create table shop (id int primary key, code int unique, n int)';
    const { source, copy, agent, rows } = await mirror(server, table, 'insert into shop values (1, 7, 1)');
    await agent.run();
    await copy.sql(
      'create table note (code int, foreign key (code) references shop (code) on update set null); insert into note values (7)',
    );
    await source.sql('update shop set code = 8, n = 2');
    expect((await agent.failure()).message).toContain('ON UPDATE SET NULL');
    expect(await rows('note')).toEqual(['7']);
  });

  it.each(['', 'on delete cascade'])('replaces a table that refers to itself (%s)', async (rule) => {
    const table = `create table staff (id int primary key, boss int, foreign key (boss) references staff (id) ${rule})`;
    const rows = 'insert into staff values (4, null), (3, 4), (2, 3), (1, 2), (7, 4), (8, 7), (9, 8)';
    const { source, agent, expectEqual } = await mirror(server, table, rows);
    await agent.run();
    await source.sql(`insert into staff values (5, 4); update staff set boss = 5 where id = 1;
      ${[2, 3, 9, 8, 7].map((id) => `delete from staff where id = ${id}`).join('; ')}`);
    await agent.run();
    await expectEqual('staff');
  });

  it('repairs parents first, and deletes children first', async () => {
    const { source, agent, expectEqual } = await mirror(server, shops('on delete cascade'), ROWS);
    await agent.run();
    await source.sql(
      `delete from shop where id = 1; insert into shop values (4, 'd'); update item set shop = 4 where id = 2`,
    );
    await source.sql('delete from item where id = 3; update item set n = 0');
    await source.sql('insert into item values (5, 4, 0)');
    const verdicts = await agent.verifyAll({ repair: true });
    expect(verdicts.map(({ status }) => status)).toEqual(['repaired', 'repaired']);
    expect((await agent.verifyAll()).map(({ status }) => status)).toEqual(['equal', 'equal']);
    await expectEqual('shop');
  });

  describeWith(engine === 'MariaDB' ? [needsOdbc, needsMariaDbOdbc] : [needsOdbc], 'through ODBC', () => {
    useOdbc();

    it('follows the keys too', async () => {
      const inCopy = shops('on delete cascade')
        .replace('id int', 'id serial')
        .replace('shop int', engine === 'MariaDB' ? 'shop bigint unsigned' : 'shop int');
      const { source, copy, agent, expectEqual } = await mirror(
        server,
        shops('on delete cascade'),
        ROWS,
        DELETES,
        inCopy,
      );
      const [driver, host] =
        engine === 'MariaDB' ? [mariaDbOdbcDriver, 'Server'] : [postgresOdbcDriver, 'Servername'];
      agent.properties = agent.properties.replace(
        /(?<=destination.db.url=).*:(\d+)\/(\w+)/,
        `odbc:Driver={${driver}};${host}=127.0.0.1;Port=$1;Database=$2`,
      );
      await agent.run();
      await source.sql(`delete from shop where id = 1; update shop set name = 'B' where id = 2`);
      await agent.run();
      await expectEqual('shop', 'item');
      await copy.sql(`insert into shop (name) values ('z')`);
      expect(await copy.sql(`select id from shop where name = 'z'`)).toEqual([['4']]);
    });
  });

  it('fetches parents that were added after their table was read', async () => {
    const tables = `${shops('')};
      create table cog (item int, foreign key (item) references item (id))`;
    const { source, agent, expectEqual } = await mirror(server, tables, ROWS);
    let id = 3;
    // A writer that is never quiet: each read finds a new row in all three tables.
    const openDatabase: typeof open = async (connection, options) => {
      const db = await open(connection, options);
      const describeQuery = db.describeQuery.bind(db);
      db.describeQuery = async (query) => {
        const n = ++id;
        await source.sql(
          `insert into shop values (${n}, 's${n}'); insert into item values (${n}, ${n}, ${n}); insert into cog values (${n})`,
        );
        return describeQuery(query);
      };
      return db;
    };
    for (const _ of ['first', 'second']) await agent.run({ connectors: { openDatabase, openStore } });
    expect(id).toBeGreaterThan(9);
    await agent.run();
    await expectEqual('shop', 'item', 'cog');
  });

  if (engine === 'PostgreSQL') {
    it("takes a partition's key for its table's", async () => {
      const tables = `create table shop (id int primary key, name text);
        create table item (id int primary key, shop int, n int) partition by range (id);
        create table item_1 partition of item (foreign key (shop) references shop on delete cascade) default`;
      const { source, agent, expectEqual } = await mirror(
        server,
        tables,
        ROWS,
        `${DELETES}scenario.s.max.parallel=1\n`,
      );
      await agent.run();
      expect(agent.events.find(({ type }) => type === 'started')).toMatchObject({ dataset: 'SHOP' });
      await source.sql('delete from shop where id = 1');
      await agent.run();
      await expectEqual('shop', 'item');
    });
  }

  it('names a circle', async () => {
    const tables = `create table a (id int primary key, b int); create table b (id int primary key, a int, foreign key (a) references a (id));
      alter table a add foreign key (b) references b (id)`;
    const { source, agent, expectEqual } = await mirror(server, tables, 'select 1');
    await agent.run();
    await source.sql('insert into a values (1, null); insert into b values (1, 1); update a set b = 1');
    const { message } = await agent.failure();
    expect(message).toContain('The foreign keys of A, B form a circle');
    expect(message).not.toContain('max.rejects');
    await source.sql('update a set b = null');
    await agent.run();
    await expectEqual('a', 'b');
  });

  it('keeps the old version of a referenced row that is refused, until its replay', async () => {
    const inCopy = `${shops('on delete cascade').replace('varchar(9)', 'varchar(2)')}; alter table shop add constraint picky check (name <> 'no')`;
    const { source, copy, agent, rows, expectEqual } = await mirror(
      server,
      shops(''),
      ROWS,
      'scenario.s.tables.max.rejects=5\n',
      inCopy,
    );
    await agent.run();
    await source.sql(`update shop set name = case id when 1 then 'long' when 2 then 'no' else 'ok' end`);
    await agent.run();
    expect(await rows('shop')).toEqual(['1,a', '2,b', '3,ok']);
    await copy.sql(
      `alter table shop drop constraint picky; alter table shop ${engine === 'MariaDB' ? 'modify name varchar(9) not null' : 'alter name type text'}`,
    );
    const { host, scenario } = await agent.host();
    await replayRejects(host, await withKnownTables(host, scenario));
    await expectEqual('shop', 'item');
  });

  it("deletes a file's gone rows in a later run, once nothing refers to them", async () => {
    const copy = await server.createDatabase();
    await copy.sql(`${shops('on delete cascade')}; ${ROWS}`);
    const agent = testAgent(
      copy.properties('destination.db') +
        ['shop', 'item']
          .map(
            (name) =>
              `file.source.${name}.url=${name}/*.csv\nfile.source.${name}.settle=0\n` +
              datasetKeys(name, { source: name, destinations: 'db', action: 'replace' }),
          )
          .join(''),
    );
    const put = (name: string, text: string) => {
      for (const folder of ['shop', 'item']) mkdirSync(join(agent.home, folder), { recursive: true });
      writeFileSync(join(agent.home, name, 'all.csv'), text);
    };
    put('shop', 'id,name\n1,a\n');
    expect((await agent.failure()).message).toContain('sells would delete them too');
    put('item', 'id,shop,n\n1,1,1\n');
    await agent.run();
    expect(await copy.sql('select id from shop')).toEqual([['1']]);
  });
});

describe('the SQL Server stand-in', () => {
  const server = useSqlServer();

  it('gets parents first, and keeps a parent that is referred to', async () => {
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    const tables = `create table shop (id int primary key, name nvarchar(9));
      create table item (id int primary key, shop int null references shop (id) on delete cascade, n int)`;
    await source.sql(`${tables}; ${ROWS}`);
    await copy.sql(tables);
    const agent = testAgent(
      `${source.properties('source')}${copy.properties('destination.db')}scenario.s.tables=*\n` +
        datasetKeys('tables', { destinations: 'db', 'high.watermark.field': 'n' }),
    );
    await agent.run();
    expect(agent.events.flatMap(({ type, dataset }) => (type === 'started' ? [dataset] : []))).toEqual([
      'SHOP',
      'ITEM',
    ]);
    await source.sql(
      `delete from item where id = 1; delete from shop where id = 1; update shop set name = 'B' where id = 2`,
    );
    expect((await agent.failure()).message).toContain('ON DELETE CASCADE');
    agent.properties += DELETES;
    await agent.run();
    expect(await copy.rows('select name from shop order by id')).toEqual([['B'], ['c']]);
  });
});
