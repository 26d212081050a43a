import { execFileSync } from 'node:child_process';
import { existsSync, rmSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import mysql from 'mysql2/promise';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import type { Connection } from '../../lib/config/model.ts';
import { startDaemon } from './daemon.ts';
import { freePort, serverFolder } from './servers.ts';

const findProgram = (name: string) =>
  ['/usr/sbin', ...(process.env.PATH ?? '').split(delimiter)]
    .map((folder) => join(folder, name))
    .find(existsSync);

const serverProgram = findProgram('mariadbd');

export const needsMariaDb = {
  installed: serverProgram !== undefined,
  hint: 'MariaDB: apt-get install mariadb-server',
};

export const mariaDbUser = 'test';
export const mariaDbPassword = 'pw-of-the-test-server';

export type MariaDbDatabase = Awaited<ReturnType<ReturnType<typeof useMariaDb>['createDatabase']>>;

/**
 * Starts a private server for the enclosing suite. It has a database `test`. Like many old ones, it is latin1 and ignores case.
 * `options` is given the server's folder, and returns more of its command line.
 */
export function useMariaDb(options: (folder: string) => string[] = () => []) {
  let port = 0;
  let databases = 0;
  let home: ReturnType<typeof serverFolder>;
  let start: () => Promise<() => Promise<void>>;
  let stop: (() => Promise<void>) | undefined;

  beforeAll(async () => {
    home = serverFolder('agent-mariadb-');
    port = await freePort();
    const spawnOptions = { ...home.account, cwd: home.folder };
    const common = [
      '--no-defaults',
      `--datadir=${join(home.folder, 'data')}`,
      `--tmpdir=${home.folder}`,
      '--skip-name-resolve',
      '--innodb-log-file-size=16M',
      '--debug-no-sync',
    ];
    execFileSync(
      'mariadb-install-db',
      [...common, '--auth-root-authentication-method=normal', '--skip-test-db'],
      {
        ...spawnOptions,
        stdio: 'pipe',
      },
    );
    const listen = [`--socket=${join(home.folder, 'socket')}`, '--bind-address=127.0.0.1', `--port=${port}`];
    const settings = ['--character-set-server=latin1', ...options(home.folder)];
    start = () => startDaemon(port, serverProgram!, [...common, ...listen, ...settings], spawnOptions);
    stop = await start();
    const root = await mysql.createConnection({ host: '127.0.0.1', port, user: 'root' });
    await root.query(
      `grant all on *.* to ${mariaDbUser} identified by '${mariaDbPassword}' with grant option`,
    );
    await root.query('create database test');
    await root.end();
  });
  afterAll(async () => {
    await stop?.();
    rmSync(home.folder, { recursive: true, force: true });
  });

  /** Every value comes back as the server's own text. */
  async function connect(database?: string) {
    const client = await mysql.createConnection({
      host: '127.0.0.1',
      port,
      database,
      user: mariaDbUser,
      password: mariaDbPassword,
      multipleStatements: true,
      rowsAsArray: true,
      typeCast: (field) => field.string('utf8'),
    });
    client.on('error', () => {});
    onTestFinished(() => client.destroy());
    return async (text: string): Promise<(string | null)[][]> => {
      // With a statement in front, the driver always gives a list of results.
      const [results] = await client.query(`do 0; ${text}`);
      const last = (results as unknown[]).at(-1);
      return Array.isArray(last) ? last : [];
    };
  }

  function connectionTo(database?: string, changes: Partial<Connection> = {}): Connection {
    return {
      prefix: 'source',
      engine: 'mysql',
      address: { kind: 'server', host: '127.0.0.1', port, database },
      user: mariaDbUser,
      password: mariaDbPassword,
      parameters: {},
      autoCommit: false,
      readOnly: false,
      ...changes,
    };
  }

  /** A new, empty database. Call it inside a test. */
  async function createDatabase(options = '') {
    const name = `db${++databases}`;
    const sql = await connect();
    await sql(`create database ${name} ${options}; use ${name}`);
    const url = `jdbc:mysql://127.0.0.1:${port}/${name}`;
    return {
      name,
      port,
      url,
      sql,
      connection: (changes?: Partial<Connection>) => connectionTo(name, changes),
      /** Another session, for a transaction that stays open. */
      session: () => connect(name),
      /** The connection's lines of a properties file, under a prefix such as `source`. */
      properties: (prefix: string) =>
        `${prefix}.url=${url}\n${prefix}.userid=${mariaDbUser}\n${prefix}.password=${mariaDbPassword}\n`,
    };
  }

  async function restart() {
    await stop!();
    stop = await start();
  }

  return { createDatabase, restart, connectionTo };
}
