import { expect, test } from 'vitest';
import { RowBatch } from '../../lib/data/batch.ts';
import { collectSpentBatches } from '../../lib/data/spent-batches.ts';

const MIB = 2 ** 20;

test('spent rows of 1 MiB do not pile up', () => {
  const before = process.memoryUsage().arrayBuffers;
  let most = 0;
  for (let row = 0; row < 200; row++) {
    collectSpentBatches(new RowBatch(Buffer.allocUnsafeSlow(MIB), Uint32Array.of(MIB)));
    most = Math.max(most, process.memoryUsage().arrayBuffers - before);
  }
  expect(most / MIB).toBeLessThan(16);
});
