import type { FormatSettings } from '../../config/model.ts';
import type { RowBatch } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import { AgentError } from '../../data/errors.ts';
import type { Bytes } from '../format.ts';
import type { Spool } from './spool.ts';

export interface SourceFile {
  name: string;
  /** The bytes from the start. It may be called several times, but never while an earlier stream is open. */
  open(): Bytes;
  /** Further files of the same load. */
  followedBy?: SourceFile[];
  /** Another file of the same folder, or undefined if there is none. */
  sibling?(name: string): Promise<Bytes | undefined>;
}

/** What a format's reader is given. The file is already unpacked. */
export interface Reading {
  file: SourceFile;
  settings: FormatSettings;
  targetColumns: Column[];
  hiddenColumns?: string[];
  inferredNumbers?: string[];
  records?: string;
  dataset?: string;
  warn: (message: string) => void;
  /** Copies bytes to a temporary file that lasts until the rows are closed. */
  spool: (bytes: Bytes) => Promise<Spool>;
}

/** A file's rows as the file spells them, before any value is given a type. */
export interface Table {
  names: string[];
  /** The names are made up, so the columns are those of the target, in order. */
  positional?: boolean;
  /** From the file's own metadata. */
  columns?: Column[];
  /** We wrote it: what is not canonical is text. */
  ours: boolean;
  /** What the file's syntax tells of a column. Complete once a scan has ended. */
  hints?: (Hint | undefined)[];
  /** What `1.234` and `1,234` mean when no other value tells. */
  decimalMark: 'point' | 'probably point' | 'comma separated' | 'unknown';
  /** Under `point`: whether the column has had a text cell such as `1.234`, up to the batch in hand. */
  spellsPoints?: (column: number) => boolean;
  /** The empty string is this file's way to leave a cell out. */
  blankIsNull?: boolean;
  /** Each record names its own fields, and so may lack some. */
  sparse?: boolean;
  /** Numbers were doubles, and may end in noise. */
  doubles?: boolean;
  /**
   * Can be called again, and gives the same rows. In the columns that are read as `numeric`, a workbook
   * spells its number cells `withSurePoint`, so that they differ from its text cells.
   */
  scan(numeric?: boolean[]): AsyncIterable<PlacedBatch>;
  /** For messages: `orders.csv, line 7`. */
  place(position: number): string;
}

/** `quoted` values are not numbers or booleans, whatever they look like. */
export type Hint = 'quoted' | 'json';

export interface PlacedBatch {
  batch: RowBatch;
  /** For each row, its line or row number in the file. */
  positions: number[];
  /** By position in the batch, for the records that lack a field: the columns that are NULL for that reason. */
  missing?: (number[] | undefined)[];
}

/** A fault of the file, whose message already says where. */
export class BadFile extends AgentError {
  constructor(place: string, fault: string, cause?: unknown) {
    super('terminal', `${place}: ${fault}${/[.?]$/.test(fault) ? '' : '.'}`, { cause });
  }
}

/** A fault of one value, whose row could be set aside. */
export class UnfitValue extends BadFile {}

/** A fraction, in a column that holds integers only by inference. */
export class NeedsDecimal extends UnfitValue {
  readonly column: string;

  constructor(place: string, fault: string, column: string) {
    super(place, fault);
    this.column = column;
  }
}

/** The agent's files are named after the time of the load, its id and the part. Undefined for any other name. */
export function timeInOurName(name: string): number | undefined {
  const digits = /_(\d{13})_[\da-f]{8}_\d{6}/.exec(name)?.[1];
  return digits === undefined ? undefined : Number(digits);
}

export function isNamedAsOurs(name: string): boolean {
  return timeInOurName(name) !== undefined;
}
