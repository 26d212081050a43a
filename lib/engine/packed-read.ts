import { setTimeout as sleep } from 'node:timers/promises';
import type { QuerySource } from '../config/model.ts';
import { PackedBatch, type Batches, type RowBatch } from '../data/batch.ts';
import type { Database, Unpacker } from '../databases/database.ts';
import { analyzeQuery } from '../sql-text/analysis.ts';
import { KeyRanges } from './chunks/key-ranges.ts';
import type { Delivery } from './delivery.ts';
import { databaseOf } from './destinations/database-of.ts';
import type { Content } from './destinations/target.ts';
import type { Extract, Watermark } from './extract.ts';
import { PATIENCE_MS } from './fan-out.ts';
import { contentOf } from './reading.ts';
import { leadsAnIndex } from './scan-warning.ts';
import { boundsAfter } from './watermark/bounds.ts';
import { least } from './watermark/scale.ts';

/** Gives a destination its branch of a packed read in a form that it takes. */
export type Unpacking = (delivery: Delivery, branch: Batches) => Batches;

/** Set for a full read that is faster in the source's own bulk format, which a table takes or files are made from. */
export async function planPacking(
  db: Database,
  source: QuerySource,
  extract: Extract,
  deliveries: Delivery[],
): Promise<Unpacking | undefined> {
  const { shape, watermark, sql } = extract;
  const { packing } = db;
  if (!packing || extract.query !== 'full' || extract.rules.by === 'tokens') return undefined;
  if (!shape.columns.every((column) => packing.carries(column, column))) return undefined;
  if (!(await canBeCut(db, extract))) return undefined;
  // One that is slow to answer must not hold up the others, and gets text.
  const tooSlow = deliveries.length > 1 ? [sleep(PATIENCE_MS, false, { ref: false })] : [];
  const content = contentOf(extract, source);
  const answers = await Promise.all(
    deliveries.map((each) => Promise.race([takesPacked(db, content, each), ...tooSlow])),
  );
  const takers = deliveries.filter((_, at) => answers[at]);
  const others = deliveries.filter((_, at) => !answers[at]);
  if (others.length === 0) return (_delivery, branch) => branch;

  const unpacker = packing.unpacker(shape.columns);
  // The cut would upset the order of a file's rows.
  if (!unpacker || (watermark && /\border\b/i.test(sql))) return undefined;
  // A faulty parameter is reported when the load begins.
  const layouts = await Promise.all(
    others.map(async ({ target }) => target.layout?.(content).catch(() => undefined)),
  );
  if (takers.length === 0 && !(unpacker.beatsText && layouts.every(Boolean))) return undefined;

  // The files of a scenario all have one format.
  const layout = layouts.find(Boolean);
  const asText = unpacking(unpacker);
  const asLines = layout ? unpacking(packing.unpacker(shape.columns, layout)!) : asText;
  return (delivery, branch) =>
    takers.includes(delivery) ? branch : (layouts[others.indexOf(delivery)] ? asLines : asText)(branch);
}

async function canBeCut(db: Database, { shape, watermark, sql }: Extract): Promise<boolean> {
  if (!watermark) return true;
  const { singleTable, aggregates, limitsRows, volatile } = analyzeQuery(sql, db.dialect.engine);
  if (!singleTable || aggregates || limitsRows || volatile) return false;
  return leadsAnIndex(shape, watermark.column.name) && db.packing!.canProbe(sql, singleTable);
}

async function takesPacked(
  db: Database,
  content: Content,
  { target, destination, checkpoint }: Delivery,
): Promise<boolean> {
  if (!target.takesPacked || databaseOf(destination)?.engine !== db.dialect.engine) return false;
  // The load has to see the keys, to tell which rejected rows it overtakes.
  if (checkpoint.current.rejects?.waiting) return false;
  // A fault of the destination shows when the load begins, where it is reported as its own.
  return target.takesPacked(content).catch(() => false);
}

/** Each batch is unpacked once, however many destinations need that. */
function unpacking(unpacker: Unpacker): (branch: Batches) => Batches {
  const done = new WeakMap<RowBatch, RowBatch>();
  return async function* (branch) {
    for await (const batch of branch) {
      if (batch instanceof PackedBatch && !done.has(batch)) done.set(batch, unpacker.unpack(batch));
      yield done.get(batch) ?? batch;
    }
  };
}

export function readPacked(db: Database, extract: Extract): Batches {
  const { sql, watermark, shape } = extract;
  const packing = db.packing!;
  if (!watermark) return packing.inTransaction(packing.read(sql, shape.columns));
  return packing.inTransaction(
    readCut(db, extract, watermark),
    analyzeQuery(sql, db.dialect.engine).singleTable,
  );
}

/** The rows below the lookback window packed, and then the few that need to be read. */
async function* readCut(db: Database, extract: Extract, watermark: Watermark): Batches {
  const { dialect, packing } = db;
  const { sql, shape } = extract;
  const top = await new KeyRanges(db, extract).top();
  const start = watermark.lookbackOff === undefined ? boundsAfter(extract, top).keptFrom : top;
  if (start === undefined || top === undefined) return yield* db.read(sql, shape.columns);
  const name = `q.${dialect.quote(watermark.column.name)}`;
  const cut = dialect.literal(least(watermark.scale, start, top)!, watermark.column);
  yield* packing!.read(dialect.selectFrom(sql, { where: `${name} < ${cut}` }), shape.columns);
  yield* db.read(dialect.selectFrom(sql, { where: `${name} >= ${cut} OR ${name} IS NULL` }), shape.columns);
}
