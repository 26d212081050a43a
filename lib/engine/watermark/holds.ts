import { SECONDS_A_DAY } from '../../data/moment.ts';
import type { OpenTransaction, Transactions } from '../../databases/activity.ts';
import type { Hold, Starts } from '../../state/records.ts';
import { isOpen, renamed } from './transactions.ts';

const MOST_HOLDS = 20;

export interface HoldChange {
  /** To be kept for the next read. */
  holds: Hold[];
  /** Those of which a transaction has ended, whose rows this read must fetch. */
  ended: Hold[];
}

/**
 * A transaction that a read finds open for the first time began after the read before it, so its rows lie
 * above this read's start. Nobody sees them while it is open, so no read goes back until it has ended.
 */
export function advanceHolds(
  before: Hold[],
  transactions: Transactions | undefined,
  read: { from: Starts; readAt: number; now: number },
): HoldChange {
  // They may have ended or not. An account that has lost its right must not read them again for ever.
  if (!transactions)
    return { holds: before.filter(({ readAt }) => readAt > read.readAt - SECONDS_A_DAY), ended: before };
  const known = before.flatMap((hold) => hold.transactions.map((id) => ({ id })));
  const heirs = renamed(transactions, known).map(({ id }) => id);
  const ended = before.filter((hold) => hold.transactions.some((id) => !isOpen(transactions, id)));
  const holds = before.flatMap((hold) => {
    const left = hold.transactions.filter((id) => isOpen(transactions, id));
    const ids = ended.includes(hold) ? [...left, ...heirs] : left;
    const label = transactions.open.find(({ id }) => id === ids[0])?.label ?? hold.label;
    return ids.length > 0 ? [{ ...hold, transactions: ids, label }] : [];
  });

  const fresh = transactions.open
    .filter(({ id }) => !holds.some((hold) => hold.transactions.includes(id)))
    .toSorted((a, b) => ageOf(b) - ageOf(a));
  if (fresh.length === 0) return { holds, ended };
  const ids = fresh.map(({ id }) => id);
  // An earlier hold starts lower, so joining it loses nothing.
  if (holds.length >= MOST_HOLDS) holds.at(-1)!.transactions = [...holds.at(-1)!.transactions, ...ids];
  else {
    const since = new Date(read.now - ageOf(fresh[0]!) * 1000).toISOString();
    holds.push({ transactions: ids, label: fresh[0]!.label, since, from: read.from, readAt: read.readAt });
  }
  return { holds, ended };
}

function ageOf({ ageSeconds = 0 }: OpenTransaction): number {
  return ageSeconds;
}
