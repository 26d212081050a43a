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

/** Ends with the whole-number columns that a sequence may fill. */
const MARKS = `
  SELECT c.oid::text, (SELECT oid::text FROM pg_catalog.pg_database WHERE datname = current_database()),
    hashtextextended(concat(c.relfilenode, a.columns), 0)::text, c.relkind::text, c.relhassubclass::int, a.numbered::text
  FROM pg_catalog.pg_class c, LATERAL (
    SELECT string_agg(concat(attnum, attname,
        ARRAY(SELECT enumlabel FROM pg_catalog.pg_enum WHERE enumtypid = atttypid ORDER BY oid)), '' ORDER BY attnum) AS columns,
      json_agg(attname) FILTER (WHERE atttypid IN (20, 21, 23) AND (atthasdef OR attidentity <> '')) AS numbered
    FROM pg_catalog.pg_attribute WHERE attrelid = c.oid AND attnum > 0 AND NOT attisdropped) a`;

/** With the views that it reads. A new version of the server may spell them differently, so it is named too. */
const definitionOf = (oid: string): string => `
  WITH RECURSIVE views(oid) AS (
    SELECT ${oid}::oid
    UNION
    SELECT d.refobjid FROM views v JOIN pg_catalog.pg_rewrite r ON r.ev_class = v.oid
    JOIN pg_catalog.pg_depend d ON d.objid = r.oid AND d.classid = 'pg_rewrite'::regclass AND d.refclassid = 'pg_class'::regclass)
  SELECT (current_setting('server_version_num')::int / 10000) || ' ' || sum(hashtext(pg_get_viewdef(oid))) FROM views`;

/** A partition that was made as one got its row type in the same transaction. */
const attachedTo = (oid: string): string => `
  WITH RECURSIVE heirs(oid, attached_by) AS (
    SELECT inhrelid, xmin::text FROM pg_catalog.pg_inherits WHERE inhparent = ${oid}
    UNION
    SELECT i.inhrelid, i.xmin::text FROM heirs h JOIN pg_catalog.pg_inherits i ON i.inhparent = h.oid)
  SELECT h.oid::regclass::text FROM heirs h JOIN pg_catalog.pg_class c USING (oid) JOIN pg_catalog.pg_type t ON t.oid = c.reltype
  WHERE t.xmin::text <> h.attached_by ORDER BY 1`;

const sequenceOf = (oid: string, column: string): string => `
  SELECT CASE WHEN has_sequence_privilege(s, 'SELECT, USAGE') THEN pg_sequence_last_value(s) END
  FROM CAST(pg_get_serial_sequence(${oid}::regclass::text, ${column}) AS regclass) s`;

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
    const [row] = await db.select(
      `${MARKS} WHERE c.oid = to_regclass(${text(qualified(db.dialect, table))})`,
    );
    if (!row) return undefined;
    const [oid, database, layout, kind, hasHeirs, defaulted] = row;
    const values = async (query: string): Promise<string[]> =>
      (await db.select(query)).flatMap(([cell]) => cell ?? []);
    const hasDefault = (JSON.parse(defaulted ?? '[]') as string[]).includes(column);
    return {
      identity: `${database}/${oid}`,
      layout: layout!,
      definition: kind === 'v' || kind === 'm' ? (await values(definitionOf(oid!)))[0] : undefined,
      attached: hasHeirs === '1' ? await values(attachedTo(oid!)) : undefined,
      sequence: hasDefault ? (await values(sequenceOf(oid!, text(column))))[0] : undefined,
    };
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
