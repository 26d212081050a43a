import type { Dataset, Destination } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import { ScratchFile } from '../../data/scratch-file.ts';
import type { ForeignKey } from '../../databases/catalog/foreign-keys.ts';
import { qualified } from '../../databases/dialect.ts';
import type { StoredRecord } from '../../state/store.ts';
import { brakeFor } from '../compare/mend.ts';
import { hasMovingFull, withPairing } from '../compare/pairing.ts';
import { loadAgain } from '../compare/returned.ts';
import { keysOnly } from '../compare/sides.ts';
import { Delivery } from '../delivery.ts';
import { databaseOf } from '../destinations/database-of.ts';
import { batchesOf, KeyedTable, without } from '../destinations/keyed-table.ts';
import { refuseOthersRows } from '../destinations/ownership.ts';
import { rowsIn } from '../destinations/row-count.ts';
import { TableKeeper } from '../destinations/table-keeper.ts';
import { mapColumns, type Mapping } from '../destinations/table-mapping.ts';
import { TableSession } from '../destinations/table-session.ts';
import { jobOf, type Job, type Run } from '../job.ts';
import { RowSpool } from '../row-spool.ts';
import { databaseId, destinationAt, writersAt } from './known.ts';
import { inStages } from './order.ts';
import { keysOf, sweepPostponed, type Postponed } from './postponed.ts';
import { refers, stillReferred } from './referrers.ts';
import { Removal } from './removal.ts';

/** What the run has done so far. */
export interface Outcomes {
  /** True if the run has brought this table up to date. */
  succeeded(dataset: string, destination: string): boolean;
  fail(job: Job, destination: string, error: unknown): Promise<void>;
}

/** Rows of one dataset's table. */
interface Rows {
  job: Job;
  destination: Destination;
  columns: string[];
  keys: Iterable<string>;
}

/** Deletes the rows that had to wait for the tables that refer to them, children first. */
export async function deletePostponed(
  run: Run,
  records: StoredRecord<Postponed>[],
  outcomes: Outcomes,
): Promise<void> {
  const waiting = run.scenario.datasets.filter(({ name }) => records.some(({ key }) => key[1] === name));
  const ordered = (await inStages(run, waiting)).flatMap(({ datasets }) => datasets);
  for (const dataset of ordered.toReversed()) {
    const job = jobOf(run, dataset);
    for (const destination of dataset.destinations) {
      const stored = records.find(({ key }) => key[1] === dataset.name && key[2] === destination.name);
      if (!stored || !outcomes.succeeded(dataset.name, destination.name)) continue;
      try {
        if (await isCurrent(new Delivery(job, destination), run, stored.value)) {
          const keys = await keysOf(run, stored.value);
          await remove({ job, destination, columns: stored.value.columns, keys }, outcomes, []);
        }
        await run.lease.remove(stored.key);
      } catch (error) {
        await outcomes.fail(job, destination.name, error);
      }
    }
  }
  await sweepPostponed(run);
}

async function isCurrent(delivery: Delivery, run: Run, { runId, receipt }: Postponed): Promise<boolean> {
  await delivery.open();
  return receipt === undefined ? runId === run.record.runId : receipt === delivery.checkpoint.current.receipt;
}

/**
 * A source that changes a row by a rule of its own, such as ON DELETE SET NULL, moves no watermark. So the rows
 * that still refer to these are asked for again before the run gives up. `above` are the tables that wait for this.
 */
function remove(rows: Rows, outcomes: Outcomes, above: Dataset[]): Promise<void> {
  const { job, destination, columns, keys } = rows;
  return withSession(job, destination, async (session) => {
    const { db } = session;
    const table = await new TableKeeper(db, job, destination.name).find();
    if (!table) return;
    const shape = { columns: table.columns, primaryKey: [], indexes: [] };
    const content = { shape, engine: db.dialect.engine };
    const mapping = mapColumns(db.dialect, { action: 'delete', keys: columns }, content, table);
    const attempt = async (left: Iterable<string>): Promise<Removal['referred']> => {
      const removal = new Removal(session, table, mapping);
      await removal.prepare();
      await db.begin();
      await session.lock(table.name);
      await removal.remove(batchesOf(left));
      await job.run.proveLease();
      await session.commit();
      return removal.referred;
    };

    const referred = await attempt(keys);
    if (!referred) return;
    if (above.filter((each) => each === job.dataset).length < 2) {
      for (const key of referred.by)
        await refresh(session, { mapping, keys: referred.keys, key }, outcomes, [...above, job.dataset]);
    }
    const [obstacle] = (await attempt(referred.keys))?.by ?? [];
    if (obstacle) throw stillReferred(session, obstacle);
  });
}

/** Makes the merged rows that refer to these keys what the source has now. */
async function refresh(
  session: TableSession,
  parent: { mapping: Mapping; keys: Set<string>; key: ForeignKey },
  outcomes: Outcomes,
  above: Dataset[],
): Promise<void> {
  const { db, setting, connection } = session;
  const id = databaseId(connection);
  for (const dataset of writersAt(setting.scenario.datasets, id, db.dialect)(parent.key.child)) {
    const { source, action, deletes } = dataset;
    const destination = destinationAt(dataset, id)!;
    const isComparable = source.kind === 'query' && source.full !== undefined && !hasMovingFull(source);
    if (!isComparable || action !== 'merge' || !outcomes.succeeded(dataset.name, destination.name)) continue;
    const job = jobOf(setting.run!, dataset);
    const delivery = new Delivery(job, destination);
    await delivery.open();
    const gone = await withPairing(job, source, delivery, async (pairing, keeper) => {
      const scratch = new ScratchFile();
      try {
        const { mapping } = keysOnly(pairing);
        const child = new KeyedTable(db, { ...mapping, keys: mapping.pairs.map(({ to }) => to.name) });
        const referring = new RowSpool(scratch);
        const table = new KeyedTable(db, parent.mapping);
        const staged = await session.stage(table.keyColumns, without(batchesOf(parent.keys)));
        const from = `${table.joined(staged)} JOIN ${qualified(db.dialect, child.name)} c ON ${refers(db.dialect, parent.key)}`;
        for await (const batch of db.read(`SELECT ${child.keyList('c')} FROM ${from}`, child.keyColumns))
          for (let row = 0; row < batch.rowCount; row++) referring.add(batch, row);
        await session.dropTemporaryTables();

        const { absent } = await loadAgain(job, pairing, keeper, referring);
        if (deletes?.mode !== 'hard' || absent.size === 0) return undefined;
        const refusal = brakeFor(pairing, absent.size, await rowsIn(db, child.name));
        if (refusal !== undefined) throw terminal(refusal);
        await refuseOthersRows(job, pairing);
        return { columns: child.keys, keys: absent };
      } finally {
        scratch.close();
      }
    });
    if (gone) await remove({ job, destination, ...gone }, outcomes, above);
  }
}

function withSession(
  job: Job,
  destination: Destination,
  work: (session: TableSession) => Promise<void>,
): Promise<void> {
  const warn = (message: string): void => job.notify('warning', message, destination.name);
  return job.connections.withDatabase(databaseOf(destination)!, { warn }, (db) =>
    work(new TableSession(db, job, destination)),
  );
}
