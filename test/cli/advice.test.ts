import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith, freePort } from '../support/servers.ts';
import { newHome } from './command.ts';

const table = (name: string) => `
  create table ${name} (id int primary key, total int, updated timestamp not null);
  insert into ${name} values (1, 10, '2026-01-01'), (2, 2000, '2026-01-02');`;

describeWith([needsPostgres], 'what commands say of a mistake', () => {
  const server = usePostgres();

  /** Lines that are passed to `override` replace those of the working configuration. */
  async function shop(setup = table('customers') + table('orders')) {
    const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
    await source.sql(setup);
    const working = `${source.properties('source')}${copy.properties('destination.copy')}
      scenario.main.tables=public.*
      scenario.main.tables.destinations=copy
      scenario.main.tables.high.watermark.field=updated\n`;
    const home = newHome(working);
    return { ...home, source, copy, override: (lines: string) => home.configure(working + lines) };
  }

  test('the reset that is advised can be typed, and spares the other destinations', async () => {
    const home = await shop();
    home.override(`destination.backup.transport=file
      destination.backup.url=backup
      scenario.main.tables.destinations=copy,backup
      scenario.main.tables.reconcile=false`);
    await home.cli('run');
    await home.copy.sql('drop table orders');
    const [, advised] = /`(state reset .*)`/.exec((await home.cli('plan')).stdout)!;
    expect(advised).toBe('state reset main ORDERS --destination copy');
    await home.cli(...advised!.split(' '));
    expect((await home.json('run', '--dataset', 'orders')).runs[0].loads).toMatchObject([
      { destination: 'copy', rowsLoaded: 2 },
      { destination: 'backup', rowsLoaded: 0 },
    ]);
  });

  test('the advice for an appended table with no receipt doubles no row', async () => {
    const home = await shop(table('orders'));
    home.override('scenario.main.tables.action=insert');
    await home.cli('run');
    await home.copy.sql('drop table integration_agent_receipts');
    await home.source.sql("insert into orders values (3, 30, '2026-01-03')");
    const [, advised] = /empty the table and use `(state reset .*?)`/.exec((await home.cli('run')).stdout)!;
    await home.copy.sql('truncate orders');
    expect((await home.cli(...advised!.split(' '))).stderr).toContain('appends every row again');
    await home.cli('run');
    expect(await home.copy.sql('select id from orders order by id')).toEqual([['1'], ['2'], ['3']]);

    home.override('');
    expect((await home.cli(...advised!.split(' '))).stderr).toBe('');
  });

  test('rows that no replay can load are given up, at one destination or all', async () => {
    const home = await shop(table('orders'));
    const other = await server.createDatabase();
    for (const db of [home.copy, other])
      await db.sql(
        'create table orders (id int primary key, total int check (total < 99), updated timestamp)',
      );
    home.override(`${other.properties('destination.other')}scenario.main.tables.destinations=copy,other
      scenario.main.tables.max.rejects=1`);
    await home.cli('run');
    expect((await home.cli('rejects', 'replay')).stdout).toContain('`rejects discard`');
    expect((await home.cli('rejects', 'discard', 'main')).status).toBe(2);
    expect(await home.json('rejects', 'discard', 'main', 'orders', '--destination', 'other')).toMatchObject({
      status: 0,
      discards: [{ dataset: 'ORDERS', destination: 'other', discarded: 1 }],
    });
    expect((await home.json('rejects', 'show')).rejects).toMatchObject([{ destination: 'copy', waiting: 1 }]);
    expect((await home.cli('rejects', 'discard', 'main', 'orders')).stdout).toBe(
      'ORDERS → copy: 1 row discarded\n',
    );
    expect((await home.json('rejects', 'show')).rejects).toEqual([]);
    expect((await home.json('run')).runs[0].loads).toMatchObject([
      { status: 'unchanged' },
      { status: 'unchanged' },
    ]);
  });

  test('verify fails a table that was never loaded, unless its source is empty', async () => {
    const home = await shop(`${table('customers')}${table('orders')}${table('returns')} truncate returns`);
    const verdicts = async () => {
      const { status, tables } = await home.json('verify');
      return [status, ...tables.map((each: { status: string }) => each.status)];
    };
    expect(await verdicts()).toEqual([1, 'failed', 'failed', 'skipped']);

    await home.copy.sql('create table orders (id int primary key, total numeric(2), updated timestamp)');
    expect((await home.cli('run')).status).toBe(1);
    expect(await verdicts()).toEqual([1, 'equal', 'failed', 'skipped']);
    expect((await home.cli('verify')).stdout).toMatch(/^main could not be compared[^]*has rows.*`run main`/);

    await home.copy.sql('drop table orders');
    await home.cli('run');
    expect(await verdicts()).toEqual([0, 'equal', 'equal', 'skipped']);
  });

  test('check and plan find a watermark column that no table has', async () => {
    const home = await shop();
    home.override('scenario.main.tables.high.watermark.field=updatd');
    for (const name of ['check', 'plan']) {
      const { status, stdout } = await home.cli(name);
      expect(status, name).toBe(1);
      expect(stdout.match(/high.watermark.field names the column updatd, which no table has/g)).toHaveLength(
        1,
      );
    }
    expect(await home.cli('run')).toMatchObject({ status: 0, stderr: expect.stringContaining('updatd') });
  });

  test("run names a dataset's misspelt watermark column, and advises no reset", async () => {
    const home = await shop();
    await home.cli('run');
    home.override(`scenario.main.ORDERS.full=select * from orders
      scenario.main.ORDERS.delta=select * from orders where updated > {ORDERS_HIGH_WATERMARK}
      scenario.main.ORDERS.high.watermark.field=updatd`);
    const own = await home.cli('run');
    home.override('scenario.main.ORDERS.high.watermark.field=updatd');
    for (const { stdout } of [own, await home.cli('run')]) {
      expect(stdout).toContain('names the column updatd, which the source does not give');
      expect(stdout).not.toContain('state reset');
    }
  });

  test('plan shows the type that stands in for one that the destination lacks', async () => {
    const home = await shop(
      `create type mood as enum ('good'); ${table('orders')} alter table orders add status mood`,
    );
    home.override('scenario.main.tables.table=mirror.{TABLE}');
    expect((await home.cli('plan')).stdout).toContain('"status" text');
    expect(await home.copy.sql(`select to_regnamespace('mirror')`)).toEqual([[null]]);

    await home.cli('run');
    await home.source.sql('alter table orders add later mood');
    expect((await home.cli('plan')).stdout).toMatch(/ADD COLUMN.* "later" text/);
    await home.copy.sql(`create type mood as enum ('good')`);
    expect((await home.cli('plan')).stdout).toMatch(/ADD COLUMN.* "later" (public\.)?mood/);
  });

  test('a fault that all datasets share is told once', async () => {
    const home = await shop(['a', 'b', 'c', 'd', 'e'].map(table).join(''));
    home.override('destination.copy.password=not-the-password');
    const { stdout } = await home.cli('run');
    expect(stdout.match(/.* failed at .*/g)).toEqual(['  ✗ 5 datasets → copy failed at the destination']);
    expect((await home.cli('run', '--dataset', 'a', '--dataset', 'b')).stdout).toContain(
      'A, B → copy failed',
    );
    expect((await home.cli('verify')).stdout.match(/.* → .*/g)).toEqual(['  ✗ 5 datasets → copy']);
    expect((await home.json('run')).runs[0].loads).toMatchObject(
      Array(5).fill({ message: expect.stringContaining('password') }),
    );
  });

  test('each new try at a destination that is down gets one note', async () => {
    const home = await shop();
    home.override(`destination.copy.url=jdbc:postgresql://127.0.0.1:${await freePort()}/copy`);
    expect((await home.cli('run')).stderr.match(/again in \S+/g)).toEqual([
      'again in 0.5',
      'again in 2',
      'again in 8',
    ]);
  });

  test('keys that belong to no table are told with the nearest name', async () => {
    const home = await shop();
    home.override('scenario.main.CUSTOMER.rank=1');
    expect(await home.cli('check')).toMatchObject({
      status: 0,
      stdout: expect.stringContaining('CUSTOMER belong to no table. Correct the name, perhaps to CUSTOMERS,'),
    });
  });

  test('with reconcile=false, the note of a new column names the command that fills it in older rows', async () => {
    const home = await shop();
    home.override('scenario.main.tables.reconcile=false');
    await home.cli('run');
    await home.source.sql(`alter table orders add region text default 'north';
      update orders set updated = '2026-02-01' where id = 2`);
    const [, advised] = /Added the column region .* Older rows get its value by `(.*)`/.exec(
      (await home.cli('run')).stderr,
    )!;
    expect(await home.copy.sql('select region from orders order by id')).toEqual([[null], ['north']]);
    await home.cli(...advised!.split(' '));
    expect(await home.copy.sql('select region from orders')).toEqual([['north'], ['north']]);
  });

  test('keys that do not identify a row are told by the first load and by verify', async () => {
    const home = await shop(`${table('orders')} insert into orders values (3, 10, '2026-01-03')`);
    home.override('scenario.main.ORDERS.keys=total');
    const [, advised] = /got 2 rows from 3 rows, .* each total\..* drop the table, and use `(.*)`/.exec(
      (await home.cli('run')).stderr,
    )!;
    expect((await home.cli('verify')).stdout).toContain('The source has 1 row more than the table');

    home.override('scenario.main.ORDERS.keys=id,total');
    await home.copy.sql('drop table orders');
    await home.cli(...advised!.split(' '));
    expect((await home.cli('run')).stderr).not.toContain('merge keeps');
    expect(await home.copy.sql('select count(*) from orders')).toEqual([['3']]);
    expect((await home.cli('verify')).stdout).not.toContain('merge keeps');
  });

  test('a table that would be read whole against expectation says so', async () => {
    const home = await shop(`${table('orders')} create table log (updated timestamp)`);
    const both = `destination.backup.transport=file
      destination.backup.url=backup
      scenario.main.tables.destinations=copy,backup\n`;
    expect((await home.cli('run')).stderr).not.toContain('has no key');
    home.override(both);
    expect((await home.cli('run')).stderr).toContain('log has no key');
    home.override(`${both}scenario.main.LOG.action=replace`);
    await home.source.sql('alter table orders rename updated to changed');
    const { stderr } = await home.cli('run');
    expect(stderr).not.toContain('has no key');
    expect(stderr).toContain('orders no longer has the column updated');
  });

  async function inbox(more = '') {
    const copy = await server.createDatabase();
    const working = `${copy.properties('destination.copy')}
      file.source.in.url=*.csv
      file.source.in.settle=0
      file.source.in.action=copy
      scenario.hr.people.source=in
      scenario.hr.people.destinations=copy\n`;
    const home = newHome(working + more);
    const drop = (name: string, text: string) => writeFileSync(join(home.folder, name), text);
    return { ...home, copy, drop, override: (lines: string) => home.configure(working + lines) };
  }

  test.each([
    ['', 'scenario.hr.format.connector.params'],
    ['format.connector.params=decimal=.', 'format.connector.params'],
    [
      'format.connector.params=decimal=.\nscenario.hr.format.connector.params=decimal=,',
      'scenario.hr.format.connector.params',
    ],
  ])('a parameter is advised under the key that takes effect, given %j', async (lines, key) => {
    const home = await inbox(lines);
    home.drop('a.csv', 'People,,\nname,city,country\nAnn,Paris,FR\n');
    expect((await home.cli('run')).stdout).toContain(`set headerrow=2 in ${key}.`);
  });

  test('keys that cost rows of a moved file are told, with no advice to drop what is left', async () => {
    const home = await inbox(
      'file.source.in.action=move\nscenario.hr.people.action=merge\nscenario.hr.people.keys=city',
    );
    await home.copy.sql('create table people (id int, city text)');
    home.drop('a.csv', 'id,city\n1,A\n2,A\n3,B\n');
    expect((await home.cli('run')).stderr).toMatch(/got 2 rows from 3 rows, .* correct keys\.$/m);
  });

  test("the advice for a file's refused rows doubles none", async () => {
    const home = await inbox();
    await home.copy.sql('create table people (id int, name varchar(3))');
    home.drop('a.csv', 'id,name\n1,Ann\n2,Robert\n');
    const [, setting] = /With (\S+), such rows are set aside/.exec((await home.cli('run')).stdout)!;
    home.override(setting!);
    await home.cli('run');
    home.override(
      `${setting}\nscenario.hr.people.destinations=copy,files\ndestination.files.transport=file\ndestination.files.url=out`,
    );
    expect((await home.cli('rejects', 'show')).stdout).toContain('Insert the corrected rows yourself');
    home.override(setting!);
    const [, advised] = /only the corrected rows, in a new file, and then use `(.*)`/.exec(
      (await home.cli('rejects', 'show')).stdout,
    )!;
    home.drop('b.csv', 'id,name\n2,Bob\n');
    await home.cli('run');
    expect((await home.cli(...advised!.split(' '))).stdout).toContain('1 row discarded');
    expect(await home.copy.sql('select name from people order by id')).toEqual([['Ann'], ['Bob']]);
  });
});
