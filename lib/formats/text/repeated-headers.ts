import { RowBatch } from '../../data/batch.ts';
import type { PlacedBatch, Reading, Table } from '../reading/table.ts';

/** Files that were joined end to end keep each one's header, and its byte order mark. */
export function withoutRepeatedHeaders(
  { file, warn }: Reading,
  names: string[],
  scan: Table['scan'],
): Table['scan'] {
  // A single value may equal its column's name by chance.
  if (names.length < 2) return scan;
  const header = RowBatch.of([names]).bytes;
  const text = header.toString();
  function without({ batch, positions }: PlacedBatch): PlacedBatch {
    const isData = positions.map(
      (_, row) =>
        batch.bytes.toString('utf8', batch.rowStart(row), batch.rowEnds[row]).replace(/^\ufeff/, '') !== text,
    );
    if (isData.includes(false)) warn(`${file.name}: skipped the rows that repeat the header.`);
    return {
      batch: batch.filter((row) => isData[row]!),
      positions: positions.filter((_, row) => isData[row]),
    };
  }
  return async function* (numeric) {
    for await (const placed of scan(numeric))
      yield placed.batch.bytes.includes(header) ? without(placed) : placed;
  };
}
