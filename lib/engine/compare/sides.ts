import type { Dataset, Destination, QuerySource } from '../../config/model.ts';
import { selectColumns } from '../../data/batch-columns.ts';
import { RowBatch, type Batches } from '../../data/batch.ts';
import { indexOfName, type Column } from '../../data/columns.ts';
import type { Database, Table } from '../../databases/database.ts';
import { ownRows } from '../../databases/dialect.ts';
import { RefusedRow } from '../../databases/refusal.ts';
import type { FitOptions } from '../../databases/value-fit.ts';
import type { KeyedQuery } from '../chunks/key-ranges.ts';
import { DELETED_AT, marksDeletes, masking } from '../destinations/shaping.ts';
import { isKeyed, mapColumns, targetColumns, type Mapping } from '../destinations/table-mapping.ts';
import type { Content } from '../destinations/target.ts';
import type { Extract } from '../extract.ts';
import { tryFit } from '../rejects/fit.ts';
import { comparableRows } from './comparable.ts';

/** A dataset's `full` query and its table at one destination, each with a session of its own. */
export interface Pairing {
  dataset: Dataset;
  destination: Destination;
  source: QuerySource;
  sourceDb: Database;
  extract: Extract;
  /** What the query gives, after masking. */
  content: Content;
  db: Database;
  table: Table;
  /** The user has released the brake on deletes for this run. */
  allowDeletes?: boolean;
  /** The user has set or reset the position. */
  isEdited?: boolean;
}

export interface SourceBatch {
  batch: RowBatch;
  /** As the source gave it. */
  read: RowBatch;
  /** By row: why the table cannot hold it. Such a row is as it was read, and so differs. */
  unfit: Map<number, RefusedRow>;
}

/** Both ends as rows of the same columns: the table's, in the source's order. */
export interface Sides {
  mapping: Mapping;
  /** Where the key's columns are. With no key, a row is its own. */
  keys: number[];
  /** What each side reads, with its keys in the same order. */
  queries: Record<'source' | 'target', KeyedQuery>;
  /** Both take a query for some of their rows. */
  source(sql?: string): AsyncIterable<SourceBatch>;
  target(sql?: string): Batches;
  comparable(batch: RowBatch): RowBatch;
}

export function wholeRows(pairing: Pairing): Sides {
  const { dataset, content, extract, db, table } = pairing;
  const hasKey = isKeyed(dataset) || dataset.keys.length > 0 || content.shape.primaryKey.length > 0;
  const mapping = mapColumns(db.dialect, { ...dataset, action: hasKey ? 'merge' : 'insert' }, content, table);
  const masked = masking(extract.shape, dataset.masks);
  const indexes = mapping.pairs.map(({ index }) => index);
  return sidesOf(pairing, mapping, extract.sql, extract.shape.columns, (batch) =>
    indexes.length === mapping.sourceWidth
      ? masked.apply(batch)
      : selectColumns(masked.apply(batch), indexes),
  );
}

export function keysOnly(pairing: Pairing): Sides {
  const { dataset, content, extract, sourceDb, db, table } = pairing;
  const mapping = mapColumns(db.dialect, { ...dataset, action: 'delete' }, content, table);
  const columns = mapping.pairs.map(({ from }) =>
    extract.shape.columns.find(({ name }) => name === from.name)!,
  );
  const masks = dataset.masks.filter(({ column }) => indexOfName(columns, column) >= 0);
  const masked = masking({ columns, primaryKey: [], indexes: [] }, masks);
  return sidesOf(pairing, mapping, selectOf(sourceDb, extract.sql, columns), columns, (batch) =>
    masked.apply(batch),
  );
}

function sidesOf(
  { dataset, destination, sourceDb, extract, db, table }: Pairing,
  mapping: Mapping,
  query: string,
  columns: Column[],
  arrange: (batch: RowBatch) => RowBatch,
): Sides {
  const { dialect } = db;
  const to = targetColumns(mapping);
  const fit: FitOptions = { from: mapping.pairs.map(({ from }) => from), to, dialect, adjusted: () => {} };
  const mark = marksDeletes(dataset, destination)
    ? table.columns[indexOfName(table.columns, DELETED_AT.name)]
    : undefined;
  const whereMark = (test: string): string =>
    `SELECT * FROM ${ownRows(dialect, table.name)}${mark ? ` WHERE ${dialect.quote(mark.name)} ${test}` : ''}`;
  const keys = mapping.keys.map((key) => indexOfName(to, key));
  return {
    mapping,
    keys: keys.length > 0 ? keys : to.map((_, at) => at),
    queries: {
      source: { sql: extract.sql, shape: { columns }, keys: keys.map((at) => fit.from[at]!.name) },
      target: { sql: whereMark('IS NULL'), shape: { columns: to }, keys: mapping.keys },
    },
    async *source(sql = query) {
      for await (const read of sourceDb.read(sql, columns)) {
        const unfit: SourceBatch['unfit'] = new Map();
        yield { read, batch: await fitted(arrange(read), fit, unfit), unfit };
      }
    },
    target: (sql = selectOf(db, whereMark('IS NULL'), to)) => db.read(sql, to),
    comparable: comparableRows(mapping.pairs),
  };
}

export function selectOf({ dialect }: Database, query: string, columns: Column[], where?: string): string {
  return dialect.selectFrom(query, { columns: columns.map(({ name }) => `q.${dialect.quote(name)}`), where });
}

async function fitted(
  batch: RowBatch,
  options: FitOptions,
  unfit: SourceBatch['unfit'],
  first = 0,
): Promise<RowBatch> {
  const result = await tryFit(batch, options);
  if (!(result instanceof RefusedRow)) return result;
  if (batch.rowCount === 1) {
    unfit.set(first, result);
    return batch;
  }
  const half = batch.rowCount >> 1;
  const halves = [
    await fitted(batch.slice(0, half), options, unfit, first),
    await fitted(batch.slice(half), options, unfit, first + half),
  ];
  return new RowBatch(Buffer.concat(halves.map(({ bytes }) => bytes)));
}
