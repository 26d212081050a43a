import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { loadConfig } from '../../lib/config/load.ts';
import { generateKeys, issueLicense } from '../../lib/monitoring/license.ts';
import { Service } from '../../lib/standalone/service.ts';
import { newHome, ordersTo } from '../cli/command.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith, freePort } from '../support/servers.ts';
import { smtpPassword, smtpServer } from '../support/smtp.ts';

const eventually = <T>(read: () => T) => expect.poll(read, { timeout: 60_000, interval: 50 });
const PROGRAM = join(import.meta.dirname, '../../dist/integration-agent.js');
const INIT_SQL = readFileSync(join(import.meta.dirname, '../../sql/postgres_init.sql'), 'utf8');

async function start({ folder: home }: { folder: string }) {
  const load = () => loadConfig({ home });
  const shown: string[] = [];
  const service = await Service.start({
    config: (await load()).config,
    load,
    show: (_, message) => void shown.push(message),
  });
  onTestFinished(() => service.stop('the test is over').then(() => {}));
  const get = (path: string) => fetch(service.url + path);
  const health = async (): Promise<any> => (await get('health')).json();
  const codes = async () => (await health()).reasons.map(({ code }: { code: string }) => code);
  return { service, shown, get, health, codes };
}

describeWith([needsPostgres], 'the service', () => {
  const server = usePostgres();

  /** Appends the orders, so that a row which is delivered twice shows. */
  async function shop(more = '') {
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    await source.sql('create table orders (id serial primary key, updated timestamp not null default now())');
    const properties = `web.server.port=0\nscenario.shop.cron=100\n${source.properties('source')}${copy.properties('destination.db')}
      ${ordersTo('db').replace('action=merge', 'action=insert')}\n${more}\n`;
    const digest = 'select count(*), sum(id) from orders';
    const add = (rows: number) =>
      source.sql(`insert into orders (updated) select now() from generate_series(1, ${rows})`);
    const copied = () => copy.sql(digest).catch(() => []);
    return {
      source,
      copy,
      properties,
      add,
      copied,
      home: newHome(properties),
      caughtUp: async () => eventually(copied).toEqual(await source.sql(digest)),
      /** Makes the next load wait with its transaction open, and gives the function that lets it go on. */
      holdNextLoad: async () => {
        const session = await copy.session();
        await session('begin; lock table orders in share mode');
        await add(500);
        await eventually(() => copy.sql('select count(*) from pg_locks where not granted')).toEqual([['1']]);
        return () => session('commit');
      },
    };
  }

  test('applies an edit that is saved by rename, and carries on through a faulty one', async () => {
    const { home, properties, add, caughtUp, copy } = await shop('watch.configuration.changes=true');
    const { codes, shown, service } = await start(home);
    const save = (more: string) => {
      writeFileSync(`${home.file}~`, `agent-id=agent-1\nclient=Example\n${properties}${more}`);
      renameSync(`${home.file}~`, home.file);
    };
    await add(10);
    await caughtUp();

    save('scenario.shop.ORDERS.actoin=merge');
    await eventually(codes).toEqual(['configuration']);
    expect(shown.at(-1)).toMatch(/last good one stays in force.*integration-agent.properties:\d+.*actoin/);
    await add(5);
    await caughtUp();

    rmSync(home.file);
    await eventually(() => shown.at(-1)).toContain('There is no such file');
    const port = await freePort();
    save(
      `scenario.new.cron=100\nscenario.new.MORE.full=select 7 as n\nscenario.new.MORE.destinations=db\nweb.server.port=${port}`,
    );
    await eventually(() => copy.sql('select n from more').catch(() => [])).toEqual([['7']]);
    expect([service.url, await codes()]).toEqual([`http://localhost:${port}/`, []]);

    save(`web.server.port=${copy.port}`);
    await eventually(() => shown.at(-1)).toContain('EADDRINUSE');
    expect([service.url, await codes()]).toEqual([`http://localhost:${port}/`, ['configuration']]);
    await add(1);
    await caughtUp();
  });

  test('skips ticks during a long run, lets it finish on /stop, and ends with a stopped heartbeat', async () => {
    const { home, properties, copy, add, caughtUp, holdNextLoad } = await shop();
    await copy.sql(INIT_SQL);
    home.configure(
      `${properties}${copy.properties('monitor')}monitor.heart.beat=true\nmonitor.report.metrics=true\nheartbeat.cron=200`,
    );
    const { service, get, health } = await start(home);
    const beats = async () =>
      (await copy.sql('select health from integration_agent_heartbeats order by event_time')).flat();
    await add(10);
    await caughtUp();
    await eventually(beats).toContain('ok');
    const release = await holdNextLoad();
    const skipped = (await health()).scenarios[0].skippedTicks;
    await eventually(async () => (await health()).scenarios[0].skippedTicks).toBeGreaterThan(skipped);
    expect((await health()).scenarios[0].running.datasets).toMatchObject([{ name: 'ORDERS' }]);

    const url = service.url!;
    expect((await get('stop')).status).toBe(200);
    expect([(await get('health')).status, (await health()).status]).toEqual([503, 'stopped']);
    await release();
    expect(await service.ended).toEqual({ cause: '/stop was called', ok: true });
    await caughtUp();
    expect((await beats()).at(-1)).toBe('stopped');
    expect(await copy.sql('select sum(rows_loaded) from integration_agent_metrics')).toEqual([['510']]);
    await expect(fetch(url)).rejects.toThrow('fetch failed');
  });

  test('cancels a load after shutdown.timeout, and the next start delivers it once', async () => {
    const { home, add, caughtUp, copied, holdNextLoad } = await shop('shutdown.timeout=100');
    const first = await start(home);
    await add(10);
    await caughtUp();
    const release = await holdNextLoad();
    await first.service.stop('it got a signal');
    await release();
    expect(first.shown).toContainEqual(expect.stringContaining('shutdown.timeout has passed'));
    expect(await copied()).toEqual([['10', '55']]);

    const second = await start(home);
    await caughtUp();
    expect(await second.codes()).toEqual([]);
  });

  test('loses nothing when the databases restart in mid-load', async () => {
    const { home, source, copy, add, caughtUp, holdNextLoad } = await shop();
    const { shown } = await start(home);
    await add(10);
    await caughtUp();
    await holdNextLoad();
    server.restart();
    const [sourceSql, copySql] = [await source.session(), await copy.session()];
    await sourceSql('insert into orders default values');
    const ids = 'select id from orders order by id';
    await eventually(() => copySql(ids)).toEqual(await sourceSql(ids));
    expect(shown).toContainEqual(expect.stringMatching(/^ORDERS/));
  });

  test('loses nothing when the source restarts halfway through a read', async () => {
    const { home, properties, source, copy, add } = await shop();
    await add(30_000);
    await (
      await source.session()
    )('select pg_advisory_lock(1)');
    const pause = "where case when id = 25000 then pg_advisory_xact_lock_shared(1)::text = '' else true end";
    home.configure(properties.replace('full=select * from orders', `$& ${pause}`));
    const { health } = await start(home);
    await eventually(
      async () => (await health()).scenarios[0].running?.datasets[0]?.rowsRead ?? 0,
    ).toBeGreaterThan(0);
    server.restart();
    const sql = await copy.session();
    const counts = () => sql('select count(*), count(distinct id) from orders').catch(() => []);
    await eventually(counts).toEqual([['30000', '30000']]);
  });

  test('a run under way finishes although an edit has removed its scenario', async () => {
    const { home, add, caughtUp, holdNextLoad } = await shop('watch.configuration.changes=true');
    const { health } = await start(home);
    await add(10);
    await caughtUp();
    const release = await holdNextLoad();
    home.configure('web.server.port=0');
    await eventually(async () => (await health()).scenarios).toEqual([]);
    await release();
    await caughtUp();
  });

  test('verifies on a schedule beside the runs, and reports a difference until it is mended', async () => {
    const smtp = await smtpServer();
    const { home, properties, copy, add, caughtUp } = await shop(smtp.properties);
    home.configure(`${properties.replace('action=insert', 'action=merge')}scenario.shop.verify.cron=200`);
    const { get, health, codes } = await start(home);
    await add(10);
    await caughtUp();
    await eventually(async () => (await get('')).text()).toContain('<small>verified');
    await copy.sql("insert into orders values (99, '2000-01-01')");
    await eventually(smtp.subjects).toEqual(['[Example] shop did not pass verify']);
    expect((await health()).reasons).toMatchObject([
      {
        code: 'verify',
        message:
          'In shop, ORDERS at db differs from its source: 1 extra. Once that is mended, run `verify shop` again to clear this.',
      },
    ]);
    expect(await (await get('')).text()).toContain('This table differs from its source: 1 extra.');
    await copy.sql('delete from orders where id = 99');
    await eventually(smtp.subjects).toContain('[Example] shop passes verify again');
    expect(await codes()).toEqual([]);
  });

  test('shows and records rejected rows until they are replayed', async () => {
    const { home, properties, copy, add, caughtUp } = await shop('scenario.shop.ORDERS.max.rejects=5');
    await copy.sql(
      `${INIT_SQL}create table orders (id int constraint small check (id < 9), updated timestamp)`,
    );
    home.configure(
      `${properties}${copy.properties('monitor')}monitor.report.metrics=true\nscenario.shop.cron=3600000`,
    );
    await add(10);
    const { get, codes } = await start(home);
    await eventually(() =>
      copy.sql('select rows_loaded, rows_rejected from integration_agent_metrics'),
    ).toEqual([['8', '2']]);
    expect(await codes()).toEqual(['rejects']);
    expect(await (await get('')).text()).toContain('2 rejected rows.');
    await copy.sql('alter table orders drop constraint small');
    expect((await home.cli('rejects', 'replay', 'shop')).status).toBe(0);
    await caughtUp();
    expect(await codes()).toEqual([]);
  });

  test('as a process, it outlives a hang-up, finishes its load on SIGTERM and mails the stop over STARTTLS', async () => {
    const { home, properties, add, caughtUp, holdNextLoad } = await shop();
    const [key, cert] = [join(home.folder, 'key.pem'), join(home.folder, 'cert.pem')];
    const request =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=mail -addext subjectAltName=IP:127.0.0.1';
    execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'pipe' });
    const smtp = await smtpServer({ key: readFileSync(key), cert: readFileSync(cert) });
    home.configure(`${properties}${smtp.properties}mail.smtp.starttls.enable=true\nnotification.onshutdown=true
      mail.smtp.user=agent\nmail.smtp.password=${smtpPassword}`);
    const child = spawn(process.execPath, [PROGRAM, 'standalone', '--home', home.folder], {
      env: { ...process.env, NODE_EXTRA_CA_CERTS: cert },
    });
    onTestFinished(() => void child.kill('SIGKILL'));
    let printed = '';
    child.stderr.on('data', (text) => (printed += text));
    await add(10);
    await caughtUp();
    child.kill('SIGHUP');
    const release = await holdNextLoad();
    expect(printed).not.toContain('Stopping');
    child.kill('SIGTERM');
    await eventually(() => printed).toContain('Stopping: it got a signal');
    const exit = once(child, 'exit');
    await release();
    expect(await exit).toEqual([0, null]);
    await caughtUp();
    expect(smtp.mails).toMatchObject([
      { subject: '[Example] agent-1 has stopped', secure: true, user: 'agent' },
    ]);
    expect(printed).toMatch(/Started, with 1 scheduled scenario. Dashboard: http:\/\/localhost:\d+\//);
  });
});

test('the service stops when its licence is no longer valid', async () => {
  const { publicKey, privateKey } = generateKeys();
  const home = newHome(`web.server.enabled=false\nheartbeat.cron=50\nlicense.public.key=${publicKey}`);
  const license = (expires: string) => {
    writeFileSync(join(home.folder, 'next'), issueLicense({ client: 'Example', expires }, privateKey));
    renameSync(join(home.folder, 'next'), join(home.folder, 'license', 'a.lic'));
  };
  mkdirSync(join(home.folder, 'license'));
  license('2999-01-01');
  const { service } = await start(home);
  expect(service.url).toBeUndefined();
  license('2020-01-01');
  expect(await service.ended).toEqual({ cause: 'it has no valid licence', ok: false });
  expect(readFileSync(join(home.folder, 'logs', 'integration-agent.log'), 'utf8')).toMatch(
    /FATAL .* expired/,
  );
});

test('a second service on one port says so, and starts nothing', async () => {
  const { service } = await start(newHome('web.server.port=0'));
  const second = newHome(`web.server.port=${new URL(service.url!).port}\nheartbeat.cron=50`);
  expect(await second.cli('standalone')).toMatchObject({
    status: 1,
    stderr: expect.stringContaining('set another web.server.port'),
  });
  expect(existsSync(join(second.folder, 'data'))).toBe(false);
});

test('a stop cancels a run that is still waiting for its login', async () => {
  const silent = createServer().listen(0, '127.0.0.1');
  await once(silent, 'listening');
  const connected = once(silent, 'connection');
  const home =
    newHome(`web.server.enabled=false\nshutdown.timeout=1\netl.log.level=info\nscenario.shop.cron=1h
    source.url=jdbc:postgresql://127.0.0.1:${(silent.address() as AddressInfo).port}/shop\nsource.userid=agent
    destination.out.transport=file\ndestination.out.url=out
    scenario.shop.ORDERS.full=select 1\nscenario.shop.ORDERS.destinations=out`);
  const { service, shown } = await start(home);
  const [socket] = (await connected) as [Socket];
  onTestFinished(() => {
    socket.destroy();
    silent.close();
  });
  await service.stop('it got a signal');
  expect(shown).toContainEqual(expect.stringContaining('The run was cancelled'));
});

test.runIf(existsSync('/dev/full'))('the service outlives a full disk under its standard error', async () => {
  const port = await freePort();
  const { folder } = newHome(`web.server.port=${port}`);
  const full = openSync('/dev/full', 'w');
  const child = spawn(process.execPath, [PROGRAM, 'standalone', '--home', folder], {
    stdio: ['ignore', 'ignore', full],
  });
  closeSync(full);
  onTestFinished(() => void child.kill('SIGKILL'));
  const exit = once(child, 'exit');
  const stop = () => fetch(`http://127.0.0.1:${port}/stop`).catch(() => child.exitCode);
  await eventually(stop).not.toBeNull();
  expect(await exit).toEqual([0, null]);
});
