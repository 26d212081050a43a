import { isNamedAsOurs } from './table.ts';

const MIB = 1024 * 1024;

/** Well above real use. Past one of these a file is refused at once. */
export const LIMITS = {
  rowBytes: 64 * MIB,
  /** In a file that has the agent's own name. Twice as much would not fit a string. */
  ownRowBytes: 250 * MIB,
  columns: 16_384,
  nesting: 1000,
  /** Unpacked bytes for each packed one, once `freelyUnpackedBytes` have come out. */
  ratio: 500,
  /** For the agent's own files: more than deflate can reach. */
  ownRatio: 1100,
  freelyUnpackedBytes: 32 * MIB,
  xlsBytes: 64 * MIB,
  parquetPageBytes: 256 * MIB,
};

export function mostRowBytes(fileName: string): number {
  return isNamedAsOurs(fileName) ? LIMITS.ownRowBytes : LIMITS.rowBytes;
}

export function rowTooLarge(fileName: string): string {
  const fault = `a field or row is over the limit of ${mostRowBytes(fileName) / MIB} MiB`;
  if (isNamedAsOurs(fileName)) return fault;
  return `${fault}. A backup may have ${LIMITS.ownRowBytes / MIB} MiB, under the name that the agent gave it`;
}

export const TOO_MANY_COLUMNS = `there are more than ${LIMITS.columns} columns, which is the limit`;
export const TOO_DEEP = `the nesting is deeper than the limit of ${LIMITS.nesting} levels`;
