export interface LoadedFile {
  name: string;
  /** Its modified time, size and version. */
  mark: string;
  /** Unset if a user marked it as seen. */
  runId?: string;
}

/** What a position holds for a source of files or a web service. */
export interface FilePosition {
  /** A source's file that was committed with this position, until it has a record of its own. */
  lastFile?: LoadedFile;
  /** The name under which a source's file is being staged. */
  copying?: string;
  /** The fields that merged JSON or XML records have had, so that a file without one of them is noticed. */
  fields?: string[];
  /** The columns that hold numbers only because the file that brought them had nothing else. */
  inferredNumbers?: string[];
  /** The digest of the last answer of a web service. */
  lastAnswer?: string;
}
