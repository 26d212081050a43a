import type { FileSource } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import { displayName } from '../../databases/dialect.ts';
import { applyEdit } from '../../state/position-edit.ts';
import { commandText, datasetKey, resetCommand } from '../command-text.ts';
import type { Delivery } from '../delivery.ts';
import { ReceiptRow } from '../destinations/receipts.ts';
import { hasRows } from '../destinations/row-count.ts';
import type { Job } from '../job.ts';
import { withTable } from './table.ts';

export interface Supply {
  /** The source can give again all that was loaded. */
  isWhole: boolean;
  /** There is something to load, which makes a look at the receipt worth its write. */
  hasNews: boolean;
}

interface Loss {
  /** What has become of the table, as a sentence without its end. */
  what: string;
  isFilled: boolean;
}

/**
 * Notices a table that lacks what was loaded into it. Starts the position anew, and gives true, if loading the source
 * again mends that. Stops if it would not.
 */
export async function restartIfLost(
  job: Job,
  delivery: Delivery,
  { isWhole, hasNews }: Supply,
): Promise<boolean> {
  const { dataset, run } = job;
  const { checkpoint, destination } = delivery;
  const addsRows = dataset.action !== 'update' && dataset.action !== 'delete';
  if (!checkpoint.value.loaded || !addsRows || !dataset.reconcile || run.record.options.full) return false;
  const loss = await findLoss(job, delivery, hasNews);
  if (!loss) return false;

  const needsNoPast = dataset.action === 'replace';
  const wouldDouble = dataset.action === 'insert' && loss.isFilled;
  if (!needsNoPast && (!isWhole || wouldDouble)) {
    throw terminal(
      `${loss.what}, so it may lack rows that were loaded before. ${adviceFor(job, delivery, isWhole, loss)}`,
    );
  }
  job.notify('warning', `${loss.what}, so its source is loaded again.`, destination.name);
  const fresh = applyEdit(checkpoint.current, { dataset: dataset.name, loaded: false });
  await checkpoint.save({ ...fresh, receipt: undefined });
  return true;
}

/** Call it after a run's loads. A table that the hooks or an empty file have left with no rows is not lost. */
export async function noteRows(job: Job, { checkpoint, destination }: Delivery): Promise<void> {
  const tableHadRows = await withTable(job, destination, async (db, keeper) => {
    const table = await keeper.find();
    return table !== undefined && (await hasRows(db, table.name));
  });
  if (tableHadRows !== checkpoint.value.tableHadRows)
    await checkpoint.save({ value: { ...checkpoint.value, tableHadRows } });
}

function findLoss(
  job: Job,
  { checkpoint, destination }: Delivery,
  hasNews: boolean,
): Promise<Loss | undefined> | undefined {
  const { receipt } = checkpoint.current;
  const { tableHadRows = receipt !== undefined && job.dataset.afterSql.length === 0 } = checkpoint.value;
  const checksReceipt =
    hasNews && receipt !== undefined && destination.kind === 'database' && destination.receipts;
  if (!tableHadRows && !checksReceipt) return undefined;
  return withTable(job, destination, async (db, keeper) => {
    const name = displayName(keeper.name);
    const table = await keeper.find();
    const isFilled = table !== undefined && (await hasRows(db, table.name));
    if (tableHadRows && !isFilled) return { what: `${name} is ${table ? 'empty' : 'missing'}`, isFilled };
    if (!checksReceipt) return undefined;
    const last = await new ReceiptRow(db, job, keeper.schemaBeside(table), checkpoint.key).lastLoad();
    if (last === receipt) return undefined;
    return {
      what: `The database of ${name} is another one, or it or the agent's state was restored from a backup`,
      isFilled,
    };
  });
}

function adviceFor(job: Job, { destination }: Delivery, isWhole: boolean, { isFilled }: Loss): string {
  const { scenario, dataset } = job;
  const reset = resetCommand(job, destination.name);
  const { api, action } = dataset.source as FileSource;
  if (isWhole) {
    const value = api ? 'VALUE' : 'seen';
    const set = commandText(
      'state',
      'set',
      scenario.name,
      dataset.name,
      value,
      '--destination',
      destination.name,
    );
    return `Empty the table, and the next run loads them all. If it has them, use ${set}.`;
  }
  const drained = isFilled
    ? ''
    : ` If another program takes the rows away, set ${datasetKey(scenario.name, dataset.name, 'reconcile')}=false.`;
  const cause = api
    ? 'Earlier answers cannot be asked for again. Use'
    : `Their files ${action === 'move' ? 'were moved' : 'have left the source'}. Put back those that it lacks, and use`;
  return `${cause} ${reset}, which goes on with what the source has.${drained}`;
}
