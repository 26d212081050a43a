import { indexOfName, type Cell } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { qualified, type Dialect } from '../../databases/dialect.ts';
import { readRows, timeInOurName, type SourceFile } from '../../formats/read.ts';
import type { StoredFile } from '../../stores/store.ts';
import type { Delivery } from '../delivery.ts';
import { hasRow } from '../destinations/row-count.ts';
import { mapColumns, type Pair } from '../destinations/table-mapping.ts';
import type { Job } from '../job.ts';
import { readOptionsOf } from './rows.ts';
import { withTable } from './table.ts';

const KEYS_A_QUERY = 500;

/** Stops a load that is older than one whose file has gone, unless it touches no row of the table. */
export async function refuseOldOverNew(
  job: Job,
  delivery: Delivery,
  {
    first,
    file,
    latest,
    isCorrection,
  }: { first: StoredFile; file: SourceFile; latest: string; isCorrection: boolean },
): Promise<void> {
  if (job.dataset.action !== 'replace' && !(await sharesKey(job, delivery, file))) return;
  let step = isCorrection ? 'put a word in front of its name' : 'give it a new modified time';
  if (timeInOurName(first.name) !== undefined) step = 'take the time out of its name';
  throw terminal(
    `${first.name} is older than ${latest}, which has been loaded, and would put old values over new. ` +
      `Remove it, or ${step} to load it all the same.`,
  );
}

/** True also where that cannot be told. */
async function sharesKey(job: Job, { target, destination }: Delivery, file: SourceFile): Promise<boolean> {
  const { dataset, scenario } = job;
  const targetColumns = await target.columns?.();
  const hiddenColumns = dataset.masks.map(({ column }) => column);
  const options = { targetColumns, ...readOptionsOf(dataset), hiddenColumns, warn() {}, reject() {} };
  const rows = await readRows(file, scenario.format, options);
  const { columns, batches } = rows;
  const found = withTable(job, destination, async (db, keeper) => {
    const table = await keeper.find();
    if (!table) return false;
    const { pairs, keys } = mapColumns(
      db.dialect,
      dataset,
      { shape: { columns, primaryKey: [], indexes: [] } },
      table,
    );
    const keyPairs = pairs.filter(({ to }) => keys.includes(to.name));
    if (
      hiddenColumns.some(
        (name) =>
          indexOfName(
            keyPairs.map(({ from }) => from),
            name,
          ) >= 0,
      )
    )
      return true;
    const select = `SELECT 1 FROM ${qualified(db.dialect, table.name)} WHERE`;
    for await (const batch of batches) {
      const conditions = batch.rows().flatMap((row) => conditionOf(db.dialect, keyPairs, row) ?? []);
      while (conditions.length > 0)
        if (await hasRow(db, table.name, `${select} ${conditions.splice(0, KEYS_A_QUERY).join(' OR ')}`))
          return true;
    }
    return false;
  });
  return (await found.finally(() => rows.close())) ?? true;
}

function conditionOf(dialect: Dialect, keys: Pair[], row: Cell[]): string | undefined {
  if (keys.some(({ index }) => row[index] === null)) return undefined;
  return keys
    .map(({ index, to }) => `${dialect.quote(to.name)} = ${dialect.literal(row[index]!, to)}`)
    .join(' AND ');
}
