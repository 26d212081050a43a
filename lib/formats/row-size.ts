/** Fails a write whose file could not be read back. A row that is anywhere near the limit ends its batch. */
import type { Batches } from '../data/batch.ts';
import { terminal } from '../data/errors.ts';
import type { Bytes, FileContent } from './format.ts';
import { LIMITS, mostRowBytes } from './reading/limits.ts';

export async function* readableBatches(content: FileContent, batches: Batches): Batches {
  for await (const batch of batches) {
    checkSize(content, batch.bytes.length);
    yield batch;
  }
}

/** For a writer that gives a chunk for each batch, since quotes and escapes make a row grow. */
export async function* readableBytes(content: FileContent, bytes: Bytes): Bytes {
  for await (const chunk of bytes) {
    checkSize(content, chunk.length);
    yield chunk;
  }
}

function checkSize({ dataset, fileName }: FileContent, size: number): void {
  const most = fileName === undefined ? LIMITS.ownRowBytes : mostRowBytes(fileName);
  if (size <= most) return;
  throw terminal(
    `${dataset} has a row that takes over ${most >> 20} MiB, so its file could not be loaded again. ` +
      'Leave that value out of the query, split it, or copy it to a database.',
  );
}
