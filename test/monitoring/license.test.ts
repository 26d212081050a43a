import { cpSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { newHome, ordersTo } from '../cli/command.ts';
import { temporaryFolder } from '../support/servers.ts';
import { smtpServer } from '../support/smtp.ts';
import { MINUTE, watchedAgent } from './support.ts';

async function licensedHome() {
  const home = newHome();
  const line = (await home.cli('license', 'keygen')).stdout;
  home.configure(`${line}source.url=pglite:shop\n${ordersTo('backup')}`);
  return {
    ...home,
    issue: (file: string, expires: string, client = 'Example') =>
      home.cli('license', 'issue', `license/${file}`, '--client', client, '--expires', expires),
    status: async () => (await home.json('license', 'show')).license.status,
  };
}

test('no licence is needed without a public key', async () => {
  expect(await newHome().json('license', 'show')).toMatchObject({
    status: 0,
    license: { status: 'not-needed' },
  });
});

test('the best licence in the folder counts, and without a valid one nothing runs', async () => {
  const home = await licensedHome();
  expect(statSync(join(home.folder, 'license-private.pem')).mode & 0o077).toBe(0);
  expect(await home.status()).toBe('missing');
  await home.issue('other.lic', '2999-01-01', 'Another');
  expect(await home.status()).toBe('invalid');
  await home.issue('old.lic', '2020-01-31');
  expect(await home.json('license', 'show')).toMatchObject({
    status: 1,
    license: { status: 'expired', expires: '2020-01-31' },
  });
  for (const command of ['run', 'standalone']) {
    expect(await home.cli(command)).toMatchObject({
      status: 2,
      stderr: expect.stringContaining('expired after 2020-01-31'),
    });
  }
  await home.issue('new.lic', '2998-01-01');
  expect((await home.cli('license', 'show')).stdout).toContain('valid through 2998-01-01');
});

test('a licence survives an editor, but not an edit or another key', async () => {
  const home = await licensedHome();
  await home.issue('a.lic', '2998-01-01');
  const file = join(home.folder, 'license', 'a.lic');
  const text = readFileSync(file, 'utf8');
  const statusOf = (content: string | Buffer) => (writeFileSync(file, content), home.status());
  expect(await statusOf(`\ufeff${text.replaceAll('\n', '\r\n')}\r\n`)).toBe('valid');
  for (const content of [
    text.replace('2998', '2999'),
    text.slice(0, 60),
    'null',
    Buffer.from([0xac, 0xed, 0, 5]),
  ]) {
    expect(await statusOf(content)).toBe('invalid');
  }
  home.configure((await home.cli('license', 'keygen', 'second.pem')).stdout);
  expect(await statusOf(text)).toBe('invalid');
});

test('a licence of the first format stays valid through its last day; then the heartbeat mails daily', async () => {
  const fixture = join(import.meta.dirname, 'fixtures');
  const smtp = await smtpServer();
  const home = temporaryFolder();
  cpSync(join(fixture, 'format-1.lic'), join(home, 'license', 'a.lic'));
  const keys = `license.public.key=${readFileSync(join(fixture, 'format-1.pub'), 'utf8')}\nnotification.onlicenseexpire=true\n`;
  const agent = await watchedAgent(keys + smtp.properties, {}, home);
  const beats = [];
  agent.clock.now = Date.parse('2030-03-04T23:59:00Z');
  for (const minutes of [0, 1, 120, 24 * 60]) {
    agent.clock.now += minutes * MINUTE;
    beats.push([(await agent.monitor.heartbeat()).licensed, smtp.mails.length]);
  }
  expect(beats).toEqual([
    [true, 0],
    [false, 1],
    [false, 1],
    [false, 2],
  ]);
  expect(await agent.health()).toMatchObject({ status: 'critical', reasons: [{ code: 'license' }] });
});

test('bad input is refused, and no key is overwritten', async () => {
  const home = await licensedHome();
  const refusals = [
    [await home.cli('license', 'keygen'), 'it is there already'],
    [await home.cli('license', 'keygen', `${home.file}/key.pem`), 'mkdir'],
    [await home.issue('a.lic', '2030-02-30'), '--expires'],
    [await home.issue('a.lic', '31.12.2030'), '--expires'],
    [await home.issue('a.txt', '2030-12-31'), '.lic'],
    [
      await home.cli(
        'license',
        'issue',
        'a.lic',
        '--client',
        'C',
        '--expires',
        '2030-12-31',
        '--key',
        home.file,
      ),
      '--key',
    ],
  ] as const;
  for (const [answer, words] of refusals)
    expect(answer).toMatchObject({ status: 2, stderr: expect.stringContaining(words) });
});
