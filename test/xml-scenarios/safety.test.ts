import { expect, test } from 'vitest';
import { needsMariaDb, useMariaDb } from '../support/mariadb.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { ALL, bed, destination, flow, lines, PARCELS, xmlAgent } from './support.ts';

describeWith([needsPostgres], 'an XML scenario', () => {
  const postgres = usePostgres();
  const copying = flow(PARCELS, destination('parcel'));

  test('moves a sequence past the keys that it loads', async () => {
    const { to, one } = await bed(postgres);
    await to.sql('create table parcel (id serial primary key, city text, kg numeric)');
    await one(copying).run();
    expect(await to.sql("insert into parcel (city) values ('next') returning id")).toEqual([['4']]);
  });

  test('clears a value whose field a record lacks only with the key that its error names', async () => {
    const { to, one } = await bed(postgres);
    await to.sql(
      "create table got (id int primary key, city text); insert into got values (1, 'Oslo'), (2, 'Rome')",
    );
    const reader = '<reader class="com.toolsverse.etl.connector.json.JsonConnector" filename="in.json"/>';
    const agent = one(
      flow(
        `<source><name>got</name><extract>${reader}</extract></source>`,
        destination('got', '<load action="merge" key="id"/>'),
      ),
    );
    agent.write('data/in.json', '[{"id": 2, "city": "Bern"}, {"id": 3}]');
    await agent.run();
    const records = '[{"id": 1}, {"id": 2, "city": "Graz"}]';
    agent.write('data/in.json', records);
    const key = /lack the field city.* set (\S+)/.exec((await agent.error())!)![1];
    expect(await lines(to, 'got')).toEqual(['1|Oslo', '2|Bern', '3|-']);
    const willing = xmlAgent(agent.read('config/job.xml'), key);
    willing.write('data/in.json', records);
    await willing.run();
    expect(await lines(to, 'got')).toEqual(['1|-', '2|Graz', '3|-']);
  });

  describeWith([needsMariaDb], 'into MariaDB', () => {
    const mariadb = useMariaDb();

    test('inserts into a table that cannot roll back only with the key that its error names', async () => {
      const { to, one } = await bed(postgres, mariadb);
      await to.sql('create table parcel (id int, city text, kg numeric(7,2)) engine=MyISAM');
      const agent = one(copying);
      const key = /accept that with (\S+)\.$/.exec((await agent.error())!)![1];
      expect([key, await lines(to, 'parcel')]).toEqual(['etl.config.1.connection.dest.receipts=false', []]);
      await xmlAgent(agent.read('config/job.xml'), key).run();
      expect(await lines(to, 'parcel')).toEqual(ALL);
    });
  });
});
