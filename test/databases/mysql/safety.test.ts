import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { awaitDurable } from '../../../lib/databases/mysql/durability.ts';
import { openDatabase } from '../../../lib/databases/registry.ts';
import { needsMariaDb, useMariaDb } from '../../support/mariadb.ts';
import { describeWith } from '../../support/servers.ts';
import { connect, connectionOf, seemRemote } from '../connect.ts';

const PASSWORD = 'pw-of-the-mock';

/** A server without TLS that switches every login to `plugin`, and then refuses it. */
async function askingFor(plugin: string) {
  const packet = (sequence: number, ...parts: (string | number[])[]) => {
    const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
    return Buffer.concat([Buffer.from([body.length, 0, 0, sequence]), body]);
  };
  const capabilities = [0x0f, 0x82, 45, 2, 0, 0x08, 0, 21, ...Array<number>(10).fill(0)];
  const answers: Buffer[] = [];
  const server = createServer((socket) => {
    socket.on('error', () => {});
    socket.write(
      packet(
        0,
        [10],
        '8.0.0\0',
        [1, 0, 0, 0],
        'scramble\0',
        capabilities,
        'twelve-bytes\0mysql_native_password\0',
      ),
    );
    socket.on('data', (data: Buffer) => {
      if (data[3] === 1) return void socket.write(packet(2, [0xfe], `${plugin}\0twenty-bytes-of-salt\0`));
      answers.push(data.subarray(4));
      socket.end(packet(data[3]! + 1, [0xff, 0x15, 0x04], '#28000Access denied'));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const url = `jdbc:mysql://127.0.0.1:${(server.address() as AddressInfo).port}/db`;
  return {
    answers,
    logIn: (more = '') => connect(connectionOf(url + more, { user: 'u', password: PASSWORD })),
  };
}

describe('a MySQL server without TLS', () => {
  describe.each([
    ['mysql_clear_password', `${PASSWORD}\0`],
    // The request for the server's public key.
    ['sha256_password', '\x01'],
  ])('that asks for %s', (plugin, answer) => {
    test('gets no answer from another machine, unless the URL switches TLS off', async () => {
      seemRemote();
      const { answers, logIn } = await askingFor(plugin);
      await expect(logIn()).rejects.toMatchObject({
        kind: 'terminal',
        step: 'tls',
        message: expect.stringContaining('sslMode=DISABLED in source.url'),
      });
      expect(answers).toEqual([]);
      await expect(logIn('?sslMode=DISABLED')).rejects.toMatchObject({ step: 'login' });
      expect(answers.map(String)).toEqual([answer]);
    });

    test('gets one on loopback', async () => {
      const { answers, logIn } = await askingFor(plugin);
      await expect(logIn()).rejects.toMatchObject({ step: 'login' });
      expect(answers.map(String)).toEqual([answer]);
    });
  });

  test("that starts PAM's dialog gets no password", async () => {
    const { answers, logIn } = await askingFor('dialog');
    await expect(logIn()).rejects.toThrow(/pam_use_cleartext_plugin/);
    expect(answers).toEqual([]);
  });
});

test('a commit to a server that does not show its log waits for the interval between flushes', async () => {
  vi.useFakeTimers({ toFake: ['performance'] });
  onTestFinished(() => void vi.useRealTimers());
  const start = performance.now();
  const clock = setInterval(() => vi.advanceTimersByTime(500), 5);
  await awaitDurable(async (query) => (query.startsWith('SHOW') ? [] : [['1', '3']]));
  clearInterval(clock);
  expect(performance.now() - start).toBeGreaterThan(4000);
});

describeWith([needsMariaDb], 'a MariaDB without TLS, which flushes its log only now and then', () => {
  const server = useMariaDb(() => ['--innodb-flush-log-at-trx-commit=0']);

  test('is refused if it had TLS last time, unless the URL switches TLS off', async () => {
    const open = (parameters = {}) =>
      openDatabase(server.connectionTo('test', { parameters }), { warn: () => {}, hadTls: true });
    await expect(open()).rejects.toThrow(/had TLS last time.*sslMode=DISABLED/);
    const database = await open({ sslmode: 'DISABLED' });
    expect(database.encrypted).toBe(false);
    await database.close();
  });

  test('still has a commit after it is killed', async () => {
    const place = await server.createDatabase();
    await place.sql('create table t (n int)');
    const database = await connect(place.connection());
    await database.begin();
    await database.execute('insert into t values (1), (2)');
    await database.commit();
    await server.restart();
    expect(await (await place.session())('select n from t')).toEqual([['1'], ['2']]);
  });
});
