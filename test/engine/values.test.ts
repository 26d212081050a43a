import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';

const OWN_TYPES = `create type mood as enum ('a', 'b c'); create domain price as numeric(8, 2) check (value > 0);
  create type pair as (a int, b text)`;

const VALUES =
  String.raw`true::bool|'-32768'::int2|9007199254740993::int8|'NaN'::numeric|12300::numeric(3,-2)|'-0'::real
  '1e-320'::float8|'-12345.67'::money|'a'::char(4)|'x  '::varchar(5)|E'a\\b\n\t"é😀\r'::text|''::text|'NULL'::text
  '\N'::text|'\.'::text|'x'::"char"|'n'::name|'\x00ff5c'::bytea|'0044-03-15 BC'::date|'24:00'::time
  '01:02:03.5+05:30'::timetz|'infinity'::timestamp|'1800-01-01 00:00:00.000001'::timestamptz
  '-1 year +2 days -00:00:01.5'::interval|gen_random_uuid()|'{"a": 1, "a":1e400}'::json|'[1.10]'::jsonb|'$.a'::jsonpath
  '<a>b</a>'::xml|'101'::bit(3)|'1'::varbit|'::1/64'::inet|'10/8'::cidr|'08:00:2b:01:02:03'::macaddr|'(0.1,2)'::point
  '{1,2,3}'::line|'[(0,0),(1,1)]'::lseg|'(1,1),(0,0)'::box|'[(0,0),(1,1)]'::path|'((0,0),(1,1),(2,0))'::polygon
  '<(0,0),1>'::circle|'a:1 b'::tsvector|'a & b'::tsquery|'empty'::int4range|'[2020-01-01,)'::tstzrange
  '{[1,2.50]}'::nummultirange|'16/B374D848'::pg_lsn|4294967295::oid|'b c'::mood|'{a,NULL}'::mood[]|1.5::price
  '{1.5}'::price[]|'(1,"x,y")'::pair|array['a,b', null, '', 'NULL']|'{2020-06-01}'::timestamptz[]
  '[0:1][2:3]={{1,2},{3,4}}'::int[]`.split(/\||\n/);

describeWith([needsPostgres], 'values', () => {
  const server = usePostgres();

  async function databases() {
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    return { source, copy, connections: source.properties('source') + copy.properties('destination.db') };
  }

  it('copies every type to a database that has other settings and none of its own types, also by a file', async () => {
    const { source, copy, connections } = await databases();
    await source.sql(`${OWN_TYPES};
      create table sent as select 1 id, ${VALUES.map((value, at) => `${value} c${at}`).join()};
      insert into sent (id) values (2);
      alter database ${source.name} set timezone = 'America/New_York';
      alter database ${source.name} set datestyle = 'SQL, DMY';
      alter database ${source.name} set intervalstyle = sql_standard;
      alter database ${copy.name} set timezone = 'Asia/Kolkata'`);
    const agent = testAgent(
      `${connections}destination.files.transport=file\ndestination.files.url=out\n` +
        datasetKeys('sent', { full: 'table sent', action: 'merge', keys: 'id', destinations: 'db,files' }),
    );
    expect(await agent.run()).toEqual([2, 2]);
    await copy.sql('create table restored (like sent)');
    agent.properties +=
      'file.source.f.transport=file\nfile.source.f.url=out/*.csv\nfile.source.f.settle=0s\n';
    agent.properties += datasetKeys('restored', { source: 'f', destinations: 'db' });
    await agent.run();
    const sent = await source.sql('table sent order by id');
    expect(await copy.sql('table sent order by id')).toEqual(sent);
    expect(await copy.sql('table restored order by id')).toEqual(sent);
  });

  it('refuses an array from a file whose element would be rounded', async () => {
    const { copy, connections } = await databases();
    await copy.sql('create table prices (id int, v numeric(5, 1)[])');
    const agent = testAgent(
      `${connections}file.source.f.transport=file\nfile.source.f.url=*.csv\nfile.source.f.settle=0s\n` +
        datasetKeys('prices', { source: 'f', destinations: 'db' }),
    );
    writeFileSync(join(agent.home, 'prices.csv'), 'id,v\n1,{1.25}\n');
    expect((await agent.failure()).message).toMatch(/line 2, column v: .*rounded/);
  });

  it("refuses what one of PostgreSQL's own types would round or cut, and takes what fits", async () => {
    const cases = [
      ['numeric[]', 'numeric(5,1)[]', '[0:1]={1.2,NULL}', '{1.2,1.23}'],
      ['float8[]', 'real[]', '{{0.5},{NaN}}', '{0.1234567890123}'],
      ['text[]', 'varchar(2)[]', String.raw`{"\"\\","",","}`, '{"ab "}'],
      ['timestamp[]', 'timestamp(0)[]', '{"2020-01-01 00:00:01",infinity}', '{"2020-01-01 00:00:00.5"}'],
      ['interval', 'interval(1)', '1 day 00:00:01.5', '00:00:01.55'],
      ['interval', 'interval year', '2 years', '2 years 1 mon'],
      ['interval', 'interval day', '1 mon 10 days', '1 day 10:00:00'],
      ['interval', 'interval hour to minute', '10:20:00', '10:20:30'],
      ['timetz', 'timetz(0)', '01:02:03+02', '01:02:03.5+02'],
      ['text', '"char"', 'x', 'xyz'],
      ['text', 'daterange', '[2020-01-01,)', '[2020-01-01 12:00,)'],
    ];
    const { source, copy, connections } = await databases();
    const agent = testAgent(connections);
    for (const [at, [from, to, fits]] of cases.entries()) {
      await source.sql(`create table t${at} as select '${fits}'::${from} v`);
      await copy.sql(`create table t${at} (v ${to})`);
      agent.properties += datasetKeys(`t${at}`, {
        full: `table t${at}`,
        action: 'replace',
        destinations: 'db',
      });
    }
    await agent.run();
    for (const [at, [, , fits, misfit]] of cases.entries()) {
      expect(await copy.sql(`table t${at}`)).toEqual([[fits]]);
      await source.sql(`insert into t${at} values ('${misfit}')`);
    }
    const { loads } = await agent.attempt();
    expect(loads.map(({ message }) => message)).toEqual(
      cases.map(() => expect.stringContaining('column v of row 2')),
    );
  });
});
