import type { Column } from '../../data/columns.ts';
import type { Activity, Asked, Transactions } from '../activity.ts';
import { qualified } from '../dialect.ts';

/**
 * Every transaction locks its own virtual id, also before it writes, and any account sees those locks. The
 * agent's own loads commit in order, and workers such as autovacuum have no user.
 */
const TRANSACTIONS = `
  SELECT a.pid || '/' || l.virtualxid, 'process ' || a.pid, (a.backend_xid IS NOT NULL)::int,
    extract(epoch FROM clock_timestamp() - a.xact_start)::int
  FROM pg_catalog.pg_locks l JOIN pg_catalog.pg_stat_activity a USING (pid)
  WHERE l.locktype = 'virtualxid' AND l.mode = 'ExclusiveLock' AND a.pid <> pg_backend_pid()
    AND a.datname = current_database() AND a.usesysid IS NOT NULL
    AND coalesce(a.application_name, '') NOT LIKE 'integration-agent%'
  UNION ALL
  SELECT 'prepared ' || transaction, 'the prepared transaction ' || transaction, 1,
    extract(epoch FROM clock_timestamp() - prepared)::int
  FROM pg_catalog.pg_prepared_xacts WHERE database = current_database()`;

const STANDBY = `
  SELECT txid_snapshot_xmin(s), txid_snapshot_xmax(s),
    ceil(extract(epoch FROM clock_timestamp() - pg_last_xact_replay_timestamp()))::bigint
  FROM txid_current_snapshot() s WHERE pg_is_in_recovery()`;

const BELOW = 'below ';
const HASHED_AS_THEY_ARE = new Set(['boolean', 'date', 'time', 'timestamp', 'uuid', 'binary', 'integer']);

export const postgresActivity: Activity = {
  async transactions(db) {
    const [standby] = await db.select(STANDBY);
    if (standby) return onStandby(BigInt(standby[0]!), BigInt(standby[1]!), standby[2]!);
    const open = (await db.select(TRANSACTIONS)).map(([id, label, written, age]) => ({
      id: id!,
      label: label!,
      hasWritten: written === '1',
      ageSeconds: age == null ? undefined : Number(age),
      isRenamed: id!.startsWith('prepared'),
    }));
    return { open };
  },

  async marks(db, table, column) {
    const text = (value: string): string => db.dialect.literal(value, { type: { kind: 'text' } });
    const [row] = await db.select(`
      SELECT concat_ws('/', (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database()), c.oid,
          c.relfilenode),
        (SELECT CASE WHEN has_sequence_privilege(s, 'SELECT, USAGE') THEN pg_sequence_last_value(s) END
         FROM pg_catalog.pg_attribute a, CAST(pg_get_serial_sequence(c.oid::regclass::text, a.attname) AS regclass) s
         WHERE a.attrelid = c.oid AND a.attname = ${text(column)} AND a.atttypid IN (20, 21, 23)
           AND c.relpersistence = 'p')
      FROM pg_catalog.pg_class c WHERE c.oid = to_regclass(${text(qualified(db.dialect, table))})`);
    return row && { identity: row[0]!, sequence: row[1] ?? undefined };
  },

  // The first needs PostgreSQL 14, and takes less than half the time.
  checksums: (db, columns) => [
    `sum(hash_record_extended(ROW(${columns.map((column) => hashable(db, column)).join(', ')}), 0))`,
    `sum(hashtextextended(ROW(${columns.map(({ name }) => `q.${db.dialect.quote(name)}`).join(', ')})::text, 0))`,
  ],
};

/** A standby knows only that some transaction below the newest committed one is open, and none that has not written. */
function onStandby(oldest: bigint, next: bigint, lag: string | null): Transactions {
  const label = `transaction ${oldest} on the primary`;
  return {
    open: oldest < next ? [{ id: BELOW + next, label, hasWritten: true }] : [],
    isOpen: (id) => id.startsWith(BELOW) && oldest < BigInt(id.slice(BELOW.length)),
    isPartial: true,
    lagSeconds: lag === null ? Infinity : Math.max(0, Number(lag)),
  };
}

/** Some types have no hash, and others hash equal values alike that are spelt differently. */
function hashable({ dialect }: Asked, { name, type }: Column): string {
  const value = `q.${dialect.quote(name)}`;
  return HASHED_AS_THEY_ARE.has(type.kind) ? value : `${value}::text COLLATE "C"`;
}
