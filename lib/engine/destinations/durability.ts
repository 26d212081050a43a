import type { DatabaseDestination, Dataset } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import type { Table } from '../../databases/database.ts';
import { displayName } from '../../databases/dialect.ts';
import { runsFullEveryTime } from '../query-choice.ts';

/** Throws if the table's rows and their receipt could part. */
export function refuseUnsafeTable(
  table: Table | undefined,
  dataset: Dataset,
  destination: DatabaseDestination,
): void {
  refuseNoRollback(table, destination);
  refuseUnlogged(table, dataset, destination);
}

/** A load that failed halfway would leave its rows, and the next would repeat them. */
function refuseNoRollback(table: Table | undefined, { name, receipts }: DatabaseDestination): void {
  if (table?.withoutTransactions === undefined || !receipts) return;
  throw terminal(
    `The table ${displayName(table.name)} is ${table.withoutTransactions}, which has no transactions: a load that ` +
      'fails would leave its rows behind, and the next would repeat them. Convert it to a storage engine that has ' +
      `them, or accept that with destination.${name}.receipts=false.`,
  );
}

/** The receipt would outlast the rows. That does no harm where each run reads all of them again. */
function refuseUnlogged(table: Table | undefined, dataset: Dataset, destination: DatabaseDestination): void {
  if (!table?.unlogged || !destination.receipts) return;
  if (dataset.source.kind === 'query' && runsFullEveryTime(dataset)) return;
  throw terminal(
    `${displayName(table.name)} is UNLOGGED, or has such a partition, so a crash of the server would empty it of rows ` +
      `that count as delivered. Use ALTER TABLE … SET LOGGED, or accept that with destination.${destination.name}.receipts=false.`,
  );
}
