import { build } from 'esbuild';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished } from 'vitest';
import { FileStateStore } from '../../lib/state/file-store.ts';
import { keys } from '../../lib/state/records.ts';
import { temporaryFolder } from '../support/servers.ts';
import { leaseOn, stateStoreContract, TTL } from './contract.ts';
import { expectSampleLease } from './stored-lease.ts';

function fileIn(folder: string, ending: string) {
  const names = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return join(
    folder,
    names.find((name) => name.endsWith(ending))!,
  );
}

async function holderProgram() {
  const outfile = join(temporaryFolder(), 'holder.mjs');
  const contents = `
    import { FileStateStore } from '../../lib/state/file-store.ts';
    process.on('message', async (folder) => process.send((await new FileStateStore(folder).acquire('shop', 600000)).held));
    process.send('ready');`;
  await build({
    stdin: { contents, resolveDir: import.meta.dirname },
    bundle: true,
    platform: 'node',
    format: 'esm',
    outfile,
  });
  return async () => {
    const child = spawn(process.execPath, [outfile], { stdio: ['ignore', 'inherit', 'inherit', 'ipc'] });
    onTestFinished(() => void child.kill());
    await once(child, 'message');
    const takes = async (folder: string) => child.send(folder) && !(await once(child, 'message'))[0];
    return { child, takes };
  };
}

describe('the file state store', () => {
  stateStoreContract(async (now) => {
    const folder = temporaryFolder();
    return () => new FileStateStore(folder, { now });
  });

  it("gives a killed process's lease at once to one of the processes that race for it", async () => {
    const start = await holderProgram();
    const [first, ...others] = await Promise.all([start(), start(), start(), start()]);
    const root = temporaryFolder();
    const folders = Array.from({ length: 20 }, (_, n) => join(root, `${n}`));
    for (const folder of folders) expect(await first.takes(folder)).toBe(true);
    expect(await others[0].takes(folders[0]!)).toBe(false);
    first.child.kill('SIGKILL');
    await once(first.child, 'exit');
    for (const folder of folders) {
      expect((await Promise.all(others.map(({ takes }) => takes(folder)))).filter(Boolean)).toHaveLength(1);
    }
  });

  const noSuchPid = 2 ** 30;
  it.each([
    ['is gone', { pid: noSuchPid }, false],
    ['has a pid that another process now has', { started: 'earlier' }, process.platform !== 'linux'],
    ['is on another host', { pid: noSuchPid, host: 'elsewhere' }, true],
    ['is in another container', { pid: noSuchPid, realm: 'another' }, true],
  ])('judges a holder that %s', async (_, change, held) => {
    const folder = temporaryFolder();
    await leaseOn(new FileStateStore(folder));
    const file = fileIn(folder, 'holder.json');
    writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), ...change }));
    expect((await new FileStateStore(folder).acquire('shop', TTL)).held).toBe(held);
  });

  it('takes a lease whose file a power cut emptied', async () => {
    const folder = temporaryFolder();
    await leaseOn(new FileStateStore(folder));
    writeFileSync(fileIn(folder, 'holder.json'), '');
    expect((await new FileStateStore(folder).acquire('shop', TTL)).held).toBe(false);
  });

  it('uses names that stay in the folder and differ on a disk that ignores case', async () => {
    const root = temporaryFolder();
    const store = new FileStateStore(join(root, 'data'));
    const scenarios = ['..', '../out', 'a\\b', 'NUL', 'x.', 'é'.repeat(300), 'NEW CFO'];
    for (const scenario of scenarios) {
      const lease = await leaseOn(store, scenario);
      for (const name of ['a', 'A']) await Promise.all([lease.write([name], {}), lease.writeBlob(name, [])]);
    }
    expect(readdirSync(root)).toEqual(['data']);
    expect(readdirSync(join(root, 'data'))).toHaveLength(scenarios.length);
    expect(readdirSync(join(root, 'data'))).toEqual(expect.arrayContaining(['NEW CFO', '%4eUL', 'x%2e']));
    const paths = readdirSync(root, { recursive: true, encoding: 'utf8' });
    expect(new Set(paths.map((path) => path.toLowerCase())).size).toBe(paths.length);
  });

  it.each([
    ['', /is damaged/],
    ['{"version":1,"key":["a"],"val', /is damaged/],
    ['null', /is damaged/],
    ['{"version":2}', /newer release \(format 2.*Upgrade/],
  ])('names the file and the fix when a record holds %j', async (text, message) => {
    const folder = temporaryFolder();
    const store = new FileStateStore(folder);
    await (await leaseOn(store)).write(['a'], {});
    const file = fileIn(join(folder, 'shop/state/records'), '.json');
    writeFileSync(file, text);
    await expect(store.read('shop', ['a'])).rejects.toThrow(message);
    await expect(store.list('shop', [])).rejects.toThrow(file);
  });

  it('does not list a copy of a record', async () => {
    const folder = temporaryFolder();
    const store = new FileStateStore(folder);
    await (await leaseOn(store)).write(['a'], {});
    const file = fileIn(join(folder, 'shop/state/records'), '.json');
    copyFileSync(file, file.replace('.json', ' copy.json'));
    expect(await store.list('shop', [])).toHaveLength(1);
  });

  it('explains a data folder that cannot be written', async () => {
    const file = join(temporaryFolder(), 'data');
    writeFileSync(file, '');
    await expect(new FileStateStore(file).acquire('shop', TTL)).rejects.toThrow(
      /Cannot use the state in .*may write/,
    );
  });

  it('opens a folder of format 1', async () => {
    const folder = temporaryFolder();
    cpSync(join(import.meta.dirname, 'fixtures/format-1'), folder, { recursive: true });
    expect(await new FileStateStore(folder).read('shop', keys.position('ORDERS', 'copy'))).toMatchObject({
      revision: 3,
      value: { loaded: true, watermark: '2016-02-01 16:55:07.123456' },
    });
  });

  it('respects a lease of format 1 until it expires, and then takes it over', () =>
    expectSampleLease(async (now) => {
      const folder = temporaryFolder();
      cpSync(join(import.meta.dirname, 'fixtures/format-1-lease'), folder, { recursive: true });
      return new FileStateStore(folder, { now });
    }));
});

it('leaves no folder behind for each file that it has forgotten', async () => {
  const folder = temporaryFolder();
  const lease = await leaseOn(new FileStateStore(folder));
  const keyOf = (name: string, mark: string) => [...keys.files('ORDERS', 'copy'), name, mark];
  for (const key of [keyOf('gone', '1'), keyOf('kept', '1'), keyOf('kept', '2')]) await lease.write(key, {});
  await lease.remove(keyOf('gone', '1'));
  await lease.remove(keyOf('kept', '1'));
  await lease.release();
  const left = readdirSync(folder, { recursive: true }).join();
  expect([left.includes('gone'), left.includes('kept')]).toEqual([false, true]);
});
