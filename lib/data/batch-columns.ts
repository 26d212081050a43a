import { encodeCell, NEWLINE, RowBatch, TAB } from './batch.ts';
import type { Cell } from './columns.ts';

/** A batch of these columns only, in this order. It lies in `selected`, which is at least as large as the batch. */
export function selectColumns(
  batch: RowBatch,
  columns: readonly number[],
  selected: Buffer = Buffer.allocUnsafe(batch.bytes.length),
): RowBatch {
  const { bytes, rowCount, cellEnds, width } = batch;
  const rowEnds = new Uint32Array(rowCount);
  let length = 0;
  for (let row = 0; row < rowCount; row++) {
    for (const column of columns) {
      const cell = row * width + column;
      for (let at = batch.startOf(cell); at < cellEnds[cell]!; at++) selected[length++] = bytes[at]!;
      selected[length++] = TAB;
    }
    selected[length - 1] = NEWLINE;
    rowEnds[row] = length;
  }
  return new RowBatch(selected.subarray(0, length), rowEnds);
}

/** A batch with more cells at the end of each row. */
export function appendColumns(batch: RowBatch, cellsOf: (row: number) => readonly Cell[]): RowBatch {
  const tails = Array.from(batch.rowEnds, (_, row) => `\t${cellsOf(row).map(encodeCell).join('\t')}\n`);
  const extended = Buffer.allocUnsafe(batch.bytes.length + Buffer.byteLength(tails.join('')));
  const rowEnds = new Uint32Array(batch.rowCount);
  let length = 0;
  tails.forEach((tail, row) => {
    length += batch.bytes.copy(extended, length, batch.rowStart(row), batch.rowEnds[row]! - 1);
    length += extended.write(tail, length);
    rowEnds[row] = length;
  });
  return new RowBatch(extended.subarray(0, length), rowEnds);
}
