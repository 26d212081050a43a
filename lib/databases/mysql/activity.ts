import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Activity, Asked, Transactions } from '../activity.ts';

/** The server answers from a cache, which it renews only after 100 ms in which nobody has asked. */
const CACHE_MS = 110;
const TRIES = 6;

export const mysqlActivity: Activity = {
  async transactions(db) {
    // The answer is fresh if it lists this very statement, which takes a transaction of our own.
    await db.execute('START TRANSACTION WITH CONSISTENT SNAPSHOT');
    try {
      for (let tries = 1; tries <= TRIES; tries++) {
        const transactions = await ifFresh(db);
        if (transactions) return transactions;
        await sleep(CACHE_MS + Math.random() * CACHE_MS * (tries - 1));
      }
      return undefined;
    } finally {
      await db.execute('COMMIT');
    }
  },

  grant: (user) => `GRANT PROCESS ON *.* TO ${user}`,

  readUncommitted: 'SET TRANSACTION ISOLATION LEVEL READ UNCOMMITTED',

  async marks(db, { schema, name }) {
    const text = (value: string): string => db.dialect.literal(value, { type: { kind: 'text' } });
    const isIt = `table_schema = ${schema === undefined ? 'DATABASE()' : text(schema)} AND table_name = ${text(name)}`;
    const [row] = await db.select(
      `SELECT CAST(UNIX_TIMESTAMP(create_time) AS CHAR), table_type FROM information_schema.tables WHERE ${isIt}`,
    );
    if (row?.[1] !== 'VIEW') return row?.[0] == null ? undefined : { identity: row[0] };
    // It is empty for an account without SHOW VIEW.
    const [view] = await db.select(`
      SELECT CAST(CRC32(REPLACE(NULLIF(view_definition, ''), CONCAT('\`', table_schema, '\`.'), '')) AS CHAR)
      FROM information_schema.views WHERE ${isIt}`);
    return { identity: 'view', definition: view?.[0] ?? undefined };
  },

  checksums({ dialect }, columns) {
    const values = columns.map(({ name }) => `IFNULL(CRC32(q.${dialect.quote(name)}), -1)`);
    return [`SUM(CRC32(CONCAT_WS(',', ${values.join(', ')})))`];
  },
};

async function ifFresh(db: Asked): Promise<Transactions | undefined> {
  const nonce = randomBytes(8).toString('hex');
  const rows = await db.select(`
    SELECT IF(trx_mysql_thread_id = CONNECTION_ID(), IF(LOCATE('${nonce}', trx_query) > 0, 'fresh', 'stale'), 'other'),
      CAST(trx_mysql_thread_id AS CHAR), CAST(trx_started AS CHAR), IF(trx_rows_modified > 0, 'y', 'n'),
      IF(CAST(@@read_only AS CHAR) IN ('1', 'ON'), 'y', 'n')
    FROM information_schema.innodb_trx
    WHERE trx_mysql_thread_id = CONNECTION_ID() OR trx_is_read_only = 0`);
  const own = rows.find(([whose]) => whose === 'fresh');
  if (!own) return undefined;
  const open = rows
    .filter((row) => row !== own)
    .map(([, thread, started, written]) => ({
      id: `${thread}/${started}`,
      label: `connection ${thread}`,
      hasWritten: written === 'y',
    }));
  // A replica does not see what is open on its source.
  return { open, isPartial: own[4] === 'y' };
}
