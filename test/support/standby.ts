import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { onTestFinished, vi } from 'vitest';
import { postgresPassword, postgresPrograms, postgresUser, type TestDatabase } from './postgres.ts';
import { freePort, serverFolder } from './servers.ts';

/** A hot standby of the database's server, for one test. */
export async function standbyOf(primary: TestDatabase) {
  const home = serverFolder('agent-standby-');
  const port = await freePort();
  const run = (program: string, ...args: string[]) =>
    execFileSync(join(postgresPrograms!, program), ['-D', join(home.folder, 'data'), ...args], {
      ...home.account,
      cwd: home.folder,
      env: { ...process.env, PGPASSWORD: postgresPassword },
      stdio: 'pipe',
    });
  run(
    'pg_basebackup',
    '-R',
    '-N',
    '-c',
    'fast',
    '-h',
    '127.0.0.1',
    '-p',
    `${primary.port}`,
    '-U',
    postgresUser,
  );
  // A standby needs at least as many as its primary has.
  const options = `-h 127.0.0.1 -p ${port} -k ${home.folder} -c fsync=off -c max_prepared_transactions=10`;
  run('pg_ctl', '-w', '-l', 'server.log', '-o', options, 'start');
  const login = { user: postgresUser, password: postgresPassword };
  const client = new pg.Client({ host: '127.0.0.1', port, database: primary.name, ...login });
  onTestFinished(async () => {
    await client.end();
    run('pg_ctl', '-w', '-m', 'immediate', 'stop');
    rmSync(home.folder, { recursive: true, force: true });
  });
  await client.connect();
  const holds = (condition: string) =>
    vi.waitUntil(async () => (await client.query(`select ${condition} as yes`)).rows[0].yes, 30_000);

  return {
    properties: (prefix: string) => primary.properties(prefix).replace(`:${primary.port}/`, `:${port}/`),
    async pause() {
      await client.query('select pg_wal_replay_pause()');
      await holds("pg_get_wal_replay_pause_state() = 'paused'");
    },
    async catchUp() {
      await client.query('select pg_wal_replay_resume()');
      const [[position]] = (await primary.sql('select pg_current_wal_flush_lsn()')) as [[string]];
      await holds(`pg_last_wal_replay_lsn() >= '${position}'`);
    },
  };
}
