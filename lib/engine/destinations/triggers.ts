import { AgentError } from '../../data/errors.ts';
import { readTriggers } from '../../databases/catalog/foreign-keys.ts';
import { displayName, type StagedChange } from '../../databases/dialect.ts';
import { differIn, KeyedTable } from './keyed-table.ts';
import { targetColumns, type Mapping } from './table-mapping.ts';
import type { TableSession } from './table-session.ts';

/** A trigger has given a loaded row other values. */
export class AlteredRows extends AgentError {}

/** Call it once a change is applied. Only a table that is meant as a copy is held to the source's values. */
export async function refuseAlteredRows(
  { db, setting }: TableSession,
  mapping: Mapping,
  change: StagedChange,
): Promise<void> {
  const { action, source } = setting.dataset;
  if (action !== 'replace' && (source.kind !== 'query' || source.table === undefined)) return;
  const triggers = await readTriggers(db, mapping.table);
  if (triggers.length === 0) return;
  const table = new KeyedTable(db, mapping);
  // A key may be staged in several versions, of which one has won.
  const isAltered = `MIN(CASE WHEN ${differIn(db.dialect, targetColumns(mapping))} THEN 1 ELSE 0 END) = 1`;
  const altered = await table.keysIn(
    `${table.joined(change.staging)} GROUP BY ${table.keyList('t')} HAVING ${isAltered}`,
  );
  if (altered.size === 0) return;
  throw new AlteredRows(
    'terminal',
    `A trigger of ${displayName(table.name)} (${triggers.join(', ')}) changes rows as they are loaded, so the copy ` +
      'would differ from its source. Drop or disable it at the destination, or leave the columns that it sets out with mask.',
  );
}
