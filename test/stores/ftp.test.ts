import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import type { Location } from '../../lib/config/model.ts';
import { describeWith } from '../support/servers.ts';
import { needsVsftpd, useVsftpd } from '../support/vsftpd.ts';
import { put, serverContract, storeContract } from './contract.ts';
import { bytesOf, filesUnder, open, relay } from './support.ts';

describeWith([needsVsftpd], 'vsftpd', () => {
  const vsftpd = useVsftpd();
  const at = (changes: Partial<Location>): Location => ({
    prefix: 'destination.drop',
    transport: 'ftps',
    host: '127.0.0.1',
    port: vsftpd.port,
    path: `${randomUUID()}/in box`,
    user: 'anonymous',
    password: vsftpd.password,
    caFile: vsftpd.certificateFile,
    ...changes,
  });
  const places = (transport: 'ftp' | 'ftps') => () => {
    const location = at({ transport });
    const server = { port: vsftpd.port, through: (port: number) => ({ ...location, port }) };
    return { location, server, visible: () => filesUnder(join(vsftpd.folder, location.path)) };
  };

  describe('FTP', () => {
    storeContract(places('ftp'));
    serverContract(places('ftp'));
  });
  describe('FTPS', () => storeContract(places('ftps')));

  describe('implicit TLS', () => {
    const implicit = useVsftpd('implicit_ssl=YES');

    test('delivers a file', async () => {
      const store = await open(
        at({ implicitTls: true, port: implicit.port, caFile: implicit.certificateFile, path: '' }),
      );
      await put(store, 'a.csv', 'a');
      expect(filesUnder(implicit.folder)).toEqual(['a.csv']);
    });
  });

  describe('that forbids dot files', () => {
    const strict = useVsftpd('deny_file={.*,*/.*,*.exe*}');

    test('names the cause and the key that gets through, but not for another refusal', async () => {
      const location = at({ transport: 'ftp', port: strict.port, path: '' });
      const store = await open(location);
      await expect(put(store, 'a.csv', 'a')).rejects.toThrow(
        /start with a dot.* destination.drop.dot.files=false/,
      );
      await expect(put(store, 'a.exe', 'a')).rejects.toThrow(/^Cannot write a.exe .* 550/);
      const plain = await open({ ...location, dotFiles: false });
      await plain.check();
      await plain.stage('b.csv', bytesOf('b'));
      expect(await plain.list(() => true)).toEqual([]);
      await plain.discard('b');
      await put(plain, 'a.csv', 'a');
      expect(filesUnder(strict.folder)).toEqual(['a.csv']);
    });
  });

  describe('that may not remove files', () => {
    const keeping = useVsftpd('cmds_denied=DELE');

    test('replaces a file all the same, in one step', async () => {
      const store = await open(at({ transport: 'ftp', port: keeping.port, path: '' }));
      await put(store, 'a.csv', 'old');
      await store.replace(await store.stage('a.csv', bytesOf('newer')));
      expect(await store.list(() => true)).toMatchObject([{ name: 'a.csv', size: 5 }]);
    });
  });

  test('refuses a certificate that nobody vouches for, and says how to trust it', async () => {
    await expect((await open(at({ caFile: undefined }))).check()).rejects.toMatchObject({
      step: 'tls',
      message: expect.stringContaining('tls.ca.file'),
    });
  });

  test('names the keys to check when the login is refused', async () => {
    await expect((await open(at({ password: 'not-the-password' }))).check()).rejects.toMatchObject({
      step: 'login',
      message: expect.stringContaining('destination.drop.password'),
    });
  });

  test('a missing source folder is an error, not an empty list', async () => {
    await expect((await open(at({}))).list(() => true)).rejects.toThrow(/in box does not exist/);
  });

  test('logs in no more often than it has files in flight', async () => {
    const link = await relay(vsftpd.port);
    const store = await open(at({ transport: 'ftp', port: link.port }));
    await Promise.all(['a', 'b'].map((name) => store.stage(name, bytesOf(name))));
    for (const name of ['c', 'd']) await put(store, name, name);
    expect(link.connections).toBe(2);
  });
});
