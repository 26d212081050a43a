import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from '../../config/model.ts';
import { isTransient } from '../../data/errors.ts';
import { activityOf, type OpenTransaction, type Transactions } from '../../databases/activity.ts';
import type { Database, SourceClock } from '../../databases/database.ts';
import type { Setting } from '../job.ts';

/** What was open just after the source's clock showed `clock`. Unset if that cannot be told. */
export interface Sighting {
  clock: SourceClock;
  transactions?: Transactions;
}

/** Datasets share an answer for this long, so that hundreds of them do not each list the server's locks. */
const SHARED_MS = 2000;
const WAIT_MS = 2000;
const POLL_MS = 120;

interface Memory {
  askedAt: number;
  sighting: Promise<Sighting>;
  /** The transactions that this run has waited for in vain. */
  lasting: Set<string>;
}

const memories = new WeakMap<object, Map<Connection, Memory>>();

/** With `fresh`, the answer is from after this call. */
export async function sightTransactions(
  { connections }: Pick<Setting, 'connections'>,
  connection: Connection,
  db: Database,
  { clock, fresh }: { clock: SourceClock; fresh: boolean },
): Promise<Sighting> {
  const byConnection = memories.get(connections) ?? new Map<Connection, Memory>();
  memories.set(connections, byConnection);
  const last = byConnection.get(connection);
  if (last && !fresh && performance.now() - last.askedAt < SHARED_MS) {
    // The session that asked may have failed for reasons of its own.
    const shared = await last.sighting.catch(() => undefined);
    if (shared) return shared;
  }
  const sighting = openTransactions(db).then((transactions) => ({ clock, transactions }));
  byConnection.set(connection, { askedAt: performance.now(), sighting, lasting: last?.lasting ?? new Set() });
  return sighting;
}

export function openTransactions(db: Database): Promise<Transactions | undefined> {
  return ifAllowed(activityOf(db.dialect.engine).transactions?.(db));
}

/** Gives a few seconds to these, which `sightTransactions` has listed, and returns those that are still open. */
export async function outlasting(
  { connections, run }: Pick<Setting, 'connections' | 'run'>,
  connection: Connection,
  db: Database,
  watched: OpenTransaction[],
): Promise<OpenTransaction[]> {
  const { lasting } = memories.get(connections)!.get(connection)!;
  const mayEnd = ({ id, ageSeconds = 0 }: OpenTransaction): boolean => !lasting.has(id) && ageSeconds < 60;
  let open = watched;
  for (const end = performance.now() + WAIT_MS; run && open.some(mayEnd) && performance.now() < end;) {
    await sleep(POLL_MS, undefined, { signal: run.signal });
    const now = await openTransactions(db);
    if (now) open = [...open.filter(({ id }) => isOpen(now, id)), ...renamed(now, open)];
  }
  for (const { id } of open) lasting.add(id);
  return open;
}

export function isOpen(transactions: Transactions, id: string): boolean {
  return transactions.isOpen?.(id) ?? transactions.open.some((each) => each.id === id);
}

/** Those that may be one of the known ones under a new id. */
export function renamed({ open }: Transactions, known: { id: string }[]): OpenTransaction[] {
  return open.filter(({ id, isRenamed }) => isRenamed && !known.some((each) => each.id === id));
}

/** For a question that the account or the server may refuse, and that the agent can do without. */
export async function ifAllowed<T>(answer: Promise<T> | undefined): Promise<T | undefined> {
  try {
    return await answer;
  } catch (error) {
    if (isTransient(error)) throw error;
    return undefined;
  }
}
