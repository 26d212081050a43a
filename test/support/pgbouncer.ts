import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import type { Connection } from '../../lib/config/model.ts';
import { postgresPassword, postgresUser, type TestDatabase, type usePostgres } from './postgres.ts';
import { freePort, serverFolder } from './servers.ts';

const program = ['/usr/sbin', ...(process.env.PATH ?? '').split(delimiter)]
  .map((folder) => join(folder, 'pgbouncer'))
  .find((path) => existsSync(path));

export const needsPgBouncer = {
  installed: program !== undefined,
  hint: 'PgBouncer: apt-get install pgbouncer',
};

/** Starts PgBouncer in transaction mode for the enclosing suite, in front of all of this server's databases. */
export function usePgBouncer(
  server: ReturnType<typeof usePostgres>,
  settings: Record<string, number | string> = {},
) {
  let port = 0;
  let folder: string;
  let child: ChildProcess;

  beforeAll(async () => {
    const home = serverFolder('agent-pgbouncer-');
    folder = home.folder;
    port = await freePort();
    const backend = server.connectionTo('postgres').address as { port: number };
    const own = {
      listen_addr: '127.0.0.1',
      listen_port: port,
      unix_socket_dir: '',
      pool_mode: 'transaction',
    };
    const lines = Object.entries({ ...own, auth_type: 'plain', auth_file: 'users', ...settings });
    writeFileSync(join(folder, 'users'), `"${postgresUser}" "${postgresPassword}"\n`);
    writeFileSync(
      join(folder, 'pgbouncer.ini'),
      `[databases]\n* = host=127.0.0.1 port=${backend.port}\n[pgbouncer]\n` +
        lines.map(([name, value]) => `${name} = ${value}\n`).join(''),
    );
    child = spawn(program!, ['pgbouncer.ini'], { ...home.account, cwd: folder, stdio: 'pipe' });
    let log = '';
    await new Promise<void>((resolve, reject) => {
      child.stderr!.on('data', (text) => (log += text).includes('process up') && resolve());
      child.on('exit', () => reject(new Error(log)));
    });
    child.stderr!.removeAllListeners('data').resume();
  });
  afterAll(async () => {
    child.kill('SIGKILL');
    await once(child, 'exit');
    rmSync(folder, { recursive: true, force: true });
  });

  function connectionTo(database: string): Connection {
    return {
      ...server.connectionTo(database),
      address: { kind: 'server', host: '127.0.0.1', port, database },
    };
  }

  /** The database as clients of the pooler reach it. */
  function front(database: TestDatabase) {
    return {
      port,
      connection: connectionTo(database.name),
      properties: (prefix: string, parameters = '') =>
        database
          .properties(prefix)
          .replace(`:${database.port}/${database.name}`, `:${port}/${database.name}${parameters}`),
      /** Another client, such as the application. */
      async session() {
        const client = new pg.Client({
          host: '127.0.0.1',
          port,
          database: database.name,
          user: postgresUser,
          password: postgresPassword,
        });
        await client.on('error', () => {}).connect();
        onTestFinished(() => client.end());
        return async (text: string): Promise<unknown[][]> =>
          [await client.query({ text, rowMode: 'array' })].flat().at(-1)!.rows;
      },
    };
  }

  return { connectionTo, front };
}
