import xxhash from 'xxhash-wasm';
import { selectColumns } from '../../data/batch-columns.ts';
import type { RowBatch } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import type { WindowLayout } from '../../state/records.ts';
import type { Print } from './prints.ts';

export type Hash = (bytes: Uint8Array, seed?: bigint) => bigint;

/** Gives the print of a row of the batch that it was made for. */
export type RowHasher = (batch: RowBatch) => (row: number, ordinal: number) => Print;

let loaded: Promise<Hash> | undefined;

export function loadHash(): Promise<Hash> {
  return (loaded ??= xxhash().then((library) => library.h64Raw.bind(library)));
}

export function layoutOf(columns: Column[], keys: string[]): WindowLayout {
  return { columns: columns.map((column) => ({ name: column.name, form: formOf(column) })), keys };
}

/** Two types have one form if they write every value alike, as `integer` and `bigint` do. */
export function formOf({ type, native }: Pick<Column, 'type' | 'native'>): string {
  if (type.kind === 'decimal') return `decimal ${type.scale ?? ''}`;
  if (type.kind === 'float') return `float ${type.bits}`;
  if (type.kind === 'text' && type.padded) return `char ${type.length}`;
  if (type.kind === 'timestamp' && type.zoned) return 'zoned';
  return type.kind === 'other' ? `other ${native?.name}` : type.kind;
}

/** Hashes rows of `columns` as `layout` saw them. Undefined if one of its columns is gone or has changed. */
export function rowHasher(hash: Hash, columns: Column[], layout: WindowLayout): RowHasher | undefined {
  const indexOf = (name: string): number => columns.findIndex((column) => column.name === name);
  const covered = layout.columns.map(({ name }) => indexOf(name));
  const keys = layout.keys.map(indexOf);
  const unchanged = covered.every(
    (at, each) => at >= 0 && formOf(columns[at]!) === layout.columns[each]!.form,
  );
  if (!unchanged) return undefined;
  const isWhole = covered.length === columns.length && covered.every((at, each) => at === each);

  return (batch) => {
    const rows = isWhole ? batch : selectColumns(batch, covered);
    return (row, ordinal) => {
      const bytes = rows.bytes.subarray(rows.rowStart(row), rows.rowEnds[row]);
      let key = keys.length === 0 ? hash(bytes, 1n) : 0n;
      for (const column of keys) {
        const cell = row * batch.width + column;
        key = hash(batch.bytes.subarray(batch.startOf(cell), batch.cellEnds[cell]), key);
      }
      return { key: Number(key >> 11n), row: Number(hash(bytes) >> 11n), ordinal };
    };
  };
}
