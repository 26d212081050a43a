/** A JSON or XML record may lack a field because the value is NULL, or because it has not changed. */
import type { Dataset } from '../../config/model.ts';
import { appendColumns, selectColumns } from '../../data/batch-columns.ts';
import type { Batches } from '../../data/batch.ts';
import { indexOfName, type Column } from '../../data/columns.ts';
import { MISSING_FIELDS } from '../../formats/read.ts';
import { looseName, matchNames } from '../../formats/reading/names.ts';
import type { Reject } from '../../formats/reading/typed-rows.ts';
import type { Position } from '../../state/records.ts';
import type { Delivery } from '../delivery.ts';
import { targetOf } from '../destinations/registry.ts';
import type { Load } from '../destinations/target.ts';
import type { Job } from '../job.ts';
import type { UnfitRow } from '../rejects/unfit.ts';
import { FieldBitmap } from './field-bitmap.ts';
import { guardStoredValues } from './stored-values.ts';

type FileLoad = Pick<Load<Position>, 'content' | 'rows' | 'beforeApply'> & {
  next: () => Promise<Position>;
  unfit: UnfitRow[];
};

export function overwritesRows({ action }: Dataset): boolean {
  return action === 'merge' || action === 'update';
}

/** Takes the reader's `MISSING_FIELDS` off the rows, and makes the load do what `missing.fields` says. */
export async function withMissingFields(job: Job, delivery: Delivery, load: FileLoad): Promise<FileLoad> {
  const { missingFields, masks } = job.dataset;
  const { shape } = load.content;
  const isListed = shape.columns.at(-1) === MISSING_FIELDS;
  const columns = isListed ? shape.columns.slice(0, -1) : shape.columns;
  const names = isListed ? columns.map(({ name }) => name) : [];
  const known = delivery.checkpoint.value.fields ?? [];
  const present = new Set(names.map(looseName));
  const gone = known.filter((name) => !present.has(looseName(name)));
  const fields = [...gone, ...names];
  const next = async (): Promise<Position> => ({
    ...(await load.next()),
    ...(fields.length > 0 && { fields }),
  });
  if (!isListed) return { ...load, next };

  const absent = missingFields === 'keep' ? [] : await tableColumnsFor(gone, job, delivery);
  const nulled = missingFields === 'null' ? absent : [];
  // What a mask makes NULL must not be kept.
  const cleared = masks.filter(({ method }) => method === 'null').map(({ column }) => ({ name: column }));
  const bitmap = new FieldBitmap(names);
  async function* rows(): Batches {
    const indexes = [...columns.keys()];
    const nulls = nulled.map(() => null);
    for await (const batch of load.rows) {
      for (let row = 0; row < batch.rowCount; row++) {
        const isWhole = batch.isNullAt(batch.cellStart(row, columns.length));
        bitmap.addRow(isWhole ? [] : batch.cell(row, columns.length)!.split(',').map(Number));
      }
      const own = selectColumns(batch, indexes);
      yield nulls.length > 0 ? appendColumns(own, () => nulls) : own;
    }
  }
  return {
    ...load,
    content: { ...load.content, shape: { ...shape, columns: [...columns, ...nulled] } },
    rows: rows(),
    next,
    async beforeApply(db, mapping, staging) {
      if (missingFields === 'null') return;
      const sparse = mapping.pairs.filter(
        ({ from }) => bitmap.isEverMissing(from.name) && indexOfName(cleared, from.name) < 0,
      );
      await guardStoredValues(db, job, { mapping, staging, bitmap, sparse, absent });
    },
  };
}

/** Only fields of earlier files count: a column that no file has filled is the table's own. */
async function tableColumnsFor(fields: string[], job: Job, { destination }: Delivery): Promise<Column[]> {
  if (fields.length === 0) return [];
  // A masked target hides its masked columns, and a hash that a record lacks is a stored value like any other.
  const masks = job.dataset.masks.filter(({ method }) => method !== 'hash');
  const target = targetOf({ ...job, dataset: { ...job.dataset, masks } }, destination);
  return matchNames(fields, (await target.columns!()) ?? []).filter((column) => column !== undefined);
}

/** A record that is set aside waits without the fields that it lacks, so that its replay leaves them alone. */
export function sparingMissingFields({ missingFields }: Dataset, reject: Reject, unfit: UnfitRow[]): Reject {
  if (missingFields === 'null') return reject;
  return (row) => {
    reject(row);
    const waiting = unfit.at(-1)!;
    const isGiven = waiting.columns.map(({ name }) => !row.missing?.includes(name));
    waiting.columns = waiting.columns.filter((_, at) => isGiven[at]);
    waiting.cells = waiting.cells.filter((_, at) => isGiven[at]);
  };
}
