import { expect, test } from 'vitest';
import { openDatabase } from '../../lib/databases/registry.ts';
import type { Host } from '../../lib/engine/host.ts';
import { openStore } from '../../lib/stores/registry.ts';
import { runningOracle } from '../databases/oracle/running-driver.ts';
import { useMariaDb } from '../support/mariadb.ts';
import type { usePostgres } from '../support/postgres.ts';
import {
  ALL,
  bed,
  configXml,
  destination,
  flow,
  lines,
  PARCELS,
  scenario,
  source,
  sqlTask,
  xmlAgent,
} from './support.ts';

/** MariaDB as Oracle and Snowflake are: even a temporary table would commit. */
const withoutTemporaryTables: Host['connectors'] = {
  openStore,
  async openDatabase(connection, options) {
    const db = await openDatabase(connection, options);
    return Object.assign(db, { dialect: { ...db.dialect, transactionalTemporaryTables: false } });
  },
};

/** MariaDB as Sybase is at an overflow: the error takes the whole transaction with it. */
const rollingBackAtErrors: Host['connectors'] = {
  openStore,
  async openDatabase(connection, options) {
    const db = await openDatabase(connection, options);
    const execute = db.execute.bind(db);
    db.execute = (statement) =>
      execute(statement).catch(async (error: unknown) => {
        await execute('rollback');
        throw error;
      });
    return db;
  },
};

export function mariaDbTests(postgres: ReturnType<typeof usePostgres>) {
  const mariaDb = useMariaDb();
  const into = (name: string, more: string) => destination(name, `<source>parcel</source>${more}`);

  test.each([
    ['temporary', undefined],
    ['ordinary', withoutTemporaryTables],
  ])(
    'creating a table, and merging through %s staging tables, commits nothing early',
    async (_, connectors) => {
      const { to, one } = await bed(postgres, mariaDb);
      await to.sql(
        `create table first (id int, city text, kg decimal(7,2)); create table merged like first; insert into merged values (1, 'old', 0)`,
      );
      const merge = '<tablename>merged</tablename><load action="merge" key="id"/>';
      const agent = (last: string) =>
        one(
          flow(
            PARCELS,
            into('first', '') +
              into('made', '<metadata/>') +
              into('a', merge) +
              into('b', merge) +
              into('last', `<load><sql>${last}</sql></load>`),
          ),
        );

      expect(await agent('do nonsense').error({ connectors })).toContain('destination LAST');
      expect([await lines(to, 'first'), await lines(to, 'made'), await lines(to, 'merged')]).toEqual([
        [],
        [],
        ['1|old|0.00'],
      ]);
      await agent('do 0').run({ connectors });
      for (const table of ['first', 'made', 'merged']) expect(await lines(to, table)).toEqual(ALL);
      expect(await lines(to, 'show tables')).toEqual(['first', 'made', 'merged']);
    },
  );

  test('a load that goes row by row refuses a value that the server would change', async () => {
    const { to, one } = await bed(postgres, mariaDb);
    await to.sql('create table years (id year, city text, kg decimal(7,2))');
    const agent = one(
      flow(PARCELS, into('years', '<load><onexception action="continue" mask="no such error"/></load>')),
    );
    expect(await agent.error()).toMatch(/1 is not a year of four digits/);
    expect(await lines(to, 'years')).toEqual([]);
  });

  test('a backslash survives a script that only puts quotes around it', async () => {
    const { to, one } = await bed(postgres, mariaDb);
    const rule = `<CITY lang="JavaScript" code="fieldValue &amp;&amp; &quot;'&quot; + fieldValue + &quot;'&quot;"/>`;
    await one(
      flow(PARCELS, destination('parcel', `<metadata/><load><variables>${rule}</variables></load>`)),
    ).run();
    expect(await lines(to, 'parcel')).toEqual(ALL);
  });

  test('DDL in a task with onexception fails only by its own error', async () => {
    const { to, one } = await bed(postgres, mariaDb);
    const script = 'drop table log; create table log (n int); insert into log values (1)';
    const handler = '<onexception action="continue" mask="unknown table"/>';
    await one(`<aftertasks>${sqlTask(script, handler)}</aftertasks>`).run();
    expect(await lines(to, 'log')).toEqual(['1']);
  });

  test('onexception does not pass over an error that rolled back the rows before it', async () => {
    const { to, one } = await bed(postgres, mariaDb);
    await to.sql('create table parcel (id int primary key, city text, kg decimal(7,2))');
    await to.sql(`insert into parcel values (2, 'old', 0)`);
    const agent = one(flow(PARCELS, destination('parcel', '<load><onexception action="continue"/></load>')));
    expect(await agent.error({ connectors: rollingBackAtErrors })).toMatch(/transaction is lost.*Duplicate/);
    expect(await lines(to, 'parcel')).toEqual(['2|old|0.00']);
  });

  test('row-by-row loads, tasks and loops keep quotes and backslashes', async () => {
    const { to, agentOf } = await bed(postgres, mariaDb);
    await to.sql(
      `create table parcel (id int primary key, city text, kg decimal(7,2)); insert into parcel values (2, 'old', 0); create table log (note text)`,
    );
    const tasks = `<tasks>${sqlTask(`insert into log values ('<{CITY}>')`)}</tasks>`;
    const back = flow(
      `<source><name>back</name><extract><connection>dest</connection><sql>select id from parcel where city = {C}</sql></extract></source>`,
      destination('back'),
    );
    await agentOf(`<execute>${scenario(flow(PARCELS, destination('parcel', `<load><onexception action="merge" mask="duplicate" key="id"/></load>${tasks}`)))}
      <scenario loop="select city from parcel" loop_connection="dest" variable="C">${scenario(back, 'back')}</scenario></execute>`).run();
    expect(await lines(to, 'parcel')).toEqual(ALL);
    expect(await lines(to, 'log')).toEqual(['<>', "<O'Hara\\>", '<Oslo>']);
    expect(await lines(to, 'back')).toEqual(['1', '2']);
  });
}

export function embeddedTests() {
  test('onexception works in Oracle, which has no statement that releases a savepoint', async () => {
    const { sql } = await runningOracle();
    await sql('create table a (n number(9,0) primary key); insert into a values (2)');
    const url = 'jdbc:oracle:thin:@127.0.0.1:9/shop';
    const rows = source('a', 'select 1 as n union all select 2 union all select 3');
    const tolerant = destination('a', '<load><onexception action="continue" mask="duplicate"/></load>');
    const agent = xmlAgent(configXml({ source: url, dest: url }, scenario(flow(rows, tolerant))));
    expect(await agent.run()).toEqual([2]);
    expect(await sql('select n from a order by n')).toEqual([['1'], ['2'], ['3']]);
  });

  test('two connections to one embedded database do not wait for each other', async () => {
    const url = 'pglite:{app.data}/db';
    const agent = xmlAgent(
      configXml(
        { source: url, dest: url },
        scenario(
          `<metadata/>${flow(
            source('a', 'select generate_series(1, 3) n') + source('b', 'select sum(n) from a'),
            destination('a', '') +
              destination('b', '<load stream="true"/>') +
              destination(
                'c',
                '<source>b</source><load><connection>dest</connection><writer class="csv" filename="out/c.csv"/></load>',
              ),
          )}`,
        ),
      ),
    );
    expect(await agent.run()).toEqual([3, 1, 1]);
    expect(agent.lines()).toEqual(['6']);
  });
}
