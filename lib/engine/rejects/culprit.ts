import { terminal } from '../../data/errors.ts';
import type { Database } from '../../databases/database.ts';
import type { StagedChange } from '../../databases/dialect.ts';
import { keyText } from '../destinations/key-trail.ts';
import type { Mapping } from '../destinations/table-mapping.ts';
import { Attempts } from './attempts.ts';

/** Applies staged rows, of which none may be set aside. If the table refuses one, the error gives its key. */
export async function applyOrNameCulprit(
  db: Database,
  mapping: Mapping,
  change: StagedChange,
): Promise<void> {
  const { identity, pairs } = mapping;
  const attempts = new Attempts(db, mapping, true);
  const refusal = await attempts.applyWhole(change);
  if (!refusal) return;
  if (identity.length === 0 || attempts.areSlow || !db.dialect.savepoint) throw refusal;

  let named = refusal;
  const search = attempts.applyInParts(change, change.staging, async (row, error) => {
    const cells = identity.map((pair) => row.cell(0, pairs.indexOf(pair)));
    const message = `Cannot load the row with ${keyText(identity, cells)}: ${error.message}`;
    // In parts, a row may fail for a reason that the whole did not have: a foreign key to a later row.
    if (error.message === refusal.message) named = terminal(message, { cause: error, aboutRow: true });
    throw named;
  });
  // However the search ends, the load has failed for the first reason.
  await search.catch(() => {});
  throw named;
}
