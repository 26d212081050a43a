/** What the connectors do alike with a query's result. */
import type { Batches } from '../data/batch.ts';
import type { Cell } from '../data/columns.ts';
import { transient, type AgentError } from '../data/errors.ts';
import type { SourceClock } from './database.ts';
import { inUtc } from './time-text.ts';

/** A query is described and read in two steps, and its table can be altered in between. */
export function columnsChanged(): AgentError {
  return transient('The columns of the query changed just before it was read.');
}

export async function rowsOf(batches: Batches): Promise<Cell[][]> {
  const rows: Cell[][][] = [];
  for await (const batch of batches) rows.push(batch.rows());
  return rows.flat();
}

/** From the present time as a canonical time stamp with the database's own offset. */
export function clockAt(now: string): SourceClock {
  return { utc: inUtc(now), local: now.replace(/[+-]\d\d(:\d\d)?$/, '') };
}
