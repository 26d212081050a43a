import type { DatabaseDestination, Destination } from '../../config/model.ts';
import type { Database } from '../../databases/database.ts';
import { newColumnNames } from '../../databases/names.ts';
import { keys, type Checkpoint, type Position } from '../../state/records.ts';
import { ReceiptRow, receiptMismatch } from '../destinations/receipts.ts';
import { warehouseOf } from '../destinations/staged-copy-files.ts';
import { TableKeeper } from '../destinations/table-keeper.ts';
import type { Setting } from '../job.ts';
import { ifAllowed } from '../watermark/transactions.ts';
import { folderMismatch } from './folder-check.ts';
import { isReconciled, type PositionMismatch } from './mismatch.ts';
import { expectedColumns, hasFilled, hasMoved, sharers, sourceEngine, tableMismatch } from './table-check.ts';

/** The table that the agent itself loads for a destination. */
export function tableDestination(destination: Destination): DatabaseDestination | undefined {
  if (destination.kind === 'database') return destination;
  const { snowflake } = destination;
  return snowflake?.sql === 'auto' ? warehouseOf({ ...destination, snowflake }) : undefined;
}

export function withTable<T>(
  setting: Setting,
  { name, connection }: DatabaseDestination,
  work: (db: Database, keeper: TableKeeper) => Promise<T>,
): Promise<T> {
  const warn = (message: string): void => setting.notify('warning', message, name);
  return setting.connections.withDatabase(connection, { warn }, (db) =>
    work(db, new TableKeeper(db, setting, name)),
  );
}

/** What a load would find wrong with its destination, without a load. It writes nothing there. */
export async function copyMismatch(
  setting: Setting,
  given: Destination,
  checkpoint: Checkpoint<Position>,
): Promise<PositionMismatch | undefined> {
  if (given.kind === 'files' && !given.snowflake) return folderMismatch(setting, given, checkpoint);
  const destination = tableDestination(given);
  if (!destination || !isReconciled(setting.dataset) || !hasFilled(destination, checkpoint)) return undefined;
  const key = keys.position(setting.dataset.name, destination.name);
  return withTable(setting, destination, async (db, keeper) => {
    // One query answers for nearly every table.
    if (
      destination.receipts &&
      sharers(setting, destination).length === 0 &&
      !hasMoved(setting, destination, checkpoint)
    ) {
      const columns = newColumnNames(
        db.dialect,
        expectedColumns(setting, destination, checkpoint),
        sourceEngine(setting),
      );
      const receipt = new ReceiptRow(db, setting, keeper.name.schema, key);
      if (await ifAllowed(receipt.namesLoadOf(keeper.name, columns, checkpoint.receipt!))) return undefined;
    }
    const table = await keeper.find();
    const mismatch = await tableMismatch(db, setting, { destination, keeper, table }, checkpoint);
    if (mismatch || !destination.receipts) return mismatch;
    return receiptMismatch(
      await new ReceiptRow(db, setting, keeper.schemaBeside(table), key).peek(),
      checkpoint,
    );
  });
}
