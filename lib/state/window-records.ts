// What a position keeps so that late rows arrive, and arrive once. Null stands for the lowest value.

/** The columns that fingerprints cover, each with what decides its text. */
export interface WindowLayout {
  columns: { name: string; form: string }[];
  keys: string[];
}

/** The rows already delivered that a `delta` may give again. */
export interface Window extends WindowLayout {
  /** The value that the next `delta` is given. Unset means the lowest. */
  start?: string;
  /** Set if rows below `start` are remembered too, from here up. */
  keptFrom?: string | null;
  fingerprints: Fingerprints;
  segments?: Segment[];
  holds?: Hold[];
  /** Where open transactions cannot be seen: how far the last read got. The start follows one run behind. */
  reached?: string;
  /** The rows whose watermark is NULL are among the fingerprints. */
  coversUnmarked?: true;
  /** How many of the newest rows the last read did not find. */
  vanished?: number;
  /** Set if the window is not a range of the watermark. A fingerprint then has the time of its last read. */
  tokens?: Record<string, TokenRange>;
}

/** Sorted fingerprint records: a few as Base64, or many in the blob that `digest` names. */
export interface Fingerprints {
  count: number;
  digest: string;
  inline?: string;
}

/** Fingerprints that most runs need not open. */
export interface Segment extends WindowLayout {
  fingerprints: Fingerprints;
  /** The greatest ordinal. Unset for the rows whose watermark is NULL. */
  top?: number;
  /** Set for rows inside the window, which are read again only if the source's checksum of them changes. */
  watch?: Watch;
}

export interface Watch {
  /** The rows above the window's start of that time, and up to `upTo`. That is unset for those whose watermark is NULL. */
  start?: string;
  upTo?: string;
  checksum?: string;
}

/** Transactions that were open at a read. Once one has ended, `delta` starts from where that read did. */
export interface Hold {
  transactions: string[];
  /** Names one of them for a person. */
  label: string;
  /** ISO 8601: since when that one is known to be open. */
  since: string;
  /** By token, or under `start` for a range of the watermark. */
  from: Starts;
  /** That read's time on the source's clock, in epoch seconds. */
  readAt: number;
}

export type Starts = Record<string, string | null>;

/** The values of one token, or of the `LAST_` tokens of one dataset. */
export interface TokenRange {
  /** Rows up to here were delivered before any was remembered. */
  floor: string | null;
  given: string | null;
  /** No transaction that began after the last read can have a row below this. */
  next: string | null;
}

/** All that is settled before a read about its window. A long extract keeps it for its chunks. */
export interface Horizon {
  /** What `delta` is given. */
  from: Starts;
  /** What it would be given if no hold had ended. The next start is not below it. */
  start?: string;
  /** The next start is found from no greater value. */
  ceiling?: string | null;
  /** Rows are remembered from here up, even below the next start. */
  keepFrom?: string | null;
  holds: Hold[];
  /** Open transactions could not all be seen. The run after the next may then start from `reach`. */
  isBlind?: boolean;
  reach?: string;
  /** The server has said which rows have committed, so no margin is needed. */
  isExact?: boolean;
  /** For a window of tokens: their next record, and whether this read goes back to rows of earlier ones. */
  tokens?: Record<string, TokenRange>;
  goesBack?: boolean;
}
