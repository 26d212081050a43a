import { describe, expect, test } from 'vitest';
import { datasetKeys, testAgent } from '../../support/agent.ts';
import { mariaDbPassword, mariaDbUser, needsMariaDb, useMariaDb } from '../../support/mariadb.ts';
import { mariaDbOdbcDriver, needsMariaDbOdbc, needsOdbc, useOdbc } from '../../support/odbc.ts';
import { describeWith } from '../../support/servers.ts';
import { connect, readAll } from '../connect.ts';
import { databaseContract } from '../contract.ts';

describeWith([needsMariaDb, needsOdbc, needsMariaDbOdbc], 'MariaDB through ODBC', () => {
  const server = useMariaDb();
  useOdbc();

  const stringFor = (port: number, database: string) =>
    `Driver={${mariaDbOdbcDriver}};Server=127.0.0.1;Port=${port};Database=${database}`;

  describe('contract', () =>
    databaseContract(() => {
      const direct = server.connectionTo('test');
      return {
        ...direct,
        address: { kind: 'odbc', connectionString: stringFor(direct.address.port, 'test') },
      };
    }));

  test("follows the source's columns, and keeps what the table's owner gave them", async () => {
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    await source.sql(`create table t (id mediumint primary key, n int unsigned, code varchar(3) not null, price decimal(4,2));
      insert into t values (1, 4294967295, 'x', 99.99)`);
    await copy.sql(`create table t (id mediumint auto_increment primary key, n int unsigned,
      code varchar(3) collate latin1_bin not null default 'q' comment 'mine', price decimal(4,2))`);
    const agent = testAgent(
      `${source.properties('source')}destination.d.url=odbc:${stringFor(copy.port, copy.name)}\n` +
        `destination.d.userid=${mariaDbUser}\ndestination.d.password=${mariaDbPassword}\n` +
        datasetKeys('t', {
          full: 'select * from t',
          'always.full': true,
          action: 'merge',
          destinations: 'd',
        }),
    );
    await agent.run();
    await source.sql(`alter table t modify id int, modify n bigint, modify code varchar(9), modify price decimal(9,4);
      insert into t values (99999999, -1, null, 12345.6789), (2, 0, 'abcdefghi', 0)`);
    await agent.run();
    expect(agent.notices()).toEqual([]);
    expect(await copy.sql('select * from t')).toEqual(await source.sql('select * from t'));
    const definition = (await copy.sql('show create table t'))[0]![1];
    expect(definition).toContain('AUTO_INCREMENT,');
    expect(definition).toMatch(/varchar\(9\) .*latin1_bin DEFAULT 'q' COMMENT 'mine'/);
    expect(await agent.verify()).toMatchObject({ status: 'equal' });
  });

  test('makes a table whose fullest row would not fit a page', async () => {
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    const names = Array.from({ length: 250 }, (_, at) => `c${at}`);
    await source.sql(
      `create table t (${names.map((name) => `${name} varchar(10) default 'é'`).join()}); insert into t values ()`,
    );
    await testAgent(
      `${source.properties('source')}destination.d.url=odbc:${stringFor(copy.port, copy.name)}\n` +
        `destination.d.userid=${mariaDbUser}\ndestination.d.password=${mariaDbPassword}\n` +
        datasetKeys('t', { full: 'select * from t', destinations: 'd' }),
    ).run();
    expect(await copy.sql('select * from t')).toEqual(await source.sql('select * from t'));
  });

  test('lists its tables', async () => {
    const { sql, connection, port, name } = await server.createDatabase();
    await sql('create table listed (id int primary key, Changed date)');
    const database = await connect(
      connection({ address: { kind: 'odbc', connectionString: stringFor(port, name) } }),
    );
    expect(await database.listTables(['changed'])).toContainEqual({
      schema: name,
      name: 'listed',
      inDefaultSchema: true,
      keyed: true,
      columns: ['Changed'],
    });
  });

  test.each([
    ['Aria', 'Aria'],
    ['InnoDB', undefined],
  ])('tells whether a table of %s can roll back', async (engine, expected) => {
    const { sql, connection, port, name } = await server.createDatabase();
    await sql(`create table t (id int) engine = ${engine}`);
    const database = await connect(
      connection({ address: { kind: 'odbc', connectionString: stringFor(port, name) } }),
    );
    expect((await database.describeTable({ name: 't' }))!.withoutTransactions).toBe(expected);
  });

  test("runs a query of the agent's own that repeats a name, and casts what ODBC would round", async () => {
    const { connection, port, name } = await server.createDatabase();
    const database = await connect(
      connection({ address: { kind: 'odbc', connectionString: stringFor(port, name) } }),
    );
    expect(await database.select("select 'a' as n, 1 as n, null")).toEqual([['a', '1', null]]);
    expect(await database.select('select 1234567890123456.7891 as n')).toEqual([['1234567890123456.7891']]);
  });

  const read = (type: string, ...values: string[]) => readBy('select * from t', type, values);

  async function readBy(query: string, type: string, values: string[]) {
    const { sql, connection, port, name } = await server.createDatabase('charset utf8mb4');
    await sql(`create table t (v ${type}); insert into t values (${values.join('), (')})`);
    const connectionString = stringFor(port, name);
    const database = await connect(connection({ address: { kind: 'odbc', connectionString } }));
    return (await readAll(database, query)).flat();
  }

  test.each([
    ['varchar(9)', "x'610062'"],
    ['char(9)', "x'610062'"],
    ['text', "concat(x'610062', repeat('z', 5000))"],
  ])('a %s that ODBC cuts at a NUL fails the read', async (type, value) => {
    await expect(read(type, "'whole'", value)).rejects.toThrow(/^Column v, row 2: .* NUL/);
  });

  test.each([
    ['int unsigned', '4294967295'],
    ['bigint unsigned', '18446744073709551615'],
  ])('the greatest %s is read from a table, and elsewhere is not taken for -1', async (type, value) => {
    expect(await readBy('select v as w from t', type, [value])).toEqual([value]);
    await expect(readBy('select max(v) as w from t', type, [value])).rejects.toThrow(
      'column w: a value is outside the range',
    );
  });

  test.each([
    ['varchar(3)', ['😀😀😀', 'é ', '', null]],
    ['char(3)', ['a', '', null]],
    ['text', ['😀'.repeat(3000), '', null]],
    ['bigint unsigned', ['9007199254740993', '0']],
  ])('a %s is read exactly', async (type, values) => {
    expect(await read(type, ...values.map((value) => (value === null ? 'null' : `'${value}'`)))).toEqual(
      values,
    );
  });
});
