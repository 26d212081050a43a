import { randomUUID } from 'node:crypto';
import type { Dataset, Destination } from '../../config/model.ts';
import type { Batches } from '../../data/batch.ts';
import { indexOfName } from '../../data/columns.ts';
import { nowOf, type Setting } from '../job.ts';
import { marksDeletes, masking, stamping } from './shaping.ts';
import type { Content, Load, Target } from './target.ts';

export function reshapesRows(dataset: Dataset, destination: Destination): boolean {
  return dataset.masks.length > 0 || dataset.loadColumns || marksDeletes(dataset, destination);
}

/** Masks rows and adds the agent's own columns before the target sees them, so no clear value gets past. */
export function shaped(target: Target, { host, dataset }: Setting, destination: Destination): Target {
  function shape<T extends { content: Content; rows?: Batches; id?: string }>(load: T): T & { id: string } {
    const id = load.id ?? randomUUID();
    const masked = masking(load.content.shape, dataset.masks);
    const stamped = stamping(masked.shape, dataset, destination, { loadId: id, time: nowOf(host) });
    async function* rows(): Batches {
      for await (const batch of load.rows ?? []) yield stamped.apply(masked.apply(batch));
    }
    return { ...load, id, content: { ...load.content, shape: stamped.shape }, rows: rows() };
  }
  const masked = dataset.masks.map(({ column }) => ({ name: column }));
  const notes = dataset.masks.map(({ column, method }) => `mask ${column}: ${method}`);

  return {
    settle: (checkpoint, midway) => target.settle(checkpoint, midway),
    deliver: <T>(load: Load<T>) => target.deliver(shape(load)),
    beginChunks: (checkpoint, content, id) => target.beginChunks(checkpoint, shape({ content }).content, id),
    deliverChunk: (load, id) => target.deliverChunk(shape(load), id),
    finishChunks: (load, id, runHooks) => target.finishChunks(shape(load), id, runHooks),
    // The table's type of a masked column is not that of the clear value.
    columns:
      target.columns &&
      (async () => (await target.columns!())?.filter(({ name }) => indexOfName(masked, name) < 0)),
    async plan(content) {
      const plan = await target.plan(shape({ content }).content);
      const stamps = dataset.loadColumns ? ['add _loaded_at and _load_id to each row'] : [];
      return { ...plan, steps: [...notes, ...stamps, ...plan.steps] };
    },
  };
}
