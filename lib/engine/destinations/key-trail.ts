import { selectColumns } from '../../data/batch-columns.ts';
import { PackedBatch, RowBatch, type Batches } from '../../data/batch.ts';
import type { Cell } from '../../data/columns.ts';
import { shortened } from '../../data/wording.ts';
import type { Packing } from '../../databases/database.ts';
import type { Pair } from './table-mapping.ts';

/** A server refuses a row only after more have been sent: as many as the network holds, or MySQL's statement of 8 MiB. */
const RING_BYTES = 10 * 1024 * 1024;
const LONGEST_SHOWN = 60;

/** The keys of one batch. `start` counts on past the end of the ring. */
interface Entry {
  firstRow: number;
  rowCount: number;
  start: number;
  length: number;
  isPacked: boolean;
}

/** Remembers the keys of a load's latest rows. They are copied into a ring, so that no batch is kept alive. */
export class KeyTrail {
  readonly #keys: Pair[];
  readonly #packing: Packing | undefined;
  readonly #ring = Buffer.allocUnsafeSlow(RING_BYTES);
  readonly #entries: Entry[] = [];
  #end = 0;

  constructor(keys: Pair[], packing: Packing | undefined) {
    this.#keys = keys;
    this.#packing = packing;
  }

  async *follow(rows: Batches): Batches {
    const indexes = this.#keys.map(({ index }) => index);
    let scratch = Buffer.alloc(0);
    let firstRow = 0;
    for await (const batch of rows) {
      const isPacked = batch instanceof PackedBatch;
      if (scratch.length < batch.bytes.length) scratch = Buffer.allocUnsafeSlow(2 * batch.bytes.length);
      const keys = isPacked
        ? this.#packing!.select(batch, indexes, scratch)
        : selectColumns(batch, indexes, scratch);
      this.#keep(keys.bytes, { firstRow, rowCount: batch.rowCount, isPacked });
      firstRow += batch.rowCount;
      yield batch;
    }
  }

  /** Such as `id=7`, for a row counted from 0. Undefined if it is too long ago. */
  keyOf(row: number): string | undefined {
    const entry = this.#entries.find(
      ({ firstRow, rowCount }) => row >= firstRow && row < firstRow + rowCount,
    );
    const cells = entry && this.#read(entry)?.rows()[row - entry.firstRow];
    return cells && keyText(this.#keys, cells);
  }

  #keep(keys: Buffer, rows: Omit<Entry, 'start' | 'length'>): void {
    const { length } = keys;
    if (length > RING_BYTES) return;
    const leftInLap = RING_BYTES - (this.#end % RING_BYTES);
    const start = length > leftInLap ? this.#end + leftInLap : this.#end;
    this.#ring.set(keys, start % RING_BYTES);
    this.#end = start + length;
    this.#entries.push({ ...rows, start, length });
    while (this.#entries[0]!.start < this.#end - RING_BYTES) this.#entries.shift();
  }

  #read({ start, length, rowCount, isPacked }: Entry): RowBatch | undefined {
    const bytes = this.#ring.subarray(start % RING_BYTES, (start % RING_BYTES) + length);
    if (!isPacked) return new RowBatch(bytes);
    const unpacker = this.#packing!.unpacker(this.#keys.map(({ from }) => from));
    return unpacker?.unpack(new PackedBatch(bytes, new Uint32Array(rowCount)));
  }
}

export function keyText(keys: Pair[], cells: Cell[]): string {
  return keys.map(({ from }, at) => `${from.name}=${shown(cells[at]!)}`).join(', ');
}

function shown(cell: Cell): string {
  if (cell === null) return 'NULL';
  return /^[\w.-]+$/.test(cell) && cell.length <= LONGEST_SHOWN && cell !== 'NULL'
    ? cell
    : JSON.stringify(shortened(cell, LONGEST_SHOWN));
}
