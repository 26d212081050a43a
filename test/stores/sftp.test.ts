import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import ssh2 from 'ssh2';
import { describe, expect, onTestFinished, test } from 'vitest';
import type { Location } from '../../lib/config/model.ts';
import { describeWith } from '../support/servers.ts';
import { needsSshd, useSshd } from '../support/sshd.ts';
import { put, serverContract, storeContract } from './contract.ts';
import { bytesOf, fakeMemory, filesUnder, open, relay } from './support.ts';

describeWith([needsSshd], 'SFTP on OpenSSH', () => {
  const sshd = useSshd();
  const at = (changes: Partial<Location> = {}): Location => ({
    prefix: 'destination.vault',
    transport: 'sftp',
    host: '127.0.0.1',
    port: sshd.port,
    path: `${randomUUID()}/in`,
    user: sshd.user,
    privateKey: sshd.privateKeyFile,
    ...changes,
  });
  function newPlace() {
    const location = at();
    const server = { port: sshd.port, through: (port: number) => ({ ...location, port }) };
    return { location, server, visible: () => filesUnder(join(sshd.folder, location.path)) };
  }
  const otherKey = () => readFileSync(`${sshd.privateKeyFile}.pub`, 'utf8');

  storeContract(newPlace);
  serverContract(newPlace);

  describe('that may not remove files', () => {
    const keeping = useSshd('ForceCommand=internal-sftp -P remove');

    test('replaces a file all the same, in one step', async () => {
      const store = await open(
        at({ port: keeping.port, privateKey: keeping.privateKeyFile, path: keeping.folder }),
      );
      await put(store, 'a.csv', 'old');
      await expect(store.remove('a.csv')).rejects.toMatchObject({ step: 'rights' });
      await store.replace(await store.stage('a.csv', bytesOf('new')));
      expect(readFileSync(join(keeping.folder, 'a.csv'), 'utf8')).toBe('new');
    });
  });

  describe.each([
    ['KexAlgorithms=diffie-hellman-group14-sha1', 'key exchange'],
    ['Ciphers=aes128-cbc', 'cipher'],
  ])('with only %s', (setting, cause) => {
    const old = useSshd(setting);

    test('names the cause and the key that gets through', async () => {
      const location = at({ port: old.port, privateKey: old.privateKeyFile });
      await expect((await open(location)).check()).rejects.toThrow(
        new RegExp(`no matching.* ${cause}.* destination.vault.legacy.algorithms=true`),
      );
      await put(await open({ ...location, legacyAlgorithms: true }), 'a.csv', 'a');
    });
  });

  test('takes an absolute path, one from ~, and a private key given as text', async () => {
    const privateKey = readFileSync(sshd.privateKeyFile, 'utf8');
    await put(await open(at({ path: join(sshd.folder, 'both'), privateKey })), 'a', 'a');
    await put(await open(at({ path: '/~/both' })), 'b', 'b');
    expect(filesUnder(join(sshd.folder, 'both')).sort()).toEqual(['a', 'b']);
  });

  test('accepts a pinned fingerprint, and a pinned key of a type that it would not choose', async () => {
    for (const hostKey of [sshd.fingerprint, `vault.example.com ${sshd.hostKeys.ecdsa}`]) {
      await expect((await open(at({ hostKey }))).check()).resolves.toBeUndefined();
    }
  });

  test('sends nothing to a server whose key is not the pinned one', async () => {
    const location = at({ hostKey: otherKey() });
    await expect((await open(location)).check()).rejects.toMatchObject({
      kind: 'terminal',
      message: expect.stringContaining(
        `has the host key ${sshd.fingerprint}, but destination.vault.host.key`,
      ),
    });
    expect(existsSync(join(sshd.folder, location.path))).toBe(false);
  });

  test('does not take a pin that it cannot read for no pin', async () => {
    await expect((await open(at({ hostKey: 'ab:cd:ef' }))).check()).rejects.toThrow(/must be a fingerprint/);
  });

  test('remembers the key on first use, refuses a changed one, and lets a pin replace it', async () => {
    const { memory, records } = fakeMemory();
    const check = async (changes = {}) => (await open(at(changes), { memory })).check();
    await check();
    const [[name, record]] = [...records] as [[string, { key: string }]];
    expect(sshd.hostKeys.ed25519).toContain(record.key);

    records.set(name, { key: otherKey() });
    await expect(check()).rejects.toThrow(/on first use it had SHA256:.* set destination.vault.host.key/);
    await check({ hostKey: sshd.fingerprint });
    await check();
  });

  // The record is spelt out here because users have it stored so: a change of its name would trust any server anew.
  test('holds a server to a key that was remembered in format 1', async () => {
    const { memory } = fakeMemory();
    await memory.write(['host-key', `127.0.0.1:${sshd.port}`], {
      key: 'ssh-ed25519 AAAAC3NzaC1lZDI1NTE5AAAAIAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA',
    });
    await expect((await open(at(), { memory })).check()).rejects.toThrow(/on first use it had SHA256:/);
  });

  test('names the keys to check when the login is refused', async () => {
    const store = await open(at({ privateKey: undefined, password: 'not-the-password' }));
    await expect(store.check()).rejects.toMatchObject({
      step: 'login',
      message: expect.stringContaining('destination.vault.password'),
    });
    await expect((await open(at({ privateKey: 'no key' }))).check()).rejects.toThrow(/vault.private.key/);
  });

  test('a download that is cut off fails, and the store connects again', async () => {
    const link = await relay(sshd.port);
    const store = await open(at({ port: link.port }));
    await put(store, 'a.bin', Buffer.alloc(6_000_000));
    const cutOff = async () => {
      for await (const chunk of store.read('a.bin')) if (chunk.length > 0) link.cut();
    };
    await expect(cutOff()).rejects.toMatchObject({ kind: 'transient' });
    expect((await buffer(store.read('a.bin'))).length).toBe(6_000_000);
  });
});

// OpenSSH can check only the passwords of this machine's accounts, and always reads in full.
test.each(['password', 'keyboard-interactive'] as const)(
  'logs in by %s, and reads from a server that sends less than it is asked for',
  async (method) => {
    const content = Buffer.from(Array.from({ length: 100_000 }, (_, index) => index % 251));
    const { STATUS_CODE } = ssh2.utils.sftp;
    const hostKeys = [ssh2.utils.generateKeyPairSync('ecdsa', { bits: 256 }).private];
    const server = new ssh2.Server({ hostKeys }, (client) => {
      client.on('error', () => {});
      client.on('authentication', (login) => {
        const judge = (password?: string) => (password === 'pass word' ? login.accept() : login.reject());
        if (login.method !== method) login.reject([method]);
        else if (login.method === 'password') judge(login.password);
        else login.prompt('Password: ', ([answer]) => judge(answer));
      });
      client.on('session', (accept) =>
        accept().on('sftp', (acceptSftp) => {
          const sftp = acceptSftp();
          sftp.on('OPEN', (id) => sftp.handle(id, Buffer.from('h')));
          sftp.on('CLOSE', (id) => sftp.status(id, STATUS_CODE.OK));
          sftp.on('READ', (id, _handle, offset, length) => {
            const part = content.subarray(
              offset,
              offset + (offset > 30_000 ? Math.min(length, 20_000) : length),
            );
            if (part.length > 0) sftp.data(id, part);
            else sftp.status(id, STATUS_CODE.EOF);
          });
        }),
      );
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => void server.close());
    const { port } = server.address() as AddressInfo;
    const login = { host: '127.0.0.1', port, user: 'me', password: 'pass word' };
    const store = await open({ prefix: 'file.source.in', transport: 'sftp', path: '', ...login });
    expect((await buffer(store.read('a.bin'))).equals(content)).toBe(true);
  },
);
