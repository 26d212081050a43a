import { describe, expect, test } from 'vitest';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { useSnowflake } from '../support/snowflake/server.ts';
import { useSqlServer } from '../support/sqlserver/server.ts';
import { runningOracle } from './oracle/running-driver.ts';

const sqlServer = useSqlServer();
const snowflake = useSnowflake();

const ENGINES = {
  'SQL Server': async () => {
    const db = await sqlServer.createDatabase();
    const secure = async (name: string) =>
      db.answer(/sys\.security_predicates/, ['nvarchar(128)', 'nvarchar(128)'], [['dbo', name]]);
    return { ...db, secure, number: 'int' };
  },
  Snowflake: async () => {
    const db = await snowflake.createDatabase();
    const secure = (name: string) => db.sql(`alter table ${name} add row access policy p on (id)`);
    return { ...db, secure, number: 'number(9,0)' };
  },
  Oracle: async () => {
    const db = await runningOracle();
    const secure = (name: string) =>
      db.sql(`insert into all_policies values ('APP', '${name.toUpperCase()}', 'YES', 'YES')`);
    return { ...db, secure, number: 'number(9,0)' };
  },
};

async function setUp(engine: keyof typeof ENGINES, full: string) {
  const db = await ENGINES[engine]();
  for (const name of ['staff', 'other', 'twin']) await db.sql(`create table ${name} (id ${db.number})`);
  for (const name of ['staff', 'other']) await db.sql(`insert into ${name} (id) values (1)`);
  const keys = datasetKeys('t', { full, table: 'twin', action: 'replace', destinations: 'd' });
  return { db, agent: testAgent(db.properties('source') + db.properties('destination.d') + keys) };
}

describe.each(['SQL Server', 'Snowflake', 'Oracle'] as const)('a row-level policy in %s', (engine) => {
  test.each([
    ['source', 'staff', 'select * from staff'],
    ['source', 'staff', 'select o.id from other o join staff s on s.id = o.id'],
    ['destination.d', 'twin', 'select * from staff'],
  ])('stops the run until %s accepts it on %s: %s', async (prefix, table, full) => {
    const { db, agent } = await setUp(engine, full);
    await db.secure(table);
    const { message } = await agent.failure();
    expect(message).toMatch(
      new RegExp(`${table} has a row-level security policy.* ${prefix}.row.security=true`, 'i'),
    );
    agent.properties += `${prefix}.row.security=true\n`;
    expect(await agent.run()).toEqual([1]);
  });

  test('does not stop the copy of another table', async () => {
    const { db, agent } = await setUp(engine, 'select * from other');
    await db.secure('staff');
    expect(await agent.run()).toEqual([1]);
  });
});

test("Oracle's policy counts behind a view, but not for an account that is exempt", async () => {
  const { db, agent } = await setUp('Oracle', 'select * from other');
  await db.secure('staff');
  await db.sql("insert into all_dependencies values ('APP', 'OTHER', 'VIEW', 'APP', 'STAFF')");
  expect((await agent.failure()).message).toContain('APP.OTHER has a row-level security policy');
  await db.sql("insert into session_privs values ('EXEMPT ACCESS POLICY')");
  expect(await agent.run()).toEqual([1]);
});
