import type { DatabaseDestination } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import type { Database, Table } from '../../databases/database.ts';
import { displayName, qualified } from '../../databases/dialect.ts';
import { rowCount } from '../../databases/sql.ts';
import type { Position } from '../../state/records.ts';
import { reloadAdvice, resetCommand, setCommand } from '../command-text.ts';
import type { Setting } from '../job.ts';
import { appendsAllAgain, runsFullEveryTime } from '../query-choice.ts';
import type { Tracked } from '../tracked.ts';
import { ReceiptRow } from './receipts.ts';
import type { TableKeeper } from './table-keeper.ts';

export interface TableAt {
  destination: DatabaseDestination;
  keeper: TableKeeper;
  /** Undefined if it does not exist. */
  table: Table | undefined;
}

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
  const [counted] = await db.select(
    `SELECT ${rowCount(db.dialect)} FROM ${qualified(db.dialect, table.name)}`,
  );
  if (Number(counted![0]) === 0) return;
  throw terminal(
    `This agent has loaded ${displayName(table.name)} before, but its state has no record of that, so the rows ` +
      'would be appended twice. Put the state back (the `data` folder of a local agent), give the watermark that ' +
      `the table has with ${setCommand(setting, destination.name)}, or empty the table. To append them all the same, use ${resetCommand(setting, destination.name)}.`,
  );
}
