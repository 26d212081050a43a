import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from 'vitest';
import { sourceKeysOf } from '../../lib/cli/survey/login.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith, temporaryFolder } from '../support/servers.ts';
import { command } from './command.ts';

it.each([
  ['postgres://me:p%40ss@h/db?sslmode=require', 'postgres://h/db?sslmode=require', 'p@ss'],
  ['jdbc:mysql://h/db?user=me&password=pw', 'jdbc:mysql://h/db?user=me', 'pw'],
  ['jdbc:sqlserver://h;password={a;b};user=me', 'jdbc:sqlserver://h;user=me', 'a;b'],
  ['jdbc:oracle:thin:me/pw@//h:1521/db', 'jdbc:oracle:thin:@//h:1521/db', 'pw'],
])('takes the password out of %s', (written, url, password) => {
  expect(sourceKeysOf(written, '/')).toEqual({ open: { url, userid: 'me' }, secret: { password } });
});

it('treats a URL with another secret as one', () => {
  const url = 'postgres://me:pw@h/db?sslpassword=other';
  expect(sourceKeysOf(url, '/')).toEqual({ open: {}, secret: { url } });
});

describeWith([needsPostgres], 'init --from', () => {
  const server = usePostgres();
  const PASSWORD = 'p@ss \\wörd';

  async function database() {
    const source = await server.createDatabase();
    const user = `reader_${Math.random().toString(36).slice(2)}`;
    await source.sql(`create role ${user} superuser login password '${PASSWORD}';
      create table orders (id int primary key, created_at timestamp, updated_at timestamp not null);
      create index on orders (updated_at); insert into orders values (1, now(), now());
      create table "größe x" (id int primary key, "LastModified" timestamptz); insert into "größe x" values (1, now());
      create table source (id int primary key, changed date not null); insert into source values (1, now());
      create table codes (id int primary key); insert into codes values (1);
      create schema other; create table other.t (id int)`);
    const url = (password?: string) =>
      source.url.replace(
        /^.*\/\/(.*@)?/,
        `postgres://${user}${password ? `:${encodeURIComponent(password)}` : ''}@`,
      );
    const home = temporaryFolder();
    return { source, url, home, file: join(home, 'config/integration-agent.properties') };
  }

  it('writes a file that runs, with warnings and without the password', async () => {
    const { url, home, file } = await database();
    const { status, stdout, stderr } = await command(home, ['init', '--from', url(PASSWORD)]);
    expect(status).toBe(0);
    const text = readFileSync(file, 'utf8');
    expect(text + stdout + stderr).not.toMatch(/p(@|%40)ss/);
    expect(stdout).toContain('integration-agent.key. Keep that out of version control.');
    expect(text).toContain('#scenario.main.CODES.high.watermark.field=id');
    expect(stderr.match(/public\S+( x\S+)? has no index/g)).toEqual([
      'public.größe x.LastModified has no index',
      'public.source.changed has no index',
    ]);

    await command(home, ['run']);
    const again = await command(home, ['--json', 'run']);
    expect(again.stderr).toBe('');
    expect(JSON.parse(again.stdout).runs[0].loads).toMatchObject([
      { dataset: 'CODES', query: 'full', rowsLoaded: 1 },
      ...['GRÖSSE_X', 'ORDERS', 'SOURCE'].map((dataset) => ({
        dataset,
        query: 'delta',
        status: 'unchanged',
      })),
    ]);
    expect((await command(home, ['init', '--from', url(PASSWORD)])).status).toBe(2);
    expect(readFileSync(file, 'utf8')).toBe(text);
  });

  it('offers a line that makes a database copy follow deletes', async () => {
    const { source, url, home, file } = await database();
    const copy = await server.createDatabase();
    await source.sql(`insert into orders select n, now(), now() from generate_series(2, 10) n`);
    await command(home, ['init', '--from', url(PASSWORD)]);
    const text = readFileSync(file, 'utf8')
      .replace('#scenario.main.tables.deletes', 'scenario.main.tables.deletes')
      .replace('destinations=backup', 'destinations=backup,copy');
    writeFileSync(file, text + copy.properties('destination.copy'));
    await command(home, ['run']);
    await source.sql('delete from orders where id = 1');
    expect((await command(home, ['run'])).status).toBe(0);
    expect(await copy.sql('select min(id) from orders')).toEqual([['2']]);
  });

  it('writes nothing if it cannot log in, and can ask for the password', async () => {
    const { url, home, file } = await database();
    for (const [from, status] of [
      [url('wrong-one'), 1],
      ['nonsense://me:wrong-one@h', 2],
    ] as const) {
      const refused = await command(home, ['init', '--from', from]);
      expect(refused.status).toBe(status);
      expect(refused.stdout + refused.stderr).not.toContain('wrong-one');
    }
    expect((await command(home, ['init', '--from', url()])).stderr).toContain('Add --ask');
    expect(existsSync(file)).toBe(false);
    await command(home, ['init', '--from', url(), '--ask'], { stdin: `${PASSWORD}\n` });
    expect((await command(home, ['check'])).status).toBe(0);
  });
});
