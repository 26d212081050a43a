import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import type { RowBatch } from './batch.ts';

const WIDE_ROW_BYTES = 1024;
const BYTES_BETWEEN_COLLECTIONS = 4 * 1024 * 1024;

let uncollectedBytes = 0;
let collector: ((options: { type: 'minor' }) => void) | undefined;

/**
 * Call it for each batch that is read. V8 collects when it runs short of room for objects, and wide rows make few
 * of those, so tens of megabytes of spent batches would pile up. A minor collection takes about a millisecond.
 */
export function collectSpentBatches({ bytes, rowCount }: RowBatch): void {
  if (bytes.length < rowCount * WIDE_ROW_BYTES) return;
  uncollectedBytes += bytes.length;
  if (uncollectedBytes < BYTES_BETWEEN_COLLECTIONS) return;
  uncollectedBytes = 0;
  if (!collector) {
    setFlagsFromString('--expose-gc');
    collector = runInNewContext('gc');
  }
  collector!({ type: 'minor' });
}
