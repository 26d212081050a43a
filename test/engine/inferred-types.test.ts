import { expect, it } from 'vitest';
import { datasetKeys } from '../support/agent.ts';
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
