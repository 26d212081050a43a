export interface LoadedFile {
  name: string;
  /** Its modified time, size and version. */
  mark: string;
  /** Unset if a user marked it as seen. */
  runId?: string;
  /** Of its content. Unset if it was marked as seen, or loaded before digests were kept. */
  digest?: string;
  /** As `StoredFile.changedAt`. */
  changedAt?: number;
  /** Its place in the order of loading, in epoch milliseconds. Unset if it had no rows. */
  time?: number;
  /** How many rows it had, if none was set aside. */
  rows?: number;
  /** It was not loaded, because the history has it. */
  isRepeat?: true;
}

/** The files that one destination has got from one dataset. */
export interface FileLedger {
  /** Those that are still in the source. */
  present: LoadedFile[];
  history: FileHistory;
  /** The file that is last in the order of loading. */
  latest?: { name: string; time: number };
  /** A file that failed and those behind it, each with the place that it keeps even if it is corrected. */
  waiting?: [name: string, time: number][];
  /** The last few of those that left the source unloaded. A correction takes the place of one. */
  withdrawn?: [name: string, time: number][];
  /** Records of single files, as earlier releases kept them, are taken in here and have yet to be removed. */
  hasOldRecords?: true;
}

/** The files that have left the source. Full pages have records of their own, and only the latest are kept. */
export interface FileHistory {
  open: HistoryPage;
  fullPages: number;
  /** The latest modified time in the pages that were dropped. */
  forgottenUpTo?: number;
}

export interface HistoryPage {
  /** One of a fixed length for each file, the oldest first. */
  entries: string;
  /** The latest modified time among them. */
  newest: number;
}

/** What a position holds for a source of files or a web service. */
export interface FilePosition {
  /** The source's files that were committed with this position, until the ledger has them. */
  lastFiles?: LoadedFile[];
  /** The same, as earlier releases kept it. */
  lastFile?: LoadedFile;
  /** Whether the last load left rows in the table. A hook may take them all away. */
  tableHadRows?: boolean;
  /** The name under which a source's file is being staged. */
  copying?: string;
  /** The fields that merged JSON or XML records have had, so that a file without one of them is noticed. */
  fields?: string[];
  /** With masks: the loose names of the columns that files have had. */
  vetted?: string[];
  /** The columns that hold numbers only because the file that brought them had nothing else. */
  inferredNumbers?: string[];
  /** A web service's `LAST_` tokens look back no further: earlier records are not remembered. Empty for no limit. */
  lookbackFloor?: string;
  /** The digest of the last answer of a web service. */
  lastAnswer?: string;
}
