import type { QuerySource } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import { displayName } from '../../databases/dialect.ts';
import { findTokens } from '../../sql-text/tokens.ts';
import { resetCommand } from '../command-text.ts';
import type { Delivery } from '../delivery.ts';
import { databaseOf } from '../destinations/database-of.ts';
import { masking } from '../destinations/shaping.ts';
import { TableKeeper } from '../destinations/table-keeper.ts';
import type { Job } from '../job.ts';
import { extractFor } from '../query-run.ts';
import { contentOf, withSource } from '../reading.ts';
import type { Pairing } from './sides.ts';

/** With a token, a row that `full` does not give may still be at the source. */
export function hasMovingFull({ full = '', connection }: QuerySource): boolean {
  return findTokens(full, connection.engine).length > 0;
}

/** Opens both ends of a delivery whose destination has a table. */
export function withPairing<T>(
  job: Job,
  source: QuerySource,
  delivery: Delivery,
  work: (pairing: Pairing, keeper: TableKeeper) => Promise<T>,
): Promise<T> {
  const { dataset, connections } = job;
  const { destination } = delivery;
  const warn = (message: string): void => job.notify('warning', message, destination.name);
  return withSource(job, source, async (sourceDb) => {
    const extract = await extractFor(job, sourceDb, source, 'full', delivery);
    const content = { ...contentOf(extract, source), shape: masking(extract.shape, dataset.masks).shape };
    return connections.withDatabase(databaseOf(destination)!, { warn }, async (db) => {
      const keeper = new TableKeeper(db, job, destination.name);
      const table = await keeper.find();
      if (!table)
        throw terminal(
          `${displayName(keeper.name)} is gone. Load it again with ${resetCommand(job, destination.name)}.`,
        );
      const { allowDeletes } = job.run.record.options;
      const isEdited = delivery.checkpoint.current.edited;
      return work(
        { dataset, destination, source, sourceDb, extract, content, db, table, allowDeletes, isEdited },
        keeper,
      );
    });
  });
}
