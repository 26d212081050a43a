/** Only the whole server can be told to write each commit to disk. Where it is not, the agent waits for its next flush. */
import { setTimeout as sleep } from 'node:timers/promises';
import { transient } from '../../data/errors.ts';
import type { Select } from '../database.ts';

const POLL_MS = 25;
const LONGEST_WAIT_MS = 60_000;

const SETTINGS = 'SELECT @@innodb_flush_log_at_trx_commit IN (0, 2), @@innodb_flush_log_at_timeout';

/** As MariaDB names them, and MySQL from 8.0.30. */
const POSITIONS = `SHOW GLOBAL STATUS WHERE variable_name IN
  ('Innodb_lsn_current', 'Innodb_lsn_flushed', 'Innodb_redo_log_current_lsn', 'Innodb_redo_log_flushed_to_disk_lsn')`;

/** Resolves once everything that has been committed is on disk. */
export async function awaitDurable(select: Select): Promise<void> {
  const [flushesLater, flushSeconds] = (await select(SETTINGS))[0]!;
  if (flushesLater !== '1') return;
  const atCommit = await logPositions(select);
  const start = performance.now();
  const isFlushed = async (): Promise<boolean> =>
    atCommit
      ? (await logPositions(select))!.flushed >= atCommit.current
      : performance.now() - start > (Number(flushSeconds) + 1) * 1000;
  while (!(await isFlushed())) {
    if (performance.now() - start > LONGEST_WAIT_MS) {
      throw transient(
        `MySQL has not written a commit to disk after ${LONGEST_WAIT_MS / 1000} s. Set innodb_flush_log_at_trx_commit=1 on the server.`,
      );
    }
    await sleep(POLL_MS);
  }
}

async function logPositions(select: Select): Promise<{ current: bigint; flushed: bigint } | undefined> {
  const rows = await select(POSITIONS);
  const [current, flushed] = [/current/i, /flushed/i].map(
    (part) => rows.find(([name]) => part.test(name!))?.[1],
  );
  return current && flushed ? { current: BigInt(current), flushed: BigInt(flushed) } : undefined;
}
