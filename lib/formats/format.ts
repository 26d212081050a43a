import type { Batches } from '../data/batch.ts';
import type { Column } from '../data/columns.ts';
import type { RowLayout } from '../data/row-layout.ts';

export type Bytes = AsyncIterable<Uint8Array>;

/** One way of laying rows out in a file, with the user's parameters applied. */
export interface Format {
  /** Without the dot. */
  readonly extension: string;
  /** The most rows that one file can hold, if the format has such a limit. */
  readonly maxRows?: number;

  /** One whole file. With no batches, it is a file that has only its header. */
  write(content: FileContent, batches: Batches): Bytes;

  /** Set if `write` takes `FileLines` in this layout, beside ordinary batches. */
  layout?(content: FileContent): RowLayout | undefined;

  /** A second file that describes the first, if the parameters ask for one. */
  sidecar?(content: FileContent): { extension: string; bytes: Uint8Array };
}

export interface FileContent {
  dataset: string;
  columns: Column[];
  /** Set if the user names the file, so that a reader will not know it for one of ours. */
  fileName?: string;
  /** A warning may repeat for each file; the caller shows it once. */
  warn: (message: string) => void;
}
