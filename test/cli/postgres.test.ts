import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { needsPostgres, postgresPassword, usePostgres } from '../support/postgres.ts';
import { describeWith, freePort } from '../support/servers.ts';
import { command, newHome, ordersTo } from './command.ts';

describeWith([needsPostgres], 'commands on PostgreSQL', () => {
  const server = usePostgres();

  /** Lines that are passed to `override` replace those of the working configuration. */
  async function shop() {
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    await source.sql(`
      create table orders (id int primary key, note text, updated timestamp not null);
      insert into orders select n, 'order ' || n, timestamp '2026-01-01' + n * interval '1 hour' from generate_series(1, 1500) n`);
    const working =
      source.properties('source') + copy.properties('destination.copy') + ordersTo('copy,backup');
    const home = newHome(working);
    return {
      ...home,
      source,
      copy,
      override: (lines: string) => home.configure(working + lines),
      tablesOfCopy: () =>
        copy.sql(`select tablename from pg_tables where schemaname !~ '^(pg_|information)'`),
      async checked(connection: string) {
        const { connections } = await home.json('check');
        return connections.find((each: { connection: string }) => each.connection === connection);
      },
    };
  }

  test('run loads everything, then the changes, then nothing', async () => {
    const home = await shop();
    const first = await home.cli('run');
    expect(first).toMatchObject({ status: 0, stderr: '' });
    expect(first.stdout).toMatch(/^shop succeeded: 3,000 rows loaded in /);
    expect(first.stdout).toMatch(/✓ +ORDERS +copy +full load +1,500 .* 2026-03-04 12:00:00\n/);

    await home.source.sql(`update orders set note = 'changed', updated = '2026-04-01' where id = 7`);
    const load = { status: 'loaded', query: 'delta', rowsLoaded: 1 };
    expect(await home.json('run', 'shop')).toMatchObject({ ok: true, runs: [{ loads: [load, load] }] });
    expect(await home.copy.sql('select note from orders where id = 7')).toEqual([['changed']]);

    expect((await home.cli('run')).stdout).toMatch(/ORDERS +backup +unchanged/);
    expect((await home.cli('run', '--full', '--dataset', 'orders')).stdout).toMatch(/copy +full load +1,500/);
  });

  test('a run obeys the watermark that state set gave', async () => {
    const home = await shop();
    await home.cli('state', 'set', 'shop', 'orders', '2026-03-04 10:00');
    await home.cli('run');
    expect(await home.copy.sql('select id from orders order by id')).toEqual([['1499'], ['1500']]);
    expect((await home.cli('state', 'set', 'shop', 'orders', '42')).stderr).toContain(
      'is not a timestamp value',
    );
  });

  test('a failed run names dataset, destination and cause, and no password', async () => {
    const home = await shop();
    await home.copy.sql('create table orders (id int, note text, updated timestamp)');
    home.override(`scenario.shop.ORDERS.after.sql=select ('${postgresPassword}' || chr(27))::int`);
    const { status, stdout, stderr } = await home.cli('run');
    expect(status).toBe(1);
    expect(stdout).toMatch(/ORDERS → copy failed at the destination\n.*invalid input syntax.*\*\*\*\\u001b/);
    expect(stdout).toMatch(/✓ +ORDERS +backup/);
    expect(stdout + stderr + JSON.stringify(await home.json('run'))).not.toContain(postgresPassword);
    expect(await home.copy.sql('select count(*) from orders')).toEqual([['0']]);
  });

  test('a scenario that cannot begin does not hold back the next', async () => {
    const home = await shop();
    home.override('scenario.spare.ONE.full=select 1 as one\nscenario.spare.ONE.destinations=backup');
    mkdirSync(join(home.folder, 'data'));
    writeFileSync(join(home.folder, 'data', 'shop'), 'a file in the place of its state');
    expect(await home.json('run')).toMatchObject({
      status: 1,
      runs: [
        { scenario: 'shop', status: 'failed', message: expect.stringContaining(join('data', 'shop')) },
        { scenario: 'spare', status: 'succeeded' },
      ],
    });
  });

  test('a terminal shows progress, and an interruption rolls the load back', async () => {
    const home = await shop();
    await home.copy.sql('create table orders (id int, note text, updated timestamp)');
    home.override('scenario.shop.ORDERS.after.sql=select pg_sleep(60)');
    const controller = new AbortController();
    const running = command(home.folder, ['run'], { terminal: true, signal: controller.signal });
    const sleeping = `select count(*) from pg_stat_activity where wait_event = 'PgSleep' and now() - query_start > '0.3 s'`;
    await expect.poll(() => home.copy.sql(sleeping), { timeout: 30_000 }).toEqual([['1']]);
    controller.abort();

    const { status, stdout, stderr } = await running;
    expect(status).toBe(1);
    expect(stderr).toMatch(/ORDERS +1,500 rows .* rows\/s/);
    expect(stdout).toContain('was stopped');
    expect(await home.copy.sql('select count(*) from orders')).toEqual([['0']]);
  });

  test('plan shows the query and the DDL; neither it nor check leaves anything', async () => {
    const home = await shop();
    const { status, stdout } = await home.cli('plan');
    expect(status).toBe(0);
    expect(stdout).toMatch(/ORDERS: full query[^]*select \* from orders[^]*create table/i);
    expect(await home.cli('check')).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('3 of 3 connections'),
    });
    expect(await home.tablesOfCopy()).toEqual([]);
    expect(existsSync(join(home.folder, 'data'))).toBe(false);
    expect(
      readdirSync(home.folder, { recursive: true, encoding: 'utf8' }).filter((name) => /^backup./.test(name)),
    ).toEqual([]);
  });

  test('check names the step that fails', async () => {
    const home = await shop();
    const failures = {
      tcp: `source.url=jdbc:postgresql://127.0.0.1:${await freePort()}/shop`,
      tls: `source.url=${home.source.url}?sslmode=require`,
      login: 'source.password=not-the-password',
    };
    for (const [step, line] of Object.entries(failures)) {
      home.override(line);
      expect(await home.checked('source')).toMatchObject({ ok: false, step });
    }
    const { status, stdout } = await home.cli('check');
    expect(status).toBe(1);
    expect(stdout).toMatch(/✗ +source .* failed at login\n +✓ +destination.copy/);

    writeFileSync(join(home.folder, 'taken'), '');
    home.override('destination.backup.url=taken/backup\nscenario.shop.ORDERS.full=select * from ordres');
    expect(await home.checked('destination.backup')).toMatchObject({ ok: false });
    expect((await home.checked('source')).message).toMatch(/^ORDERS, full query: .*ordres/);
  });

  test('check finds a misspelt column in the delta, the watermark and the keys', async () => {
    const home = await shop();
    for (const [line, message] of [
      ['delta=select * from orders where updatd > {ORDERS_HIGH_WATERMARK}', /delta query: .*"updatd"/],
      ['high.watermark.field=updatd', /high.watermark.field names the column updatd/],
      ['keys=idd', /keys names the column idd/],
    ] as const) {
      home.override(`scenario.shop.ORDERS.${line}`);
      expect(await home.checked('source')).toMatchObject({
        ok: false,
        message: expect.stringMatching(message),
      });
    }
  });

  test('check tries the tables that a pattern finds, and their copies', async () => {
    const home = await shop();
    await home.source.sql(`create role scribe login password '${postgresPassword}'`);
    await home.copy.sql('revoke create on schema public from public');
    const connections = home.source.properties('source') + home.copy.properties('destination.copy');
    const all = `${connections}scenario.all.tables=*\nscenario.all.tables.destinations=copy\n`;
    home.configure(`${all}destination.copy.userid=scribe`);
    expect(await home.checked('destination.copy')).toMatchObject({ ok: false, step: 'rights' });
    expect((await home.cli('validate')).stdout).toMatch(/all +tables +by hand/);
    home.configure(`${all}source.password=not-the-password`);
    expect((await home.json('check')).connections).toMatchObject([{ step: 'login' }, { ok: true }]);
    home.configure(all);
    expect(await home.json('check')).toMatchObject({ ok: true });
    expect(await home.tablesOfCopy()).toEqual([]);
    expect(existsSync(join(home.folder, 'data'))).toBe(false);
  });

  test('plan warns if a delta would go into a table that is not there', async () => {
    const home = await shop();
    const warnings = async () => (await home.cli('plan')).stdout.match(/\w+ is missing in \w+/g);
    expect(await warnings()).toBeNull();
    await home.cli('run');
    expect(await warnings()).toBeNull();
    home.override('scenario.shop.ORDERS.load.columns=true');
    expect(await warnings()).toBeNull();
    home.override('scenario.shop.ORDERS.table=ordres');
    expect(await warnings()).toEqual(['ordres is missing in copy']);
  });

  test('a refused row points to max.rejects, and the only scenario need not be named', async () => {
    const home = await shop();
    await home.copy.sql(
      'create table orders (id int primary key check (id <> 7), note text, updated timestamp)',
    );
    expect((await home.cli('run')).stdout).toContain('With scenario.shop.ORDERS.max.rejects=100,');
    home.override('scenario.shop.ORDERS.max.rejects=1');
    await home.cli('run');
    expect((await home.cli('rejects', 'show')).stdout).toContain('id=7,');
    expect(await home.json('verify')).toMatchObject({
      scenario: 'shop',
      tables: [{ counts: { missing: 1 } }],
    });
  });

  test('check finds each right that a run would lack', async () => {
    const home = await shop();
    await home.source.sql(`create role clerk login password '${postgresPassword}'`);
    home.override('source.userid=clerk\ndestination.copy.userid=clerk');
    const lacksRights = { ok: false, step: 'rights' };

    expect(await home.checked('source')).toMatchObject(lacksRights);
    await home.source.sql('grant select on orders to clerk');
    expect(await home.checked('source')).toMatchObject({ ok: true });

    await home.copy.sql('revoke create on schema public from public');
    expect(await home.checked('destination.copy')).toMatchObject(lacksRights);
    await home.copy.sql('create table orders (id int primary key, note text, updated timestamp)');
    for (const right of ['select, update on orders', 'insert on orders', 'create on schema public']) {
      expect(await home.checked('destination.copy'), right).toMatchObject(lacksRights);
      await home.copy.sql(`grant ${right} to clerk`);
    }
    expect(await home.checked('destination.copy')).toMatchObject({ ok: true });
    expect((await home.cli('run')).status).toBe(0);
  });
});
