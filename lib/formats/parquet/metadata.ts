import { parquetMetadata, type FileMetaData } from 'hyparquet';
import type { Spool } from '../reading/spool.ts';
import {
  MAGIC,
  NOTHING_AFTER,
  TAIL_BYTES,
  joinFooter,
  splitFooter,
  type FooterParts,
} from './footer-parts.ts';

export interface Metadata {
  /** All but the row groups. */
  file: FileMetaData;
  /** For each row group, the metadata of a file that has only that one. */
  groups: () => Iterable<FileMetaData>;
}

export async function readMetadata(spool: Spool): Promise<Metadata> {
  const end = spool.size - TAIL_BYTES;
  const tail = await spool.read(Math.max(end, 0), spool.size);
  if (tail.toString('latin1', 4) !== MAGIC) throw new Error(`it does not end in ${MAGIC}`);
  const start = end - tail.readUInt32LE();
  if (start < 0) throw new Error('its footer is longer than the file');
  const { before, groups, after } = splitFooter(await spool.read(start, end));
  return {
    file: parse({ before, groups: [], after }),
    *groups() {
      for (const group of groups) yield parse({ before, groups: [group], after: NOTHING_AFTER });
    },
  };
}

export function entryOf(metadata: FileMetaData, key: string): string | undefined {
  return metadata.key_value_metadata?.find((entry) => entry.key === key)?.value;
}

function parse(parts: FooterParts): FileMetaData {
  return parquetMetadata(joinFooter(parts), { geoparquet: false });
}
