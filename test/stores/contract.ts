import { randomBytes } from 'node:crypto';
import { buffer, text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import type { Location } from '../../lib/config/model.ts';
import { NameTaken, type Store } from '../../lib/stores/store.ts';
import { freePort } from '../support/servers.ts';
import { bytesOf, open, relay } from './support.ts';

/** A new place for one test. */
export interface Place {
  /** A folder that does not exist yet. */
  location: Location;
  /** What other programs find there, read without the store. */
  visible: () => string[] | Promise<string[]>;
  /** The server's port, and the same location through another one. */
  server?: { port: number; through(port: number): Location };
}

const everything = () => true;

export async function put(store: Store, name: string, content: string | Uint8Array) {
  expect(await store.publish(await store.stage(name, bytesOf(content)))).toBe('published');
}

/** What every store with files must do. */
export function storeContract(newPlace: () => Place | Promise<Place>) {
  async function setUp() {
    const place = await newPlace();
    return { ...place, store: await open(place.location) };
  }

  test('gives back the bytes that were published, and leaves nothing else', async () => {
    const { store, visible } = await setUp();
    const content = randomBytes(9 * 1024 * 1024 + 17);
    const file = await store.stage('ORDERS_1.csv', bytesOf(content.subarray(0, 5), '', content.subarray(5)));
    expect(file.size).toBe(content.length);
    expect(await store.publish(file)).toBe('published');
    expect((await buffer(store.read('ORDERS_1.csv'))).equals(content)).toBe(true);
    expect(await visible()).toEqual(['ORDERS_1.csv']);
  });

  test('shows no reader a file that is half-written or only staged', async () => {
    const { store, visible } = await setUp();
    const seen: string[] = [];
    await store.stage(
      'ORDERS_1.csv',
      (async function* () {
        yield randomBytes(300_000);
        seen.push(...(await visible()));
        yield randomBytes(10);
      })(),
    );
    seen.push(...(await visible()));
    expect(seen.filter((name) => /^ORDERS_|\.csv$/.test(name))).toEqual([]);
    expect(await store.list(everything)).toEqual([]);
  });

  test('publishes what another process staged, twice without harm, and not again once it is consumed', async () => {
    const { store, location, visible } = await setUp();
    const sealed = JSON.stringify(await store.stage('ORDERS_1.csv', bytesOf('a\n')));
    await store.close();
    const next = await open(location);
    expect(await next.publish(JSON.parse(sealed))).toBe('published');
    expect(await next.publish(JSON.parse(sealed))).toBe('published');
    await next.remove('ORDERS_1.csv');
    expect(await next.publish(JSON.parse(sealed))).toBe('gone');
    expect(await visible()).toEqual([]);
  });

  test('replaces a file when asked to, and only with one that is still staged', async () => {
    const { store, visible } = await setUp();
    for (const content of ['first', 'other']) {
      const staged = await store.stage('a.csv', bytesOf(content));
      expect([await store.replace(staged), await store.replace(staged)]).toEqual(['published', 'gone']);
      expect([await text(store.read('a.csv')), await visible()]).toEqual([content, ['a.csv']]);
    }
  });

  test('never replaces a file, and can still publish once that file is gone', async () => {
    const { store } = await setUp();
    await put(store, 'ORDERS_1.csv', 'first');
    const second = await store.stage('ORDERS_1.csv', bytesOf('other'));
    await expect(store.publish(second)).rejects.toThrow(NameTaken);
    expect(await text(store.read('ORDERS_1.csv'))).toBe('first');
    await store.remove('ORDERS_1.csv');
    await store.publish(second);
    expect(await text(store.read('ORDERS_1.csv'))).toBe('other');
  });

  test('publishes only one of two files that want a name at the same moment', async () => {
    const { store, location } = await setUp();
    const contents = ['first', 'second'];
    const stores = [store, await open(location)];
    const files = [];
    for (const [at, each] of stores.entries()) files.push(await each.stage('a.csv', bytesOf(contents[at]!)));
    const outcomes = await Promise.allSettled(files.map((file, at) => stores[at]!.publish(file)));
    const winners = contents.filter((_, at) => outcomes[at]!.status === 'fulfilled');
    expect(winners).toEqual([await text(store.read('a.csv'))]);
    expect(outcomes).toContainEqual({ status: 'rejected', reason: expect.any(NameTaken) });
  });

  test('does not publish a file whose size is not the one that was sent', async () => {
    const { store } = await setUp();
    const file = await store.stage('ORDERS_1.csv', bytesOf('cut'));
    await expect(store.publish({ ...file, size: 10 })).rejects.toThrow(/holds 3 of the 10 bytes/);
    expect(await store.stat('ORDERS_1.csv')).toBeUndefined();
  });

  test('discards staged and broken files by prefix, and nothing else', async () => {
    const { store, visible } = await setUp();
    await store.discard('ORDERS_');
    await put(store, 'ORDERS_0.csv', 'published');
    const whole = await store.stage('ORDERS_1.csv', bytesOf('whole'));
    const other = await store.stage('STAFF_1.csv', bytesOf('other'));
    const failure = new Error('the source failed');
    const broken = (async function* () {
      yield randomBytes(100_000);
      throw failure;
    })();
    await expect(store.stage('ORDERS_2.csv', broken)).rejects.toBe(failure);
    await store.discard('ORDERS_');
    expect(await store.publish(whole)).toBe('gone');
    expect(await store.publish(other)).toBe('published');
    expect((await visible()).sort()).toEqual(['ORDERS_0.csv', 'STAFF_1.csv']);
  });

  test('stages side by side, empty files and odd names too', async () => {
    const { store } = await setUp();
    const names = ['NEW CFO_1.csv', 'Größe 100%2F.csv', '-a [1]+&#.csv', 'empty'];
    const content = (name: string) => (name === 'empty' ? '' : name);
    for (const file of await Promise.all(names.map((name) => store.stage(name, bytesOf(content(name)))))) {
      await store.publish(file);
    }
    expect((await store.list(everything)).map(({ name }) => name).sort()).toEqual(names.toSorted());
    for (const name of names) expect(await text(store.read(name))).toBe(content(name));
  });

  test('makes the sub-folders of a name, and does not list them', async () => {
    const { store, visible } = await setUp();
    await put(store, '2026/01/ORDERS_1.csv', 'a');
    await store.stage('2026/02/ORDERS_2.csv', bytesOf('b'));
    await store.discard('2026/02/ORDERS_');
    expect(await visible()).toEqual(['2026/01/ORDERS_1.csv']);
    expect(await store.list(everything)).toEqual([]);
    expect(await store.stat('2026')).toBeUndefined();
  });

  test('refuses a name that would leave the folder', async () => {
    const { store } = await setUp();
    for (const name of ['../a.csv', 'a/../../b.csv', '/a.csv', '..\\a.csv', 'a\r\nb', '']) {
      const refusal = /cannot be a file's name/;
      await expect(store.stage(name, bytesOf('a'))).rejects.toThrow(refusal);
      await expect(store.publish({ name, size: 1, handle: '0' })).rejects.toThrow(refusal);
      await expect(buffer(store.read(name))).rejects.toThrow(refusal);
      await expect(store.stat(name)).rejects.toThrow(refusal);
      await expect(store.remove(name)).rejects.toThrow(refusal);
    }
  });

  test('lists sizes and times as stat gives them, and removes', async () => {
    const { store } = await setUp();
    await put(store, 'a.csv', 'abc');
    await put(store, 'b.txt', 'b');
    const listed = await store.list((name) => name.endsWith('.csv'));
    expect(listed).toEqual([await store.stat('a.csv')]);
    expect(listed[0]).toMatchObject({ name: 'a.csv', size: 3 });
    expect(Math.abs(listed[0]!.modifiedAt - Date.now())).toBeLessThan(600_000);
    await store.remove('a.csv');
    await store.remove('a.csv');
    expect(await store.stat('a.csv')).toBeUndefined();
    await expect(buffer(store.read('a.csv'))).rejects.toMatchObject({
      kind: 'terminal',
      message: expect.stringContaining('a.csv'),
    });
  });

  test('goes on after a read that was given up', async () => {
    const { store } = await setUp();
    await put(store, 'a.bin', randomBytes(2_000_000));
    for await (const chunk of store.read('a.bin')) if (chunk.length > 0) break;
    expect(await store.stat('a.bin')).toMatchObject({ size: 2_000_000 });
  });

  test('leaves nothing behind when it is checked', async () => {
    const { store, visible } = await setUp();
    await store.check();
    expect(await visible()).toEqual([]);
  });

  test('interrupts an endless upload when it is closed', async () => {
    const { store } = await setUp();
    const endless = (async function* () {
      for (let chunks = 0; ; chunks++) {
        if (chunks === 2) void store.close();
        yield Buffer.alloc(1_000_000);
      }
    })();
    await expect(store.stage('ORDERS_1.csv', endless)).rejects.toMatchObject({ kind: 'terminal' });
    await store.close();
  });
}

/** What every store behind a network must do besides. */
export function serverContract(newPlace: () => Place | Promise<Place>) {
  async function setUp() {
    const { server, location, visible } = await newPlace();
    const link = await relay(server!.port);
    return { link, visible, direct: await open(location), relayed: server!.through(link.port) };
  }
  const timedOut = (server: string) => ({
    kind: 'transient',
    message: expect.stringMatching(new RegExp(`Timed out: \\S*${server}`)),
  });

  test('times out, naming the server, when it is quiet from the start', async () => {
    const { link, relayed } = await setUp();
    link.quiet = true;
    const store = await open(relayed, { timeoutMs: 100 });
    await expect(store.list(everything)).rejects.toMatchObject(timedOut(relayed.host));
  });

  test('times out when the server goes quiet in a listing or an upload, and then delivers the whole file', async () => {
    const { link, relayed, direct, visible } = await setUp();
    await put(direct, 'a.csv', 'a');
    const listing = await open(relayed, { timeoutMs: 1500 });
    const uploading = await open(relayed, { timeoutMs: 1500 });
    await listing.stat('a.csv');
    let listed = Promise.resolve();
    const content = (async function* () {
      yield Buffer.from('first ');
      link.quiet = true;
      listed = expect(listing.list(everything)).rejects.toMatchObject(timedOut(relayed.host));
      yield Buffer.from('second');
    })();
    await expect(uploading.stage('ORDERS_1.csv', content)).rejects.toMatchObject(timedOut(relayed.host));
    await listed;

    await direct.discard('ORDERS_');
    await put(direct, 'ORDERS_1.csv', 'first second');
    expect((await visible()).sort()).toEqual(['ORDERS_1.csv', 'a.csv']);
  });

  test('names the step when nothing listens', async () => {
    const { server } = await newPlace();
    const store = await open(server!.through(await freePort()));
    await expect(store.check()).rejects.toMatchObject({ kind: 'transient', step: 'tcp' });
  });
}
