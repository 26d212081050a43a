import { appendColumns } from '../../data/batch-columns.ts';
import type { MaskableColumn } from '../../data/maskable-column.ts';
import { BatchEdit } from '../../data/batch-edit.ts';
import { decodeCell, encodeCell, type Batches, type RowBatch } from '../../data/batch.ts';
import { indexOfName, type Cell, type Column, type LogicalType } from '../../data/columns.ts';
import type { CanonicalCheck, Shortcut } from '../values/canonical-check.ts';
import { BadValue, Unsettled, WrongKind, convertValue, type ValueContext } from '../values/conversion.ts';
import { withoutSurePoint } from '../values/loose-numbers.ts';
import { NeedsSurvey, isNumeric, type Conventions } from './conventions.ts';
import { looseName } from './names.ts';
import { nullAdvice } from './null-markers.ts';
import { BadFile, NeedsDecimal, UnfitValue, type PlacedBatch, type Reading, type Table } from './table.ts';

const SHOWN_CHARACTERS = 60;

export interface RejectedRow {
  /** A value that does not fit has a wider type here, or is text as the file spells it. */
  columns: Column[];
  cells: Cell[];
  /** The first column whose value does not fit. */
  column: string;
  reason: string;
  /** The number of good rows before it. */
  rowsBefore: number;
  /** The names of the fields that its record lacks. */
  missing?: string[];
}

export type Reject = (row: RejectedRow) => void;

/** Turns a table's values into the canonical text of its columns' types. Most already are, and are not copied. */
export class TypedRows {
  /** The rows of the table that were set aside, in order. */
  readonly rejectedRows: number[] = [];
  readonly #table: Table;
  readonly #columns: MaskableColumn[];
  readonly #conventions: Conventions;
  readonly #contexts: ValueContext[];
  readonly #reject: Reject | undefined;
  readonly #inferred: boolean[];
  readonly #hidden: { name: string }[];

  constructor(table: Table, columns: Column[], conventions: Conventions, reading: Reading, reject?: Reject) {
    this.#table = table;
    this.#columns = columns;
    this.#conventions = conventions;
    this.#reject = reject;
    this.#hidden = (reading.hiddenColumns ?? []).map((name) => ({ name }));
    this.#inferred = columns.map(({ name }) => reading.inferredNumbers?.includes(looseName(name)) ?? false);
    this.#contexts = columns.map(({ name, type, native }, column) => {
      const inUtc = `${reading.file.name}: the times of column ${name} are taken as UTC.`;
      const losesZeros = `${reading.file.name}: column ${name} holds numbers, so leading zeros are dropped. If they matter, make it a text column.`;
      const isInferred = this.#inferred[column];
      return {
        number(text) {
          const number = conventions.resolve(conventions.numberReadings(text, column, true), column, type);
          if (number === undefined || !/^0\d/.test(text)) return number;
          if (!isInferred) return (reading.warn(losesZeros), number);
          throw new Unsettled(
            'would lose its leading zeros, in a column that holds numbers only because an earlier file had nothing else',
            `Make it a text column, or name its type in the dataset's types, as in types=${name}:${type.kind === 'integer' ? 'bigint' : 'decimal'}`,
          );
        },
        moment: (text) => conventions.resolve(conventions.momentReadings(text, type.kind), column, type),
        doubles: table.doubles ?? false,
        elapsedTimes: native?.engine === 'mysql',
        settings: reading.settings,
        assumedUtc: () => table.ours || reading.warn(inUtc),
      };
    });
  }

  /** `listsMissing` ends each row with a cell for `MISSING_FIELDS`. */
  async *batches(listsMissing: boolean): Batches {
    const types = this.#columns.map(({ type }) => type);
    for (let done = 0; ;) {
      try {
        for await (const placed of skipRows(this.#table.scan(types.map(isNumeric)), done)) {
          const batch = this.#convert(placed, done, listsMissing);
          done += placed.batch.rowCount;
          if (batch.rowCount > 0) yield batch;
        }
        return;
      } catch (error) {
        if (!(error instanceof NeedsSurvey)) throw error;
        await this.#conventions.survey(error.column, types);
      }
    }
  }

  #convert(placed: PlacedBatch, firstRow: number, listsMissing: boolean): RowBatch {
    const checks = this.#columns.map(({ type }, column) => this.#conventions.watchfulCheckFor(column, type));
    const shortcuts = this.#columns.map(({ type }) => this.#conventions.shortcutFor(type));
    const faults = new Map<number, Pick<RejectedRow, 'columns' | 'column' | 'reason'>>();
    const converted = convertCells(placed.batch, checks, shortcuts, (text, row, column) => {
      const { name, type, maskedAs } = this.#columns[column]!;
      try {
        return convertValue(text, type, this.#contexts[column]!);
      } catch (error) {
        if (!(error instanceof BadValue)) throw error;
        const place = `${this.#table.place(placed.positions[row]!)}, column ${column + 1} (${name})`;
        const open = indexOfName(this.#hidden, maskedAs ?? name) < 0 ? withoutSurePoint(text) : undefined;
        const value = open === undefined ? 'the value' : shown(open);
        if (error instanceof Unsettled) throw new BadFile(place, `${value} ${error.message}`);
        const advice =
          error instanceof WrongKind ? `. ${nullAdvice(this.#contexts[column]!.settings, open)}` : '';
        const fault = new UnfitValue(place, `${value} ${error.message}${advice}`);
        if (!this.#reject)
          throw this.#needsDecimal(text, column)
            ? new NeedsDecimal(place, `${value} ${error.message}`, name)
            : fault;
        if (!faults.has(row))
          faults.set(row, { columns: [...this.#columns], column: name, reason: fault.message });
        const kept = loosely(text, type, this.#contexts[column]!);
        faults.get(row)!.columns[column] = {
          name,
          type: kept.type,
          nullable: true,
          ...(maskedAs && { maskedAs }),
        };
        return kept.value;
      }
    });
    for (const [row, fault] of faults) {
      const rowsBefore = firstRow + row - this.rejectedRows.length;
      this.rejectedRows.push(firstRow + row);
      const missing = placed.missing?.[row]?.map((column) => this.#columns[column]!.name);
      this.#reject!({ ...fault, cells: converted.slice(row, row + 1).rows()[0]!, rowsBefore, missing });
    }
    const all = listsMissing
      ? appendColumns(converted, (row) => [placed.missing?.[row]?.join() ?? null])
      : converted;
    return faults.size === 0 ? all : all.filter((row) => !faults.has(row));
  }

  /** Where a comma is not the usual decimal mark, `1,5` may be a list. */
  #needsDecimal(text: string, column: number): boolean {
    const { type } = this.#columns[column]!;
    if (!this.#inferred[column] || type.kind !== 'integer' || type.bits !== 64) return false;
    const mayHaveComma = this.#conventions.isMarkStated || this.#table.decimalMark === 'unknown';
    if (!mayHaveComma && !text.includes('.')) return false;
    const kept = loosely(text, type, this.#contexts[column]!);
    return kept.type.kind === 'decimal' && /\.\d*[1-9]/.test(kept.value ?? '');
  }
}

/** Only here is it known that a file's `100.000` is a hundred thousand, so a value is kept by its meaning if it has one. */
function loosely(text: string, type: LogicalType, context: ValueContext): { type: LogicalType; value: Cell } {
  const widest = widestLike(type);
  try {
    return { type: widest, value: convertValue(text, widest, context) };
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    return { type: { kind: 'text' }, value: text };
  }
}

function widestLike(type: LogicalType): LogicalType {
  if (type.kind === 'integer' || type.kind === 'decimal' || type.kind === 'float') return { kind: 'decimal' };
  if (type.kind === 'time' || type.kind === 'timestamp') return { ...type, precision: 9 };
  if (type.kind === 'date') return { kind: 'timestamp', precision: 9, zoned: false };
  return { kind: type.kind === 'binary' ? 'binary' : 'text' };
}

function convertCells(
  batch: RowBatch,
  checks: CanonicalCheck[],
  shortcuts: (Shortcut | undefined)[],
  convert: (text: string, row: number, column: number) => Cell,
): RowBatch {
  const { bytes, cellEnds } = batch;
  const edit = new BatchEdit(batch);
  for (let start = 0, cell = 0, row = 0, column = 0; cell < cellEnds.length; cell++) {
    const end = cellEnds[cell]!;
    const isNull = end - start === 2 && batch.isNullAt(start);
    if (!isNull && !checks[column]!(bytes, start, end)) {
      const quick = shortcuts[column]?.(bytes, start, end);
      const text = quick === undefined ? decodeCell(bytes.toString('utf8', start, end))! : undefined;
      const value = quick ?? convert(text!, row, column);
      if (value !== text) edit.replace(cell, quick ?? encodeCell(value));
    }
    if (++column === checks.length) {
      column = 0;
      row++;
    }
    start = end + 1;
  }
  return edit.result();
}

export async function* skipRows(
  batches: AsyncIterable<PlacedBatch>,
  count: number,
): AsyncIterable<PlacedBatch> {
  let left = count;
  for await (const placed of batches) {
    const { batch, positions, missing } = placed;
    if (left < batch.rowCount) {
      yield left === 0
        ? placed
        : { batch: batch.slice(left), positions: positions.slice(left), missing: missing?.slice(left) };
    }
    left = Math.max(0, left - batch.rowCount);
  }
}

function shown(text: string): string {
  return JSON.stringify(text.length > SHOWN_CHARACTERS ? `${text.slice(0, SHOWN_CHARACTERS)}…` : text);
}
