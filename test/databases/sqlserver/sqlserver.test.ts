import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import type { Connection } from '../../../lib/config/model.ts';
import { openDatabase } from '../../../lib/databases/registry.ts';
import { readOptions } from '../../../lib/databases/sqlserver/options.ts';
import { needsOpenSsl, selfSigned } from '../../support/certificate.ts';
import { describeWith, freePort } from '../../support/servers.ts';
import { sqlServerPassword, sqlServerUser, useSqlServer } from '../../support/sqlserver/server.ts';
import { ServerError } from '../../support/sqlserver/session.ts';
import { connect, connectionOf, readAll, seemRemote } from '../connect.ts';
import { databaseContract } from '../contract.ts';
import { batchesOf, column, rowsOf } from '../rows.ts';

const server = useSqlServer();
const login = (url: string, more?: Partial<Connection>) =>
  connectionOf(url, { user: sqlServerUser, password: sqlServerPassword, ...more });

async function start(batch = '') {
  const db = await server.createDatabase();
  await db.sql(batch);
  const database = await connect(login(db.url));
  const load = async (rows: (string | null)[][]) => {
    const table = (await database.describeTable({ name: 't' }))!;
    return database.load(table.name, table.columns, batchesOf(rows));
  };
  return { db, database, load };
}

describe('the contract, on a stand-in for SQL Server', () => {
  let shared: Promise<{ url: string }> | undefined;
  databaseContract(async () => login((await (shared ??= server.createDatabase())).url));
});

describe('values', () => {
  test.each([
    [
      'decimal(38,20)',
      ['-0.00000000000000000001', '700.00000000000000000000', '123456789012345678.00000000000000000001'],
    ],
    ['numeric(28,0)', ['-9999999999999999999999999999', '0']],
    ['decimal(5,2)', ['-0.05', '999.99']],
    ['money', ['-922337203685477.5808', '-0.0001', '922337203685477.5807']],
    ['smallmoney', ['-214748.3648', '214748.3647']],
    [
      'datetime2(7)',
      ['0001-01-01 00:00:00.0000001', '2025-01-06 09:30:00.7654321', '9999-12-31 23:59:59.9999999'],
    ],
    ['datetime2(0)', ['2025-01-06 09:30:59']],
    [
      'datetimeoffset(7)',
      ['2007-05-08 00:35:29.1234567+12:15', '2024-12-31 23:00:00-08', '2025-01-01 00:00:00-00:30'],
    ],
    [
      'datetime',
      ['1753-01-01 00:00:00', '2025-01-06 09:30:00.003', '2025-01-06 09:30:00.01', '9999-12-31 23:59:59.997'],
    ],
    ['smalldatetime', ['1900-01-01 00:00:00', '2079-06-06 23:59:00']],
    ['time(3)', ['00:00:00', '23:59:59.999']],
    ['tinyint', ['0', '255']],
    ['varchar(5)', ['é', 'a\0b', '']],
    ['geography', ['\\xe6100000010c00000000000034400000000000002440']],
  ])('%s is written and read exactly, with and without NOT NULL', async (type, values) => {
    const { database, load } = await start(`create table t (a ${type}, b ${type} not null)`);
    const rows = [...values.map((value) => [value, value]), [null, values[0]!]];
    await load(rows);
    expect(await readAll(database, 'with w as (select * from t) select * from w')).toEqual(rows);
  });

  async function readBytes(type: string, hex: string) {
    const { database } = await start(
      `create table t (v ${type}); insert into t values ('${Buffer.from(hex, 'hex').toString('latin1')}')`,
    );
    return (await readAll(database, 'select * from t'))[0]![0];
  }

  test.each([
    ['varchar(9)', '80818d8f909de9', '€\x81\x8d\x8f\x90\x9dé'],
    ['varchar(max)', '80818d8f909de9', '€\x81\x8d\x8f\x90\x9dé'],
    ['char(2) collate cyrillic_general_ci_as', '98c6', '\x98Ж'],
    ['varchar(9) collate japanese_ci_as', '938c', '東'],
    ['varchar(9) collate sql_latin1_general_cp850_ci_as', '81', 'ü'],
    ['varchar(9) collate latin1_general_100_ci_as_sc_utf8', 'efbbbfefbfbd', '\uFEFF\uFFFD'],
  ])('a %s of the bytes %s is read as the server reads it', async (type, hex, text) => {
    expect(await readBytes(type, hex)).toBe(text);
  });

  test.each([
    ['varchar(9) collate japanese_ci_as', '4193'],
    ['varchar(max) collate latin1_general_100_ci_as_sc_utf8', '41e9'],
  ])('a %s of the bytes %s, which spell no character, is refused', async (type, hex) => {
    await expect(readBytes(type, hex)).rejects.toThrow(/Column v, row 1: .*no character of its code page/);
  });

  test('a sql_variant gives a varchar in its own code page, and no half of a character', async () => {
    const { db, database } = await start(
      'create table t (v sql_variant); insert into t values (0xa7071904d000000900c698)',
    );
    expect(await readAll(database, 'select * from t')).toEqual([['Ж\x98']]);
    await db.sql('insert into t values (0xe7070904d00034090000d8)');
    await expect(readAll(database, 'select * from t')).rejects.toThrow(/Column v, row 2: .*half a character/);
  });

  test('values that straddle packets are whole', async () => {
    const { database, load } = await start(
      'create table t (d decimal(38,20), s datetimeoffset(7), m money not null)',
    );
    const rows = Array.from({ length: 3000 }, (_, row) => [
      `${row}.00000000000000000001`,
      '2025-01-06 09:30:00.7654321+01',
      `${row}.0001`,
    ]);
    await load(rows);
    expect(await readAll(database, 'select * from t')).toEqual(rows);
  });

  test('a sql_variant gives its decimal, money or integer exactly', async () => {
    const { database } = await start(
      'create table t (v sql_variant); insert into t values (0x6a02120101d20a1feb8ca954ab), (0x7a00ffffffff), (0x380007000000), (null)',
    );
    expect(await readAll(database, 'select * from t')).toEqual([
      ['1234567890123456789.0'],
      ['-0.0001'],
      ['7'],
      [null],
    ]);
  });

  test('a datetime that ends in .003 is not above itself as a watermark', async () => {
    const { database, load } = await start('create table t (changed datetime)');
    await load([['2025-01-06 09:30:00.003'], ['2025-01-06 09:30:00.007']]);
    const [changed] = (await database.describeQuery('select * from t')).columns;
    const above = (value: string) =>
      readAll(database, `select * from t where changed > ${database.dialect.literal(value, changed!)}`);
    expect(await above('2025-01-06 09:30:00.003')).toEqual([['2025-01-06 09:30:00.007']]);
    expect(await above(database.dialect.lowest(changed!.type))).toHaveLength(2);
  });

  test('a rowversion is an unsigned number that compares in order, and is copied to a decimal', async () => {
    const { database } = await start(
      'create table t (rv rowversion not null); insert into t values (0x00000000000007d1), (0x8000000000000001)',
    );
    const { dialect } = database;
    const { columns } = await database.describeQuery('select * from t');
    const above = (value: string) =>
      readAll(database, `select * from t where rv > ${dialect.literal(value, columns[0]!)}`);
    expect(await above('-5')).toEqual([['2001'], ['9223372036854775809']]);
    expect(await above('2001')).toEqual([['9223372036854775809']]);
    const greatest = dialect.selectFrom('select * from t', { columns: ['MAX(q.[rv])'] });
    expect(await rowsOf(database.read(greatest, columns))).toEqual([['9223372036854775809']]);
    expect(dialect.createTable({ name: 'c' }, { columns, indexed: [] })).toContain('[rv] decimal(20,0)');
    expect((await database.describeTable({ name: 't' }))!.computed).toEqual(['rv']);
  });

  test('the oldest active rowversion is read as a number', async () => {
    const { db, database } = await start(
      'create table t (rv rowversion); insert into t values (0x0000000000000005)',
    );
    const oldest = () => database.select('SELECT CAST(MIN_ACTIVE_ROWVERSION() AS bigint)');
    expect(await oldest()).toEqual([['6']]);
    db.setMinActiveRowversion(3);
    expect(await oldest()).toEqual([['3']]);
  });

  test('a varchar key is compared in its own code page and collation', async () => {
    const { database, load } = await start('create table t (k varchar(9))');
    await load([['a-b'], ['é']]);
    const literal = database.dialect.literal(
      'é',
      (await database.describeQuery('select * from t')).columns[0]!,
    );
    expect(literal).toBe("CAST(N'é' COLLATE SQL_Latin1_General_CP1_CI_AS AS varchar(8000))");
    expect(await readAll(database, `select * from t where k = ${literal}`)).toEqual([['é']]);
  });

  test('a backslash before a line break stays in a literal', async () => {
    const { database } = await start();
    const value = 'a\\\nb\\\r\nc';
    expect(
      await database.select(`select ${database.dialect.literal(value, { type: { kind: 'text' } })}`),
    ).toEqual([[value]]);
  });

  test.each([
    ['varchar(10)', 'a', '東京'],
    ['nvarchar(3)', 'abc', 'ab😀'],
    ['varbinary(1)', '\\x00', '\\x0000'],
    ['binary(2)', '\\x6100', '\\x61'],
    ['datetime', '2025-01-06 09:30:00.003', '2025-01-06 09:30:00.001'],
    ['datetime', '1753-01-01 00:00:00', '1752-12-31 00:00:00'],
    ['smalldatetime', '2025-01-06 09:30:00', '2025-01-06 09:30:29'],
    ['smallmoney', '1', '9999999'],
    ['real', '1', '1e+39'],
  ])('%s takes %s, and refuses %s by column and row', async (type, good, bad) => {
    const { db, load } = await start(`create table t (v ${type})`);
    await expect(load([[good], [bad]])).rejects.toMatchObject({ kind: 'terminal', column: 'v', row: 2 });
    expect(await db.rows('select * from t')).toEqual([]);
  });

  test.each([
    ['varchar(10)', 'é', '東京'],
    ['datetime', '2025-01-06 09:30:00.003', '2025-01-06 09:30:00.001'],
  ])('for a statement, %s takes %s and refuses %s', async (type, good, bad) => {
    const { database } = await start(`create table t (v ${type})`);
    const { columns } = (await database.describeTable({ name: 't' }))!;
    await database.vet!(columns, [good]);
    await expect(database.vet!(columns, [bad])).rejects.toMatchObject({ column: 'v' });
  });
});

describe('loading', () => {
  test('no column is narrowed for an index, and none is unique on text from another engine', async () => {
    const { database, load } = await start();
    const { dialect } = database;
    const columns = [
      column('long', { kind: 'text' }, false),
      column('short', { kind: 'text', length: 400 }, false),
    ];
    await database.execute(dialect.createTable({ name: 't' }, { columns, indexed: ['long', 'short'] }));
    const table = (await database.describeTable({ name: 't' }))!;
    const indexOn = (name: string) =>
      dialect.createIndex!(table.name, { columns: [name], unique: true }, table.columns);
    expect([indexOn('long'), indexOn('short')]).toEqual([
      undefined,
      'CREATE INDEX [ix_short] ON [dbo].[t] ([short])',
    ]);
    expect(await load([['x'.repeat(5000), '😀'.repeat(400)]])).toBe(1);
  });

  test('rows go in bulk requests of bounded size', async () => {
    const { db, load } = await start('create table t (v nvarchar(max))');
    const sizes: number[] = [];
    db.intercept((sql, run) => (sql.startsWith('BULK') && sizes.push(Number(sql.slice(5))), run()));
    expect(await load(Array.from({ length: 2500 }, () => ['x'.repeat(1100)]))).toBe(2500);
    expect(sizes).toEqual([1000, 1000, 500]);
  });

  test('an identity column keeps the values of the source, and a merge that would change one fails', async () => {
    const { db, database, load } = await start(
      'create table t (id int identity not null, code nvarchar(9), n int)',
    );
    await load([['70', 'a', '1']]);
    const { dialect } = database;
    const { name: target, columns } = (await database.describeTable({ name: 't' }))!;
    const merge = async (name: string, rows: string[][]) => {
      const { table: staging, create } = dialect.temporaryTable(name, columns);
      await database.execute(create);
      await database.load(staging, columns, batchesOf(rows));
      const change = {
        action: 'merge' as const,
        target,
        staging,
        columns: ['id', 'code', 'n'],
        keys: ['code'],
      };
      for (const statement of dialect.applyStaged(change)) await database.execute(statement);
    };
    await merge('first', [
      ['70', 'a', '2'],
      ['90', 'b', '3'],
    ]);
    await expect(merge('second', [['71', 'a', '4']])).rejects.toThrow(/identity column/);
    expect(await db.rows('select * from t order by id')).toEqual([
      ['70', 'a', '2'],
      ['90', 'b', '3'],
    ]);
  });
});

describe('failures', () => {
  test('a commit is followed by a flush of the log, and fails if that does', async () => {
    const { db, database } = await start();
    db.intercept((sql, run) =>
      /delayed_durability = 2.*sp_flush_log/.test(sql)
        ? Promise.reject(new ServerError(9001, 'No log.'))
        : run(),
    );
    await database.begin();
    await expect(database.commit()).rejects.toThrow('No log.');
  });

  test('after a deadlock has rolled the transaction back, nothing more runs and nothing commits', async () => {
    const { db, database, load } = await start('create table t (n int)');
    await database.begin();
    await load([['1']]);
    db.intercept((sql, run) =>
      sql === 'hook' ? Promise.reject(new ServerError(1205, 'Deadlock victim.')) : run(),
    );
    await expect(database.execute('hook')).rejects.toMatchObject({ kind: 'transient' });
    await expect(load([['2']])).rejects.toThrow(/rolled the transaction back/);
    await expect(database.commit()).rejects.toThrow(/rolled the transaction back/);
    expect(await db.rows('select * from t')).toEqual([]);
  });

  test.each(['BULK 1', 'select * from t'])(
    'a connection cut during %s is transient, and no new one takes its place',
    async (cutAt) => {
      const { db, database, load } = await start('create table t (n int)');
      const logins = server.logins.length;
      db.intercept((sql, run, socket) => (sql === cutAt && socket.destroy(), run()));
      await expect(load([['1']]).then(() => readAll(database, 'select * from t'))).rejects.toMatchObject({
        kind: 'transient',
      });
      await expect(database.execute('delete from t')).rejects.toMatchObject({ kind: 'transient' });
      expect(server.logins).toHaveLength(logins);
    },
  );

  test('a read that is given up leaves the connection usable', async () => {
    const { database } = await start();
    const query = `select repeat('x', 1000) as v from range(3000)`;
    for await (const _ of database.read(query, (await database.describeQuery(query)).columns)) break;
    expect(await database.select('select 1')).toEqual([['1']]);
  });

  test('a time-out too long for a timer does not end the first statement', async () => {
    const db = await server.createDatabase();
    const database = await connect(login(`${db.url};queryTimeout=2147483647`));
    expect(await database.select('select 1')).toEqual([['1']]);
  });

  test('a server that stays silent times out', async () => {
    const db = await server.createDatabase();
    const database = await connect(login(`${db.url};queryTimeout=1`));
    db.intercept(() => new Promise(() => {}));
    await expect(database.select('select 1')).rejects.toMatchObject({
      kind: 'transient',
      message: expect.stringContaining('queryTimeout'),
    });
  });

  test('a missing right is told from other faults', async () => {
    const { db, database } = await start();
    db.intercept(() => Promise.reject(new ServerError(229, 'The SELECT permission was denied.')));
    await expect(database.select('select 1')).rejects.toMatchObject({ kind: 'terminal', step: 'rights' });
  });
});

describeWith([needsOpenSsl], 'connecting', () => {
  const folder = mkdtempSync(join(tmpdir(), 'agent-tds-'));
  afterAll(() => rmSync(folder, { recursive: true }));
  const files = needsOpenSsl.installed ? selfSigned(folder) : { certificate: '', key: '' };
  const secure = useSqlServer(() => ({
    cert: readFileSync(files.certificate),
    key: readFileSync(files.key),
  }));

  test('each step that fails is named', async () => {
    const { url } = await server.createDatabase();
    await expect(connect(login(url, { password: 'wrong' }))).rejects.toMatchObject({
      kind: 'terminal',
      step: 'login',
    });
    await expect(connect(login(`${url}_missing`))).rejects.toMatchObject({
      kind: 'terminal',
      step: 'rights',
    });
    await expect(connect(login(`jdbc:sqlserver://127.0.0.1:${await freePort()}`))).rejects.toMatchObject({
      kind: 'transient',
      step: 'tcp',
    });
  });

  test('a jTDS URL connects, and init.sql runs', async () => {
    const db = await server.createDatabase();
    await connect(
      login(`jdbc:jtds:sqlserver://127.0.0.1:${db.port}/${db.name}`, {
        initSql: 'create table t (n int); insert into t values (1)',
      }),
    );
    expect(await db.rows('select * from t')).toEqual([['1']]);
  });

  test.each(['', ';encrypt=false', ';encrypt=true;trustServerCertificate=true'])(
    'with "%s", a server that demands TLS gets it',
    async (more) => {
      const database = await connect(login((await secure.createDatabase()).url + more));
      expect(await database.select('select 1')).toEqual([['1']]);
      expect(secure.logins.at(-1)).toEqual({ encrypted: true });
      expect(database.encrypted).toBe(true);
    },
  );

  test.each([
    ['is on another machine', false, /could read.*encrypt=false in source\.url/],
    ['had it last time', true, /had TLS last time.*encrypt=false in source\.url/],
  ])('a server without TLS that %s gets the password only with encrypt=false', async (_, hadTls, message) => {
    const { url } = await server.createDatabase();
    if (!hadTls) seemRemote();
    const logins = server.logins.length;
    const open = (more: string) => openDatabase(login(url + more), { warn: () => {}, hadTls });
    await expect(open('')).rejects.toThrow(message);
    expect(server.logins).toHaveLength(logins);
    const database = await open(';encrypt=false');
    expect(database.encrypted).toBe(false);
    await database.close();
  });

  test.each([
    ['has no TLS', () => server, ';encrypt=true;trustServerCertificate=true'],
    [
      'has a certificate that nobody vouches for',
      () => secure,
      ';encrypt=true;hostNameInCertificate=test-server',
    ],
  ])('a server that %s never gets the password', async (_, which, more) => {
    const { url } = await which().createDatabase();
    const logins = which().logins.length;
    await expect(connect(login(url + more))).rejects.toMatchObject({ kind: 'terminal', step: 'tls' });
    expect(which().logins).toHaveLength(logins);
  });

  test.each([
    ['jdbc:sqlserver://db\\ERP', { port: undefined, options: { instanceName: 'ERP' } }],
    ['jdbc:sqlserver://db\\ERP:1500', { port: 1500, options: { instanceName: undefined } }],
    [
      'jdbc:jtds:sqlserver://db/erp;instance=ERP;domain=CORP',
      { domain: 'CORP', database: 'erp', options: { instanceName: 'ERP' } },
    ],
  ])('%s is passed to the driver', (url, expected) => {
    expect(readOptions(login(url), (warning) => expect.fail(warning)).pool(true)).toMatchObject({
      server: 'db',
      ...expected,
    });
  });
});
