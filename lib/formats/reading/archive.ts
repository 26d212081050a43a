import { Readable, pipeline } from 'node:stream';
import * as zlib from 'node:zlib';
import yauzl from 'yauzl';
import type { FormatSettings } from '../../config/model.ts';
import { AgentError, messageOf } from '../../data/errors.ts';
import type { Bytes } from '../format.ts';
import type { Spool } from './spool.ts';
import { BadFile } from './table.ts';
import { checkRatio } from './unpack.ts';

const MOST_ENTRIES = 10_000;
const DEFLATED = 8;
/** yauzl's own inflater gives 16 KB at a time, each by a trip to another thread. */
const INFLATED_CHUNK_BYTES = 128 * 1024;

/** A zip file's entries by name. A name is only ever a key: nothing is written under it. */
export type Archive = Map<string, () => Bytes>;

class SpoolReader extends yauzl.RandomAccessReader {
  readonly #spool: Spool;

  constructor(spool: Spool) {
    super();
    this.#spool = spool;
  }

  override _readStreamForRange(start: number, end: number): Readable {
    return Readable.from(this.#spool.stream(start, end), { objectMode: false });
  }
}

export async function openArchive(name: string, spool: Spool, settings: FormatSettings): Promise<Archive> {
  const damaged = (error: unknown) =>
    error instanceof AgentError
      ? error
      : new BadFile(name, `the zip archive is damaged, cut short or encrypted (${messageOf(error)})`, error);

  async function* read(zip: yauzl.ZipFile, entry: yauzl.Entry): Bytes {
    try {
      let checksum = 0;
      let left = entry.uncompressedSize;
      for await (const chunk of await openEntry(zip, entry)) {
        if ((left -= chunk.length) < 0) break;
        checksum = zlib.crc32(chunk, checksum);
        yield chunk;
      }
      if (left !== 0) throw new Error(`wrong size of ${entry.fileName}`);
      if (checksum !== entry.crc32) throw new Error(`wrong checksum of ${entry.fileName}`);
    } catch (error) {
      throw damaged(error);
    }
  }

  try {
    const { zip, entries } = await listEntries(name, spool);
    // An entry that outgrows its stated size fails, so the stated sizes can be relied on.
    const unpacked = entries.reduce((sum, entry) => sum + entry.uncompressedSize, 0);
    checkRatio(name, spool.size, unpacked, settings);
    const archive: Archive = new Map(entries.map((entry) => [entry.fileName, () => read(zip, entry)]));
    if (archive.size < entries.length) throw new BadFile(name, 'the archive holds two files of one name');
    return archive;
  } catch (error) {
    throw damaged(error);
  }
}

async function openEntry(zip: yauzl.ZipFile, entry: yauzl.Entry): Promise<Bytes> {
  if (entry.compressionMethod !== DEFLATED || entry.isEncrypted()) return zip.openReadStreamPromise(entry);
  const deflated = await zip.openReadStreamPromise(entry, { decodeFileData: false });
  // A failure reaches the caller through the inflater, which the pipeline destroys with it.
  return pipeline(deflated, zlib.createInflateRaw({ chunkSize: INFLATED_CHUNK_BYTES }), () => {});
}

async function listEntries(
  name: string,
  spool: Spool,
): Promise<{ zip: yauzl.ZipFile; entries: yauzl.Entry[] }> {
  const zip = await yauzl.fromRandomAccessReaderPromise(new SpoolReader(spool), spool.size, {
    autoClose: false,
  });
  if (zip.entryCount > MOST_ENTRIES)
    throw new BadFile(name, `the archive holds more than ${MOST_ENTRIES} files, which is the limit`);
  const entries: yauzl.Entry[] = [];
  for await (const entry of zip.eachEntry()) if (!entry.fileName.endsWith('/')) entries.push(entry);
  return { zip, entries };
}
