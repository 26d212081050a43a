import type { QuerySource } from '../../config/model.ts';
import { commandText } from '../command-text.ts';
import type { Delivery } from '../delivery.ts';
import type { Job } from '../job.ts';
import { extractFor } from '../query-run.ts';
import { withSource } from '../reading.ts';
import type { TableVerdict } from './verify-table.ts';

/** A table that has had no complete load passes only while there is nothing to load. Undefined: compare it. */
export async function verifyUnloaded(
  job: Job,
  source: QuerySource,
  delivery: Delivery,
): Promise<TableVerdict | undefined> {
  const noKeys = { keyColumns: [], keys: [] };
  if (!(await hasRows(job, source, delivery))) {
    // It may have rows from before a reset.
    if (await delivery.target.columns?.()) return undefined;
    return { status: 'skipped', message: 'It has not been loaded, and its source is empty.', ...noKeys };
  }
  const run = commandText('run', job.scenario.name);
  const message = `The source has rows, but no load of them has been completed. ${run} loads them, or tells why it cannot.`;
  return { status: 'failed', message, ...noKeys };
}

function hasRows(job: Job, source: QuerySource, delivery: Delivery): Promise<boolean> {
  return withSource(job, source, async (db) => {
    const { sql, shape } = await extractFor(job, db, source, 'full', delivery);
    try {
      for await (const { rowCount } of db.read(sql, shape.columns)) if (rowCount > 0) return true;
      return false;
    } finally {
      // A session whose read did not end is not used again.
      await job.connections.drop(db);
    }
  });
}
