import { expect, it } from 'vitest';
import { keys, type TableList } from '../../lib/state/records.ts';
import type { Lease } from '../../lib/state/store.ts';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsMariaDb, useMariaDb } from '../support/mariadb.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { toFiles } from './whole-schema.ts';

const PEOPLE = `create table people (id int primary key, ssn varchar(20), town varchar(20));
  insert into people values (1, 'SECRET', 'Oslo');`;

const ENGINES = [
  {
    name: 'PostgreSQL',
    needs: needsPostgres,
    useServer: usePostgres,
    reader: 'reader',
    identified: 'password',
  },
  {
    name: 'MariaDB',
    needs: needsMariaDb,
    useServer: useMariaDb,
    reader: "reader@'%'",
    identified: 'identified by',
  },
];

for (const { name, needs, useServer, reader, identified } of ENGINES) {
  describeWith([needs], `masks of tables on ${name}`, () => {
    const server = useServer();

    async function people(defaults: Record<string, string>, more = '', setup = '') {
      const source = await server.createDatabase();
      await source.sql(PEOPLE + setup);
      const copy = toFiles(source, '*', defaults, more);
      return { source, ...copy, leaks: () => JSON.stringify(copy.copied()).includes('SECRET') };
    }

    it.each([
      ['renamed', 'null', ['rename column ssn to tax']],
      ['renamed', 'drop', ['rename column ssn to tax']],
      ['renamed', 'hash', ['rename column ssn to tax']],
      ['dropped, and another added later', 'null', ['drop ssn', "add tax varchar(9) default 'SECRET'"]],
      ['dropped after another was added', 'null', ['add tax varchar(9)', 'drop ssn']],
      [
        'renamed, and made again',
        'null',
        ['rename column ssn to tax; alter table people add ssn varchar(9)'],
      ],
    ])('stops until the user decides, if a column is %s (%s)', async (_, method, changes) => {
      const { source, agent, stop, set, leaks } = await people({ mask: `ssn:${method}` });
      for (const change of changes) {
        await agent.run();
        await source.sql(`alter table people ${change}`);
      }
      const reason = /lost the masked column ssn, and has gained tax,.* scenario.s.PEOPLE.mask/;
      expect([await stop(), await stop()]).toEqual(Array(2).fill(expect.stringMatching(reason)));
      set('people.mask', 'tax:null');
      await agent.run();
      await source.sql('alter table people add later int');
      await agent.run();
      expect(leaks()).toBe(false);
    });

    it('copies a new column beside a masked one, and one that the user keeps', async () => {
      const { source, agent, set, copied } = await people({}, 'scenario.s.people.mask=ssn:drop\n');
      await agent.run();
      await source.sql('alter table people add age int default 7');
      await agent.run();
      await source.sql('alter table people drop ssn');
      set('people.mask', 'ssn:drop, age:keep');
      await agent.run();
      await agent.run();
      expect(copied()).toEqual({ PEOPLE: ['1,Oslo', ...Array(3).fill('1,Oslo,7')] });
    });

    it.each([
      ['people', 'alter table people rename to folk', 'ssn'],
      ['people', 'create table folk as select * from people', 'ssn'],
      ['tables', 'alter table people rename to folk; alter table folk rename column ssn to tax', 'tax'],
      [
        'tables',
        'alter table people rename to folk; alter table folk rename column ssn to tax; alter table folk add ssn text',
        'tax',
      ],
    ])('stops if the mask of %s no longer applies after: %s', async (owner, change, column) => {
      const { source, agent, stop, set, leaks } = await people({}, `scenario.s.${owner}.mask=ssn:null\n`);
      await agent.run();
      await source.sql(`${change}; create table unrelated (code int, a int, b int)`);
      const reason = new RegExp(`folk may hold the rows of .*people.* has ${column},.* scenario.s.FOLK.mask`);
      expect([await stop(), await stop()]).toEqual(Array(2).fill(expect.stringMatching(reason)));
      set('folk.mask', `${column}:null`);
      await agent.run();
      expect(leaks()).toBe(false);
    });

    it('stops if a table and its masked columns are renamed, and it gains another', async () => {
      const { source, agent, stop, set, copied } = await people(
        { mask: 'ssn:null' },
        'scenario.s.people.mask=town:drop\n',
      );
      await agent.run();
      await source.sql(`alter table people rename to folk; alter table folk rename column ssn to tax;
        alter table folk rename column town to city; alter table folk add x int default 7`);
      expect(await stop()).toContain('Add tax:METHOD, city:METHOD, x:METHOD to scenario.s.FOLK.mask');
      set('folk.mask', 'x:keep, city:drop');
      expect(await stop()).toContain('Add tax:METHOD to');
      set('folk.mask', 'x:keep, city:drop, tax:null');
      await agent.run();
      expect(copied().FOLK).toEqual(['1,,7']);
    });

    it('copies new tables that come as a masked one goes', async () => {
      const { source, agent, copied } = await people({ mask: 'ssn:null' });
      await agent.run();
      await source.sql(`create table later as select people.*, 7 as age from people; drop table people;
        create table orders (id int, total int); insert into orders values (1, 2)`);
      await agent.run();
      expect(copied()).toMatchObject({ LATER: ['1,,Oslo,7'], ORDERS: ['1,2'] });
    });

    if (name === 'PostgreSQL') {
      it('knows a renamed table that keeps none of its names', async () => {
        const { source, agent, stop } = await people({ mask: 'ssn:null' });
        await agent.run();
        await source.sql(`alter table people rename to folk; alter table folk rename ssn to tax;
          alter table folk rename id to nr; alter table folk drop town`);
        expect(await stop()).toMatch(/folk may hold the rows of .*people.* has nr, tax,/);
      });

      it('masks both of two columns whose names differ only in letter case', async () => {
        const twin = `alter table people add "SSN" text default 'SECRET'`;
        const { agent, copied } = await people({ mask: 'ssn:null' }, '', twin);
        await agent.run();
        expect(copied()).toEqual({ PEOPLE: ['1,,Oslo,'] });
      });
    }

    it.each([
      ['people', 'alter table people rename column ssn to tax'],
      ['folk', 'alter table people rename to folk; alter table folk rename column ssn to tax'],
    ])('asks for each column of %s after a list of tables with no record of them', async (table, change) => {
      const { source, agent, stop, set, leaks } = await people({ mask: 'ssn:null' });
      await agent.run();
      const { state } = (await agent.host()).host;
      const { found } = (await state.read<TableList>('s', keys.tables))!;
      const lease = (await state.acquire('s', 60_000)) as Lease;
      await lease.write(keys.tables, {
        found: found.map((each) => ({ ...each, vetted: undefined, identity: undefined })),
        gone: [],
      });
      await lease.release();
      await source.sql(change);
      expect(await stop()).toContain('Add id:METHOD, tax:METHOD, town:METHOD to');
      set(`${table}.mask`, 'id:keep');
      expect(await stop()).toContain('Add tax:METHOD, town:METHOD to');
      set(`${table}.mask`, 'id:keep, tax:drop, town:keep');
      await agent.run();
      expect(leaks()).toBe(false);
    });

    it.each([
      ['people.mask=town:null', '1,,'],
      ['people.mask=town:drop, ssn:keep', '1,SECRET'],
      ['people.mask=town:null\nscenario.s.people.full=select * from people', '1,,'],
      ['people.mask=town:null\nscenario.s.people.full=select id, town from people', '1,'],
      ['people.destinations=out\nscenario.s.people.full=select * from people', '1,,Oslo'],
    ])('holds the default beside %s', async (own, row) => {
      const { agent, copied } = await people({ mask: 'ssn:null' }, `scenario.s.${own}\n`);
      await agent.run();
      expect(copied()).toEqual({ PEOPLE: [row] });
    });

    it('stops at a column that is computed from a masked one', async () => {
      const { agent, stop, set, copied } = await people(
        { mask: 'ssn:drop' },
        '',
        `alter table people add short varchar(20) generated always as (lower(ssn)) stored;
         alter table people add twice int generated always as (id * 2) stored`,
      );
      expect(await stop()).toMatch(/From the masked column ssn, .*people computes short, which/);
      set('people.mask', 'short:null');
      await agent.run();
      expect(copied()).toEqual({ PEOPLE: ['1,Oslo,,2'] });
    });

    it("stops at such a column in a query of the user's own, unless that names it", async () => {
      const source = await server.createDatabase();
      await source.sql(
        `${PEOPLE} alter table people add short varchar(20) generated always as (lower(ssn)) stored`,
      );
      const agent = testAgent(
        `${source.properties('source')}destination.out.transport=file\ndestination.out.url=out\n` +
          datasetKeys('people', { full: 'select * from people', mask: 'ssn:null', destinations: 'out' }),
      );
      expect((await agent.failure()).message).toContain('people computes short');
      agent.properties += datasetKeys('people', { full: 'select ssn, short from people' });
      await agent.run();
      expect(agent.lines()).toEqual([',secret']);
    });

    it.each(['null', 'hash'])(
      "stops in a query of the user's own if a column is renamed and made again (%s)",
      async (method) => {
        const source = await server.createDatabase();
        await source.sql(PEOPLE);
        const agent = testAgent(
          `${source.properties('source')}destination.out.transport=file\ndestination.out.url=out\nmask.key=key-of-the-test\n` +
            datasetKeys('people', {
              full: 'select * from people',
              mask: `ssn:${method}`,
              destinations: 'out',
              action: 'replace',
            }),
        );
        await agent.run();
        await source.sql('alter table people add age int');
        await agent.run();
        await source.sql('alter table people rename column ssn to tax; alter table people add ssn text');
        const stop = { message: expect.stringContaining('Add tax:METHOD to scenario.s.PEOPLE.mask') };
        expect([await agent.failure(), await agent.failure()]).toMatchObject([stop, stop]);
        agent.properties += datasetKeys('people', { mask: `ssn:${method}, tax:${method}` });
        await agent.run();
        await source.sql('alter table people add later int');
        await agent.run();
        expect(agent.lines().join()).not.toContain('SECRET');
      },
    );

    it('needs no right to a column that is dropped or emptied, and passes over no other', async () => {
      const login = 'source.userid=reader\nsource.password=pw-of-the-reader\n';
      const { source, agent, set, copied } = await people({}, login);
      await source.sql(`create user ${reader} ${identified} 'pw-of-the-reader';
        grant select (id, town) on people to ${reader}`);
      for (const mask of ['', 'town:drop', 'ssn:hash']) {
        set('tables.mask', mask);
        expect((await agent.attempt()).status, mask).toBe('failed');
      }
      for (const mask of ['ssn:drop', 'ssn:null']) {
        set('tables.mask', mask);
        await agent.run();
      }
      expect(copied()).toEqual({ PEOPLE: ['1,,Oslo', '1,Oslo'] });
    });
  });
}
