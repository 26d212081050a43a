import { expect, it } from 'vitest';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsMariaDb, useMariaDb } from '../support/mariadb.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { useSnowflake } from '../support/snowflake/server.ts';
import { useSqlServer } from '../support/sqlserver/server.ts';

interface Place {
  properties(prefix: string): string;
  sql: (statement: string) => Promise<unknown[][]>;
}

const SETTINGS = {
  full: 'select * from t',
  delta: 'select * from t where id > {T_HIGH_WATERMARK}',
  'high.watermark.field': 'id',
  'high.watermark.lookback': 'off',
  action: 'merge',
  destinations: 'd',
};

const NARROW = `create table t (id int primary key, n int, price numeric(6,2), code varchar(3), day date,
    at timestamp(0), must int not null, gone int not null);
  insert into t values (1, -2147483648, 9999.99, 'abc', '2025-01-06', '2025-01-06 10:00:00', 1, 1)`;

const WIDEN = `alter table t alter id type bigint, alter n type numeric(5,2) using 0, alter price type numeric(12,4),
    alter code type varchar(9), alter day type timestamp, alter at type timestamp(3), alter must drop not null,
    drop gone, add fresh text;
  insert into t values (3000000000, 1.25, 12345678.1234, 'abcdefghi', '2025-01-07 11:00:00', '2025-01-07 10:00:00.125',
    null, 'new')`;

const RELOADED = expect.stringContaining('All rows are loaded again.');

describeWith([needsPostgres, needsMariaDb], 'schema changes', () => {
  const postgres = usePostgres();
  const mariaDb = useMariaDb();
  const snowflake = useSnowflake();
  const sqlServer = useSqlServer();

  async function copying(
    setup: string,
    settings = {},
    to: { createDatabase(): Promise<Place> } = postgres,
    from = postgres as typeof to,
  ) {
    const [source, copy] = [await from.createDatabase(), await to.createDatabase()];
    await source.sql(setup);
    const keys = datasetKeys('t', { ...SETTINGS, ...settings });
    const agent = testAgent(source.properties('source') + copy.properties('destination.d') + keys);
    const types = async () =>
      (
        await copy.sql(`select format_type(atttypid, atttypmod) || case when attnotnull then '!' else '' end
          from pg_attribute where attrelid = 't'::regclass and attnum > 0 order by attnum`)
      ).flat();
    const steps = async () => (await agent.plan())[0]!.destinations[0]!.steps;
    return { source, copy, agent, types, steps };
  }

  it.each([
    ['PostgreSQL', postgres, "concat_ws('|', id, n, price, code, day, at, must, gone, fresh)", ['', '', '']],
    [
      'MariaDB',
      mariaDb,
      "concat_ws('|', id, n, price, code, day, at, must, gone, fresh)",
      ['.000000', '.000', '.000000'],
    ],
  ])('widens and relaxes in %s as the plan says, and keeps the old values', async (_, server, row, zeros) => {
    const { source, copy, agent, steps } = await copying(NARROW, { reconcile: false }, server);
    await agent.run();
    await source.sql(WIDEN);
    const planned = (await steps()).filter((step) => step.startsWith('ALTER'));
    expect(planned).toHaveLength(9);
    expect(await agent.run()).toEqual([1]);
    expect(
      agent
        .notices('schema-change')
        .slice(1)
        .map((text) => text.replace(/.*?: /, '')),
    ).toEqual(planned.slice(1));
    expect((await copy.sql(`select ${row} from t order by id`)).flat()).toEqual([
      `1|-2147483648.00|9999.9900|abc|2025-01-06 00:00:00${zeros[0]}|2025-01-06 10:00:00${zeros[1]}|1|1`,
      `3000000000|1.25|12345678.1234|abcdefghi|2025-01-07 11:00:00${zeros[2]}|2025-01-07 10:00:00.125|new`,
    ]);
    expect(await steps()).toEqual(['merge the rows, by id']);
  });

  it('never narrows, and follows a number that became text', async () => {
    const { source, agent, types } = await copying(
      "create table t (id int primary key, a bigint, b varchar(9), c int); insert into t values (1, 1, 'x', 12345)",
    );
    await agent.run();
    await source.sql(`alter table t alter a type int, alter a set not null, alter b type varchar(2),
      alter c type varchar(2) using ''; insert into t values (2, 2, 'y', 'no')`);
    await agent.run();
    expect(await types()).toEqual(['integer!', 'bigint', 'character varying(9)', 'character varying(13)']);
  });

  it("leaves the types that the table's owner chose", async () => {
    const { source, copy, agent, types } = await copying(
      "create table t (id int primary key, a int, b varchar(9), c text); insert into t values (1, 1, 'x', '7')",
    );
    await copy.sql(
      'create table t (id int, a varchar(5), b varchar(2) not null, c int, own int not null default 1)',
    );
    const chosen = await types();
    await agent.run();
    await source.sql(
      "alter table t alter a type bigint, alter b type text; insert into t values (2, 2, 'y', '8')",
    );
    expect(await agent.run()).toEqual([1]);
    await source.sql("insert into t values (3, 3, 'long', '9')");
    expect((await agent.failure()).message).toMatch(/column b\b.*has 4 characters/i);
    expect(await types()).toEqual(chosen);
  });

  const CODES =
    "create table t (id int primary key, code varchar(3) not null); insert into t values (1, 'abc')";
  const LONGER = "alter table t alter code type varchar(9); insert into t values (2, 'fit')";

  it('stops under fail until the table is altered', async () => {
    const { source, copy, agent } = await copying(CODES, { 'schema.changes': 'fail' });
    await agent.run();
    await source.sql(LONGER);
    expect((await agent.plan())[0]!.destinations[0]!.error).toContain('code needs a wider type');
    expect((await agent.failure()).message).toContain('code needs a wider type');
    await copy.sql('alter table t alter code type text');
    expect(await agent.run()).toEqual([1]);
  });

  it.each([
    ['under ignore', 'ignore', 'select', 'as schema.changes=ignore asks'],
    ['beside a view', 'evolve', 'create view v as select * from t', 'used by a view'],
  ])('warns %s, loads what fits, and makes the change once it can', async (_, mode, obstacle, warning) => {
    const { source, copy, agent, types } = await copying(CODES, { 'schema.changes': mode });
    await agent.run();
    await copy.sql(obstacle);
    await source.sql(LONGER);
    expect(await agent.run()).toEqual([1]);
    expect(agent.notices()).toEqual([expect.stringContaining(warning)]);
    expect(await types()).toContain('character varying(3)!');

    await copy.sql('drop view if exists v');
    agent.properties += 'scenario.s.t.schema.changes=evolve\n';
    await source.sql("insert into t values (3, 'abcdefghi')");
    expect(await agent.run()).toEqual([1]);
  });

  it('widens before the chunks of a long extract', async () => {
    const { source, agent } = await copying(CODES, { 'chunk.rows': 2, action: 'replace' });
    await agent.run();
    await source.sql(`${LONGER}; insert into t select i, 'abcdefghi' from generate_series(3, 6) i`);
    expect(await agent.run()).toEqual([6]);
  });

  it("keeps a MariaDB column's default, collation and comment, and follows an enum", async () => {
    const { source, copy, agent } = await copying(
      "create table t (id mediumint primary key, code varchar(3) not null, e enum('a','b')); insert into t values (1, 'x', 'b')",
      {},
      mariaDb,
      mariaDb,
    );
    await copy.sql(`create table t (id mediumint auto_increment primary key,
      code varchar(3) collate latin1_bin not null default 'q' comment 'is NOT NULL', e enum('a','b'))`);
    await agent.run();
    await source.sql(`alter table t modify id int, modify code varchar(9), modify e enum('c','a','b');
      insert into t values (99999999, null, 'c')`);
    await agent.run();
    expect(await copy.sql('select * from t order by id')).toEqual([
      ['1', 'x', 'b'],
      ['99999999', null, 'c'],
    ]);
    const definition = (await copy.sql('show create table t'))[0]![1];
    expect(definition).toContain('AUTO_INCREMENT,');
    expect(definition).toMatch(/varchar\(9\) .*latin1_bin DEFAULT 'q' COMMENT 'is NOT NULL'/);
  });

  it('raises a precision in Snowflake, and says that a scale cannot change there', async () => {
    const { source, copy, agent } = await copying(
      'create table t (id int primary key, a numeric(4,2), b numeric(4,2) not null); insert into t values (1, 1, 1)',
      {},
      snowflake,
    );
    await agent.run();
    await source.sql(`alter table t alter a type numeric(9,2), alter b type numeric(9,4), alter b drop not null;
      insert into t values (2, 1234567.25, null)`);
    await agent.run();
    expect(agent.notices()).toEqual([
      RELOADED,
      expect.stringMatching(/column B .* cannot make that change in place/),
    ]);
    expect(await copy.sql('select a, b from t where id = 2')).toEqual([['1234567.25', null]]);
  });

  it('widens and relaxes in SQL Server', async () => {
    const { source, copy, agent } = await copying(NARROW, { keys: 'id' }, sqlServer);
    await agent.run();
    // SQL Server alters no column of a key.
    await source.sql(WIDEN.replace('alter id type bigint,', '').replace('3000000000', '2'));
    await agent.run();
    expect(agent.notices()).toEqual([RELOADED]);
    expect(agent.notices('schema-change')).toHaveLength(8);
    expect(
      await (copy as Place & { rows: Place['sql'] }).rows(
        'select price, code, must, gone from t order by id',
      ),
    ).toEqual([
      ['9999.9900', 'abc', '1', '1'],
      ['12345678.1234', 'abcdefghi', null, null],
    ]);
  });

  it('gives SQL Server two units for each character that a text gains', async () => {
    const { source, agent } = await copying(CODES, { keys: 'id' }, sqlServer);
    await agent.run();
    await source.sql("alter table t alter code type varchar(5); insert into t values (2, repeat('😀', 5))");
    await agent.run();
    expect(agent.notices('schema-change')).toEqual([expect.stringContaining('nvarchar(10)')]);
  });

  it('creates and adds columns with the types that `types` names, and never widens those', async () => {
    const { source, agent, types, steps } = await copying(CODES, { types: 'ID:numeric(12,0); code:char(4)' });
    expect((await steps())[0]).toContain('("id" numeric(12,0) NOT NULL, "code" char(4) NOT NULL)');
    await agent.run();
    await source.sql(`${LONGER}; alter table t add doc text default '{}'`);
    agent.properties += 'scenario.s.t.types=code:char(4);doc:jsonb\n';
    await agent.run();
    expect(await types()).toEqual(['numeric(12,0)!', 'character(4)!', 'jsonb']);
    expect((await (await copying(CODES, { types: 'cdoe:text' })).agent.failure()).message).toContain(
      'types names the column cdoe',
    );
  });

  it('tells once of a changed query, but not of its layout', async () => {
    const { agent } = await copying(CODES);
    await agent.run();
    agent.properties +=
      'scenario.s.t.delta=SELECT  * /* all */ FROM t WHERE id>{ t_high_watermark } ; -- new\n';
    await agent.run();
    expect(agent.notices()).toEqual([]);
    agent.properties += "scenario.s.t.delta=select * from t where id > {T_HIGH_WATERMARK} and code <> 'a'\n";
    const warning = [expect.stringMatching(/queries have changed.* again/)];
    expect((await agent.plan())[0]!.warnings).toEqual(warning);
    await agent.run();
    expect(agent.notices()).toEqual(warning);
    await agent.run();
    expect(agent.notices()).toEqual([]);
  });

  it('copies a whole MariaDB database', async () => {
    const [source, copy] = [await mariaDb.createDatabase(), await postgres.createDatabase()];
    await source.sql(`create table Orders (id int primary key, Changed datetime); create view v as select 1 as n;
      create table log (id int not null unique, changed datetime);
      insert into Orders values (1, '2025-01-06'); insert into log values (1, '2025-01-06')`);
    const agent = testAgent(
      `${source.properties('source')}${copy.properties('destination.d')}scenario.s.tables=*\n` +
        datasetKeys('tables', { destinations: 'd', 'high.watermark.field': 'changed' }),
    );
    await agent.run();
    expect((await agent.attempt()).loads).toMatchObject([
      { dataset: 'ORDERS', query: 'delta', rowsLoaded: 0 },
      { dataset: 'LOG', query: 'full', rowsLoaded: 1 },
    ]);
    expect(await copy.sql('select id from orders')).toEqual([['1']]);
  });
});
