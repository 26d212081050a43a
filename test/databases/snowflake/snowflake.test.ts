import { mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import type { Connection } from '../../../lib/config/model.ts';
import { RowBatch } from '../../../lib/data/batch.ts';
import { readOptions } from '../../../lib/databases/snowflake/options.ts';
import { insertRow } from '../../../lib/databases/sql.ts';
import { draftOfDeadProcess } from '../../support/drafts.ts';
import { freePort, temporaryFolder } from '../../support/servers.ts';
import {
  snowflakePassword,
  snowflakeToken,
  snowflakeUser,
  useSnowflake,
} from '../../support/snowflake/server.ts';
import { SqlError } from '../../support/snowflake/values.ts';
import { connect, connectionOf, readAll } from '../connect.ts';
import { databaseContract } from '../contract.ts';
import { batchesOf } from '../rows.ts';

const server = useSnowflake();
const login = (url: string, more?: Partial<Connection>) =>
  connectionOf(url, { user: snowflakeUser, password: snowflakePassword, ...more });

async function start(...statements: string[]) {
  const account = await server.createDatabase();
  for (const statement of statements) await account.sql(statement);
  const database = await connect(login(account.url));
  const load = async (rows: (string | null)[][]) => {
    const table = (await database.describeTable({ name: 't' }))!;
    return database.load(table.name, table.columns, batchesOf(rows));
  };
  return { account, database, load };
}

describe('the contract, on a stand-in for Snowflake', () => {
  let shared: Promise<{ url: string }> | undefined;
  databaseContract(async () => login((await (shared ??= server.createDatabase())).url), {
    lacks: ['indexes'],
  });
});

describe('logging in', () => {
  const pem = (passphrase?: string) =>
    server.privateKey.export({
      type: 'pkcs8',
      format: 'pem',
      ...(passphrase && { cipher: 'aes-256-cbc', passphrase }),
    }) as string;
  const inFile = (text: string) => {
    const path = join(temporaryFolder(), 'key.p8');
    writeFileSync(path, text);
    return path;
  };

  test.each<[string, (url: string) => Connection]>([
    ['a key as text', (url) => login(url, { password: undefined, privateKey: pem() })],
    [
      'an encrypted key in a file',
      (url) =>
        login(url, { password: 'unused', privateKey: inFile(pem('open')), privateKeyPassphrase: 'open' }),
    ],
    [
      'a key that the URL names',
      (url) =>
        login(`${url}&private_key_file=${inFile(pem('open'))}&private_key_file_pwd=open`, {
          password: undefined,
        }),
    ],
    [
      'an access token',
      (url) => login(`${url}&authenticator=programmatic_access_token`, { password: snowflakeToken }),
    ],
    [
      'an OAuth token',
      (url) => login(`${url}&authenticator=oauth&token=${snowflakeToken}`, { password: undefined }),
    ],
  ])('with %s', async (_, connection) => {
    const database = await connect(connection((await server.createDatabase()).url));
    expect(await database.select('select 1')).toEqual([['1']]);
  });

  test.each<[Partial<Connection>, RegExp]>([
    [{ password: 'wrong-secret' }, /refused the login: Incorrect username or password.*source\.userid/],
    [{ password: undefined }, /Set source\.private\.key/],
    [{ privateKey: 'wrong-secret' }, /Cannot read source\.private\.key \(ENOENT\)/],
    [{ privateKey: pem('open'), privateKeyPassphrase: 'wrong-secret' }, /source\.private\.key\.passphrase/],
  ])('a refusal is terminal and names the key, not the secret (%#)', async (change, message) => {
    const error = await connect(login((await server.createDatabase()).url, change)).catch((error) => error);
    expect(error).toMatchObject({ kind: 'terminal', step: 'login', message: expect.stringMatching(message) });
    expect(error.message).not.toContain('wrong-secret');
  });

  test('a port where nothing listens is transient', async () => {
    const url = `jdbc:snowflake://127.0.0.1:${await freePort()}/?ssl=off`;
    await expect(connect(login(url))).rejects.toMatchObject({ kind: 'transient', step: 'tcp' });
  });

  test('a URL gives the account and TLS, and an unknown parameter is named', async () => {
    const warnings: string[] = [];
    const url =
      'jdbc:snowflake://xy1.eu-west-1.snowflakecomputing.com:443/?db=D&schema=S&warehouse=W&role=R&tracing=ALL';
    expect((await readOptions(login(url), (warning) => warnings.push(warning))).driver).toMatchObject({
      accessUrl: 'https://xy1.eu-west-1.snowflakecomputing.com',
      account: 'xy1',
      database: 'D',
      schema: 'S',
      warehouse: 'W',
      role: 'R',
    });
    expect(warnings).toEqual([expect.stringContaining('tracing')]);
  });
});

describe('values', () => {
  test('nanoseconds, offsets and times before 1970 survive', async () => {
    const { database, load, account } = await start(
      'create table t (a timestamp_ntz, b timestamp_tz, c timestamp_ltz, d time)',
    );
    const rows = [
      [
        '1969-12-31 23:59:58.75',
        '2025-01-01 00:15:00.000000001+05:30',
        '1969-12-31 23:59:59.5+00',
        '00:00:00.000000001',
      ],
      [
        '2025-01-06 09:30:00.7654321',
        '2024-12-31 23:00:00-08',
        '2025-06-01 12:00:00+00',
        '23:59:59.999999999',
      ],
    ];
    await load(rows);
    expect((await account.sql('select * from t'))[0]).toEqual([
      '-1.250000000',
      '1735670700.000000001 1770',
      '-0.500000000',
      '0.000000001',
    ]);
    expect(await readAll(database, 'select * from t')).toEqual(rows);
  });

  test('floats that are not finite, and JSON with long numbers, survive', async () => {
    const { database, load } = await start('create table t (f float, v variant)');
    const rows = [
      ['Infinity', '{"n":9007199254740993}'],
      ['-Infinity', '"a\\\\"'],
      ['NaN', 'null'],
      ['-1', null],
    ];
    await load(rows);
    expect(await readAll(database, 'select * from t')).toEqual(rows);
  });

  test('in a table of one column, NULL, empty text and a NUL stay apart', async () => {
    const { account, load } = await start('create table t (v varchar)');
    const rows = [[null], [''], ['\\N'], ['a\0b'], ['"'], ['\r\n'], [null]];
    await load(rows);
    expect(await account.sql('select * from t')).toEqual(rows);
  });
});

test('a load clears away the files that a killed one left', async () => {
  const { load } = await start('create table t (v varchar)');
  const folder = temporaryFolder();
  vi.stubEnv('TMPDIR', folder);
  onTestFinished(() => void vi.unstubAllEnvs());
  const left = join(folder, draftOfDeadProcess());
  mkdirSync(left);
  writeFileSync(join(left, '000001.csv.gz'), 'rows');
  await load([['a']]);
  expect(readdirSync(folder)).toEqual([]);
});

test('a long load goes up in parts, two at most on disk, and a refusal counts rows across them', async () => {
  const { account, database } = await start('create table t (n number, v varchar)');
  const folder = temporaryFolder();
  vi.stubEnv('TMPDIR', folder);
  onTestFinished(() => void vi.unstubAllEnvs());
  const onDisk: number[] = [];
  account.intercept(async (sql, run) => {
    if (/^put/i.test(sql))
      onDisk.push(
        readdirSync(folder, { recursive: true }).filter((name) => String(name).endsWith('.gz')).length,
      );
    if (!/^copy/i.test(sql)) return run();
    const file = /'([^']*000003\.csv\.gz)'/.exec(sql)![1];
    throw new SqlError(
      '100038',
      `Numeric value 'x' is not recognized\n  File '${file}', line 1, character 1\n  Row 1, column "T"["N":1]`,
    );
  });
  const megabyte = RowBatch.of([['1', 'x'.repeat(2 ** 20)]]);
  async function* rows() {
    for (let row = 0; row < 129; row++) yield megabyte;
  }
  const table = (await database.describeTable({ name: 'T' }))!;
  await expect(database.load(table.name, table.columns, rows())).rejects.toMatchObject({
    row: 129,
    column: 'N',
  });
  expect(onDisk).toHaveLength(3);
  expect(Math.max(...onDisk)).toBeLessThanOrEqual(2);
  expect(readdirSync(folder)).toEqual([]);
});

test('a result is downloaded no faster than it is taken', async () => {
  const { database } = await start();
  const query = `select range as n, repeat('x', 300) as v from range(20000)`;
  const { columns } = await database.describeQuery(query);
  const before = server.downloads.length;
  let rows = 0;
  for await (const batch of database.read(query, columns)) {
    await setImmediate();
    if (rows === 0) expect(server.downloads.length - before).toBeLessThan(5);
    rows += batch.rowCount;
  }
  expect([rows, server.downloads.length - before]).toEqual([20_000, 19]);
});

test('of two sessions that insert one key at once, only the first changes a row', async () => {
  const { account, database } = await start('create table t (k varchar primary key, v number)');
  const rival = await connect(login(account.url));
  const insert = (v: string) => database.dialect.insertIfAbsent!({ name: 'T' }, 'K', { K: "'a'", V: v });
  await Promise.all([database.begin(), rival.begin()]);
  expect(await database.execute(insert('1'))).toBe(1);
  const waiting = rival.execute(insert('2'));
  await database.commit();
  expect(await waiting).toBe(0);
  expect(await account.sql('select * from t')).toEqual([['a', '1']]);
});

test('one row is inserted by SELECT, because VALUES takes no VARIANT', async () => {
  const { database } = await start();
  await database.execute('CREATE TABLE T (V variant, N number(38,0))');
  const { name, columns } = (await database.describeTable({ name: 'T' }))!;
  const statement = insertRow(database.dialect, name, [
    { name: 'V', value: database.dialect.literal('[1]', columns[0]!) },
    { name: 'N', value: 'NULL' },
  ]);
  expect(statement).toMatch(/\("V", "N"\) SELECT parse_json\('\[1\]'\), NULL$/);
  expect(await database.execute(statement)).toBe(1);
});

describe('errors', () => {
  test.each([
    ['000625', { kind: 'transient' }],
    ['390114', { kind: 'transient' }],
    ['100039', { kind: 'terminal', aboutRow: true }],
    ['003001', { kind: 'terminal', step: 'rights' }],
    ['000606', { kind: 'terminal', message: expect.stringContaining('warehouse=NAME') }],
    ['090105', { kind: 'terminal', message: expect.stringContaining('db=NAME') }],
  ])('code %s is sorted', async (code, expected) => {
    const { account, database } = await start();
    account.intercept(() => Promise.reject(new SqlError(code, 'No.')));
    await expect(database.execute('select 1')).rejects.toMatchObject(expected);
  });

  test('a statement that gets no answer times out, and its session is ended', async () => {
    const account = await server.createDatabase();
    const database = await connect(login(`${account.url}&queryTimeout=1`));
    const sessions = server.openSessions();
    account.intercept(() => new Promise(() => {}));
    await expect(database.execute('select 1')).rejects.toMatchObject({
      kind: 'transient',
      message: expect.stringContaining('queryTimeout'),
    });
    await database.close();
    expect(server.openSessions()).toBe(sessions - 1);
  });
});
