import { existsSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { loadConfig } from '../../lib/config/load.ts';
import { freePort, temporaryFolder } from '../support/servers.ts';
import { command, newHome, ordersTo } from './command.ts';

const source = 'source.url=jdbc:postgresql://127.0.0.1:9/shop\nsource.userid=etl\n';
const shop = source + ordersTo('backup');

describe('the command line', () => {
  test.each([[[]], [['--version']], [['--home', 'elsewhere']], [['run', '-V']]])(
    '%j prints the version',
    async (args) => {
      expect(await command(temporaryFolder(), args)).toEqual({
        status: 0,
        stdout: `${manifest.version}\n`,
        stderr: '',
      });
    },
  );

  test('gives the version as JSON', async () => {
    expect(await newHome().json()).toEqual({ ok: true, status: 0, version: manifest.version });
  });

  test("a command's help has its own flags and the common ones", async () => {
    const { status, stdout } = await newHome().cli('run', '--help');
    expect(status).toBe(0);
    expect(stdout).toMatch(/--dataset[^]*--home/);
  });

  test.each([
    [['valdate'], 'Did you mean validate?'],
    [['run', '--ful'], 'Did you mean --full?'],
    [['run', '--home'], 'argument missing'],
    [['state'], 'Name one of the commands'],
    [['state', 'reset', 'shop'], "missing required argument 'dataset'"],
    [['run', 'shp'], 'There is no scenario named shp. Use one of: shop.'],
    [['plan', '--dataset', 'order'], 'There is no dataset named order. Use one of: ORDERS.'],
    [['check', 'shp'], 'There is no scenario named shp.'],
  ])('%j is bad usage', async (args, message) => {
    const home = newHome(shop);
    expect(await home.cli(...args)).toEqual({
      status: 2,
      stdout: '',
      stderr: expect.stringContaining(message),
    });
    expect(await home.json(...args)).toEqual({
      status: 2,
      ok: false,
      error: expect.stringContaining(message),
    });
  });

  test('wants the scenario named if there are several', async () => {
    const home = newHome(shop + ordersTo('backup').replaceAll('scenario.shop', 'scenario.depot'));
    expect(await home.json('verify')).toMatchObject({
      status: 2,
      error: 'Name a scenario: one of shop, depot.',
    });
  });

  test('does not call a file with no scenario working', async () => {
    const home = newHome();
    expect(await home.json('check')).toMatchObject({
      status: 2,
      error: expect.stringContaining('no scenario'),
    });
    expect(await home.cli('validate')).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('no scenario'),
    });
  });

  test('finds the home by --home, then AGENT_HOME, and the file by --config', async () => {
    const [first, second, cwd] = [newHome(shop), newHome(shop), temporaryFolder()];
    const env = { AGENT_HOME: second.folder };
    const validated = async (...args: string[]) =>
      (await command(cwd, ['validate', ...args], { env })).stdout;
    expect(await validated('--home', first.folder)).toContain(first.file);
    expect(await validated()).toContain(second.file);
    expect(await validated('--config', first.file)).toContain(first.file);
  });

  test('with no file, says how to get one', async () => {
    const { status, stderr } = await command(temporaryFolder(), ['run']);
    expect(status).toBe(2);
    expect(stderr).toContain('integration-agent init');
  });

  test("users' text brings no escape sequence to the screen or into JSON", async () => {
    const name = 'a\\u001b[2J\\u009b\\u202eb';
    const home = newHome(shop.replaceAll('scenario.shop', `scenario.${name}`));
    for (const args of [
      ['validate'],
      ['state', 'show'],
      ['validate', '--json'],
      ['run', '\x1b[2J'],
      ['\x1b[2J'],
    ]) {
      const { stdout, stderr } = await home.cli(...args);
      expect(stdout + stderr).toContain('\\u001b[2J');
      expect(stdout + stderr).not.toMatch(/(?!\n)[\p{Cc}\u202e]/u);
    }
  });
});

describe('init', () => {
  test('names the next command as the user has to type it', async () => {
    const { stdout } = await command(temporaryFolder(), ['init', '--home', 'my agent'], {
      env: { npm_command: 'exec' },
    });
    expect(stdout).toMatch(/\nNext: npx integration-agent check --home "my agent"\n$/);
  });

  test.each([
    [['--ask'], /^--ask is for/],
    [['--from', 'pglite:shop', '--ask'], /^No password was given/],
    [['--from', 'localhost'], /^--from: Write a database URL/],
  ])('refuses %j', async (flags, error) => {
    const { status, stdout } = await command(temporaryFolder(), ['--json', 'init', ...flags]);
    expect([status, JSON.parse(stdout).error]).toEqual([2, expect.stringMatching(error)]);
  });

  test('writes a private file that validates without a warning, and never replaces it', async () => {
    const folder = temporaryFolder();
    const file = join(folder, 'new', 'config', 'integration-agent.properties');
    expect((await command(folder, ['init', '--home', 'new'])).status).toBe(0);
    expect(await command(folder, ['validate', '--home', 'new'])).toMatchObject({ status: 0, stderr: '' });
    expect(statSync(file).mode & 0o077).toBe(0);

    const before = readFileSync(file, 'utf8');
    const again = await command(folder, ['init', '--home', 'new', '--json']);
    expect(JSON.parse(again.stdout)).toMatchObject({ written: [], kept: expect.arrayContaining([file]) });
    expect(readFileSync(file, 'utf8')).toBe(before);
  });
});

describe('validate', () => {
  test("shows a schedule's next times in its zone", async () => {
    const home = newHome(`${shop}schedule.timezone=Asia/Tokyo\nscenario.shop.cron=30 9 * * *`);
    const [{ nextTimes }] = (await home.json('validate')).scenarios;
    expect(nextTimes.map((time: string) => time.slice(11))).toEqual(Array(3).fill('00:30:00.000Z'));
    expect((await home.cli('validate')).stdout).toContain(`${nextTimes[0].slice(0, 10)} 09:30`);
    expect(existsSync(join(home.folder, 'data'))).toBe(false);
  });

  test('reports all faults with file, line and fix', async () => {
    const home = newHome(`scenario.shop.corn=* * * * *\nscenario.shop.parallel=maybe\n${shop}`);
    const { status, stderr } = await home.cli('validate');
    expect(status).toBe(2);
    expect(stderr).toContain(`error: ${home.file}:3: scenario.shop.corn: `);
    expect(stderr).toContain('scenario.shop.cron');
    expect((await home.json('validate')).faults).toMatchObject([{ line: 3 }, { line: 4 }]);
  });

  test("reports a fault in a format's parameters", async () => {
    const home = newHome(`${shop}format.connector=csv\nformat.connector.params=firstrow=perhaps`);
    expect(await home.json('validate')).toMatchObject({
      status: 2,
      error: expect.stringContaining('firstrow'),
    });
  });
});

test('secrets push says that the file is as it was if AWS cannot be reached', async () => {
  vi.stubEnv('AWS_ENDPOINT_URL', `http://127.0.0.1:${await freePort()}`);
  vi.stubEnv('AWS_MAX_ATTEMPTS', '1');
  onTestFinished(() => void vi.unstubAllEnvs());
  const home = newHome(`${shop}aws.region=eu-west-1\nsource.password=open-sesame`);
  expect(await home.json('secrets', 'push')).toMatchObject({
    status: 1,
    error: expect.stringMatching(/the file was not changed: .*ECONNREFUSED.* way to AWS/),
  });
  expect(readFileSync(home.file, 'utf8')).toContain('open-sesame');
});

describe('encrypt', () => {
  async function passwordOf(home: ReturnType<typeof newHome>, encrypted: string) {
    home.configure(`${shop}source.password=${encrypted}`);
    const { source } = (await loadConfig({ home: home.folder })).config.scenarios[0].datasets[0];
    return source.kind === 'query' && source.connection.password;
  }

  test("takes the file's password, with the space after it, and does not show it", async () => {
    const home = newHome(`${shop}source.password=s\\u00e9same-42 `);
    const { status, stdout, stderr } = await home.cli('encrypt', 'source.password');
    expect(status).toBe(0);
    expect(stdout + stderr).not.toContain('same-42');
    expect(await passwordOf(home, stdout)).toBe('sésame-42 ');
  });

  test.each([
    ['is empty', '', []],
    ["is under the old agent's key", '{3Des}AAAA', []],
    ['is a reference', '${env:UNSET}', []],
    ['is to be replaced', 'old-password', ['--ask']],
  ])("reads standard input if the file's value %s", async (_, value, flags) => {
    const home = newHome(`${shop}source.password=${value}`);
    const { stdout } = await command(home.folder, ['encrypt', 'source.password', ...flags], {
      stdin: 'new pw\r\n',
    });
    expect(await passwordOf(home, stdout)).toBe('new pw');
  });

  test.each([
    [['hunter2']],
    [['source.password=hunter2']],
    [['source.password', 'hunter2']],
    [['source.password', '--password=hunter2']],
  ])('refuses the password as an argument, and does not repeat it: %j', async (args) => {
    const { status, stdout, stderr } = await newHome(shop).cli('encrypt', ...args);
    expect(status).toBe(2);
    expect(stdout + stderr).not.toContain('hunter2');
  });

  test('refuses an empty password', async () => {
    expect(await newHome(shop).json('encrypt', 'source.password')).toMatchObject({ status: 2 });
  });
});
