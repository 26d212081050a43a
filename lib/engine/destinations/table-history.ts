import { movesFiles } from '../../config/datasets.ts';
import { terminal } from '../../data/errors.ts';
import { plural } from '../../data/wording.ts';
import type { Database } from '../../databases/database.ts';
import { displayName } from '../../databases/dialect.ts';
import type { Checkpoint, Position } from '../../state/records.ts';
import { reloadAdvice, resetCommand, setCommand } from '../command-text.ts';
import type { Setting } from '../job.ts';
import { appendsAllAgain, runsFullEveryTime } from '../query-choice.ts';
import { tableMismatch, type TableAt } from '../reconcile/table-check.ts';
import type { Tracked } from '../tracked.ts';
import { ReceiptRow } from './receipts.ts';
import { rowsIn } from './row-count.ts';
import type { Mapping } from './table-mapping.ts';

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
  if ((await rowsIn(db, table.name)) === 0) return;
  throw terminal(
    `This agent has loaded ${displayName(table.name)} before, but its state has no record of that, so the rows ` +
      'would be appended twice. Put the state back (the `data` folder of a local agent), give the watermark that ' +
      `the table has with ${setCommand(setting, destination.name)}, or empty the table. To append them all the same, use ${resetCommand(setting, destination.name)}.`,
  );
}

/** A merge keeps one row for each key, so keys that do not identify a row leave a table shorter than its first load. */
export async function checkFirstMerge(
  db: Database,
  setting: Setting,
  destination: string,
  { mapping, rowsLoaded, isNew }: { mapping: Mapping; rowsLoaded: number; isNew: boolean },
): Promise<void> {
  const { dataset } = setting;
  if (dataset.action !== 'merge' || !mapping.sequence) return;
  const kept = await rowsIn(db, mapping.table);
  if (kept >= rowsLoaded) return;
  // A moved file is gone, so the table may hold all that is left of it.
  const steps = movesFiles(dataset)
    ? ''
    : `${isNew ? ', drop the table,' : ''} and use ${resetCommand(setting, destination)}`;
  const message =
    `${displayName(mapping.table)} got ${plural(kept, 'row')} from ${plural(rowsLoaded, 'row')}, because a merge ` +
    `keeps one for each ${mapping.keys.join(', ')}. If that does not identify a row, correct keys${steps}.`;
  setting.notify('warning', message, destination);
}
