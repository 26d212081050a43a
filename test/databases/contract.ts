import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { Connection } from '../../lib/config/model.ts';
import { RowBatch } from '../../lib/data/batch.ts';
import type { Cell, Column, LogicalType } from '../../lib/data/columns.ts';
import { AgentError } from '../../lib/data/errors.ts';
import type { Database } from '../../lib/databases/database.ts';
import { qualified, type StagedChange } from '../../lib/databases/dialect.ts';
import { tableNameFor } from '../../lib/databases/names.ts';
import { openDatabase } from '../../lib/databases/registry.ts';
import { fitValues } from '../../lib/databases/value-fit.ts';
import { batchesOf, column, rowsOf } from './rows.ts';

export interface ContractOptions {
  /** What this engine or driver does not have. `refused-row` is naming the row that the server refused. */
  lacks?: (LogicalType['kind'] | 'keys' | 'indexes' | 'refused-row')[];
}

const integer = { kind: 'integer', bits: 32 } as const;
const text = { kind: 'text', length: 40 } as const;
const timestamp = { kind: 'timestamp', precision: 6, zoned: false } as const;
const id = column('id', integer, false);
const label = column('label', text);
const changed = column('changed', timestamp);

const awkwardTexts = [
  'NULL',
  '\\N',
  'ab\\',
  '\\',
  'a\\,b',
  '\\.',
  `it's "x"\r\ny`,
  '\t\b\f\v',
  ' a ',
  '東京😀é',
  '?:a$1@b',
];

/** Where a type has an order, its values are in that order. */
const EXTREMES: [LogicalType, string[]][] = [
  [{ kind: 'boolean' }, ['f', 't']],
  [{ kind: 'integer', bits: 8 }, ['-128', '0', '127']],
  [{ kind: 'integer', bits: 16 }, ['-32768', '32767']],
  [integer, ['-2147483648', '2147483647']],
  [
    { kind: 'integer', bits: 64 },
    ['-9223372036854775808', '9007199254740992', '9007199254740993', '9223372036854775807'],
  ],
  [{ kind: 'integer', bits: 64, unsigned: true }, ['0', '18446744073709551615']],
  [
    { kind: 'decimal', precision: 38, scale: 20 },
    [
      `-${'9'.repeat(18)}.${'9'.repeat(20)}`,
      `700.${'0'.repeat(20)}`,
      `123456789012345678.${'0'.repeat(19)}1`,
    ],
  ],
  [{ kind: 'float', bits: 32 }, ['-3.4e+38', '0.1', '1.5']],
  [
    { kind: 'float', bits: 64 },
    ['-1.7976931348623157e+308', '2.2250738585072014e-308', '0.30000000000000004'],
  ],
  [text, [...awkwardTexts, '']],
  [{ kind: 'text' }, [...awkwardTexts, 'é\\\n'.repeat(250_000)]],
  [{ kind: 'binary' }, ['\\x00ff5c', '\\x0a090d', '\\x', `\\x${'00ff'.repeat(50_000)}`]],
  [{ kind: 'date' }, ['0001-01-01', '1582-10-04', '2024-02-29', '9999-12-31']],
  [{ kind: 'time', precision: 6 }, ['00:00:00', '12:00:00.5', '23:59:59.999999']],
  [
    timestamp,
    [
      '0001-01-01 00:00:00',
      '2025-03-09 02:30:00.000001',
      '2025-03-09 02:30:00.000002',
      '9999-12-31 23:59:59.999999',
    ],
  ],
  [
    { ...timestamp, zoned: true },
    [
      '1850-01-01 00:00:00+00',
      '2025-10-26 00:30:00.5+00',
      '2025-11-02 08:30:00+00',
      '9999-12-31 23:59:59.999999+00',
    ],
  ],
  [{ kind: 'uuid' }, ['00000000-0000-0000-0000-000000000000', '0123abcd-4567-89ef-a123-456789abcdef']],
  [{ kind: 'json' }, ['"a\\\\b\\n"', '[9007199254740993]', '{}']],
];
const WATERMARK_KINDS = ['integer', 'decimal', 'float', 'date', 'timestamp'];

/** What every connector must do. Its tables have unique names and are dropped, so any database will serve. */
export function databaseContract(
  connection: () => Connection | Promise<Connection>,
  { lacks = [] }: ContractOptions = {},
) {
  const extremes = EXTREMES.filter(([type]) => !lacks.includes(type.kind));
  const open = async () => openDatabase(await connection(), { warn: () => {} });

  async function connect() {
    const database = await open();
    onTestFinished(() => database.close());
    return database;
  }

  /** Creates and fills a table as the engine does, on a connection of its own. */
  async function tableOf(
    columns: Column[],
    rows: Cell[][] = [],
    { prefix = 'contract', keyed = false } = {},
  ) {
    const database = await open();
    const { dialect } = database;
    const name = tableNameFor(dialect, { dataset: `${prefix}_${randomBytes(4).toString('hex')}` });
    const others: Database[] = [];
    onTestFinished(async () => {
      await Promise.all([database, ...others].map((each) => each.close()));
      const cleaner = await open();
      await cleaner.execute(dialect.dropTable(name)).finally(() => cleaner.close());
    });
    const primaryKey = keyed ? [columns[0]!.name] : [];
    const indexed = keyed ? columns.slice(0, 2).map((each) => each.name) : [];
    const prepared = await database.prepareNewTable(name, columns);
    await database.execute(dialect.createTable(name, { columns: prepared, indexed, primaryKey }));
    if (keyed && !dialect.keyedAtCreation) await database.execute(dialect.addPrimaryKey(name, primaryKey));
    const table = (await database.describeTable(name))!;
    const all = `SELECT * FROM ${qualified(dialect, table.name)}`;
    const ordered = `${all} ORDER BY ${dialect.quote(columns[0]!.name)}`;
    const fit = (batches: AsyncIterable<RowBatch>, from: Column[], to: Column[]) =>
      fitValues(batches, { from, to, dialect, adjusted: () => {} });
    const load = (more: Cell[][]) =>
      database.load(table.name, table.columns, fit(batchesOf(more), columns, table.columns));
    if (rows.length > 0) expect(await load(rows)).toBe(rows.length);
    return {
      database,
      dialect,
      table,
      all,
      load,
      sqlName: qualified(dialect, table.name),
      /** In the types that the table was asked for, since an engine may hold a boolean as a number. */
      contents: async (reader = database) => {
        const shape = await reader.describeQuery(ordered);
        return rowsOf(fit(reader.read(ordered, shape.columns), shape.columns, columns));
      },
      connectAgain: async () => others[others.push(await open()) - 1]!,
    };
  }

  async function read(database: Database, query: string) {
    return rowsOf(database.read(query, (await database.describeQuery(query)).columns));
  }

  const numbered = (values: Cell[]) => values.map((value, index) => [String(index), value]);
  const manyRows = (count: number) =>
    numbered(Array.from({ length: count }, (_, row) => `row ${row}`.padEnd(40, '.')));

  describe('values', () => {
    test.each(extremes)('%j comes back exactly, from a load and from a literal', async (type, values) => {
      const { database, dialect, table, sqlName, contents, load } = await tableOf([id, column('v', type)]);
      const stored = (value: Cell) =>
        dialect.limits.emptyIsNull && (value === '' || value === '\\x') ? null : value;
      await load(numbered([...values, null]));
      expect(await contents()).toEqual(numbered([...values, null].map(stored)));

      const short = values.filter((value) => value.length < 100 && stored(value) !== null);
      const target = table.columns[1]!;
      const options = { from: [column('v', type)], to: [target], dialect, adjusted: () => {} };
      const fitted = await rowsOf(fitValues(batchesOf(short.map((value) => [value])), options));
      expect(await database.execute(`DELETE FROM ${sqlName}`)).toBe(values.length + 1);
      for (const [index, [value]] of fitted.entries()) {
        const literal = dialect.literal(value!, target);
        const row = dialect.selectFrom(`SELECT COUNT(*) AS n FROM ${sqlName}`, {
          columns: [`${index}`, literal],
        });
        expect(await database.execute(`INSERT INTO ${sqlName} ${row}`)).toBe(1);
      }
      expect(await contents()).toEqual(numbered(short));
    });

    test.each(extremes.filter(([type]) => WATERMARK_KINDS.includes(type.kind)))(
      '%j serves as a watermark at full precision',
      async (type, values) => {
        const { database, dialect, all } = await tableOf([id, column('v', type)], numbered(values));
        const watermark = (await database.describeQuery(all)).columns[1]!;
        const ids = async (operator: string, value: string) => {
          const where = `q.${dialect.quote('v')} ${operator} ${dialect.literal(value, watermark)}`;
          const columns = [`q.${dialect.quote('id')}`];
          return (await read(database, dialect.selectFrom(all, { columns, where })))
            .map(([key]) => Number(key))
            .sort((a, b) => a - b);
        };
        const every = values.map((_, index) => index);
        expect(await ids('>=', dialect.lowest(watermark.type))).toEqual(every);
        for (const [key, value] of await read(database, all)) {
          expect(await ids('>', value!)).toEqual(every.slice(Number(key) + 1));
          expect(await ids('=', value!)).toEqual([Number(key)]);
        }
      },
    );

    test('a NULL in a NOT NULL column fails the load, which leaves nothing', async () => {
      const { database, load, contents, connectAgain } = await tableOf([id, label]);
      await database.begin();
      const loading = load([...manyRows(2500), [null, 'a']]);
      await expect(loading).rejects.toMatchObject({ kind: 'terminal' });
      if (!lacks.includes('refused-row'))
        await expect(loading).rejects.toMatchObject({ row: 2501, column: 'id' });
      await database.close();
      expect(await contents(await connectAgain())).toEqual([]);
    });
  });

  describe('tables', () => {
    test('a table is found in any letter case, and a missing one is not', async () => {
      const { database, dialect, table } = await tableOf([id, label]);
      for (const name of [table.name.name.toUpperCase(), table.name.name.toLowerCase()]) {
        expect((await database.describeTable({ name }))?.name).toEqual(table.name);
      }
      expect(table.columns).toMatchObject([
        { name: 'id', nullable: false },
        { name: 'label', nullable: true, type: { kind: 'text' } },
      ]);
      const missing = { name: `${table.name.name}_missing` };
      expect(await database.describeTable(missing)).toBeUndefined();
      await database.execute(dialect.dropTable(missing));
    });

    test('an added column holds NULL in the old rows', async () => {
      const { database, dialect, table, all } = await tableOf([id], [['1']]);
      await database.execute(dialect.addColumn(table.name, label));
      expect(await read(database, all)).toEqual([['1', null]]);
    });

    if (!lacks.includes('keys')) {
      test('a query on one table has its keys, under the names of the result', async () => {
        const { database, dialect, table, sqlName } = await tableOf(
          [id, column('label', { kind: 'text', length: 20 })],
          [['1', 'a']],
          {
            keyed: true,
          },
        );
        const quote = (name: string) => dialect.quote(name);
        const indexes = (name: string) =>
          lacks.includes('indexes') ? [] : [{ columns: [name], unique: false }];
        for (const index of indexes('label'))
          await database.execute(dialect.createIndex!(table.name, index, table.columns)!);
        expect(await database.describeTable(table.name)).toMatchObject({
          primaryKey: ['id'],
          indexes: indexes('label'),
        });
        const aliased = `SELECT ${quote('label')} AS ${quote('b')}, ${quote('id')} AS ${quote('a')} FROM ${sqlName}`;
        expect(await database.describeQuery(aliased)).toMatchObject({
          columns: [
            { name: 'b', nullable: true },
            { name: 'a', nullable: false },
          ],
          primaryKey: ['a'],
          indexes: indexes('b'),
        });
        expect((await database.describeQuery(`SELECT ${quote('label')} FROM ${sqlName}`)).primaryKey).toEqual(
          [],
        );
      });
    }

    test('an outer join has no key, and its columns may be NULL', async () => {
      const { database, dialect, sqlName } = await tableOf([id, label], [['1', 'a']], {
        keyed: !lacks.includes('keys'),
      });
      const key = dialect.quote('id');
      const query = `SELECT b.${key} FROM ${sqlName} a LEFT JOIN ${sqlName} b ON b.${key} > a.${key}`;
      expect(await database.describeQuery(query)).toMatchObject({
        columns: [{ nullable: true }],
        primaryKey: [],
      });
      expect(await read(database, query)).toEqual([[null]]);
    });
  });

  describe('reading', () => {
    test('many rows come in order, in several batches, none of them empty', async () => {
      const rows = manyRows(20_000);
      const { database, dialect, all, table } = await tableOf([id, label], rows);
      const batches = [];
      for await (const batch of database.read(`${all} ORDER BY ${dialect.quote('id')}`, table.columns))
        batches.push(batch);
      expect(batches.length).toBeGreaterThan(1);
      expect(batches.map((batch) => batch.rowEnds)).toEqual(
        batches.map((batch) => new RowBatch(batch.bytes).rowEnds),
      );
      expect(batches.flatMap((batch) => batch.rows()).join('\n')).toBe(rows.join('\n'));
      for await (const batch of database.read(`${all} WHERE 1 = 0`, table.columns))
        expect.fail(`Got ${batch.rowCount} rows`);
    });

    test('closing in the middle of a read ends it with an error, never as if it were whole', async () => {
      const { database, sqlName, dialect } = await tableOf([id, label], manyRows(400));
      const query = `SELECT a.${dialect.quote('label')} FROM ${sqlName} a, ${sqlName} b`;
      const { columns } = await database.describeQuery(query);
      const reading = async () => {
        for await (const _ of database.read(query, columns))
          await Promise.all([database.close(), database.close()]);
      };
      await expect(reading()).rejects.toBeInstanceOf(AgentError);
      await expect(database.select(query)).rejects.toBeInstanceOf(AgentError);
    });

    test('selectFrom filters, computes and picks from a query with WITH or ORDER BY', async () => {
      const { database, dialect, all } = await tableOf([id, label], numbered(['c', 'a', 'b', null]));
      const [key, name] = ['id', 'label'].map((each) => `q.${dialect.quote(each)}`) as [string, string];
      for (const query of [
        all,
        `${all} ORDER BY ${dialect.quote('id')} DESC`,
        `WITH w AS (${all}) SELECT * FROM w`,
      ]) {
        const where = `${name} IS NOT NULL`;
        const pick = (skip: number) =>
          database.select(
            dialect.selectFrom(query, { columns: [key], where, pick: { orderBy: [name, key], skip } }),
          );
        expect([await pick(0), await pick(2), await pick(3)]).toEqual([[['1']], [['0']], []]);
        const totals = dialect.selectFrom(query, { columns: ['COUNT(*)', `MAX(${key})`], where });
        expect(await database.select(totals)).toEqual([['3', '2']]);
      }
    });

    test('the clock gives the present, in UTC and on the local dial', async () => {
      const { utc, local } = await (await connect()).clock();
      const canonical = String.raw`^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d*[1-9])?`;
      expect(utc).toMatch(new RegExp(`${canonical}\\+00$`));
      expect(local).toMatch(new RegExp(`${canonical}$`));
      const seconds = (stamp: string) => Date.parse(`${stamp.slice(0, 19)}Z`) / 1000;
      expect(Math.abs(seconds(utc) - Date.now() / 1000)).toBeLessThan(300);
      expect(Math.abs(seconds(local) - seconds(utc)) % 900).toBe(0);
    });
  });

  describe('staged changes', () => {
    const place = column('place', integer);
    const at = (minute: number) => `2025-01-06 12:0${minute}:00`;
    const old = [
      ['1', 'one', at(0)],
      ['2', 'two', at(0)],
    ];
    const staged = [
      ['2', 'newest', at(5)],
      ['2', 'older', at(1)],
      ['2', 'undated', null],
      ['3', 'tied', at(2)],
      ['3', null, at(2)],
    ];

    async function apply(
      target: Awaited<ReturnType<typeof tableOf>>,
      rows: Cell[][],
      change: Pick<StagedChange, 'action' | 'keys' | 'newestBy'>,
    ) {
      const { database, dialect, table } = target;
      const columns = [...table.columns, place];
      const staging = dialect.temporaryTable(`staging_${randomBytes(4).toString('hex')}`, columns);
      await database.execute(staging.create);
      await database.load(
        staging.table,
        columns,
        batchesOf(rows.map((row, index) => [...row, String(index)])),
      );
      await database.begin();
      if (dialect.lockTable) await database.execute(dialect.lockTable(table.name));
      const names = table.columns.map((each) => each.name);
      const statements = dialect.applyStaged({
        ...change,
        target: table.name,
        staging: staging.table,
        columns: names,
      });
      for (const statement of statements) await database.execute(statement);
      await database.commit();
      await database.execute(dialect.dropTable(staging.table));
      return target.contents();
    }

    test.each([
      ['merge', [old[0], staged[0], staged[4]]],
      ['update', [old[0], staged[0]]],
      ['delete', [old[0]]],
    ] as const)('%s needs no unique index, and the newest row of a key wins', async (action, expected) => {
      const target = await tableOf([id, label, changed], old);
      expect(await apply(target, staged, { action, keys: ['id'], newestBy: ['changed', 'place'] })).toEqual(
        expected,
      );
    });

    test('insert keeps every row', async () => {
      const rows = await apply(await tableOf([id, label, changed], old), staged, {
        action: 'insert',
        keys: [],
      });
      expect(rows.map(String).sort()).toEqual([...old, ...staged].map(String).sort());
    });

    test.each([
      [
        'merge',
        [
          ['1', 'a'],
          ['2', 'a'],
        ],
      ],
      ['update', [['1', 'a']]],
    ] as const)('%s works when every column is part of the key', async (action, expected) => {
      const target = await tableOf([id, label], [['1', 'a']]);
      expect(
        await apply(
          target,
          [
            ['1', 'a'],
            ['2', 'a'],
          ],
          { action, keys: ['id', 'label'] },
        ),
      ).toEqual(expected);
    });

    test('reserved words, spaces and quotes serve as names', async () => {
      const columns = [
        column('order', integer, false),
        column('from', timestamp),
        column("Unit Price's `é]; --", text),
      ];
      const target = await tableOf(columns, [['1', at(0), 'old']], { prefix: "group 'of" });
      const rows = [
        ['1', at(1), 'new'],
        ['2', at(1), 'other'],
      ];
      expect(
        await apply(target, rows, { action: 'merge', keys: ['order'], newestBy: ['from', 'place'] }),
      ).toEqual(rows);
    });
  });

  describe('transactions', () => {
    test('a commit keeps loaded rows, and closing rolls back the rest', async () => {
      const { database, load, sqlName, contents, connectAgain } = await tableOf([id, label]);
      await database.begin();
      await load([['1', 'kept']]);
      await database.commit();
      await database.begin();
      await database.execute(`DELETE FROM ${sqlName}`);
      await load([['2', 'lost']]);
      await database.close();
      expect(await contents(await connectAgain())).toEqual([['1', 'kept']]);
    });

    test('a load of no rows loads none', async () => {
      const { load, contents } = await tableOf([id, label]);
      expect(await load([])).toBe(0);
      expect(await contents()).toEqual([]);
    });

    test("a load whose source fails gives the source's error", async () => {
      const { database, table, contents, connectAgain } = await tableOf([id, label]);
      const failure = new AgentError('transient', 'The source went away.');
      async function* failing() {
        yield* batchesOf(manyRows(2000));
        throw failure;
      }
      await database.begin();
      await expect(database.load(table.name, table.columns, failing())).rejects.toBe(failure);
      await database.close();
      expect(await contents(await connectAgain())).toEqual([]);
    });

    test('an update counts the rows that it matched, even if their values stay', async () => {
      const { database, dialect, sqlName } = await tableOf([id, label], numbered(['a', 'a', 'b']));
      const set = `${dialect.quote('label')} = ${dialect.literal('a', label)}`;
      expect(await database.execute(`UPDATE ${sqlName} SET ${set} WHERE ${set}`)).toBe(2);
      expect(await database.execute(`UPDATE ${sqlName} SET ${set} WHERE 1 = 0`)).toBe(0);
    });

    test('a guarded statement may fail without spoiling the transaction', async () => {
      const { database, dialect, load, contents } = await tableOf([id, label]);
      await database.begin();
      await load([['1', 'before']]);
      if (dialect.savepoint) await database.execute(dialect.savepoint.set);
      await expect(database.execute('DELETE FROM no_such_table')).rejects.toThrow(
        /no_such_table|does not exist/i,
      );
      if (dialect.savepoint) await database.execute(dialect.savepoint.undo);
      await load([['2', 'after']]);
      await database.commit();
      expect(await contents()).toEqual([
        ['1', 'before'],
        ['2', 'after'],
      ]);
    });
  });

  test('faulty SQL is a terminal error, after which the connection still works', async () => {
    const { database, contents } = await tableOf([id], [['1']]);
    const query = 'SELECT * FROM no_such_table';
    const attempts = [
      () => database.describeQuery(query),
      () => database.select(query),
      () => rowsOf(database.read(query, [id])),
      () => database.load({ name: 'no_such_table' }, [id], batchesOf([['1']])),
      () => database.execute('DELETE FORM'),
    ];
    for (const attempt of attempts) await expect(attempt()).rejects.toMatchObject({ kind: 'terminal' });
    expect(await contents()).toEqual([['1']]);
  });
}
