/** Finds the staged records that would write NULL over a value only because they lack its field. */
import { BatchBuilder } from '../../data/batch.ts';
import type { Cell, Column } from '../../data/columns.ts';
import { terminal, type AgentError } from '../../data/errors.ts';
import type { Database } from '../../databases/database.ts';
import { qualified, type Dialect, type TableName } from '../../databases/dialect.ts';
import { nameList, stagedParts } from '../../databases/sql.ts';
import { datasetKey } from '../command-text.ts';
import { keyText } from '../destinations/key-trail.ts';
import {
  keyIndexesOf,
  stagedChange,
  stagingColumns,
  type Mapping,
  type Pair,
} from '../destinations/table-mapping.ts';
import type { Job } from '../job.ts';
import { Segment } from '../rejects/segments.ts';
import type { FieldBitmap } from './field-bitmap.ts';

export interface StagedRecords {
  mapping: Mapping;
  staging: TableName;
  bitmap: FieldBitmap;
  /** The loaded columns that some records lack. */
  sparse: Pair[];
  /** The table's columns that all records lack, and that are therefore not loaded. */
  absent: Column[];
}

/** The newest record of a key, with what it lacks taken from older ones or the table. */
interface Completed {
  cells: Cell[];
  /** The first column that got a value in this way. */
  filled: string | undefined;
}

/** Under `keep`, stages each such record again with the values filled in, and that version wins. Otherwise it throws. */
export async function guardStoredValues(db: Database, job: Job, staged: StagedRecords): Promise<void> {
  const { mapping, staging, sparse, absent, bitmap } = staged;
  if (sparse.length + absent.length === 0) return;
  const kept = new Segment();
  const builder = new BatchBuilder();
  try {
    for await (const { cells, filled } of completedRecords(db, job, staged)) {
      if (filled === undefined) continue;
      if (job.dataset.missingFields === 'fail') throw refusal(job, mapping, cells, filled);
      const full = builder.add(cells.with(-1, `${Number(cells.at(-1)) + bitmap.rowCount}`));
      if (full) kept.add(full);
    }
    const rest = builder.flush();
    if (rest) kept.add(rest);
    if (kept.rows > 0) await db.load(staging, stagingColumns(mapping), kept.read());
  } finally {
    kept.close();
  }
}

async function* completedRecords(db: Database, job: Job, staged: StagedRecords): AsyncIterable<Completed> {
  const { mapping, sparse, absent, bitmap } = staged;
  const own = stagingColumns(mapping);
  const places = sparse.map((pair) => mapping.pairs.indexOf(pair));
  const { query, columns } = suspectsQuery(db.dialect, job, staged);
  let last: (Completed & { group: Cell | undefined }) | undefined;
  for await (const batch of db.read(query, columns)) {
    for (const row of batch.rows()) {
      const group = row.at(-1);
      const cells = row.slice(0, own.length);
      const stored = row.slice(own.length, -1);
      const older = last?.group === group ? last!.cells : undefined;
      if (last && !older) yield last;
      if (older && older.at(-1) === cells.at(-1)) throw repeatedKey(job, mapping, cells);
      let filled = absent.find((_, at) => stored[sparse.length + at] !== null)?.name;
      for (const [at, { from, to }] of sparse.entries()) {
        if (!bitmap.isMissing(Number(cells.at(-1)) - 1, from.name)) continue;
        const place = places[at]!;
        cells[place] = older ? older[place]! : stored[at]!;
        if (cells[place] !== null) filled ??= to.name;
      }
      last = { cells, filled, group };
    }
  }
  if (last) yield last;
}

/**
 * The staged rows that have NULL where the table has a value, or whose key repeats, oldest first within a key.
 * Each is followed by the table's values, and by a number that the rows of its key share.
 */
function suspectsQuery(
  dialect: Dialect,
  { dataset }: Job,
  { mapping, staging, sparse, absent }: StagedRecords,
): { query: string; columns: Column[] } {
  const quote = (name: string): string => dialect.quote(name);
  const { target, match } = stagedParts(dialect, stagedChange(dataset, mapping, staging));
  const own = stagingColumns(mapping);
  const ownNames = own.map(({ name }) => name);
  const sources = [...sparse.map(({ to }) => to), ...absent];
  const stored = sources.map((column, at) => ({ ...column, name: `_agent_stored_${at}`, nullable: true }));
  const group = { ...mapping.sequence!, name: '_agent_group' };
  const versions = quote('_agent_versions');
  const byKey = `OVER (PARTITION BY ${nameList(dialect, mapping.keys, 's')})`;
  const selected = [
    nameList(dialect, ownNames, 's'),
    ...sources.map(({ name }, at) => `t.${quote(name)} AS ${quote(stored[at]!.name)}`),
    `MIN(s.${quote(mapping.sequence!.name)}) ${byKey} AS ${quote(group.name)}`,
    `COUNT(*) ${byKey} AS ${versions}`,
  ];
  const join = dataset.action === 'merge' ? 'LEFT JOIN' : 'JOIN';
  const joined = `SELECT ${selected.join(', ')} FROM ${qualified(dialect, staging)} s ${join} ${target} t ON ${match}`;
  const suspects = stored.map(({ name }, at) => {
    const isStaged = at < sparse.length;
    return `${quote(name)} IS NOT NULL${isStaged ? ` AND ${quote(sources[at]!.name)} IS NULL` : ''}`;
  });
  const age = mapping.newestBy!.map(
    (name) => `CASE WHEN ${quote(name)} IS NULL THEN 0 ELSE 1 END, ${quote(name)}`,
  );
  const columns = [...own, ...stored, group];
  const names = columns.map(({ name }) => name);
  const query =
    `SELECT ${nameList(dialect, names)} FROM (${joined}) q WHERE ${versions} > 1 OR ${suspects.join(' OR ')} ` +
    `ORDER BY ${quote(group.name)}, ${age.join(', ')}`;
  return { query, columns };
}

function refusal(job: Job, mapping: Mapping, cells: Cell[], field: string): AgentError {
  return terminal(
    `The record with ${keyOf(mapping, cells)} lacks the field ${field}, for which that key already has a value. ` +
      `Set ${settingOf(job)}=keep to leave such values as they are, or ${settingOf(job)}=null to clear them.`,
  );
}

function repeatedKey(job: Job, mapping: Mapping, cells: Cell[]): AgentError {
  return terminal(
    `Some records lack fields, and the table has several rows with ${keyOf(mapping, cells)} to take them from. ` +
      `Choose keys that tell the rows apart, or set ${settingOf(job)}=null.`,
  );
}

function keyOf(mapping: Mapping, cells: Cell[]): string {
  const indexes = keyIndexesOf(mapping);
  return keyText(
    indexes.map((at) => mapping.pairs[at]!),
    indexes.map((at) => cells[at]!),
  );
}

function settingOf({ scenario, dataset }: Job): string {
  return datasetKey(scenario.name, dataset.name, 'missing.fields');
}
