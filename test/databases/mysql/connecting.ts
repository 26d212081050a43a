import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, writeFileSync } from 'node:fs';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import type { Connection } from '../../../lib/config/model.ts';
import { faultyLine } from '../../soak/faulty-line.ts';
import { freePort, temporaryFolder } from '../../support/servers.ts';
import { load, type Setup } from './setup.ts';

let certificate = '';

/** Options for a server whose certificate is for the name localhost only. */
export function tlsOptions(folder: string) {
  certificate = join(folder, 'certificate.pem');
  const key = join(folder, 'key.pem');
  const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost';
  execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', certificate], { stdio: 'pipe' });
  chmodSync(key, 0o644);
  return [`--ssl-cert=${certificate}`, `--ssl-key=${key}`];
}

/** Passes traffic on to a port until it is frozen, and then keeps every connection open in silence. */
async function freezableProxy(port: number) {
  const sockets: Socket[] = [];
  let frozen = false;
  const server = createServer((near) => {
    sockets.push(near.on('error', () => {}));
    if (frozen) return;
    const far = connect(port, '127.0.0.1').on('error', () => {});
    sockets.push(far);
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  const freeze = () => {
    frozen = true;
    for (const socket of sockets) socket.unpipe();
  };
  return { port: (server.address() as AddressInfo).port, freeze };
}

const at = (port: number, host = '127.0.0.1'): Partial<Connection> => ({
  address: { kind: 'server', host, port },
});

export function connectingTests(setup: Setup) {
  const cipher =
    "select variable_value <> '' from information_schema.session_status where variable_name = 'ssl_cipher'";

  test.each([
    [{}, '1'],
    [{ sslmode: 'DISABLED' }, '0'],
    [{ usessl: 'false' }, '0'],
    [{ sslmode: 'REQUIRED' }, '1'],
    [{ usessl: 'true', trustservercertificate: 'true' }, '1'],
  ])('with %j, TLS is %s', async (parameters, encrypted) => {
    const { database } = await setup({ parameters });
    expect(await database.select(cipher)).toEqual([[encrypted]]);
    expect(database.encrypted).toBe(encrypted === '1');
  });

  test('the certificate and its name are checked as the URL demands', async () => {
    const refused = { kind: 'terminal', step: 'tls' };
    const { port } = await setup({ parameters: { sslmode: 'VERIFY_CA', sslca: certificate } });
    const identity = { sslmode: 'verify-full', serversslcert: certificate };
    await setup({ ...at(port, 'localhost'), parameters: identity });
    await expect(setup({ parameters: identity })).rejects.toMatchObject(refused);
    for (const parameters of [{ sslmode: 'VERIFY_CA' }, { usessl: 'true' }, { sslmode: 'strict' }]) {
      await expect(setup({ parameters })).rejects.toMatchObject(refused);
    }
  });

  test('a failure to connect names its step', async () => {
    await expect(setup({ password: 'wrong' })).rejects.toMatchObject({ kind: 'terminal', step: 'login' });
    await expect(setup(at(await freePort()))).rejects.toMatchObject({ kind: 'transient', step: 'tcp' });
    await expect(setup({ initSql: 'do 1; nonsense' })).rejects.toThrow(/source\.init\.sql failed/);
  });

  test('a parameter that has no effect is named, and readonly is obeyed', async () => {
    const { database, warnings } = await setup({ parameters: { servertimezone: 'UTC' }, readOnly: true });
    expect(warnings).toEqual([expect.stringContaining('servertimezone of source.url')]);
    await expect(database.execute('create table t (a int)')).rejects.toThrow(/READ ONLY/);
  });

  test('no statement can make the agent send one of its files', async () => {
    const { database, sql } = await setup();
    const file = join(temporaryFolder(), 'private.txt');
    writeFileSync(file, 'private\n');
    await sql('create table t (a text)');
    await load(database, 't', [['ours']]);
    await expect(database.execute(`load data local infile '${file}' into table t`)).rejects.toMatchObject({
      kind: 'terminal',
    });
    expect(await sql('select * from t')).toEqual([['ours']]);
  });

  test('a lock time-out and a killed session are transient', async () => {
    const { database, sql } = await setup({ initSql: 'set innodb_lock_wait_timeout = 0' });
    await sql('create table t (a int); insert into t values (1); begin; update t set a = 2');
    await expect(database.execute('delete from t')).rejects.toMatchObject({ kind: 'transient' });
    await sql(`kill ${(await database.select('select connection_id()'))[0][0]}`);
    await expect(database.select('select 1')).rejects.toMatchObject({ kind: 'transient' });
  });

  test('closing interrupts a running statement', async () => {
    const { database, sql } = await setup();
    const running = () => sql("select 1 from information_schema.processlist where info like 'do benchmark%'");
    const statement = expect(database.execute('do benchmark(1e12, 1)')).rejects.toThrow(/closed/);
    await expect.poll(running, { timeout: 30_000 }).toHaveLength(1);
    await database.close();
    await statement;
    await expect.poll(running, { timeout: 30_000 }).toEqual([]);
  });

  test('a session that has ended unseen is not waited for', async () => {
    const line = await faultyLine((await setup()).port);
    const { database } = await setup({ ...at(line.port), parameters: { connecttimeout: '1000' } });
    line.abandon();
    await expect(database.select('select 1')).rejects.toMatchObject({
      kind: 'transient',
      message: expect.stringContaining('has sent nothing'),
    });
  });

  test('a busy server is waited for, and a silent one is not', async () => {
    const proxy = await freezableProxy((await setup()).port);
    const { database } = await setup({
      ...at(proxy.port),
      parameters: { connecttimeout: '1000', sslmode: 'DISABLED' },
    });
    expect(await database.select('select sleep(1.3)')).toEqual([['0']]);
    proxy.freeze();
    await expect(database.select('select 1')).rejects.toMatchObject({
      kind: 'transient',
      message: expect.stringContaining('has sent nothing'),
    });
  });
}
