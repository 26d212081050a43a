import { terminal } from '../../data/errors.ts';
import type { Database } from '../../databases/database.ts';
import { displayName } from '../../databases/dialect.ts';
import type { Checkpoint, Position } from '../../state/records.ts';
import { reloadAdvice, resetCommand, setCommand } from '../command-text.ts';
import type { Setting } from '../job.ts';
import { appendsAllAgain, runsFullEveryTime } from '../query-choice.ts';
import { tableMismatch, type TableAt } from '../reconcile/table-check.ts';
import type { Tracked } from '../tracked.ts';
import { ReceiptRow } from './receipts.ts';
import { hasRows } from './row-count.ts';

/** Notices, before a load, a table that the position does not describe: one that was dropped, or outlived the state. */
export async function checkHistory<T>(
  db: Database,
  setting: Setting,
  { destination, keeper, table }: TableAt,
  { key, current }: Tracked<T>,
): Promise<void> {
  const { dataset, run } = setting;
  if (runsFullEveryTime(dataset)) return;
  const { loaded } = current.value as Position;
  const mismatch = await tableMismatch(
    db,
    setting,
    { destination, keeper, table },
    current as Checkpoint<Position>,
  );
  if (mismatch) throw mismatch;
  if (!table) {
    if (!loaded || run?.record.options.full) return;
    const message = `${displayName(keeper.name)} is missing and is created, without the rows from before this load.`;
    return setting.notify(
      'warning',
      `${message} ${reloadAdvice(setting, destination.name)}`,
      destination.name,
    );
  }

  const hasPast = loaded || current.edited || current.receipt !== undefined;
  if (hasPast || !destination.receipts || !appendsAllAgain(dataset)) return;
  const receipt = new ReceiptRow(db, setting, keeper.schemaBeside(table), key);
  if (!(await receipt.hasLoad())) return;
  if (!(await hasRows(db, table.name))) return;
  throw terminal(
    `This agent has loaded ${displayName(table.name)} before, but its state has no record of that, so the rows ` +
      'would be appended twice. Put the state back (the `data` folder of a local agent), give the watermark that ' +
      `the table has with ${setCommand(setting, destination.name)}, or empty the table. To append them all the same, use ${resetCommand(setting, destination.name)}.`,
  );
}
