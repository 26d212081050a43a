/**
 * To a snapshot from before a TRUNCATE, a rewriting ALTER or a swap of tables, the table looks empty. COPY and
 * DECLARE take their snapshot and only then wait for their locks, so a read must hold those beforehand.
 */
import type { Batches } from '../../data/batch.ts';
import { transient } from '../../data/errors.ts';
import { qualified, type TableName } from '../dialect.ts';
import { postgresDialect, quoteText } from './dialect.ts';
import { BEGIN, type Session } from './session.ts';

const FIRST_USER_OID = 16384;

/** A session counts as idle while its rows wait for a slow destination. */
export const ALLOW_IDLING = 'SET LOCAL idle_in_transaction_session_timeout = 0';

/** Planning locks all that the query reads, views' tables and partitions too, until the transaction ends. */
export function lockingStatements(query: string, inTransaction: boolean): string[] {
  const plan = `EXPLAIN (COSTS OFF)\n${query}\n`;
  // At a stricter level, planning would itself fix the snapshot.
  return inTransaction ? [plan] : ['SET TRANSACTION ISOLATION LEVEL READ COMMITTED', plan];
}

/** True where a function may read a table on its caller's snapshot, and this user can see which one it was. */
export const FUNCTIONS_READ = `(has_table_privilege('pg_catalog.pg_locks', 'SELECT')
  AND has_function_privilege('pg_catalog.pg_lock_status()', 'EXECUTE')
  AND EXISTS (SELECT FROM pg_catalog.pg_proc p JOIN pg_catalog.pg_language l ON l.oid = p.prolang
    WHERE p.oid >= ${FIRST_USER_OID} AND p.provolatile <> 'v' AND l.lanname NOT IN ('c', 'internal')))`;

/**
 * Planning does not lock what a function reads. This cursor has a snapshot from before the read but runs after it, so
 * it gives the tables that the read has locked and whose files have been replaced since.
 */
const REWRITTEN = `DECLARE agent_rewritten CURSOR FOR
  SELECT l.relation::regclass FROM pg_catalog.pg_locks l
  WHERE l.pid = pg_backend_pid() AND l.relation >= ${FIRST_USER_OID}
  GROUP BY l.relation HAVING bool_and(l.mode = 'AccessShareLock') AND pg_relation_filenode(l.relation)
    IS DISTINCT FROM (SELECT nullif(relfilenode, 0) FROM pg_catalog.pg_class WHERE oid = l.relation)`;

export interface ReadOptions {
  binary?: boolean;
  /** The value of `FUNCTIONS_READ`. */
  functionsRead?: boolean;
}

/** Statements that are sent together share a transaction and a round trip. */
export function copyQuery(session: Session, query: string, { binary, functionsRead }: ReadOptions): Batches {
  const locking = lockingStatements(query, session.inTransaction);
  const copy = `COPY (\n${query}\n) TO STDOUT${binary ? ' (FORMAT binary)' : ''}`;
  if (!functionsRead) return session.copyOut([...locking, copy].join('; '));
  const statements = [...locking, REWRITTEN, copy, 'FETCH agent_rewritten', 'CLOSE agent_rewritten'];
  return session.copyOut(statements.join('; '), ({ rows: [row] }) => {
    if (row) throw transient(`${row[0]} was reloaded while a function of the query was reading it.`);
  });
}

export async function* inTransaction(session: Session, reads: Batches, steady?: TableName): Batches {
  if (steady) return yield* onOneSnapshot(session, reads, qualified(postgresDialect, steady));
  await session.query(`${BEGIN}; ${ALLOW_IDLING}`);
  yield* reads;
  await session.query('COMMIT');
}

/** Only LOCK can come before such a snapshot. It does not keep the table's schema from being renamed. */
async function* onOneSnapshot(session: Session, reads: Batches, table: string): Batches {
  const identify = `SELECT to_regclass(${quoteText(table)})::oid`;
  const before = await session.query(identify);
  await session.query(
    `BEGIN ISOLATION LEVEL REPEATABLE READ; LOCK ${table} IN ACCESS SHARE MODE; ${ALLOW_IDLING}`,
  );
  yield* reads;
  const after = await session.query(`${identify}; COMMIT`);
  if (after.rows[0]![0] !== before.rows[0]![0])
    throw transient(`Another table took the name ${table} while it was being read.`);
}
