import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { FileStateStore } from '../../lib/state/file-store.ts';
import { command, newHome, ordersTo } from './command.ts';

const OLD_AGENTS_FILE = `name,lastSuccessfulLoadStarted,highWatermarkOnLoad
ORDERS,2016-02-01 16:55:07,2016-02-01 16:50:00.5
`;

function shop() {
  const home = newHome(`
    source.url=jdbc:postgresql://127.0.0.1:9/shop
    destination.archive.transport=file
    destination.archive.url=archive
    ${ordersTo('backup,archive')}
    scenario.shop.LOG.delta=select * from log where at > {LOG_LAST_TIMESTAMP}
    scenario.shop.LOG.destinations=backup`);
  const sheet = join(home.folder, 'data', 'shop', 'metrics', 'metrics_shop.csv');
  return {
    ...home,
    sheet,
    saveSheet(text: string) {
      mkdirSync(dirname(sheet), { recursive: true });
      writeFileSync(sheet, text);
    },
    watermarks: async () =>
      (await home.json('state', 'show', 'shop', 'orders')).positions.map(
        ({ watermark }: { watermark?: string }) => watermark,
      ),
  };
}

test('a new home has loaded nothing, and looking writes nothing', async () => {
  const home = shop();
  expect((await home.cli('state', 'show')).stdout).toMatch(/shop +ORDERS +archive +not loaded/);
  expect(existsSync(join(home.folder, 'data'))).toBe(false);
});

test('sets and resets a watermark, for all destinations or one, with names in any case', async () => {
  const home = shop();
  await home.cli('state', 'set', 'SHOP', 'orders', '2026-01-31 23:59:59');
  expect(await home.watermarks()).toEqual(['2026-01-31 23:59:59', '2026-01-31 23:59:59']);
  expect(readFileSync(home.sheet, 'utf8')).toMatch(/^ORDERS,.*,2026-01-31 23:59:59$/m);

  await home.cli('state', 'reset', 'shop', 'orders', '--destination', 'ARCHIVE');
  expect(await home.watermarks()).toEqual(['2026-01-31 23:59:59', undefined]);

  await home.cli('state', 'set', 'shop', 'orders', '--', '-5');
  expect(await home.watermarks()).toEqual(['-5', '-5']);
});

test('with no watermark column, sets the time of the last extract', async () => {
  const { positions } = await shop().json('state', 'set', 'shop', 'log', '2026-01-31');
  expect(positions).toMatchObject([{ loaded: true, extractedAt: '2026-01-31 00:00:00' }]);
});

test.each(['yesterday', '2026-02-30', '', "1' or '1'='1"])('refuses %j as a watermark', async (value) => {
  const home = shop();
  expect(await home.json('state', 'set', 'shop', 'orders', value)).toMatchObject({
    status: 2,
    error: expect.stringContaining('Write a time as'),
  });
  expect(await home.watermarks()).toEqual([undefined, undefined]);
});

test('shows an edit of the metrics file, which a later command overrides', async () => {
  const home = shop();
  home.saveSheet(OLD_AGENTS_FILE);
  expect(await home.watermarks()).toEqual(['2016-02-01 16:50:00.5', '2016-02-01 16:50:00.5']);
  await home.cli('state', 'set', 'shop', 'orders', '2020-01-01', '--destination', 'backup');
  expect(await home.watermarks()).toEqual(['2020-01-01', '2016-02-01 16:50:00.5']);
});

test("an export of an old agent's data can be imported elsewhere", async () => {
  const [from, to] = [shop(), shop()];
  from.saveSheet(OLD_AGENTS_FILE);
  const { stdout } = await from.cli('state', 'export', 'shop');
  expect((await command(to.folder, ['state', 'import', 'shop', '-'], { stdin: stdout })).status).toBe(0);
  expect(await to.watermarks()).toEqual(['2016-02-01 16:50:00.5', '2016-02-01 16:50:00.5']);
});

test('imports a file in UTF-16, and warns of a row that is no dataset', async () => {
  const home = shop();
  writeFileSync(join(home.folder, 'old.csv'), `\ufeff${OLD_AGENTS_FILE}GONE,,7\n`, 'utf16le');
  expect((await home.cli('state', 'import', 'shop', 'old.csv')).stderr).toContain('has a row for GONE');
  expect(await home.watermarks()).toEqual(['2016-02-01 16:50:00.5', '2016-02-01 16:50:00.5']);
});

test.each([
  ['no file', undefined, 'ENOENT'],
  ['another kind of file', 'id,total\n1,2\n', 'has no column'],
  ["another scenario's file", OLD_AGENTS_FILE.replace('ORDERS', 'STAFF'), 'names no dataset'],
  ['a huge file', ' '.repeat(5 << 20), 'at most 4 MB'],
])('an import of %s changes nothing', async (_, content, message) => {
  const home = shop();
  await home.cli('state', 'set', 'shop', 'orders', '7');
  if (content) writeFileSync(join(home.folder, 'old.csv'), content);
  expect(await home.json('state', 'import', 'shop', 'old.csv')).toMatchObject({
    status: 2,
    error: expect.stringContaining(message),
  });
  expect(await home.watermarks()).toEqual(['7', '7']);
});

test('while a run holds the lease, the state can be seen but not changed or run again', async () => {
  const home = shop();
  await home.cli('state', 'set', 'shop', 'orders', '7');
  await new FileStateStore(join(home.folder, 'data')).acquire('shop', 60_000);
  expect(await home.json('state', 'reset', 'shop', 'orders')).toMatchObject({
    status: 1,
    error: expect.stringContaining('shop is running'),
  });
  expect(await home.json('run')).toMatchObject({ status: 1, runs: [{ status: 'busy' }] });
  expect(await home.watermarks()).toEqual(['7', '7']);
});

test('show and export need no password, unlike a run', async () => {
  const home = newHome(`
    source.url=jdbc:postgresql://127.0.0.1:9/shop
    destination.copy.url=jdbc:postgresql://127.0.0.1:9/copy
    destination.copy.password=\${env:COPY_PASSWORD}
    ${ordersTo('copy')}`);
  expect(await home.json('state', 'show')).toMatchObject({ status: 0, positions: [{ destination: 'copy' }] });
  expect((await home.cli('state', 'export', 'shop')).status).toBe(0);
  expect(await home.cli('run')).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('COPY_PASSWORD is not set'),
  });
});
