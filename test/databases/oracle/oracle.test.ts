import oracledb from 'oracledb';
import { describe, expect, test } from 'vitest';
import type { Connection } from '../../../lib/config/model.ts';
import type { Cell, LogicalType } from '../../../lib/data/columns.ts';
import type { Database } from '../../../lib/databases/database.ts';
import { dialectFor } from '../../../lib/databases/oracle/dialect.ts';
import { freePort } from '../../support/servers.ts';
import { connect, connectionOf } from '../connect.ts';
import { batchesOf, column, rowsOf } from '../rows.ts';
import { fakeOracle, oracleError, type FakeColumn } from './fake-driver.ts';

const ALL = 'SELECT * FROM "T"';
const number = (precision = 0, scale = -127) => ({ dbType: oracledb.DB_TYPE_NUMBER, precision, scale });
const varchar = { dbType: oracledb.DB_TYPE_VARCHAR, byteSize: 20 };
const id = { name: 'ID', ...number(9, 0), nullable: false };

async function open(url = 'jdbc:oracle:thin:@127.0.0.1:9/shop', changes: Partial<Connection> = {}) {
  const warnings: string[] = [];
  const connection = connectionOf(url, { user: 'app', password: 'secret', ...changes });
  const database = await connect(connection, (message) => warnings.push(message));
  return Object.assign(database, { warnings });
}

async function load(database: Database, rows: Cell[][]) {
  const table = (await database.describeTable({ name: 't' }))!;
  return database.load(table.name, table.columns, batchesOf(rows));
}

describe('values', () => {
  test('half a character fails the read', async () => {
    fakeOracle([{ name: 'V', ...varchar }]).committed = [['a\ud800']];
    const database = await open();
    await expect(rowsOf(database.read(ALL, (await database.describeQuery(ALL)).columns))).rejects.toThrow(
      /Column V: .*half a character/,
    );
  });

  test.each<[string, Omit<FakeColumn, 'name'>, string[]]>([
    ['NUMBER(38,20)', number(38, 20), [`700.${'0'.repeat(20)}`, `123456789012345678.${'0'.repeat(19)}1`]],
    ['NUMBER(18,0)', number(18, 0), ['9007199254740993', '-1', '0']],
    ['NUMBER', number(), ['0.5', '-0.05', `0.${'3'.repeat(40)}`, `1${'0'.repeat(125)}`]],
    ['BINARY_FLOAT', { dbType: oracledb.DB_TYPE_BINARY_FLOAT }, ['0.1', '-Infinity', 'NaN']],
    ['BINARY_DOUBLE', { dbType: oracledb.DB_TYPE_BINARY_DOUBLE }, ['0.30000000000000004', '1.5e+300']],
    ['DATE', { dbType: oracledb.DB_TYPE_DATE }, ['9999-12-31 23:59:59', '0044-03-15 12:00:00 BC']],
    [
      'TIMESTAMP(9)',
      { dbType: oracledb.DB_TYPE_TIMESTAMP, precision: 9 },
      ['2025-03-09 02:30:00.123456789', '0001-01-01 00:00:00'],
    ],
    [
      'TIMESTAMP(7) WITH TIME ZONE',
      { dbType: oracledb.DB_TYPE_TIMESTAMP_TZ, precision: 7 },
      ['2025-01-06 09:30:00.7654321-03:30', '2025-01-06 09:30:00+00'],
    ],
    ['VARCHAR2(20 CHAR)', varchar, ['ab\\', '\\N', '東京😀\n', 'a\0b']],
    ['CLOB', { dbType: oracledb.DB_TYPE_CLOB }, ['é'.repeat(50_000)]],
    ['BLOB', { dbType: oracledb.DB_TYPE_BLOB }, ['\\x00ff5c']],
  ])('%s comes back exactly', async (native, type, values) => {
    fakeOracle([{ name: 'V', ...type }, id]);
    const database = await open();
    const rows = [...values, null].map((value, index) => [value, `${index}`]);
    expect(await load(database, rows)).toBe(rows.length);
    const { columns } = await database.describeQuery(ALL);
    expect(columns[0].native?.name).toBe(native);
    expect(await rowsOf(database.read(ALL, columns))).toEqual(rows);
  });

  test.each<[Omit<FakeColumn, 'name'>, Cell, RegExp]>([
    [number(), `1.${'3'.repeat(39)}`, /more digits than a NUMBER holds/],
    [number(), `0.${'0'.repeat(130)}1`, /more digits than a NUMBER holds/],
    [number(5), '123', /rounded by FLOAT\(5\)/],
    [number(3, 0), '1000', /more than 3 digits/],
    [{ dbType: oracledb.DB_TYPE_DATE }, '1582-10-10 00:00:00', /not a day of Oracle's calendar/],
    [{ ...varchar, nullable: false }, null, /ORA-01400.*"V"\)\.$/],
  ])(
    'a value that would be changed or refused is named, and its load is undone (%#)',
    async (type, value, reason) => {
      const fake = fakeOracle([{ name: 'V', ...type }]);
      const database = await open();
      const good = type.nullable === false ? ['a'] : [null];
      await database.begin();
      await load(database, [good]);
      const loading = load(database, [...Array.from({ length: 1500 }, () => good), [value]]);
      await expect(loading).rejects.toMatchObject({
        row: 1501,
        column: 'V',
        message: expect.stringMatching(reason),
      });
      await database.commit();
      expect(fake.committed).toHaveLength(1);
    },
  );

  test('large objects are bound last, and text as national where the database is not Unicode', async () => {
    const columns = [
      { name: 'B', dbType: oracledb.DB_TYPE_BLOB },
      { name: 'S', ...varchar },
    ];
    const fake = fakeOracle(columns, { characterSet: 'WE8MSWIN1252', version: 1201000000 });
    const database = await open();
    await load(database, [['\\x00', '東']]);
    expect(fake.log).toContain('INSERT INTO "APP"."T" ("S", "B") VALUES (:1, :2)');
    expect(fake.binds.map(({ type }) => type)).toEqual([oracledb.DB_TYPE_NVARCHAR, oracledb.DB_TYPE_RAW]);
    const text = column('s', { kind: 'text', length: 5 });
    expect(database.dialect.literal("東'\\", text)).toBe("UNISTR('\\6771''\\005c')");
    expect(database.dialect.addColumn({ name: 'T' }, text)).toBe('ALTER TABLE "T" ADD ("s" NVARCHAR2(10))');
    expect(database.dialect.maxNameBytes).toBe(30);
  });

  test('a column with no text form is refused by name', async () => {
    fakeOracle([{ name: 'F', dbType: oracledb.DB_TYPE_BFILE }]);
    await expect((await open()).describeQuery(ALL)).rejects.toThrow(/Column F is a BFILE/);
  });
});

describe('sessions', () => {
  test('rows are fetched no faster than they are taken', async () => {
    const fake = fakeOracle([{ name: 'S', ...varchar }]);
    fake.committed = Array.from({ length: 100_000 }, () => ['x'.repeat(20)]);
    const database = await open();
    for await (const _ of database.read(ALL, (await database.describeQuery(ALL)).columns)) break;
    expect(fake.fetched).toBeLessThan(30_000);
  });

  test("a query on one table has its key and plain indexes, and the clock has the server's zone", async () => {
    const fake = fakeOracle([id, { name: 'S', ...varchar }]);
    fake.answers.all_constraints = [
      ['NONUNIQUE', 'I', 'S', '1'],
      ['PRIMARY', 'K', 'ID', '1'],
      ['UNIQUE', 'K', 'ID', '1'],
    ];
    expect(await (await open()).describeQuery(ALL)).toMatchObject({
      primaryKey: ['ID'],
      indexes: [{ columns: ['S'], unique: false }],
    });

    fakeOracle([{ name: 'NOW', dbType: oracledb.DB_TYPE_TIMESTAMP_TZ, precision: 6 }]).answers.SYSTIMESTAMP =
      [[' 2026-01-01 02:00:00.500000000 +05:30']];
    expect(await (await open()).clock()).toEqual({
      utc: '2025-12-31 20:30:00.5+00',
      local: '2026-01-01 02:00:00.5',
    });
  });

  test('closing interrupts, rolls back, and only then drops the temporary tables', async () => {
    const fake = fakeOracle([id]);
    const database = await open();
    const staging = database.dialect.temporaryTable('stage', [column('a', { kind: 'date' })]);
    await database.execute(staging.create);
    await database.begin();
    await load(database, [['1']]);
    fake.before = (statement) => new Promise((resolve) => statement !== 'slow' && resolve());
    void database.execute('slow');
    await Promise.all([database.close(), database.close()]);
    expect(fake.log.slice(-4)).toEqual([
      'break',
      'rollback',
      database.dialect.dropTable(staging.table),
      'close',
    ]);
    expect(fake.committed).toEqual([]);
    await expect(database.select(ALL)).rejects.toThrow(/has been closed/);
  });

  test.each([
    ['@db:1522/shop', 'tcp://db:1522/shop'],
    ['@tcps://db/shop', 'tcps://db:1521/shop'],
    ['@db:1521:ORCL', '(DESCRIPTION=(ADDRESS=(PROTOCOL=tcp)(HOST=db)(PORT=1521))(CONNECT_DATA=(SID=ORCL)))'],
    ['@(DESCRIPTION=(ADDRESS=(HOST=db)))', '(DESCRIPTION=(ADDRESS=(HOST=db)))'],
    ['@shop_high?TNS_ADMIN=/wallet', 'shop_high'],
  ])('jdbc:oracle:thin:%s connects to %s', async (target, connectString) => {
    const fake = fakeOracle();
    await open(`jdbc:oracle:thin:${target}`);
    expect(fake.login.mock.calls[0][0]).toMatchObject({
      connectString,
      user: 'app',
      sslServerDNMatch: true,
      connectTimeout: 30,
    });
  });

  test('parameters are honoured, named in a warning, or refused where they protect', async () => {
    const fake = fakeOracle();
    const parameters = {
      internal_logon: 'sysdba',
      'oracle.net.connect_timeout': '5000',
      defaultrowprefetch: '9',
    };
    const database = await open(undefined, { parameters, readOnly: true });
    expect(fake.login.mock.calls[0][0]).toMatchObject({ privilege: oracledb.SYSDBA, connectTimeout: 5 });
    expect(database.warnings).toEqual([expect.stringContaining('defaultrowprefetch')]);
    await expect(database.execute('DELETE FROM t')).rejects.toThrow(/readonly=true/);
    await expect(
      open(undefined, { parameters: { 'oracle.net.encryption_client': 'REQUIRED' } }),
    ).rejects.toMatchObject({ step: 'tls' });
  });

  test.each([
    ['ORA-01017', 'terminal', 'login'],
    ['NJS-116', 'terminal', 'login'],
    ['NJS-506', 'terminal', 'tls'],
    ['ORA-01031', 'terminal', 'rights'],
    ['ORA-00942', 'terminal', undefined],
    ['ORA-00060', 'transient', undefined],
    ['NJS-500', 'transient', 'tcp'],
  ])('%s is %s', async (code, kind, step) => {
    fakeOracle().before = () => Promise.reject(oracleError(code));
    await expect(open()).rejects.toMatchObject({
      kind,
      step,
      message: expect.stringContaining(`${code}: refused.`),
    });
  });

  test.each([
    ['ORA-01841', true],
    ['ORA-12899', true],
    ['ORA-01450', false],
    ['ORA-01804', false],
    ['ORA-01882', false],
  ])('%s may set a row aside: %s', async (code, aboutRow) => {
    fakeOracle().before = () => Promise.reject(oracleError(code));
    await expect(open()).rejects.toMatchObject({ aboutRow });
  });

  test('the real driver takes the options, and a closed port is transient', async () => {
    await expect(open(`jdbc:oracle:thin:@127.0.0.1:${await freePort()}/shop`)).rejects.toMatchObject({
      kind: 'transient',
      step: 'tcp',
    });
  });
});

describe('statements', () => {
  test('commits wait for the disk, whatever init.sql says', async () => {
    const fake = fakeOracle([id]);
    await open(undefined, { initSql: 'ALTER SESSION SET COMMIT_WAIT = NOWAIT' });
    expect(fake.log.findLast((statement) => statement.includes('COMMIT_WAIT'))).toMatch(/= FORCE_WAIT$/);
  });

  const dialect = dialectFor({ unicode: true, maxNameBytes: 128 });
  const zoned = { kind: 'timestamp', precision: 6, zoned: true } as const;

  test.each<[LogicalType, string, string?]>([
    [{ kind: 'integer', bits: 64, unsigned: true }, 'NUMBER(20,0) NOT NULL'],
    [{ kind: 'decimal', precision: 50, scale: 2 }, 'VARCHAR2(53 CHAR) NOT NULL'],
    [{ kind: 'text', length: 1000 }, 'VARCHAR2(1000 CHAR)', 'VARCHAR2(750 CHAR)'],
    [{ kind: 'text' }, 'CLOB', 'VARCHAR2(750 CHAR)'],
    [{ kind: 'binary' }, 'BLOB', 'RAW(2000)'],
    [zoned, 'TIMESTAMP(6) WITH TIME ZONE NOT NULL', 'TIMESTAMP(6) WITH LOCAL TIME ZONE NOT NULL'],
  ])('%j, not nullable, becomes %s', (type, plain, indexed = plain) => {
    const columns = [column('A', type, false), column('K', type, false)];
    expect(dialect.createTable({ name: 'T' }, { columns, indexed: ['K'], primaryKey: ['K'] })).toBe(
      `CREATE TABLE "T" ("A" ${plain}, "K" ${indexed})`,
    );
  });

  test('no column is narrowed for an index, which is left out if it could not hold the values', () => {
    const columns = [
      column('A', { kind: 'text' }),
      column('B', { kind: 'text', length: 1000 }),
      column('C', { kind: 'text', length: 1000 }),
    ];
    expect(dialect.createTable({ name: 'T' }, { columns, indexed: ['A', 'B'] })).toContain(
      '"A" CLOB, "B" VARCHAR2(1000 CHAR)',
    );
    const isMade = (names: string[]) =>
      dialect.createIndex!({ name: 'T' }, { columns: names, unique: false }, columns) !== undefined;
    expect([['A'], ['B'], ['B', 'C']].map(isMade)).toEqual([false, true, false]);
  });

  test('a constant keeps every digit, and a DATE column is compared with a DATE', () => {
    const date = { type: { ...zoned, zoned: false }, native: { engine: 'oracle', name: 'DATE' } };
    expect(dialect.literal('2025-01-06 09:30:00', date)).toBe(
      "TO_DATE('2025-01-06 09:30:00', 'SYYYY-MM-DD HH24:MI:SS')",
    );
    expect(dialect.literal('2025-01-06 09:30:00.5', date)).toBe(
      "TO_TIMESTAMP('2025-01-06 09:30:00.500000000', 'SYYYY-MM-DD HH24:MI:SS.FF9')",
    );
    expect(dialect.literal("1' OR '", { type: { kind: 'decimal' } })).toBe("TO_NUMBER('1'' OR ''')");
  });

  test('a name stays a name inside dynamic SQL', () => {
    expect(dialect.lockTable!({ name: "o'x" })).toContain(
      `EXECUTE IMMEDIATE 'LOCK TABLE "o''x" IN SHARE ROW EXCLUSIVE MODE WAIT 600';`,
    );
    expect(() => dialect.quote('a"b')).toThrow(/no double quote/);
  });
});
