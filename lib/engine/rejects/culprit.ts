import { terminal, type AgentError } from '../../data/errors.ts';
import type { StagedChange } from '../../databases/dialect.ts';
import { keyText } from '../destinations/key-trail.ts';
import type { Mapping } from '../destinations/table-mapping.ts';
import type { TableSession } from '../destinations/table-session.ts';
import { Attempts } from './attempts.ts';

/** Applies staged rows, of which none may be set aside. If the table refuses one, the error gives its key. */
export async function applyOrNameCulprit(
  session: TableSession,
  mapping: Mapping,
  change: StagedChange,
): Promise<void> {
  const refusal = await new Attempts(session, mapping, true).applyWhole(change);
  if (refusal) throw await nameCulprit(session, mapping, change, refusal);
}

/** Gives the refusal with the key of its row, if that can be found. The search empties the staging table. */
export async function nameCulprit(
  session: TableSession,
  mapping: Mapping,
  change: StagedChange,
  refusal: AgentError,
): Promise<AgentError> {
  const { identity, pairs } = mapping;
  const attempts = new Attempts(session, mapping, true);
  if (identity.length === 0 || attempts.areSlow || !session.db.dialect.savepoint) return refusal;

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
  return named;
}
