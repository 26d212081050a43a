/**
 * To a snapshot from before a TRUNCATE, a rewriting ALTER or a swap of tables, the table looks empty. COPY and
 * DECLARE take their snapshot and only then wait for their locks, so a read must hold those beforehand.
 */
import type { Batches } from '../../data/batch.ts';
import type { Session } from './session.ts';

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
