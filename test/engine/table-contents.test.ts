import { describe, expect, it, onTestFinished } from 'vitest';
import { profile as db2 } from '../../lib/databases/db2/odbc-profile.ts';
import { listColumns } from '../../lib/databases/table-list.ts';
import { DB2_CATALOG, fromDb2, openAs } from '../databases/odbc/vendor-stand-ins.ts';
import { runningOracle } from '../databases/oracle/running-driver.ts';
import { needsMariaDb, useMariaDb, type MariaDbDatabase } from '../support/mariadb.ts';
import {
  mariaDbOdbcDriver,
  needsMariaDbOdbc,
  needsOdbc,
  postgresOdbcDriver,
  useOdbc,
} from '../support/odbc.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { useSnowflake } from '../support/snowflake/server.ts';
import { useSqlServer } from '../support/sqlserver/server.ts';
import { toFiles } from './whole-schema.ts';

const TABLE_AND_VIEW = `create table t (id int primary key); insert into t values (1), (2);
  create view seen as select id + 10 as n from t;`;

describeWith([needsPostgres], 'what tables finds on PostgreSQL', () => {
  const server = usePostgres();

  async function copyOf(setup: string, patterns: string, more = '') {
    const source = await server.createDatabase();
    await source.sql(setup);
    return toFiles(source, patterns, {}, more);
  }

  it('copies a view, a materialized view and a foreign table by name', async () => {
    const { agent, copied } = await copyOf(
      `${TABLE_AND_VIEW} create materialized view totals as select sum(id) from t; create view other as table t;
       create extension file_fdw; create server programs foreign data wrapper file_fdw; create schema far;
       create foreign table far.lines (n int) server programs options (program 'echo 5')`,
      '*, TOTALS, public.seen, seen, far."lines"',
    );
    await agent.run();
    expect(copied()).toEqual({ LINES: ['5'], SEEN: ['11', '12'], T: ['1', '2'], TOTALS: ['3'] });
  });

  it.each([
    ['t, missing', 'names missing, but this login sees no such table or view'],
    ['t, "SEEN"', 'names "SEEN", but'],
    ['t, seen, !s*', 'names seen, and a ! pattern excludes it'],
  ])('loads nothing for %s', async (patterns, message) => {
    const { stop, copied } = await copyOf(TABLE_AND_VIEW, patterns);
    expect([await stop(), copied()]).toEqual([expect.stringContaining(message), {}]);
  });

  it('stops when an excluded table may have been renamed', async () => {
    const source = await server.createDatabase();
    await source.sql(`${TABLE_AND_VIEW} create table pay as table t`);
    const { agent, stop, set, copied } = toFiles(source, '*, !pay');
    await agent.run();
    await source.sql('alter table pay rename to wages');
    expect([await stop(), await stop()]).toEqual(
      Array(2).fill(expect.stringContaining('pay has gone, and public.wages')),
    );
    set('tables', '*, !wages');
    await agent.run();
    expect(Object.keys(copied())).toEqual(['T']);
  });

  const FAMILY = `create table city (id int primary key, code text); insert into city values (1, 'a');
    create table capital (state text) inherits (city); insert into capital values (2, 'b', 'X');
    create table town () inherits (city); insert into town values (3, 'c');
    create table hamlet () inherits (town); insert into hamlet values (4, 'd');`;
  const [CITY, CAPITAL, TOWN] = [['1,a'], ['2,b,X'], ['3,c', '4,d']];

  it.each([
    ['*', { CITY, CAPITAL, TOWN }],
    ['city, capital', { CITY, CAPITAL, TOWN }],
    ['*, !capital', { CITY, TOWN }],
    ['*, !city', { CAPITAL }],
    ['city', { CITY: ['1,a', '2,b', ...TOWN] }],
  ])('gives each row of a table and its heirs once for %s', async (patterns, rows) => {
    const { agent, copied } = await copyOf(FAMILY, patterns);
    await agent.run();
    expect(copied()).toEqual(rows);
  });

  it('gives the rows of an heir of two tables once, with the masks of both', async () => {
    const { agent, copied } = await copyOf(
      `create table a (x int, id int); create table b (y int); create table c () inherits (a, b);
       insert into c values (1, 2, 3); insert into a values (4, 5); insert into b values (6)`,
      '*',
      'scenario.s.a.mask=x:drop\nscenario.s.b.mask=y:null\n',
    );
    await agent.run();
    expect(copied()).toEqual({ A: ['5'], B: [''], C: ['2,'] });
  });

  describeWith([needsOdbc], 'through ODBC', () => {
    useOdbc();

    it('copies a view by name, and selects no dropped column', async () => {
      const source = await server.createDatabase();
      await source.sql(`${TABLE_AND_VIEW} alter table t add ssn int`);
      const url = `odbc:Driver={${postgresOdbcDriver}};Servername=127.0.0.1;Port=${source.port};Database=${source.name}`;
      const { agent, copied } = toFiles(source, '*, seen', { mask: 'ssn:drop' }, `source.url=${url}\n`);
      await agent.run();
      expect(copied()).toEqual({ SEEN: ['11', '12'], T: ['1', '2'] });
    });

    it("finds hidden columns in a stand-in for DB2's catalog", async () => {
      const place = await server.createDatabase();
      await place.sql(`${DB2_CATALOG}; create table t (id int, hidden_n int)`);
      const db = await openAs(db2, place, fromDb2);
      onTestFinished(() => db.close());
      const tables = await db.listTables([]);
      expect(tables).toMatchObject([{ name: 't', hidesColumns: true }]);
      expect(await listColumns(db, tables, [])).toMatchObject([
        {
          columns: [
            { name: 'id', hidden: false },
            { name: 'hidden_n', hidden: true },
          ],
        },
      ]);
    });
  });
});

describeWith([needsMariaDb], 'what tables finds on MariaDB', () => {
  const server = useMariaDb();

  async function copiesViewAndInvisibles(keysOf: (source: MariaDbDatabase) => string) {
    const source = await server.createDatabase();
    await source.sql(`${TABLE_AND_VIEW} create view other as select * from t;
      create table shy (id int primary key invisible default 7, a int, changed int invisible default 9);
      insert into shy values (8)`);
    const { agent, copied } = toFiles(
      source,
      '*, seen',
      { 'high.watermark.field': 'changed' },
      keysOf(source),
    );
    await agent.run();
    await source.sql('insert into shy (id, a, changed) values (1, 2, 10)');
    await agent.run({}, { datasets: ['shy'] });
    expect(copied()).toEqual({ SEEN: ['11', '12'], SHY: ['2,1,10', '8,7,9'], T: ['1', '2'] });
  }

  it('copies a view by name, and invisible columns', () => copiesViewAndInvisibles(() => ''));

  describeWith([needsOdbc, needsMariaDbOdbc], 'through ODBC', () => {
    useOdbc();

    it('does so too', () =>
      copiesViewAndInvisibles(
        ({ port, name }) =>
          `source.url=odbc:Driver={${mariaDbOdbcDriver}};Server=127.0.0.1;Port=${port};Database=${name}\n`,
      ));
  });
});

describe('what tables finds on the stand-ins', () => {
  const [sqlServer, snowflake] = [useSqlServer(), useSnowflake()];

  it("selects SQL Server's hidden and sparse columns, and no column set", async () => {
    const source = await sqlServer.createDatabase();
    await source.sql(`create table t (id int, since date generated always as row start hidden, rare int sparse,
        extras xml column_set for all_sparse_columns, node bigint hidden);
      insert into t values (1, '2025-01-06', 3, '<rare>3</rare>', 4)`);
    const { agent, copied } = toFiles(source, '*');
    await agent.run();
    expect(copied()).toEqual({ T: ['1,3,2025-01-06'] });
  });

  it("selects Oracle's invisible columns", async () => {
    const source = await runningOracle();
    await source.sql(`create table t (shy number(9,0), id number(9,0)); insert into t values (1, 2);
      comment on column t.shy is 'invisible'`);
    const { agent, copied } = toFiles(source, '*');
    await agent.run();
    expect(copied()).toEqual({ T: ['2,1'] });
  });

  it.each([
    ['SQL Server', sqlServer],
    ['Snowflake', snowflake],
  ])('selects no dropped column on %s, and misses no name', async (_, server) => {
    const source = await server.createDatabase();
    await source.sql('create table T (ID int, SSN int, N int)');
    await source.sql('insert into T values (1, 2, 3)');
    const { agent, copied, set, stop } = toFiles(source, 't', { mask: 'ssn:drop' });
    await agent.run();
    expect(copied()).toEqual({ T: ['1,3'] });
    expect(JSON.stringify(await agent.plan())).toMatch(/SELECT \W+ID\W+N\W+ FROM/);
    set('tables', 't, missing');
    expect(await stop()).toContain('names missing');
  });
});
