import { expect, it } from 'vitest';
import { datasetKeys } from '../support/agent.ts';
import { needsMariaDb, useMariaDb } from '../support/mariadb.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { inbox } from './file-source-support.ts';

describeWith([needsPostgres], 'a column that the first file made numeric', () => {
  const server = usePostgres();

  it.each([
    ['altered', '01067'],
    ['declared', '1067'],
  ])('takes no leading zeros until it is %s', async (step, zip) => {
    const { agent, db, drop } = await inbox(server);
    drop('a.csv', 'id,Zip Code\n1,10115\n', 1);
    drop('b.csv', 'id,Zip Code\n2,20095\n', 2);
    await agent.run();
    drop('c.csv', 'id,Zip Code\n3,01067\n', 3);
    expect((await agent.failure()).message).toMatch(
      /"01067" would lose its leading zeros.*types=Zip Code:bigint/,
    );
    if (step === 'altered') await db.sql('alter table items alter "Zip Code" type text');
    else agent.properties += datasetKeys('items', { types: 'Zip Code:bigint' });
    await agent.run();
    expect(await db.sql('select "Zip Code"::text from items where id = 3')).toEqual([[zip]]);
  });
});

describeWith([needsPostgres, needsMariaDb], 'a column that the first file made integer', () => {
  const servers = { PostgreSQL: usePostgres(), MariaDB: useMariaDb() };

  async function loaded(server: Parameters<typeof inbox>[0], dataset = {}) {
    const made = await inbox(server, {}, dataset);
    made.drop('a.csv', 'id,v,w\n1,5,6\n', 1);
    await made.agent.run();
    return made;
  }

  it.each(Object.entries(servers))('is widened for a fraction in %s', async (_, server) => {
    const { agent, db, drop } = await loaded(server);
    drop('b.csv', 'id,v,w\n2,7,8\n3,5.5,0.25\n', 2);
    expect(await agent.run()).toEqual([2]);
    const rows = await db.sql('select * from items order by id');
    expect(rows.map((row) => row.map(Number).join())).toEqual(['1,5,6', '2,7,8', '3,5.5,0.25']);
  });

  it.each([
    [{ 'schema.changes': 'fail' }, '2,5.5,1'],
    [{ types: 'v:bigint' }, '2,5.5,1'],
    [{ action: 'merge', keys: 'id' }, '2.5,1,1'],
    [{}, '2,"1,5",1'],
  ])('stays as it is with %j and %s', async (dataset, row) => {
    const { agent, drop } = await loaded(servers.PostgreSQL, dataset);
    drop('b.csv', `id,v,w\n${row}\n`, 2);
    expect((await agent.failure()).message).toContain('is not a whole number');
  });
});
