/** No DB2, Informix or Sybase server runs in the tests: these pin what is sent to them. */
import { describe, expect, test, vi } from 'vitest';
import type { LogicalType } from '../../../lib/data/columns.ts';
import { profile as db2 } from '../../../lib/databases/db2/odbc-profile.ts';
import { profile as informix } from '../../../lib/databases/informix/odbc-profile.ts';
import { readOptions } from '../../../lib/databases/odbc/options.ts';
import { PROFILES } from '../../../lib/databases/odbc/profiles.ts';
import { readRows } from '../../../lib/databases/odbc/reader.ts';
import { Session } from '../../../lib/databases/odbc/session.ts';
import { profile as sybase } from '../../../lib/databases/sybase/odbc-profile.ts';
import { fitValues } from '../../../lib/databases/value-fit.ts';
import { useOdbc } from '../../support/odbc.ts';
import { connect, connectionOf } from '../connect.ts';
import { batchesOf, column, rowsOf } from '../rows.ts';

const noWarning = (message: string) => expect.fail(message);
const vendors = [db2, informix, sybase];
const stamp = (precision: number) => ({ kind: 'timestamp', precision, zoned: false }) as const;
const money = column('m', { kind: 'decimal', precision: 19, scale: 4 });

/** A session whose cursor gives these blocks of rows. */
function sessionGiving(blocks: unknown[][][], sent: string[] = []) {
  const cursor = { fetch: async () => blocks.shift() ?? [], noData: true, close: async () => {} };
  const connect = async () => ({ query: async (sql: string) => (sent.push(sql), cursor) });
  return Session.open({ connect } as never, { server: 'the server' } as never, '');
}

describe('connecting', () => {
  useOdbc('');

  test.each([
    [
      db2,
      'jdbc:db2://h/shop:sslConnection=true;currentSchema=APP;',
      'Driver={IBM DB2 ODBC DRIVER};Hostname=h;Port=50000;Protocol=TCPIP;Database=shop;CurrentSchema=APP;Security=SSL;',
    ],
    [
      informix,
      'jdbc:informix-sqli://h:1526/shop:INFORMIXSERVER=ol;SSLCONNECTION=true',
      'Driver={IBM INFORMIX ODBC DRIVER};Host=h;Service=1526;Server=ol;Protocol=onsocssl;Database=shop;',
    ],
    [
      sybase,
      'jdbc:sybase:Tds:h:5000?ServiceName=shop&odbc.Driver=ASE',
      'driver=ASE;Server=h;Port=5000;Database=shop;',
    ],
    [
      sybase,
      'jdbc:jtds:sybase://h/shop;ssl=require',
      'Driver={Adaptive Server Enterprise};Server=h;Port=7100;Database=shop;Encryption=ssl;',
    ],
    [db2, 'odbc:DSN=shop;', 'DSN=shop;'],
  ])('a URL becomes a connection string, in which a password stays one value (%#)', (profile, url, start) => {
    const { connectionString } = readOptions(
      connectionOf(url, { user: 'app', password: 'a;UID=b}' }),
      profile,
      noWarning,
    );
    expect(connectionString.startsWith(`${start}UID=app;PWD={a;UID=b}}};`), connectionString).toBe(true);
  });

  test("the user's keywords win, and an unknown parameter is named", () => {
    const warnings: string[] = [];
    readOptions(connectionOf('jdbc:db2://h/shop:traceLevel=1;'), db2, (message) => warnings.push(message));
    expect(warnings).toEqual([expect.stringContaining('tracelevel')]);
    expect(
      readOptions(
        connectionOf('odbc:DSN=a;uid=b;charset=c', { user: 'app', password: 'secret' }),
        sybase,
        noWarning,
      ).connectionString,
    ).toBe('DSN=a;uid=b;charset=c;PWD=secret;TextSize=2147483647');
  });

  test.each(Object.keys(PROFILES))('without the package, %s names it and the driver', async (engine) => {
    const { profile } = await PROFILES[engine]();
    const opening = connect(connectionOf('odbc:DSN=none', { engine: engine as never }));
    await expect(opening).rejects.toThrow(`${profile.driver}, and run "npm install odbc"`);
  });
});

describe('reading', () => {
  test.each([
    [
      db2,
      'with w as (select m from t) select m from w order by m with ur',
      'with w as (select m from t)\nSELECT CAST(q."m" AS VARCHAR(50)) AS agent_0, COUNT_BIG(*) OVER () AS agent_1 FROM (\nselect m from w order by m\n) q ORDER BY ORDER OF q\nwith ur',
    ],
    [
      informix,
      'select m from t',
      'SELECT CAST(CAST(q."m" AS DECIMAL(19,4)) AS LVARCHAR(170)) AS agent_0, COUNT(*) OVER () AS agent_1 FROM (\nselect m from t\n) q',
    ],
    [
      sybase,
      'select top 9 m from t order by t.m desc at isolation 1',
      'select top 9 CONVERT(varchar(50), CONVERT(numeric(38,4), q.[m])) AS agent_0 FROM (\nSELECT m from t\n) q ORDER BY q.[m] desc\nat isolation 1',
    ],
  ])('a decimal is read as text, in the order of the query (%#)', async (profile, query, expected) => {
    const sent: string[] = [];
    const count = profile.readsRowByRow ? [] : [2];
    const session = await sessionGiving([[['-.5 ', ...count]], [['922337203685477.5807', ...count]]], sent);
    expect(await rowsOf(readRows(session, profile, query, [money]))).toEqual([
      ['-0.5000'],
      ['922337203685477.5807'],
    ]);
    expect(sent).toEqual([expected]);
  });

  test('a rounded decimal, unreadable text and a row that the package dropped are errors', async () => {
    const read = async (...blocks: unknown[][][]) =>
      rowsOf(readRows(await sessionGiving(blocks), db2, 'q', [money]));
    await expect(read([[0.5, 1]])).rejects.toThrow(/rounded column m/);
    await expect(read([['0,5', 1]])).rejects.toThrow(/Cannot read column m/);
    await expect(read([['1', 3]], [['3', 3]])).rejects.toThrow(/could not read a row/);
    await expect(read([['1', 2]])).rejects.toThrow(/could not read a row/);
  });

  test('where the server cannot count along, rows are fetched one by one and an empty fetch is an error', async () => {
    const cursor = { fetch: async () => [], noData: false, close: async () => {} };
    const query = vi.fn(async () => cursor);
    const session = await Session.open({ connect: async () => ({ query }) } as never, {} as never, '');
    await expect(rowsOf(readRows(session, sybase, 'select m from t', [money]))).rejects.toThrow(
      /could not read a row/,
    );
    expect(query).toHaveBeenCalledWith(expect.anything(), [], expect.objectContaining({ fetchSize: 1 }));
  });

  test('each engine picks one row of an order in its own way', async () => {
    const pick = { orderBy: ['q.k'], skip: 2 };
    const queries = vendors.map(({ dialect }) =>
      dialect.selectFrom('select k from t', { columns: ['q.k'], pick }),
    );
    expect(queries.map((query) => query.replace(' FROM (\nselect k from t\n) q ORDER BY q.k', '…'))).toEqual([
      'SELECT q.k… OFFSET 2 ROWS FETCH NEXT 1 ROWS ONLY',
      'SELECT SKIP 2 FIRST 1 q.k…',
      'SELECT TOP 3 q.k… /* the agent skips 2 */',
    ]);
    const session = await sessionGiving([[[7], [8], [9]]]);
    expect(
      await rowsOf(readRows(session, sybase, queries[2], [column('k', { kind: 'integer', bits: 32 })])),
    ).toEqual([['9']]);
  });
});

describe('writing', () => {
  test('no column is narrowed for an index, which is left out if it could not hold the values', () => {
    const columns = [
      column('long', { kind: 'text' }, false),
      column('short', { kind: 'text', length: 40 }, false),
    ];
    for (const { dialect } of vendors) {
      const create = (indexed: string[]) => dialect.createTable({ name: 't' }, { columns, indexed });
      const indexOn = (name: string) =>
        dialect.createIndex!({ name: 't' }, { columns: [name], unique: true }, columns);
      expect(create(['long', 'short'])).toBe(create([]));
      expect([indexOn('long'), indexOn('short')]).toEqual([
        undefined,
        expect.stringMatching(/^CREATE INDEX/),
      ]);
    }
  });

  test.each<[LogicalType, string[]]>([
    [{ kind: 'integer', bits: 32 }, ['INTEGER', 'BIGINT', 'int NULL']],
    [{ kind: 'decimal', precision: 38, scale: 20 }, ['VARCHAR(41)', 'LVARCHAR(41)', 'numeric(38,20) NULL']],
    [{ kind: 'text', length: 10 }, ['VARCHAR(40)', 'LVARCHAR(40)', 'univarchar(20) NULL']],
    [{ kind: 'text' }, ['CLOB(1G)', 'TEXT', 'unitext NULL']],
    [{ kind: 'time', precision: 6 }, ['VARCHAR(15)', 'LVARCHAR(15)', 'bigtime NULL']],
    [stamp(7), ['TIMESTAMP(7)', 'DATETIME YEAR TO FRACTION(5)', 'bigdatetime NULL']],
  ])('%j becomes %j', (type, declared) => {
    const shape = { columns: [column('c', type)], indexed: [] };
    expect(
      vendors.map(({ dialect }) => /\(.c. (.*)\)/.exec(dialect.createTable({ name: 't' }, shape))![1]),
    ).toEqual(declared);
  });

  test.each<[LogicalType, string, string[]]>([
    [{ kind: 'date' }, '2025-01-06', ["DATE('2025-01-06')", 'MDY(1, 6, 2025)', "CONVERT(date, '20250106')"]],
    [
      { ...stamp(6), zoned: true },
      '2025-01-06 01:00:00.5+02',
      [
        "CAST('2025-01-05 23:00:00.5' AS TIMESTAMP(12))",
        'DATETIME(2025-01-05 23:00:00.5) YEAR TO FRACTION(1)',
        "CONVERT(bigdatetime, '20250105 23:00:00.5')",
      ],
    ],
    [{ kind: 'text' }, "é'\\", ["'é''\\'", "'é''\\'", "U&'\\+0000e9''\\+00005c'"]],
  ])('a constant of %j does not depend on the locale', (type, value, literals) => {
    expect(vendors.map(({ dialect }) => dialect.literal(value, { type }))).toEqual(literals);
  });

  test('Sybase is given no name with a dot, which it would take for an owner and a table', () => {
    expect(() => sybase.dialect.quote('a.b')).toThrow(/no dot/);
  });

  test('the lowest number is a constant that each engine can parse', () => {
    expect(db2.dialect.lowest({ kind: 'decimal', precision: 31, scale: 2 })).toBe(`-${'9'.repeat(29)}.99`);
    expect(db2.dialect.lowest({ kind: 'decimal', precision: 5, scale: 2 })).toBe('-1000');
  });

  test('what a server would change in silence is refused, or counted', async () => {
    expect(informix.objectionTo!('éé', column('c', { kind: 'text', length: 3 }))).toMatch(/would cut/);
    expect(db2.objectionTo!('1'.repeat(35), column('c', { kind: 'decimal' }))).toMatch(/34 significant/);
    expect(sybase.objectionTo!('2025-01-06 09:30:00.001', column('c', stamp(3)))).toMatch(/300th/);
    expect(sybase.objectionTo!('2025-01-06 09:30:00.003', column('c', stamp(3)))).toBeUndefined();

    const columns = [column('c', { kind: 'text' })];
    const rules: string[] = [];
    const options = {
      from: columns,
      to: columns,
      dialect: sybase.dialect,
      adjusted: (_: string, rule: string) => rules.push(rule),
    };
    expect(await rowsOf(fitValues(batchesOf([['a '], ['b'], ['']]), options))).toEqual([
      ['a'],
      ['b'],
      [null],
    ]);
    expect(rules).toEqual(['trailing spaces removed', 'empty value stored as NULL']);
  });
});
