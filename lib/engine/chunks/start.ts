import { createHash, randomUUID } from 'node:crypto';
import type { QuerySource } from '../../config/model.ts';
import { indexOfName, type Cell } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { Database } from '../../databases/database.ts';
import { analyzeQuery } from '../../sql-text/analysis.ts';
import type { Backfill, QueryName } from '../../state/records.ts';
import { resetCommand } from '../command-text.ts';
import type { Extract } from '../extract.ts';
import type { Job } from '../job.ts';
import { formsOf, withStar } from '../reconcile/origin.ts';
import type { SharedRead } from '../whole-load.ts';
import { KeyRanges } from './key-ranges.ts';

/** Why the extract cannot go in chunks, with the fix. Undefined if it can. */
export function whyNoChunks(
  { scenario, dataset }: Job,
  source: QuerySource,
  extract: Extract,
): string | undefined {
  if (extract.keeps) return 'it is a range. Load it as several smaller ranges';
  if (analyzeQuery(extract.sql, source.connection.engine).limitsRows) {
    return 'its query limits its rows. Lower that limit, or remove it';
  }
  const masked = dataset.masks.find(({ column }) =>
    extract.keys.some((name) => indexOfName([{ name }], column) >= 0),
  );
  if (masked)
    return `the state would have to hold values of its masked key ${masked.column}. Choose other keys`;
  if (extract.keys.length > 0) return undefined;
  return `it has no key. Set scenario.${scenario.name}.${dataset.name}.keys to the columns that identify a row`;
}

/** True if the user asked for chunks, and this extract is large enough for it. */
export async function wantsChunks(db: Database, source: QuerySource, extract: Extract): Promise<boolean> {
  const isFirst = extract.query === 'full' || !extract.position.loaded;
  const fewest = Math.min(
    source.chunkRows ?? Infinity,
    isFirst && source.slices > 1 ? source.slices : Infinity,
  );
  return fewest < Infinity && (await new KeyRanges(db, extract).keyAfter({}, fewest)) !== undefined;
}

/** Measures all that the chunks must agree on. */
export async function planBackfill(
  db: Database,
  source: QuerySource,
  extract: Extract,
  rowsPerSecond?: number,
): Promise<Backfill> {
  const { query, tokens, keys, clock, shape } = extract;
  const ranges = new KeyRanges(db, extract);
  const watermark = await ranges.top();
  const cuts: Cell[][] = [];
  const rowsInSlice = source.slices > 1 ? Math.ceil((await ranges.count()) / source.slices) : 0;
  while (rowsInSlice > 0 && cuts.length < source.slices - 1) {
    const cut = await ranges.keyAfter({ from: cuts.at(-1) }, rowsInSlice);
    if (!cut) break;
    cuts.push(cut);
  }
  const columns = shape.columns.map(({ name }) => name);
  const queryDigest = digestOf(source, query);
  return {
    id: randomUUID(),
    query,
    queryDigest,
    tokens,
    columns,
    keys,
    cuts,
    watermark,
    clock,
    rowsPerSecond,
    horizon: extract.horizon,
  };
}

/** The extract as it was when its first chunk was read. */
export function resumed(job: Job, { source, extract, deliveries }: SharedRead, backfill: Backfill): Extract {
  const changedMidway = (what: string): Error => {
    const resets = deliveries.map(({ destination }) => resetCommand(job, destination.name)).join(' and ');
    return terminal(
      `${what} in the middle of a long extract. Put it back until the extract has ended, ` +
        `or start again with ${resets}; the chunks already loaded stay where they are.`,
    );
  };
  const columns = backfill.columns.flatMap(
    (name) => extract.shape.columns.find((each) => each.name === name) ?? [],
  );
  if (columns.length < backfill.columns.length) throw changedMidway('A column was removed');
  const kept = (names: string[]): boolean => names.every((name) => backfill.columns.includes(name));
  const { primaryKey, indexes } = extract.shape;
  const shape = {
    columns,
    primaryKey: kept(primaryKey) ? primaryKey : [],
    indexes: indexes.filter((index) => kept(index.columns)),
  };
  const watermark = extract.watermark && {
    ...extract.watermark,
    index: columns.indexOf(extract.watermark.column),
  };
  if (watermark?.index === -1 || digestOf(source, backfill.query) !== backfill.queryDigest) {
    throw changedMidway(`The ${backfill.query} query or its watermark was edited`);
  }
  // A column that was added since has not been loaded yet.
  const origin = { ...extract.origin, forms: formsOf(job.dataset, columns) };
  return { ...extract, origin, shape, keys: backfill.keys, watermark };
}

function digestOf(source: QuerySource, query: QueryName): string {
  const text = `${withStar(source, source[query] ?? '').replace(/\s+/g, ' ')} ${source.watermarkField?.toLowerCase()}`;
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}
