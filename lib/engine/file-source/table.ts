import type { Destination } from '../../config/model.ts';
import type { Database } from '../../databases/database.ts';
import { databaseOf } from '../destinations/database-of.ts';
import { TableKeeper } from '../destinations/table-keeper.ts';
import type { Job } from '../job.ts';
import { setsRowsAside } from '../rejects/unfit.ts';

/** Looks at the table that the agent loads for a destination. Gives undefined if there is none, as for files. */
export async function withTable<T>(
  job: Job,
  destination: Destination,
  look: (db: Database, keeper: TableKeeper) => Promise<T>,
): Promise<T | undefined> {
  const connection = databaseOf(destination);
  if (!connection || !setsRowsAside(destination)) return undefined;
  const warn = (message: string): void => job.notify('warning', message, destination.name);
  return job.connections.withDatabase(connection, { warn }, (db) =>
    look(db, new TableKeeper(db, job, destination.name)),
  );
}
