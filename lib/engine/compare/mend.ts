import { randomUUID } from 'node:crypto';
import type { Dataset } from '../../config/model.ts';
import { appendColumns, selectColumns } from '../../data/batch-columns.ts';
import type { Batches, RowBatch } from '../../data/batch.ts';
import type { Shape } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { count } from '../../data/wording.ts';
import { advanceSequences } from '../../databases/catalog/sequences.ts';
import { displayName, type StagedChange } from '../../databases/dialect.ts';
import { without } from '../destinations/keyed-table.ts';
import { noteMirrored, refuseOthersRows, refuseSharedTable } from '../destinations/ownership.ts';
import { DELETED_AT, instantOf, marksDeletes, stamping } from '../destinations/shaping.ts';
import type { TableKeeper } from '../destinations/table-keeper.ts';
import {
  isSourceKey,
  mapColumns,
  stagedChange,
  stagingColumns,
  targetColumns,
  type Mapping,
} from '../destinations/table-mapping.ts';
import { fillTable } from '../destinations/table-rows.ts';
import { TableSession } from '../destinations/table-session.ts';
import { refuseTies } from '../destinations/ties.ts';
import { loadMissingParents } from '../foreign-keys/parents.ts';
import { Removal } from '../foreign-keys/removal.ts';
import { nowOf, type Job } from '../job.ts';
import { Attempts } from '../rejects/attempts.ts';
import { voidRejects } from '../rejects/file.ts';
import type { RowSpool } from '../row-spool.ts';
import type { Pairing, Sides } from './sides.ts';

/** Rows of the two sides' columns, by what is to happen to their keys. */
export interface Mending {
  /** Gone from the source: deleted, or marked so. */
  gone?: RowSpool;
  /** In the table more than once: deleted, before `wrong` puts one back. */
  doubled?: RowSpool;
  /** Merged in. */
  wrong?: RowSpool;
  /** Rows that the source has and the table lacks. Default: `wrong`. */
  present?: RowSpool;
  /** If set, the brake judges `gone` against it. */
  tableRows?: number;
  /** If set, a row that the table refuses is left out, and this is called. */
  refused?: () => void;
  /** The table then has every row as the source does, so rejected ones stop waiting. */
  isComplete?: boolean;
}

/** In a small table, these are a large share without being a sign of a mistake. */
const FEW_ROWS = 10;

interface Change {
  action: 'delete' | 'update' | 'merge';
  shape: Shape;
  rows: Batches;
}

/** The refusal, if this is more of a table than the dataset allows to be deleted. */
export function brakeFor(
  { dataset, table, allowDeletes }: Pairing,
  gone: number,
  tableRows: number,
): string | undefined {
  if (allowDeletes || (gone <= FEW_ROWS && dataset.deletesMaxPercent > 0)) return undefined;
  if (gone * 100 <= tableRows * dataset.deletesMaxPercent) return undefined;
  return (
    `${count(gone)} of the ${count(tableRows)} rows of ${displayName(table.name)} are not in the source, which is ` +
    `more than deletes.max.percent=${dataset.deletesMaxPercent}. Nothing was deleted. If that is right, do it once with --allow-deletes.`
  );
}

/** Applies all of it in one transaction. Doing so twice changes nothing, so it needs no receipt. Gives the rows that are gone. */
export async function mend(
  job: Job,
  pairing: Pairing,
  keeper: TableKeeper,
  sides: Sides,
  mending: Mending,
): Promise<number> {
  const { db, content } = pairing;
  const { dialect } = db;
  const watermarkColumn = sides.mapping.pairs.find(({ from }) => from.name === content.watermarkColumn)?.to
    .name;
  const session = new TableSession(db, job, pairing.destination);
  const { gone, present } = mending;
  const marks = marksDeletes(pairing.dataset, pairing.destination);
  const loads: { dataset: Dataset; mapping: Mapping; rows: Batches }[] = [];
  const spared = new Set<string>();
  let { table } = pairing;
  for (const { action, shape, rows } of changesFor(job, pairing, sides, mending, spared)) {
    const dataset: Dataset = { ...job.dataset, action, keys: sides.mapping.keys };
    const changed = { shape, engine: dialect.engine, watermarkColumn, tokens: {} };
    table = await keeper.evolve(table, changed);
    const mapped = mapColumns(dialect, dataset, changed, table);
    // Only the source's own mapping knows if a key may repeat.
    const mapping = sides.mapping.sequence ? mapped : { ...mapped, sequence: undefined, newestBy: undefined };
    if (action === 'update' && mapping.pairs.length === mapping.keys.length) {
      throw terminal(
        `deletes=soft needs the column ${DELETED_AT.name} in ${displayName(table.name)}. Add it there.`,
      );
    }
    loads.push({ dataset, mapping, rows });
  }
  if (loads.length === 0 && !gone?.count) return 0;

  const removal = new Removal(session, table, sides.mapping);
  if (gone?.count) await removal.prepare();
  if (dialect.transactionalDdl) await db.begin();
  // A key that the table takes for one that the source has is only respelt.
  const sourceKeys = present ?? mending.wrong;
  if (gone?.count && sourceKeys?.count)
    for (const key of await removal.matching(keysIn(sourceKeys, sides))) spared.add(key);
  const changes: { mapping: Mapping; change: StagedChange }[] = [];
  for (const { dataset, mapping, rows } of loads) {
    const staging = await session.temporaryTable(stagingColumns(mapping));
    await fillTable(db, rows, { into: staging, mapping, adjusted: () => {} });
    if (dataset.action === 'merge' && mapping.sequence && !isSourceKey(sides.mapping))
      await refuseTies(session, mapping, staging);
    if (dataset.action === 'merge') await loadMissingParents(session, mapping, staging);
    changes.push({
      mapping,
      change: { ...stagedChange(dataset, mapping, staging), byTargetCollation: true },
    });
  }

  if (!dialect.transactionalDdl) await db.begin();
  await session.lock(table.name);
  let rowsGone = 0;
  for await (const batch of without(keysIn(gone, sides), spared)) rowsGone += batch.rowCount;
  const brake = mending.tableRows === undefined ? undefined : brakeFor(pairing, rowsGone, mending.tableRows);
  if (brake !== undefined) throw terminal(brake);
  if (rowsGone > 0 && !pairing.allowDeletes) refuseSharedTable(session, keeper.name, table.name);
  if (rowsGone > 0 && !marks) {
    await refuseOthersRows(job, pairing);
    await removal.remove(keysIn(gone, sides), spared);
  }
  for (const { mapping, change } of changes) {
    const attempts = new Attempts(session, mapping, true);
    const refusal = await attempts.applyWhole(change, removal.referred?.keys);
    if (refusal && !mending.refused) throw refusal;
    if (refusal) await attempts.applyInParts(change, change.staging, async () => mending.refused!());
    if (change.action === 'merge') await advanceSequences(db, table, change.columns);
  }
  await removal.finish();
  // A process that has lost its lease may be looking at rows that its successor has loaded since.
  await job.run.proveLease();
  if (mending.isComplete) await voidRejects(job.run, job.dataset.name, pairing.destination.name);
  await session.commit();
  if (mending.isComplete && !marks) await noteMirrored(job, pairing.destination.name);
  return rowsGone;
}

/** The keys of these rows, as often as they are asked for. */
function keysIn(rows: RowSpool | undefined, { keys }: Sides): Iterable<RowBatch> {
  return {
    *[Symbol.iterator]() {
      for (const batch of rows ?? []) yield selectColumns(batch, keys);
    },
  };
}

function changesFor(
  job: Job,
  { dataset, destination }: Pairing,
  sides: Sides,
  { gone, doubled, wrong }: Mending,
  spared: ReadonlySet<string>,
): Change[] {
  const columns = targetColumns(sides.mapping);
  const keyColumns = sides.keys.map((at) => columns[at]!);
  const keysOf = (batch: RowBatch): RowBatch => selectColumns(batch, sides.keys);
  const time = nowOf(job.host);
  const changes: Change[] = [];
  const add = (
    spool: RowSpool | undefined,
    action: Change['action'],
    shape: Shape,
    apply: (batch: RowBatch) => RowBatch,
  ): void => {
    if (!spool || spool.count === 0) return;
    const rows = (async function* () {
      for (const batch of spool) yield apply(batch);
    })();
    changes.push({ action, shape, rows });
  };
  const plain = { primaryKey: [], indexes: [] };

  if (marksDeletes(dataset, destination)) {
    const shape = { ...plain, columns: [...keyColumns, DELETED_AT] };
    const marked = async function* (): Batches {
      for await (const keys of without(keysIn(gone, sides), spared))
        yield appendColumns(keys, () => [instantOf(time)]);
    };
    if (gone?.count) changes.push({ action: 'update', shape, rows: marked() });
  }
  add(doubled, 'delete', { ...plain, columns: keyColumns }, keysOf);
  const stamped = stamping({ ...plain, columns }, dataset, destination, { loadId: randomUUID(), time });
  add(wrong, 'merge', stamped.shape, (batch) => stamped.apply(batch));
  return changes;
}
