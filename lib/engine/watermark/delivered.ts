import type { RowBatch } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import type { ScratchFile } from '../../data/scratch-file.ts';
import type { WindowLayout } from '../../state/records.ts';
import { PrintList, PrintSorter, where, type Print } from './prints.ts';
import { layoutOf, rowHasher, type Hash, type RowHasher } from './row-hasher.ts';

/** The rows of the last window, crossed off as a read meets them again. Each of two twins counts once. */
export class Delivered {
  readonly #list: PrintList;
  readonly #hasher: RowHasher;
  readonly #met: Uint8Array;
  /** Most rows of a delta lie above it, and need no hash to be known as new. */
  readonly #topOrdinal: number = -Infinity;

  constructor(list: PrintList, hasher: RowHasher) {
    this.#list = list;
    this.#hasher = hasher;
    this.#met = new Uint8Array(Math.ceil(list.count / 8));
    for (const { ordinal } of list) this.#topOrdinal = Math.max(this.#topOrdinal, ordinal);
  }

  /**
   * For when a column is gone or writes its values differently, so that the prints no longer fit:
   * a row then counts as delivered if one with its key and its watermark was.
   */
  static byWatermark(
    list: PrintList,
    {
      hash,
      columns,
      layout,
      scratch,
    }: { hash: Hash; columns: Column[]; layout: WindowLayout; scratch: ScratchFile },
  ): Delivered {
    const keyColumns = layout.columns.filter(({ name }) => layout.keys.includes(name));
    const keyHasher = layout.keys.length > 0 && rowHasher(hash, columns, { ...layout, columns: keyColumns });
    const blunt = ({ key, ordinal }: Print): Print => ({
      key: keyHasher ? key : 0,
      row: Math.max(ordinal, -Number.MAX_VALUE),
      ordinal,
    });
    const sorter = new PrintSorter(scratch);
    for (const print of list) sorter.add(blunt(print));
    const hasher = keyHasher || rowHasher(hash, columns, layoutOf(columns, []))!;
    return new Delivered(new PrintList(scratch).append(sorter.sorted()), (batch) => {
      const printOf = hasher(batch);
      return (row, ordinal) => blunt(printOf(row, ordinal));
    });
  }

  /** Gives a test of the batch's rows, which crosses off each row that it finds. */
  finder(batch: RowBatch): (row: number, ordinal: number) => boolean {
    const printOf = this.#hasher(batch);
    return (row, ordinal) => ordinal <= this.#topOrdinal && this.#crossOff(printOf(row, ordinal));
  }

  /** Gives a test of whether the read has met another delivered row with the same key, and no lower watermark. */
  rivalFinder(batch: RowBatch): (row: number, ordinal: number) => 'newer' | 'tie' | undefined {
    const printOf = this.#hasher(batch);
    return (row, ordinal) => {
      const print = printOf(row, ordinal);
      let isTied = false;
      let index = this.#list.seek({ ...print, row: -1 }, () => false);
      for (; index < this.#list.count && this.#list.at(index).key === print.key; index++) {
        const other = this.#list.at(index);
        if (this.#isMet(index) && other.ordinal > ordinal) return 'newer';
        isTied ||= this.#isMet(index) && other.ordinal === ordinal && other.row !== print.row;
      }
      return isTied ? 'tie' : undefined;
    };
  }

  met(): Iterable<Print> {
    return where(this.#list, (_, index) => this.#isMet(index));
  }

  notMet(): Iterable<Print> {
    return where(this.#list, (_, index) => !this.#isMet(index));
  }

  #crossOff(print: Print): boolean {
    const index = this.#list.seek(print, (each) => this.#isMet(each));
    if (index === this.#list.count) return false;
    const { key, row } = this.#list.at(index);
    if (key !== print.key || row !== print.row) return false;
    this.#met[index >>> 3]! |= 1 << (index & 7);
    return true;
  }

  #isMet(index: number): boolean {
    return (this.#met[index >>> 3]! & (1 << (index & 7))) !== 0;
  }
}
