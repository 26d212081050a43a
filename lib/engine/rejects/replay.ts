import { Readable } from 'node:stream';
import type { Dataset } from '../../config/model.ts';
import { RowBatch } from '../../data/batch.ts';
import { indexOfName, type Shape } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { displayName } from '../../databases/dialect.ts';
import { resetCommand } from '../command-text.ts';
import type { Delivery } from '../delivery.ts';
import { databaseOf } from '../destinations/database-of.ts';
import { targetOf } from '../destinations/registry.ts';
import { masking, stamping } from '../destinations/shaping.ts';
import { TableKeeper } from '../destinations/table-keeper.ts';
import { isKeyed, mapColumns, type Mapping } from '../destinations/table-mapping.ts';
import { byTableKey } from '../destinations/table-replace.ts';
import { TableSession } from '../destinations/table-session.ts';
import type { Content } from '../destinations/target.ts';
import type { Job } from '../job.ts';
import { isSameForm, readRejects, type Form, type Reject } from './file.ts';
import { goneFromSource, newerInTable } from './outdated.ts';
import { watermarkOf } from './versions.ts';

const PAGE_CHARACTERS = 4 * 1024 * 1024;
const PAGE_ROWS = 10_000;

export interface ReplayCounts {
  loaded: number;
  /** Dropped, because the row has a newer version or was deleted. */
  outdated: number;
}

/** Tries every waiting row of a settled delivery once, in loads that each have a receipt. Adds to `counts`. */
export async function replayDelivery(job: Job, delivery: Delivery, counts: ReplayCounts): Promise<void> {
  const { checkpoint, destination } = delivery;
  const gone = new Set(await goneFromSource(job, delivery));
  for (let page; (page = await nextPage(job, delivery)).length > 0;) {
    const rejects = asLoadedNow(page, job, delivery);
    const { form } = rejects[0]!;
    // With no engine, the rows' columns are not taken for a change at the source.
    const content: Content = {
      shape: shapeOf(form),
      watermarkColumn: form.watermark,
      tokens: {},
    };
    const plain = { ...job, dataset: withoutSideEffects(job.dataset, form) };
    const newer = await atTable(plain, delivery, content, async (session, mapping) => {
      // A replaced table keeps the old version of a refused row if others may refer to it.
      const keyed = job.dataset.action === 'replace' ? byTableKey(session.db.dialect, mapping) : undefined;
      if (keyed && (await session.keysTo(mapping.table)).length > 0)
        plain.dataset = { ...plain.dataset, action: 'merge', keys: keyed.keys };
      const watermark = watermarkOf(mapping, content.watermarkColumn);
      const isJudged = isKeyed(job.dataset) && watermark;
      return new Set(isJudged ? await newerInTable(session.db, mapping, watermark, rejects) : []);
    });
    const rows = rejects.filter(({ id }) => !gone.has(id) && !newer.has(id)).map(({ cells }) => cells);
    counts.loaded += await targetOf(plain, destination).deliver({
      checkpoint,
      content,
      rows: Readable.from(rows.length > 0 ? [RowBatch.of(rows)] : []),
      replay: { ids: new Set(page.map(({ id }) => id)), masked: form.masked },
      next: async () => checkpoint.value,
    });
    counts.outdated += page.length - rows.length;
  }
}

/** Rows of one form that this run has not yet tried. */
async function nextPage({ host, scenario, run }: Job, { checkpoint }: Delivery): Promise<Reject[]> {
  const page: Reject[] = [];
  let characters = 0;
  for await (const reject of readRejects(host.state, scenario.name, checkpoint.current.rejects)) {
    const isFull = page.length >= PAGE_ROWS || characters >= PAGE_CHARACTERS;
    if (isFull || reject.runId === run.record.runId || !isSameForm(reject.form, (page[0] ?? reject).form))
      continue;
    page.push(reject);
    characters += reject.cells.join('').length;
  }
  return page;
}

/** Applies masks that were set since, and leaves out the agent's own columns, which each load fills anew. */
function asLoadedNow(page: Reject[], { dataset }: Job, { destination }: Delivery): Reject[] {
  const { form } = page[0]!;
  const done = form.masked.map((name) => ({ name }));
  const masks = dataset.masks.filter(({ column }) => indexOfName(done, column) < 0);
  const own = stamping(shapeOf({ columns: [] }), dataset, destination, { loadId: '', time: 0 }).shape.columns;
  const drops = own.map(({ name }) => ({ column: name, method: 'drop' as const }));
  const shaping = masking(
    shapeOf(form),
    [...masks, ...drops].filter(({ column }) => indexOfName(form.columns, column) >= 0),
  );
  const now = {
    ...form,
    columns: shaping.shape.columns,
    masked: [...form.masked, ...masks.map(({ column }) => column)],
  };
  const rows = shaping.apply(RowBatch.of(page.map(({ cells }) => cells))).rows();
  return page.map((reject, at) => ({ ...reject, form: now, cells: rows[at]! }));
}

/** A replay only adds its rows: it empties no table, runs no hook, and alters no column. */
function withoutSideEffects(dataset: Dataset, { keys }: Form): Dataset {
  return {
    ...dataset,
    action: dataset.action === 'replace' ? 'insert' : dataset.action,
    keys: keys.length > 0 ? keys : dataset.keys,
    beforeSql: [],
    afterSql: [],
    schemaChanges: 'ignore',
    masks: [],
    maxRejects: Infinity,
  };
}

function atTable<T>(
  job: Job,
  { destination }: Delivery,
  content: Content,
  work: (session: TableSession, mapping: Mapping) => Promise<T>,
): Promise<T> {
  const warn = (message: string): void => job.notify('warning', message, destination.name);
  return job.connections.withDatabase(databaseOf(destination)!, { warn }, async (db) => {
    const keeper = new TableKeeper(db, job, destination.name);
    const table = await keeper.find();
    if (!table)
      throw terminal(
        `${displayName(keeper.name)} is gone. Load it again with ${resetCommand(job, destination.name)}.`,
      );
    return work(new TableSession(db, job, destination), mapColumns(db.dialect, job.dataset, content, table));
  });
}

function shapeOf({ columns }: Pick<Form, 'columns'>): Shape {
  return { columns, primaryKey: [], indexes: [] };
}
