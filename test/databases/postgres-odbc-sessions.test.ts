import { expect, test } from 'vitest';
import type { Connection } from '../../lib/config/model.ts';
import { needsOdbc, postgresOdbcDriver, useOdbc } from '../support/odbc.ts';
import { needsPgBouncer, usePgBouncer } from '../support/pgbouncer.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { connect, readAll } from './connect.ts';
import { batchesOf } from './rows.ts';

function byOdbc(connection: Connection, changes: Partial<Connection> = {}) {
  const { port, database } = connection.address as { port: number; database: string };
  const connectionString = `Driver={${postgresOdbcDriver}};Servername=127.0.0.1;Port=${port};Database=${database}`;
  return connect({ ...connection, address: { kind: 'odbc', connectionString }, ...changes });
}

describeWith([needsPostgres, needsOdbc, needsPgBouncer], 'sessions of PostgreSQL through ODBC', () => {
  const server = usePostgres('-c synchronous_commit=off -c wal_writer_delay=10s -c extra_float_digits=-3');
  const sharing = usePgBouncer(server, { default_pool_size: 1 });
  const forgetting = usePgBouncer(server, { server_reset_query_always: 1 });
  useOdbc();

  test('row-level security stops a read, until the key accepts it', async () => {
    const { sql, connection } = await server.createDatabase();
    await sql(`create table t as select generate_series(1, 5) as id;
      alter table t enable row level security; create policy few on t using (id = 1)`);
    const initSql = 'set role pg_read_all_data';
    await expect(readAll(await byOdbc(connection, { initSql }), 'select * from t')).rejects.toThrow(
      'source.row.security=true',
    );
    expect(
      await readAll(await byOdbc(connection, { initSql, rowSecurity: true }), 'select * from t'),
    ).toEqual([['1']]);
  });

  test.each([sharing, forgetting])(
    'settings hold behind a pooler, and for no other client %#',
    async (pooler) => {
      const database = await server.createDatabase();
      await database.sql(
        `create table t (other text); create schema tenant; create table tenant.t as select 0.1::float8 + 0.2 as n`,
      );
      const front = pooler.front(database);
      const agent = await byOdbc(front.connection, { initSql: 'set search_path = tenant' });
      await agent.execute('insert into t values (1)');
      expect(await readAll(agent, 'select * from t order by n')).toEqual([['0.30000000000000004'], ['1']]);
      const application = await front.session();
      expect(
        await application(
          "select current_schema(), current_setting('row_security'), current_setting('synchronous_commit')",
        ),
      ).toEqual([['public', 'on', 'off']]);
    },
  );

  test('VACUUM finds the schema of init.sql, and an UNLOGGED table is known', async () => {
    const { sql, connection } = await server.createDatabase();
    await sql('create schema tenant; create unlogged table tenant.t (id int)');
    const agent = await byOdbc(connection, { initSql: 'set search_path = tenant' });
    await agent.execute('vacuum t');
    expect(await agent.describeTable({ name: 't' })).toMatchObject({ unlogged: true });
  });

  test('a load outlasts a crash of the server', async () => {
    const database = await server.createDatabase();
    await database.sql('create table t (id int); checkpoint');
    const agent = await byOdbc(database.connection);
    const { name, columns } = (await agent.describeTable({ name: 't' }))!;
    await agent.load(name, columns, batchesOf([['1']]));
    server.restart();
    expect(await (await database.session())('select * from t')).toEqual([['1']]);
  });
});
