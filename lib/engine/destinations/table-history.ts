import type { DatabaseDestination } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import { plural } from '../../data/wording.ts';
import type { Database, Table } from '../../databases/database.ts';
import { displayName, qualified, type TableName } from '../../databases/dialect.ts';
import { rowCount } from '../../databases/sql.ts';
import type { Position } from '../../state/records.ts';
import { reloadAdvice, reloadSteps, resetCommand, setCommand } from '../command-text.ts';
import type { Setting } from '../job.ts';
import { appendsAllAgain, runsFullEveryTime } from '../query-choice.ts';
import type { Tracked } from '../tracked.ts';
import { ReceiptRow } from './receipts.ts';
import type { TableKeeper } from './table-keeper.ts';
import type { Mapping } from './table-mapping.ts';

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
  if ((await rowsIn(db, table.name)) === 0) return;
  throw terminal(
    `This agent has loaded ${displayName(table.name)} before, but its state has no record of that, so the rows ` +
      'would be appended twice. Put the state back (the `data` folder of a local agent), give the watermark that ' +
      `the table has with ${setCommand(setting, destination.name)}, or empty the table. To append them all the same, use ${resetCommand(setting, destination.name)}.`,
  );
}

/** A merge keeps one row for each key, so keys that do not identify a row show as a new table that is too short. */
export async function checkNewTable(
  db: Database,
  setting: Setting,
  destination: string,
  { mapping, rowsLoaded }: { mapping: Mapping; rowsLoaded: number },
): Promise<void> {
  if (setting.dataset.action !== 'merge' || !mapping.sequence) return;
  const kept = await rowsIn(db, mapping.table);
  if (kept >= rowsLoaded) return;
  const message =
    `${displayName(mapping.table)} got ${plural(kept, 'row')} from ${plural(rowsLoaded, 'row')}, because a merge ` +
    `keeps one for each ${mapping.keys.join(', ')}. If that does not identify a row, correct keys, drop the table`;
  setting.notify('warning', `${message}, and ${reloadSteps(setting, destination)}.`, destination);
}

async function rowsIn(db: Database, table: TableName): Promise<number> {
  const [counted] = await db.select(`SELECT ${rowCount(db.dialect)} FROM ${qualified(db.dialect, table)}`);
  return Number(counted![0]);
}
