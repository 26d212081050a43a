import { createHmac } from 'node:crypto';
import type { Dataset, Destination, Mask } from '../../config/model.ts';
import { appendColumns } from '../../data/batch-columns.ts';
import { RowBatch } from '../../data/batch.ts';
import { indexOfName, type Cell, type Column, type Shape } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { MaskableColumn } from '../../data/maskable-column.ts';
import { utcReading } from '../../data/moment.ts';
import { columnNamed } from '../extract.ts';
import { databaseOf } from './database-of.ts';

/** A change to rows on their way out, with the shape that they have after it. Every row stays. */
export interface Shaping {
  shape: Shape;
  apply(batch: RowBatch): RowBatch;
}

/** What a load writes into the agent's own columns. */
export interface Stamp {
  loadId: string;
  /** In epoch milliseconds. */
  time: number;
}

const INSTANT = { kind: 'timestamp', precision: 3, zoned: true } as const;
export const DELETED_AT: Column = { name: '_deleted_at', type: INSTANT, nullable: true };
const LOADED_AT: Column = { name: '_loaded_at', type: INSTANT, nullable: true };
const LOAD_ID: Column = { name: '_load_id', type: { kind: 'text', length: 36 }, nullable: true };

export function isAgentColumn(name: string): boolean {
  return indexOfName([DELETED_AT, LOADED_AT, LOAD_ID], name) >= 0;
}

export interface VettedShape extends Shape {
  /** Set once a file has been checked against the masks, so that it may lack their columns: the names seen so far. */
  vetted?: string[];
}

export function masking(shape: VettedShape, all: Mask[]): Shaping {
  for (const { column, optional } of all) if (!optional && !shape.vetted) columnNamed(shape, column, 'mask');
  const byIndex = shape.columns.map((column) => maskOf(column, all));
  if (!byIndex.some(Boolean)) return { shape, apply: (batch) => batch };
  const kept = shape.columns.flatMap((column, at) =>
    byIndex[at]?.method === 'drop' ? [] : [{ column, at }],
  );
  if (kept.length === 0) throw terminal('mask drops every column. Keep at least one.');
  const survives = (name: string): boolean =>
    (byIndex[indexOfName(shape.columns, name)]?.method ?? 'hash') === 'hash';
  return {
    shape: {
      columns: kept.map(({ column, at }) => maskedColumn(column, byIndex[at])),
      primaryKey: shape.primaryKey.every(survives) ? shape.primaryKey : [],
      indexes: shape.indexes.filter(({ columns }) => columns.every(survives)),
    },
    apply: (batch) =>
      RowBatch.of(batch.rows().map((row) => kept.map(({ at }) => maskedCell(row[at]!, byIndex[at])))),
  };
}

/** A mask holds for its name in any letter case, so for both of `ssn` and `SSN`. */
export function maskOf({ name, maskedAs = name }: MaskableColumn, masks: Mask[]): Mask | undefined {
  return masks[
    indexOfName(
      masks.map(({ column }) => ({ name: column })),
      maskedAs,
    )
  ];
}

function maskedColumn(column: Column, mask: Mask | undefined): Column {
  if (mask?.method === 'hash')
    return { name: column.name, type: { kind: 'text', length: 64 }, nullable: column.nullable };
  return mask ? { ...column, nullable: true } : column;
}

function maskedCell(cell: Cell, mask: Mask | undefined): Cell {
  if (!mask || cell === null) return cell;
  return mask.method === 'hash' ? createHmac('sha256', mask.key).update(cell).digest('hex') : null;
}

export function marksDeletes({ deletes, action }: Dataset, destination: Destination): boolean {
  return deletes?.mode === 'soft' && action === 'merge' && databaseOf(destination) !== undefined;
}

/** Adds the agent's own columns. A row that is loaded is not deleted, so that mark is cleared. */
export function stamping(shape: Shape, dataset: Dataset, destination: Destination, stamp: Stamp): Shaping {
  const added: [Column, Cell][] = [];
  if (dataset.loadColumns) added.push([LOADED_AT, instantOf(stamp.time)], [LOAD_ID, stamp.loadId]);
  if (marksDeletes(dataset, destination)) added.push([DELETED_AT, null]);
  const taken = added.find(([{ name }]) => indexOfName(shape.columns, name) >= 0)?.[0].name;
  if (taken !== undefined) {
    throw terminal(
      `The source has a column ${taken}, which the agent adds too. Rename it, or set mask=${taken}:drop.`,
    );
  }
  const cells = added.map(([, cell]) => cell);
  return {
    shape: { ...shape, columns: [...shape.columns, ...added.map(([column]) => column)] },
    apply: (batch) => (added.length === 0 ? batch : appendColumns(batch, () => cells)),
  };
}

export function instantOf(time: number): string {
  return `${utcReading(time)}+00`;
}
