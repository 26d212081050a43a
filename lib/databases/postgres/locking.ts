/**
 * To a snapshot from before a TRUNCATE, a rewriting ALTER or a swap of tables, the table looks empty. COPY and
 * DECLARE take their snapshot and only then wait for their locks, so a read must hold those beforehand.
 */
import type { Batches } from '../../data/batch.ts';
import { transient } from '../../data/errors.ts';
import { qualified, type TableName } from '../dialect.ts';
import { postgresDialect, quoteText } from './dialect.ts';
import { BEGIN, type Session } from './session.ts';

/** A session counts as idle while its rows wait for a slow destination. */
export const ALLOW_IDLING = 'SET LOCAL idle_in_transaction_session_timeout = 0';

/** Planning locks all that the query reads, views' tables and partitions too, until the transaction ends. */
export function lockingStatements(query: string, inTransaction: boolean): string[] {
  const plan = `EXPLAIN (COSTS OFF)\n${query}\n`;
  // At a stricter level, planning would itself fix the snapshot.
  return inTransaction ? [plan] : ['SET TRANSACTION ISOLATION LEVEL READ COMMITTED', plan];
}

/** Statements that are sent together share a transaction and a round trip. */
export function copyQuery(session: Session, query: string, { binary = false } = {}): Batches {
  const copy = `COPY (\n${query}\n) TO STDOUT${binary ? ' (FORMAT binary)' : ''}`;
  return session.copyOut([...lockingStatements(query, session.inTransaction), copy].join('; '));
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
