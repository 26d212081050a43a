import { describe, expect, it } from 'vitest';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { useSqlServer } from '../support/sqlserver/server.ts';
import { mirror, onBothServers } from './mirror.ts';

const NOT_OURS = /has rows that this agent did not load.*scenario.s.T.action=replace/;

onBothServers((server, engine) => {
  const isPostgres = engine === 'PostgreSQL';

  it.each(['id int primary key', 'id int'])(
    "stops before it replaces a table's own rows (%s)",
    async (id) => {
      const table = `create table t (${id}, v int)`;
      const { copy, agent, rows } = await mirror(
        server,
        table,
        'insert into t values (1, 1)',
        '',
        `${table}; insert into t values (1, 5), (2, 5)`,
      );
      expect((await agent.failure()).message).toMatch(NOT_OURS);
      expect((await agent.failure()).message).toMatch(NOT_OURS);
      expect(await rows('t')).toEqual(['1,5', '2,5']);

      await copy.sql('delete from t');
      await agent.run();
      await copy.sql('insert into t values (3, 5)');
      expect((await agent.failure()).message).toMatch(NOT_OURS);
      agent.properties += 'scenario.s.T.action=replace\n';
      await agent.run();
      expect(await rows('t')).toEqual(['1,1']);
    },
  );

  it('merges into equal rows, but not over rows of others that differ', async () => {
    const table = 'create table t (id int primary key, n int)';
    const { source, copy, agent, rows } = await mirror(
      server,
      table,
      'insert into t values (1, 5)',
      '',
      `${table}; insert into t values (1, 2)`,
    );
    expect((await agent.failure()).message).toMatch(/would overwrite.*scenario.s.T.action=merge/);
    await agent.failure();
    expect(await rows('t')).toEqual(['1,2']);
    await copy.sql('update t set n = 5');
    await agent.run();
    await source.sql('update t set n = 6');
    await agent.edit({ dataset: 'T', loaded: false });
    await agent.run();
    expect(await rows('t')).toEqual(['1,6']);
  });

  it('knows its own table after a merge, and with no record of it', async () => {
    const { source, agent, expectEqual } = await mirror(
      server,
      'create table t (id int primary key, n int)',
      'insert into t values (1, 1), (2, 2)',
    );
    await agent.run();
    const { host } = await agent.host();
    const lease = await host.state.acquire('s', 60_000);
    if (lease.held) throw new Error('The run kept its lease.');
    await lease.remove(['written', 'T', 'db']);
    await lease.release();
    await source.sql('delete from t where id = 1; alter table t drop column n');
    await agent.run();
    await source.sql('alter table t add n int');
    await expectEqual('t');
  });

  it('deletes no row from before its first merge until that is allowed', async () => {
    const table = 'create table t (id int primary key, n int)';
    const { agent, rows } = await mirror(
      server,
      table,
      'insert into t values (1, 1)',
      'scenario.s.tables.deletes=hard\n',
      `${table}; insert into t values (2, 0)`,
    );
    expect((await agent.failure()).message).toMatch(/had rows before.*T.deletes=off.*--allow-deletes/);
    expect(await rows('t')).toEqual(['1,1', '2,0']);
    await agent.run({}, { allowDeletes: true });
    expect(await rows('t')).toEqual(['1,1']);
  });

  it.each(['', 'scenario.s.tables.chunk.rows=2\n'])('replaces only the rows that differ %s', async (more) => {
    const table = 'create table t (id int primary key, v varchar(9), f float, secret int)';
    const { source, copy, agent } = await mirror(
      server,
      table,
      `insert into t values (1, 'a', 1, 1), (2, 'b', 1, 1), (3, 'c', null, 1), (4, 'd', 1, 1)`,
      `scenario.s.tables.load.columns=true\n${more}`,
    );
    await agent.run();
    await source.sql(
      `update t set v = 'B' where id = 2; update t set f = 0 where id = 3; delete from t where id = 4; insert into t values (5, 'e', 1, 1)`,
    );
    await agent.run();
    const isFirst = 'case when _load_id = (select _load_id from t where id = 1) then 1 else 0 end';
    expect((await copy.sql(`select v, f, ${isFirst} from t order by id`)).join(' ')).toBe(
      'a,1,1 B,1,0 c,0,0 e,1,0',
    );
    agent.properties += 'scenario.s.tables.mask=secret:drop\n';
    await agent.run();
    expect(await copy.sql('select count(secret) from t')).toEqual([['0']]);
  });

  it("deletes none of another dataset's rows", async () => {
    const other = {
      full: 'select 2 as id, 0 as n',
      table: 't',
      action: 'merge',
      keys: 'id',
      destinations: 'db',
      rank: 1,
    };
    const own = { full: 'select * from t', action: 'merge', deletes: 'hard', destinations: 'db' };
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    await source.sql('create table t (id int primary key, n int); insert into t values (1, 1)');
    const agent = testAgent(
      source.properties('source') +
        copy.properties('destination.db') +
        datasetKeys('more', other) +
        datasetKeys('t', own),
    );
    expect((await agent.failure()).message).toMatch(/^MORE fills .*t too.*Nothing was deleted/);
    expect((await copy.sql('select id from t order by id')).join()).toBe('1,2');
  });

  it('stops where a trigger changes what is merged, and names it in a refusal', async () => {
    const table = 'create table t (id int primary key, v int, n int)';
    const trigger = isPostgres
      ? `create function f() returns trigger language plpgsql as 'begin new.v = 0; return new; end';
         create trigger stamp before update on t for each row execute function f()`
      : 'create trigger stamp before update on t for each row set new.v = 0';
    const inCopy = `${table}; alter table t add check (id < 9); ${trigger}`;
    const { source, agent, rows } = await mirror(server, table, 'insert into t values (1, 1, 1)', '', inCopy);
    await agent.run();
    await source.sql('update t set v = 2, n = 2');
    expect((await agent.failure()).message).toMatch(/trigger of .*t \(stamp\) changes rows/);
    expect(await rows('t')).toEqual(['1,1,1']);
    agent.properties += 'scenario.s.T.action=replace\n';
    await agent.run();
    expect(await rows('t')).toEqual(['1,2,2']);
    await source.sql('insert into t values (9, 9, 9)');
    expect((await agent.failure()).message).toContain("one of the table's triggers: stamp.");
  });

  it('names the rename of a key column', async () => {
    const { source, copy, agent, expectEqual } = await mirror(
      server,
      'create table t (id int primary key)',
      'insert into t values (1)',
    );
    await agent.run();
    const rename = 'alter table t rename column id to t_id';
    await source.sql(rename);
    expect((await agent.failure()).message).toMatch(/no longer has id, .* rename it there too/);
    await copy.sql(rename);
    await agent.run();
    await expectEqual('t');
  });

  it('merges rows that swap a unique value', async () => {
    const table = 'create table t (id int primary key, place int not null unique, n int)';
    const { source, agent, expectEqual } = await mirror(
      server,
      table,
      'insert into t values (1, 1, 1), (2, 2, 1)',
    );
    await agent.run();
    await source.sql('delete from t; insert into t values (1, 2, 2), (2, 1, 2)');
    await agent.run();
    await expectEqual('t');
  });

  it.each([{ keys: 'id' }, { keys: 'id', 'chunk.rows': 2 }, {}])(
    'stops at rows that tie and differ: %j',
    async (settings) => {
      const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
      await source.sql(
        'create table t (id int, line int, n int); insert into t values (1, 1, 1), (1, 2, 1), (1, 3, 2), (2, 1, 2), (3, 1, 2)',
      );
      await copy.sql('create table t (id int primary key, line int, n int)');
      const queries = {
        full: 'select * from t',
        delta: 'select * from t where n > {T_HIGH_WATERMARK}',
        'high.watermark.field': 'n',
      };
      const agent = testAgent(
        source.properties('source') +
          copy.properties('destination.db') +
          datasetKeys('t', { ...queries, destinations: 'db', action: 'merge', ...settings }),
      );
      await agent.run();
      await source.sql('insert into t values (4, 1, 3), (4, 2, 3), (5, 1, 3)');
      expect((await agent.failure()).message).toMatch(
        /id=4 and the same n, and they differ.*scenario.s.T.keys/,
      );
      expect((await copy.sql('select line from t order by id')).join()).toBe('3,1,1');
    },
  );

  const caseless = isPostgres
    ? 'create extension citext; create table t (k citext'
    : 'create table t (k varchar(9) collate utf8mb4_general_ci';
  const exact = isPostgres ? 'create table t (k text' : 'create table t (k varchar(9) collate utf8mb4_bin';
  it.each([
    ['merged', caseless, ''],
    ['merged, with exact keys', exact, ''],
    ['replaced', caseless, 'scenario.s.T.action=replace\n'],
  ])('gives a key its new spelling: %s', async (_, inCopy, more) => {
    const rest = ' primary key, n int)';
    const { source, agent, rows } = await mirror(
      server,
      caseless + rest,
      `insert into t values ('ann', 1)`,
      more,
      inCopy + rest,
    );
    await agent.run();
    await source.sql(`update t set k = 'Ann', n = 2`);
    await agent.run();
    expect(await rows('t')).toEqual(['Ann,2']);
  });

  it('moves sequences past the loaded values, and never back', async () => {
    const key = isPostgres ? 'serial' : 'int auto_increment';
    const next = isPostgres ? `nextval('s')` : 'nextval(s)';
    const inCopy = `create sequence s increment by 10; create sequence far start with 900;
      create table t (id ${key} primary key, a int default ${next}, b int default ${next.replace(/\bs\b/, 'far')}, n int)`;
    const { copy, agent, rows } = await mirror(
      server,
      'create table t (id int primary key, a int, b int, n int)',
      'insert into t values (7, 25, 3, 1)',
      '',
      inCopy,
    );
    await agent.run();
    await copy.sql('insert into t (n) values (0)');
    expect(await rows('t')).toEqual(['7,25,3,1', '8,31,900,0']);
  });

  if (!isPostgres) {
    it('refuses a table with no transactions, unless receipts are off', async () => {
      const table = 'create table t (id int primary key, n int)';
      const { agent, rows } = await mirror(
        server,
        table,
        'insert into t values (1, 1)',
        '',
        `${table} engine = MyISAM`,
      );
      expect((await agent.failure()).message).toMatch(/MyISAM.*destination.db.receipts=false/);
      expect(await rows('t')).toEqual([]);
      agent.properties += 'destination.db.receipts=false\n';
      expect(await agent.run()).toEqual([1]);
    });
    return;
  }

  it('merges into an identity that is no key, and beside a column named xmin', async () => {
    const inCopy = 'create table t (id int primary key, place int generated always as identity, n int)';
    const { source, copy, agent, rows } = await mirror(
      server,
      'create table t (id int primary key, place int, n int)',
      'insert into t values (1, 5, 1), (2, 6, 1)',
      '',
      inCopy,
    );
    await agent.run();
    await source.sql('update t set n = 2, place = place + id - 1');
    await agent.run();
    await copy.sql('insert into t (id) values (3)');
    expect(await rows('t')).toEqual(['1,5,2', '2,7,2', '3,8,']);
    await expect(copy.sql('update t set place = 1')).rejects.toThrow('can only be updated to DEFAULT');

    const box = {
      full: 'select 1 as id, 2 as xmin',
      keys: 'id',
      action: 'merge',
      destinations: 'db',
      'always.full': true,
    };
    const boxes = testAgent(
      source.properties('source') + copy.properties('destination.db') + datasetKeys('box', box),
    );
    await boxes.run();
    await boxes.run();
    expect(await copy.sql('select id, xmin_ from box')).toEqual([['1', '2']]);
  });

  it('names the right that a sequence needs', async () => {
    const table = 'create table t (id serial primary key, n int)';
    const { copy, agent, rows } = await mirror(server, table, 'insert into t values (7, 1)');
    await copy.sql('create role loader; grant all on t to loader; grant all on schema public to loader');
    agent.properties += 'destination.db.init.sql=set role loader\n';
    const grant = /GRANT .*"loader"/.exec((await agent.failure()).message!)![0];
    expect(await rows('t')).toEqual([]);
    await copy.sql(grant);
    expect(await agent.run()).toEqual([1]);
  });

  it('swaps the values of an index on an expression, and leaves the rows of heirs', async () => {
    const tables = `create table t (id int primary key, v text); create unique index on t (lower(v)); create table u (own int, primary key (id)) inherits (t)`;
    const { source, agent, expectEqual } = await mirror(
      server,
      tables,
      `insert into t values (1, 'a'), (2, 'b'); insert into u values (3, 'c')`,
      'scenario.s.max.parallel=1\n',
    );
    await agent.run();
    await source.sql(`delete from only t; insert into t values (1, 'b'), (2, 'a')`);
    await agent.run({}, { datasets: ['T'] });
    await expectEqual('only t', 'u');
  });
});

describe('a source on the SQL Server stand-in', () => {
  const server = useSqlServer();

  it.each(['merge', 'replace'])('gives a row twice in one scan, and the newer wins a %s', async (action) => {
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    await source.sql(`create table t (id int, v nvarchar(9), n int); alter table t add primary key (id);
      insert into t values (1, 'new', 2), (1, 'old', 1), (2, 'old', 1), (2, 'new', 2)`);
    const agent = testAgent(
      source.properties('source') +
        copy.properties('destination.db') +
        datasetKeys('t', {
          full: 'select * from t',
          'always.full': true,
          'high.watermark.field': 'n',
          destinations: 'db',
          action,
        }),
    );
    for (const _ of ['into a new table', 'over its rows']) {
      await agent.run();
      expect(await copy.rows('select v from t')).toEqual([['new'], ['new']]);
    }
  });
});
