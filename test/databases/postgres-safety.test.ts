import { chownSync, statSync } from 'node:fs';
import { createServer, Socket, type AddressInfo } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { checkConnections } from '../../lib/engine/check.ts';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsOpenSsl, selfSigned } from '../support/certificate.ts';
import { needsPostgres, postgresPassword, usePostgres, type TestDatabase } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';
import { inbox } from '../engine/file-source-support.ts';
import {
  configXml,
  destination,
  flow,
  scenario,
  source as xmlSource,
  xmlAgent,
} from '../xml-scenarios/support.ts';
import { connect, connectionOf, readAll } from './connect.ts';

const withParameters = (database: TestDatabase, prefix: string, parameters: string) =>
  database.properties(prefix).replace(database.url, `${database.url}?${parameters}`);

describeWith([needsPostgres], 'PostgreSQL', () => {
  const server = usePostgres('-c synchronous_commit=off -c wal_writer_delay=10s');

  describe('row-level security', () => {
    const HIDE = 'alter table t enable row level security; create policy few on t using (id < 3)';
    const MERGE = { full: 'select * from t', 'always.full': true, action: 'merge', destinations: 'db' };
    const count = async (database: TestDatabase) =>
      Number((await database.sql('select count(*) from t'))[0]![0]);

    /** The agent works as a role that owns nothing, and so is subject to policies. */
    async function ends(keys: Record<string, string | boolean> = {}) {
      const [source, target] = [await server.createDatabase(), await server.createDatabase()];
      const role = `agent_${source.name}`;
      const table = `create table t (id int primary key, note text); grant all on t to ${role}; grant all on schema public to ${role}`;
      await source.sql(`create role ${role}; ${table}; insert into t select generate_series(1, 5), 'a';
        create view shown as table t; alter view shown owner to ${role}`);
      await target.sql(table);
      const agent = testAgent(
        `${source.properties('source')}source.init.sql=set role ${role}\n` +
          `${target.properties('destination.db')}destination.db.init.sql=set role ${role}\n` +
          datasetKeys('T', { ...MERGE, keys: 'id', ...keys }),
      );
      return { source, target, agent };
    }

    test.each([
      ['a replace', { action: 'replace' }],
      ['a view', { full: 'select * from shown', action: 'replace' }],
      ['deletes', { deletes: 'hard', 'deletes.max.percent': '100' }],
    ])('at the source stops %s and verify, until the key accepts it', async (_, keys) => {
      const { source, target, agent } = await ends(keys);
      await agent.run();
      await source.sql(HIDE);
      expect((await agent.failure()).message).toContain('source.row.security=true');
      expect(await agent.verify()).toMatchObject({
        status: 'failed',
        message: expect.stringContaining('source.row.security=true'),
      });
      expect(await count(target)).toBe(5);

      agent.properties += 'source.row.security=true\n';
      await agent.run();
      expect(await count(target)).toBe(2);
    });

    test.each(['merge', 'replace'])(
      'at the destination stops a %s, until the key accepts it',
      async (action) => {
        const { source, target, agent } = await ends({ action });
        await target.sql(`${HIDE}; insert into t values (1, 'old'), (9, 'hidden')`);
        await source.sql('delete from t where id > 2');
        expect((await agent.failure()).message).toContain('destination.db.row.security=true');

        agent.properties += 'destination.db.row.security=true\n';
        await agent.run();
        expect(await target.sql('select * from t order by id')).toEqual([
          ['1', 'a'],
          ['2', 'a'],
          ['9', 'hidden'],
        ]);
      },
    );

    test('stops an XML scenario', async () => {
      const { source, target } = await ends();
      await source.sql(
        `${HIDE}; alter table t owner to agent_${source.name}; alter table t force row level security`,
      );
      const body = scenario(flow(xmlSource('t', 'select * from shown'), destination('t')));
      const agent = xmlAgent(configXml({ source: source.url, dest: target.url }, body));
      expect(await agent.error()).toContain('etl.config.1.connection.source.row.security=true');
      expect(await count(target)).toBe(0);
    });
  });

  describe('with synchronous_commit=off', () => {
    test.each(['', 'set synchronous_commit = off'])(
      'a load outlasts a crash of the server, after "%s"',
      async (hook) => {
        const [source, target] = [await server.createDatabase(), await server.createDatabase()];
        await target.sql('create table t (id int); checkpoint');
        const keys = {
          full: 'select generate_series(1, 6) as id',
          destinations: 'db',
          'after.sql': hook || undefined,
        };
        await testAgent(
          source.properties('source') + target.properties('destination.db') + datasetKeys('T', keys),
        ).run();
        server.restart();
        expect(await (await target.session())('select count(*) from t')).toEqual([['6']]);
      },
    );

    test.each([
      ['off', 'on'],
      ['local', 'local'],
      ['remote_apply', 'remote_apply'],
    ])('%s becomes %s', async (given, used) => {
      const database = await connect({
        ...server.connectionTo('postgres'),
        initSql: `set synchronous_commit = ${given}`,
      });
      expect(await database.select('show synchronous_commit')).toEqual([[used]]);
    });
  });

  describe('an UNLOGGED table', () => {
    test.each([
      'create unlogged table items (id int)',
      'create table items (id int) partition by list (id); create unlogged table part partition of items default',
    ])('takes no file, unless receipts are off: %s', async (create) => {
      const { agent, db, drop, ids } = await inbox(server, { action: 'move' });
      await db.sql(create);
      drop('a.csv', 'id\n1\n', 1);
      expect((await agent.failure()).message).toMatch(/UNLOGGED.*destination.db.receipts=false/);
      expect(agent.files('in')).toEqual(['a.csv']);
      agent.properties += 'destination.db.receipts=false\n';
      await agent.run();
      expect(await ids()).toEqual([1]);
    });

    test('takes a query that every run reads whole', async () => {
      const [source, target] = [await server.createDatabase(), await server.createDatabase()];
      await target.sql('create unlogged table t (id int)');
      const keys = datasetKeys('T', { full: 'select 1 as id', action: 'replace', destinations: 'db' });
      expect(
        await testAgent(source.properties('source') + target.properties('destination.db') + keys).run(),
      ).toEqual([1]);
    });
  });

  test.each(['insert', 'merge'])(
    'a table that only a function reads is whole after a reload, with %s',
    async (action) => {
      const [source, target] = [await server.createDatabase(), await server.createDatabase()];
      await source.sql(`create table t as select 1 as id;
      create function rows_of_t() returns table (id int) stable language plpgsql as 'begin return query table t; end'`);
      const asText = action === 'merge' ? { keys: 'id', 'before.sql': 'analyze t' } : {};
      const keys = datasetKeys('T', {
        full: 'select * from rows_of_t()',
        action,
        destinations: 'db',
        ...asText,
      });
      const agent = testAgent(source.properties('source') + target.properties('destination.db') + keys);
      const other = await source.session();
      await other('begin; truncate t; insert into t values (2), (3)');
      const running = agent.run({ retryDelaysMs: [0] });
      await expect
        .poll(() => source.sql('select from pg_locks where not granted'), { timeout: 20_000 })
        .toHaveLength(1);
      await other('commit');
      await running;
      expect(await target.sql('select id from t order by id')).toEqual([['2'], ['3']]);
    },
  );

  test.each([
    ['schema', 'currentSchema'],
    ['sslcrl', 'verify-full'],
    ['require_auth', 'verify-full'],
  ])('the parameter %s is not ignored', async (name, advice) => {
    await expect(
      connect({ ...server.connectionTo('postgres'), parameters: { [name]: 'x' } }),
    ).rejects.toThrow(advice);
  });

  test('jsonb refuses a key that an object repeats', async () => {
    const [source, target] = [await server.createDatabase(), await server.createDatabase()];
    await target.sql('create table t (doc jsonb)');
    const loading = (doc: string) =>
      testAgent(
        source.properties('source') +
          target.properties('destination.db') +
          datasetKeys('T', { full: `select '${doc}'::json as doc`, destinations: 'db' }),
      );
    expect((await loading('{"a": {"b": 1}, "a" : 2}').failure()).message).toContain('repeats a key');
    expect(await loading('{"a": {"a": "a", "b": "}"}, "b": [{"a": 1}, {"a": 2}]}').run()).toEqual([1]);
  });

  describe('in SQL_ASCII', () => {
    const RAW = "encoding 'SQL_ASCII' template template0";
    const CAFE = String.raw`set client_encoding = 'SQL_ASCII'; do $$begin
      execute format('create table t (id int primary key, %I varchar(6))', convert_from('\x6ee9', 'SQL_ASCII'));
      insert into t values (1, convert_from('\x636166e92080', 'SQL_ASCII')), (2, null); end$$`;
    const copying = (source: string, target: string, full = 'select * from t') =>
      testAgent(source + target + datasetKeys('T', { full, destinations: 'db' }));

    test('the error names the parameter, with which names, values and the query are converted', async () => {
      const [source, target] = [await server.createDatabase(RAW), await server.createDatabase()];
      await source.sql(CAFE);
      const into = target.properties('destination.db');
      const failure = await copying(source.properties('source'), into, 'select t::text from t').failure();
      expect(failure.message).toMatch(/SQL_ASCII.*source\.url, such as encoding=windows-1252/);

      const from = withParameters(source, 'source', 'encoding=WIN1252');
      const agent = copying(from, into, `select * from t where "né" like 'café%' or id = 2`);
      await agent.run();
      expect(await target.sql('select "né" from t order by id')).toEqual([['café €'], [null]]);
      expect((await agent.verify()).status).toBe('equal');
      expect((await copying(from, into, 'select * from thé').failure()).message).toContain(
        '"thé" does not exist',
      );
    });

    test('a destination gets the bytes of its encoding, and refuses a character that it lacks', async () => {
      const [source, target] = [await server.createDatabase(), await server.createDatabase(RAW)];
      await source.sql("create table t (id int primary key, name text); insert into t values (1, 'Жук')");
      const load = () =>
        copying(source.properties('source'), withParameters(target, 'destination.db', 'encoding=koi8-r'));
      await load().run();
      expect(await target.sql("select convert_to(name, 'SQL_ASCII') from t")).toEqual([['\\xf6d5cb']]);

      await target.sql('drop schema public cascade; create schema public');
      await source.sql("insert into t values (2, 'é')");
      expect((await load().failure()).message).toMatch(/row 2.*encoding=koi8-r.*no character "é"/);
    });

    test('a wrong encoding is named', async () => {
      const [raw, known] = [await server.createDatabase(RAW), await server.createDatabase()];
      const using = ({ connection }: TestDatabase, encoding: string, warn = vi.fn()) =>
        connect({ ...connection, parameters: { encoding } }, warn);
      for (const name of ['shift_jis', 'nonsense'])
        await expect(using(raw, name)).rejects.toThrow(`encoding=${name}. Name`);
      const query = String.raw`select convert_from('\xff', 'SQL_ASCII')`;
      await expect(readAll(await using(raw, 'windows-1253'), query)).rejects.toThrow('byte 0xff');
      await expect((await using(raw, 'windows-1253')).select(query)).rejects.toThrow('byte 0xff');

      const warn = vi.fn();
      expect(await readAll(await using(known, 'koi8-r', warn), 'select chr(233)')).toEqual([['é']]);
      expect(warn).toHaveBeenCalledWith(expect.stringContaining('knows its own encoding'));
    });
  });
});

describe('a server without TLS that asks for the password in clear text', () => {
  /** Gives the error, and all that the server was sent. Only the address that the socket reports is made up. */
  async function logIn(remoteAddress: string, parameters = '') {
    let received = '';
    const server = createServer((socket) =>
      socket
        .on('error', () => {})
        .on('data', (bytes: Buffer) => {
          received += bytes.toString('latin1');
          if (bytes.length === 8) socket.write('N');
          else if (bytes[0] === 0) socket.write(Buffer.from('520000000800000003', 'hex'));
          else socket.destroy();
        }),
    );
    await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
    const address = vi
      .spyOn(Socket.prototype as any, '_getpeername')
      .mockReturnValue({ address: remoteAddress });
    onTestFinished(() => void (address.mockRestore(), server.close()));
    const url = `jdbc:postgresql://127.0.0.1:${(server.address() as AddressInfo).port}/shop${parameters}`;
    const error = await connect(connectionOf(url, { user: 'etl', password: postgresPassword })).catch(
      (thrown: unknown) => thrown,
    );
    return { error, gotPassword: received.includes(postgresPassword) };
  }

  test.each(['', '?sslmode=prefer', '?sslmode=allow'])(
    'is refused off loopback: "%s"',
    async (parameters) => {
      expect(await logIn('192.0.2.1', parameters)).toMatchObject({
        gotPassword: false,
        error: {
          kind: 'terminal',
          step: 'tls',
          message: expect.stringContaining('sslmode=disable in source.url'),
        },
      });
    },
  );

  test.each([
    ['192.0.2.1', '?sslmode=disable'],
    ['127.0.0.1', ''],
  ])('gets it at %s with "%s"', async (address, parameters) => {
    expect((await logIn(address, parameters)).gotPassword).toBe(true);
  });
});

describeWith([needsPostgres, needsOpenSsl], 'a PostgreSQL server that had TLS', () => {
  const server = usePostgres();

  test('is refused without it by every command, until the URL switches TLS off', async () => {
    const [source, target] = [await server.createDatabase(), await server.createDatabase()];
    await source.sql('create table t (id int primary key); insert into t values (1)');
    const data = (await source.sql('show data_directory'))[0]![0]!;
    const { uid, gid } = statSync(data);
    const { certificate, key } = selfSigned(data);
    chownSync(key, uid, gid);
    await source.sql(`alter system set ssl_cert_file = '${certificate}'`);
    await source.sql(`alter system set ssl_key_file = '${key}'`);
    const switchTls = async (value: string) => {
      await source.sql(`alter system set ssl = ${value}`);
      await source.sql('select pg_reload_conf()');
      await vi.waitFor(
        async () => expect((await connect(source.connection)).encrypted).toBe(value === 'on'),
        20_000,
      );
    };
    const ends = (parameters: string) =>
      withParameters(source, 'source', parameters) + withParameters(target, 'destination.db', parameters);
    const dataset = datasetKeys('T', { full: 'select * from t', action: 'replace', destinations: 'db' });
    const agent = testAgent(ends('sslmode=prefer') + dataset);
    const notes = async () => (await agent.host()).host.state.list('s', ['store', 'tls']);

    await agent.run();
    expect(await notes()).toEqual([]);
    await switchTls('on');
    await agent.run();
    expect(await notes()).toHaveLength(1);
    await switchTls('off');

    const refusal = expect.stringMatching(/had TLS last time.*sslmode=disable/);
    expect((await agent.failure()).message).toEqual(refusal);
    expect((await agent.plan())[0]!.error).toEqual(refusal);
    expect((await agent.verify()).message).toEqual(refusal);
    const { host, scenario: declared } = await agent.host();
    expect(await checkConnections(host, [declared], vi.fn())).toMatchObject([
      { message: refusal },
      { message: refusal },
    ]);
    agent.properties = `${ends('sslmode=prefer')}scenario.s.tables=*\nscenario.s.tables.destinations=db\n`;
    expect((await agent.attempt()).message).toMatch(/Cannot list the tables.*had TLS last time/);

    agent.properties = ends('sslmode=disable') + dataset;
    expect(await agent.run()).toEqual([1]);
  });
});
