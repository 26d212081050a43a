import { randomUUID } from 'node:crypto';
import type { Dataset } from '../../config/model.ts';
import { appendColumns, selectColumns } from '../../data/batch-columns.ts';
import type { Batches, RowBatch } from '../../data/batch.ts';
import type { Shape } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { count } from '../../data/wording.ts';
import { displayName } from '../../databases/dialect.ts';
import { DELETED_AT, instantOf, marksDeletes, stamping } from '../destinations/shaping.ts';
import type { TableKeeper } from '../destinations/table-keeper.ts';
import {
  createStaging,
  mapColumns,
  stagedChange,
  targetColumns,
  type Mapping,
} from '../destinations/table-mapping.ts';
import { fillTable } from '../destinations/table-rows.ts';
import { nowOf, type Job } from '../job.ts';
import { voidRejects } from '../rejects/file.ts';
import type { RowSpool } from '../row-spool.ts';
import type { Pairing, Sides } from './sides.ts';

/** Rows of the two sides' columns, by what is to happen to their keys. */
export interface Mending {
  /** Gone from the source: deleted, or marked so. */
  gone?: RowSpool;
  /** Marked as deleted, but in the source again. */
  back?: RowSpool;
  /** In the table more than once: deleted, before `wrong` puts one back. */
  doubled?: RowSpool;
  /** Merged in. */
  wrong?: RowSpool;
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

/** Applies all of it in one transaction. Doing so twice changes nothing, so it needs no receipt. */
export async function mend(
  job: Job,
  pairing: Pairing,
  keeper: TableKeeper,
  sides: Sides,
  mending: Mending,
): Promise<void> {
  const { db, content } = pairing;
  const { dialect } = db;
  const watermarkColumn = sides.mapping.pairs.find(({ from }) => from.name === content.watermarkColumn)?.to
    .name;
  const loads: { dataset: Dataset; mapping: Mapping; rows: Batches }[] = [];
  let { table } = pairing;
  for (const { action, shape, rows } of changesFor(job, pairing, sides, mending)) {
    const dataset: Dataset = { ...job.dataset, action, keys: sides.mapping.keys };
    const changed = { shape, engine: dialect.engine, watermarkColumn, tokens: {} };
    table = await keeper.evolve(table, changed);
    const mapping = mapColumns(dialect, dataset, changed, table);
    if (action === 'update' && mapping.pairs.length === mapping.keys.length) {
      throw terminal(
        `deletes=soft needs the column ${DELETED_AT.name} in ${displayName(table.name)}. Add it there.`,
      );
    }
    loads.push({ dataset, mapping, rows });
  }
  if (loads.length === 0) return;

  // A temporary table that was committed outlasts a crash of the server.
  const stagesInside = dialect.transactionalDdl;
  const statements: string[] = [];
  const dropsAfterCommit: string[] = [];
  if (stagesInside) await db.begin();
  for (const { dataset, mapping, rows } of loads) {
    const staging = await createStaging(db, mapping);
    await fillTable(db, rows, { into: staging, mapping, adjusted: () => {} });
    statements.push(...dialect.applyStaged(stagedChange(dataset, mapping, staging)));
    (stagesInside ? statements : dropsAfterCommit).push(dialect.dropTable(staging));
  }

  if (!stagesInside) await db.begin();
  if (dialect.lockTable) await db.execute(dialect.lockTable(table.name));
  for (const statement of statements) await db.execute(statement);
  // A process that has lost its lease may be looking at rows that its successor has loaded since.
  await job.run.proveLease();
  if (mending.isComplete) await voidRejects(job.run, job.dataset.name, pairing.destination.name);
  await db.commit();
  for (const drop of dropsAfterCommit) await db.execute(drop);
}

function changesFor(
  job: Job,
  { dataset, destination }: Pairing,
  sides: Sides,
  { gone, back, doubled, wrong }: Mending,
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
    add(gone, 'update', shape, (batch) => appendColumns(keysOf(batch), () => [instantOf(time)]));
    add(back, 'update', shape, (batch) => appendColumns(keysOf(batch), () => [null]));
  } else add(gone, 'delete', { ...plain, columns: keyColumns }, keysOf);
  add(doubled, 'delete', { ...plain, columns: keyColumns }, keysOf);
  const stamped = stamping({ ...plain, columns }, dataset, destination, { loadId: randomUUID(), time });
  add(wrong, 'merge', stamped.shape, (batch) => stamped.apply(batch));
  return changes;
}
