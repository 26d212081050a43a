import { createHash } from 'node:crypto';
import { posix } from 'node:path';
import type { FileDestination } from '../../config/model.ts';
import type { Format } from '../../formats/format.ts';

/** The start of the names of one load's files. They sort by `stamp`; the id keeps other agents' files apart. */
export function loadPrefix(dataset: string, stamp: number, loadId: string): string {
  return `${safeName(dataset)}_${String(stamp).padStart(13, '0')}_${loadId.slice(0, 8)}_`;
}

export function safeName(name: string): string {
  // oxlint-disable-next-line no-control-regex
  return name.replace(/^\.|[\0-\x1f/\\:*?"<>|]/g, '_');
}

export interface PartNames {
  /** With no extension. */
  base: string;
  /** Before compression, and with no folder. */
  plain: string;
  stored: string;
}

export function partNames(
  prefix: string,
  part: number,
  format: Pick<Format, 'extension'>,
  compression: FileDestination['compression'],
): PartNames {
  const base = `${prefix}${String(part).padStart(6, '0')}`;
  const plain = `${base}.${format.extension}`;
  return { base, plain: posix.basename(plain), stored: compression ? `${plain}.${compression.kind}` : plain };
}

const PART_NAME = /^(.*_)(\d{13})_([\da-f]{8})_(\d{6})(\..+)$/s;
const CHUNK = 'cc';
const COUNTS = 256;
const WRITERS = 997;

/** The id in the names of a chunk's files. Those of one long extract differ only in their last two digits, the slice. */
export function chunkId(extractId: string, slice: number): string {
  return CHUNK + extractId.slice(0, 4) + hexByte(slice);
}

/**
 * The id in the names of a load of several parts, by which a reader knows that the last is missing: their number modulo
 * 256, and a checksum that tells this id from a random one.
 */
export function countingId(stamp: number, parts: number): string {
  const count = hexByte(parts);
  return count + createHash('sha256').update(`${stamp} ${count}`).digest('hex').slice(0, 6);
}

/** Such an id has no room for its writer's, so the time is put off by under a second, to a remainder that stands for it. */
export function signedStamp(stamp: number, loadId: string): number {
  const signature = Number.parseInt(loadId.slice(0, 8), 16) % WRITERS;
  return stamp + ((signature - (stamp % WRITERS) + WRITERS) % WRITERS);
}

/** True if a name with this time and id is of a load whose id began with `writer`. */
export function isWrittenBy(writer: string, stamp: number, id: string): boolean {
  if (id === writer) return true;
  return (
    stamp === signedStamp(stamp, writer) && id === countingId(stamp, Number.parseInt(id.slice(0, 2), 16))
  );
}

/** What the name of a file that the agent wrote tells. */
export interface Part {
  /** Equal for the parts of one load. */
  load: string;
  /** Set for a chunk, and equal for the chunks of one long extract. */
  extract?: string;
  number: number;
  nameOf: (number: number) => string;
  /** How many parts the load has at least, given the highest number that was found. */
  countFrom: (highest: number) => number;
}

export function partOf(name: string): Part | undefined {
  const [, dataset, stamp, id, number, extensions] = PART_NAME.exec(name) ?? [];
  if (id === undefined) return undefined;
  const count = Number.parseInt(id.slice(0, 2), 16);
  const counts = id === countingId(Number(stamp), count);
  const nameOf = (part: number): string =>
    `${dataset}${stamp}_${id}_${String(part).padStart(6, '0')}${extensions}`;
  return {
    load: nameOf(0),
    extract: !counts && id.startsWith(CHUNK) ? `${dataset}/${id.slice(0, 6)}${extensions}` : undefined,
    number: Number(number),
    nameOf,
    countFrom: (highest) => (counts ? highest + ((count - (highest % COUNTS) + COUNTS) % COUNTS) : highest),
  };
}

function hexByte(value: number): string {
  return (value % COUNTS).toString(16).padStart(2, '0');
}
