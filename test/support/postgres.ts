import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import pg from 'pg';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import type { Connection } from '../../lib/config/model.ts';
import { freePort, serverFolder } from './servers.ts';

const debianRoot = '/usr/lib/postgresql';
const debianFolders = existsSync(debianRoot)
  ? readdirSync(debianRoot).map((v) => join(debianRoot, v, 'bin'))
  : [];

export const postgresPrograms = [...debianFolders, ...(process.env.PATH ?? '').split(delimiter)].find(
  (folder) => existsSync(join(folder, 'initdb')),
);

export const needsPostgres = {
  installed: postgresPrograms !== undefined,
  hint: 'PostgreSQL: apt-get install postgresql',
};

export const postgresUser = 'test';
export const postgresPassword = 'pw-of-the-test-server';

export type TestDatabase = Awaited<ReturnType<ReturnType<typeof usePostgres>['createDatabase']>>;

/** Starts a private server for the enclosing suite. */
export function usePostgres(settings = '') {
  let port = 0;
  let databases = 0;
  let home: ReturnType<typeof serverFolder>;
  const run = (program: string, ...args: string[]) =>
    execFileSync(join(postgresPrograms!, program), ['-D', join(home.folder, 'data'), ...args], {
      ...home.account,
      cwd: home.folder,
      stdio: 'pipe',
    });
  const control = (...args: string[]) => run('pg_ctl', '-w', '-l', 'server.log', '-m', 'immediate', ...args);

  beforeAll(async () => {
    home = serverFolder('agent-postgres-');
    port = await freePort();
    writeFileSync(join(home.folder, 'password'), postgresPassword);
    run(
      'initdb',
      '-U',
      postgresUser,
      '--auth-host=password',
      // This stores the password as MD5. Checking a SCRAM one at each login is a third of the server's work.
      '--auth-local=md5',
      '--pwfile=password',
      '-E',
      'UTF8',
      '--locale=C',
      '-N',
    );
    control('-o', `-h 127.0.0.1 -p ${port} -k ${home.folder} -c fsync=off ${settings}`, 'start');
  });
  afterAll(() => {
    control('stop');
    rmSync(home.folder, { recursive: true, force: true });
  });

  /** Every value comes back as the server's own text. */
  async function connect(database: string) {
    const client = new pg.Client({
      host: '127.0.0.1',
      port,
      database,
      user: postgresUser,
      password: postgresPassword,
      types: { getTypeParser: () => (text: string) => text } as never,
    });
    client.on('error', () => {});
    await client.connect();
    onTestFinished(() => client.end());
    return async (text: string): Promise<(string | null)[][]> =>
      [await client.query({ text, rowMode: 'array' })].flat().at(-1)!.rows;
  }

  function connectionTo(database: string): Connection {
    return {
      prefix: 'source',
      engine: 'postgres',
      address: { kind: 'server', host: '127.0.0.1', port, database },
      user: postgresUser,
      password: postgresPassword,
      parameters: {},
      autoCommit: false,
      readOnly: false,
    };
  }

  /** A new, empty database. Call it inside a test. */
  async function createDatabase(options = '') {
    const name = `db${++databases}`;
    await (
      await connect('postgres')
    )(`create database ${name} ${options}`);
    const url = `jdbc:postgresql://127.0.0.1:${port}/${name}`;
    return {
      name,
      port,
      url,
      connection: connectionTo(name),
      sql: await connect(name),
      /** Another session, for a transaction that stays open. */
      session: () => connect(name),
      /** The connection's lines of a properties file, under a prefix such as `source`. */
      properties: (prefix: string) =>
        `${prefix}.url=${url}\n${prefix}.userid=${postgresUser}\n${prefix}.password=${postgresPassword}\n`,
    };
  }

  return { createDatabase, connectionTo, restart: () => control('restart') };
}
