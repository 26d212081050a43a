import { Readable, pipeline } from 'node:stream';
import { constants, createGzip } from 'node:zlib';
import type { Bytes } from './format.ts';
import { zip } from './zip-writer.ts';

/** zlib comes back to the main thread for each output chunk, so small ones would stall it behind the encoder. */
const ZLIB_CHUNK_BYTES = 512 * 1024;
/** Level 1 asks for speed. A window of 8 KB in place of 32 takes a sixth less time, for files 1 to 4% larger. */
const QUICK_WINDOW_BITS = 13;

export interface Compression {
  kind: 'gz' | 'zip';
  level: number;
}

/** `entryName` is the file's name inside a zip archive. */
export function compress(bytes: Bytes, { kind, level }: Compression, entryName: string): Bytes {
  return kind === 'gz'
    ? gzip(bytes, level)
    : zip([{ name: entryName.replace(/[\\/:]/g, '_'), bytes }], level);
}

async function* gzip(bytes: Bytes, level: number): Bytes {
  const compressor = createGzip({
    level,
    windowBits: level === 1 ? QUICK_WINDOW_BITS : constants.Z_MAX_WINDOWBITS,
    memLevel: constants.Z_MAX_MEMLEVEL,
    chunkSize: ZLIB_CHUNK_BYTES,
  });
  // A failure reaches the caller through the compressor, which the pipeline destroys with it.
  yield* pipeline(Readable.from(bytes, { highWaterMark: 2 }), compressor, () => {});
}
