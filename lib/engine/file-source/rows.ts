import type { Dataset, FormatSettings, Mask } from '../../config/model.ts';
import type { Batches } from '../../data/batch.ts';
import { indexOfName, type Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { utcReading } from '../../data/moment.ts';
import type { SourceClock } from '../../databases/database.ts';
import { RefusedRow } from '../../databases/refusal.ts';
import {
  isNumeric,
  looseName,
  readRows,
  type FileRows,
  type ReadOptions,
  type SourceFile,
} from '../../formats/read.ts';
import type { Position, TokenValues } from '../../state/records.ts';
import type { Delivery } from '../delivery.ts';
import type { VettedShape } from '../destinations/shaping.ts';
import type { Content } from '../destinations/target.ts';
import { peek } from '../fan-out.ts';
import { referencedAt } from '../grouping.ts';
import { nowOf, type Job, type Setting } from '../job.ts';
import { unfitRows, type UnfitRow } from '../rejects/unfit.ts';
import { lastExtractToken, tokensOf, watermarkToken } from '../tokens.ts';
import { overwritesRows, sparingMissingFields, withMissingFields } from '../missing-fields/load.ts';
import { wideningForFractions } from './fractions.ts';
import { vetFile } from './mask-guard.ts';

/** Runs the steps that read the source, and remembers if one failed, so that the report blames the right side. */
export class Blame {
  side: 'source' | 'destination' = 'destination';

  async source<T>(step: Promise<T>): Promise<T> {
    try {
      return await step;
    } catch (error) {
      this.side = 'source';
      throw error;
    }
  }

  async *sourceOf<T>(items: AsyncIterable<T>): AsyncGenerator<T> {
    const iterator = items[Symbol.asyncIterator]();
    try {
      for (let step; !(step = await this.source(iterator.next())).done;) yield step.value;
    } finally {
      await iterator.return?.();
    }
  }
}

export interface FileShape extends VettedShape {
  /** The columns that a table would get with types that only their values chose. */
  inferred: Column[];
}

export interface Parsing {
  file: SourceFile;
  settings: FormatSettings;
  blame: Blame;
  /** The column whose values go back to the source, as its watermark. */
  watermarkField?: string;
}

/** Parses a file with the types of the destination's table, if it has one. `work` may be called again after it has failed. */
export const withRows: typeof parse = (job, delivery, parsing, work) =>
  wideningForFractions(job, delivery, () => {
    parsing.blame.side = 'destination';
    return parse(job, delivery, parsing, work);
  });

async function parse<T>(
  job: Job,
  { target, destination, report, checkpoint }: Delivery,
  parsing: Parsing,
  work: (shape: FileShape, batches: Batches, locate: FileRows['locate'], unfit: UnfitRow[]) => Promise<T>,
): Promise<T> {
  const { file, settings, blame } = parsing;
  const targetColumns = await blame.source(withZoneKept(parsing, await target.columns?.()));
  const warn = (message: string): void => job.notify('warning', message, destination.name);
  // No row is read until `vetFile` has let the file lack a masked column.
  const masks = job.dataset.masks.map((mask): Mask => ({ ...mask, optional: true }));
  const { unfit, reject, hiddenColumns } = unfitRows({ ...job.dataset, masks }, destination);
  const listsMissing = target.columns !== undefined && overwritesRows(job.dataset);
  const leniency = {
    hiddenColumns,
    reject: reject && listsMissing ? sparingMissingFields(job.dataset, reject, unfit) : reject,
  };
  const declared = job.dataset.types.map(({ column }) => looseName(column));
  const inferredNumbers = (checkpoint.value.inferredNumbers ?? []).filter((name) => !declared.includes(name));
  const rows = await blame.source(
    readRows(file, settings, {
      targetColumns,
      ...readOptionsOf(job.dataset),
      warn,
      listsMissing,
      inferredNumbers,
      ...leniency,
    }),
  );
  const columns = rows.columns.map((column) =>
    targetColumns?.includes(column) ? asForeign(column) : column,
  );
  const parsed = blame.sourceOf(rows.batches);
  async function* counted(): Batches {
    for await (const batch of parsed) {
      report.rowsRead += batch.rowCount;
      job.progress(batch);
      yield batch;
    }
  }
  const locate = async (row: number): Promise<string> => {
    await parsed.return(undefined);
    return rows.locate(row);
  };
  const inferred = target.columns ? rows.inferred : [];
  try {
    const vetted = await blame.source(vetFile(job, checkpoint.value, file.name, rows));
    return await work({ columns, primaryKey: [], indexes: [], inferred, vetted }, counted(), locate, unfit);
  } finally {
    // A destination that failed may leave a read waiting, which ends only when its store is closed.
    parsed.return(undefined).catch(() => {});
    await rows.close();
  }
}

/** What a dataset's keys say about reading its files. */
export function readOptionsOf({
  name,
  types,
  masks,
  unmasked = [],
}: Dataset): Pick<ReadOptions, 'dataset' | 'textColumns' | 'maskNames'> {
  const textual = types.filter(({ type }) => /char|text|string|clob/i.test(type));
  const maskNames = { masked: masks.map(({ column }) => column), kept: unmasked };
  return { dataset: name, textColumns: textual.map(({ column }) => column), maskNames };
}

/** If a table with no zones decided the watermark's type, the source would get it back with none, and misread it. */
async function withZoneKept(
  { file, settings, watermarkField }: Parsing,
  columns: Column[] | undefined,
): Promise<Column[] | undefined> {
  if (!columns || watermarkField === undefined) return columns;
  const column = columns[indexOfName(columns, watermarkField)];
  if (column?.type.kind !== 'timestamp' || column.type.zoned) return columns;
  const untyped = await readRows(file, settings, { warn() {} });
  await untyped.close();
  const type = untyped.columns[indexOfName(untyped.columns, watermarkField)]?.type;
  if (type?.kind !== 'timestamp' || !type.zoned) return columns;
  return columns.map((each) => (each === column ? { ...each, type } : each));
}

/** The column has the table's type, but its values never came out of that engine, and need its checks. */
function asForeign(column: Column): Column {
  return column.type.kind === 'other' ? column : { ...column, native: undefined };
}

export interface RowLoad {
  content: Content & { shape: FileShape };
  rows: Batches;
  /** The position after the load. */
  next: () => Promise<Position>;
  /** With no rows, touch nothing whatever `empty.datasets` says. */
  skipsEmpty?: boolean;
  /** Where a row, counted from 0, is in its file. */
  locate?: FileRows['locate'];
  unfit: UnfitRow[];
}

/** Gives false if there were no rows and the destination was left alone. The position moves on either way. */
export async function deliverRows(
  job: Job,
  delivery: Delivery,
  { locate, skipsEmpty, ...given }: RowLoad,
): Promise<boolean> {
  const { target, checkpoint, report } = delivery;
  const load = await withMissingFields(job, delivery, {
    ...given,
    next: notingColumns(delivery, given),
  });
  const { content, next, unfit } = load;
  const { empty, rows } = await peek(load.rows);
  const wantsEmpty = (job.scenario.emptyDatasets || job.dataset.action === 'replace') && !skipsEmpty;
  if (empty && unfit.length === 0 && (!wantsEmpty || content.shape.columns.length === 0)) {
    await checkpoint.save({ value: await next() });
    return false;
  }
  try {
    report.rowsLoaded += await target.deliver({ ...load, checkpoint, rows });
    return true;
  } catch (error) {
    if (!(error instanceof RefusedRow) || !locate) throw error;
    const column = error.column === undefined ? '' : `, column ${error.column}`;
    throw terminal(`${await locate(error.row - 1)}${column}: ${error.reason}`, {
      cause: error,
      aboutRow: true,
    });
  }
}

/** A later file may show that such a column holds codes. A type that a person chose is not in doubt. */
function notingColumns({ checkpoint }: Delivery, { content, next }: RowLoad): RowLoad['next'] {
  const added = content.shape.inferred.filter(({ type }) => isNumeric(type));
  const names = new Set([
    ...(checkpoint.value.inferredNumbers ?? []),
    ...added.map(({ name }) => looseName(name)),
  ]);
  const { vetted } = content.shape;
  return async () => ({
    ...(await next()),
    ...(vetted && { vetted }),
    ...(names.size > 0 && { inferredNumbers: [...names] }),
  });
}

/** Files and web services tell no time, so the agent's own stands in, in UTC. */
export function clockOf({ host }: Setting): SourceClock {
  const local = utcReading(nowOf(host));
  return { local, utc: `${local}+00` };
}

/** The values for the hooks, given the position of each dataset that they name. */
export function hookTokens(setting: Setting, positions: Record<string, Position>): TokenValues {
  const entries = tokensOf(setting.dataset).flatMap(({ name, kind, dataset }) => {
    const position = positions[dataset] ?? { loaded: false };
    if (kind !== 'HIGH_WATERMARK') return [[name, lastExtractToken(kind, position)] as const];
    const column = position.watermarkColumn;
    return column ? [[name, watermarkToken(column, position.watermark, clockOf(setting))] as const] : [];
  });
  return Object.fromEntries(entries);
}

export function tokensAt(
  job: Job,
  { destination, checkpoint }: Delivery,
  own = checkpoint.value,
): TokenValues {
  const { dataset, run } = job;
  return hookTokens(job, {
    ...referencedAt(dataset, destination.name, run.record.referenced),
    [dataset.name]: own,
  });
}
