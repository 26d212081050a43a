/** What `scenario.S.tables` matched in the last run. */
export interface TableList {
  found: FoundTable[];
  /** Those of earlier runs, whose names no other table may take. */
  gone: NamedTable[];
  /** The `!` patterns with no wildcard that matched a table. */
  excluded?: string[];
}

export interface NamedTable {
  schema: string;
  name: string;
  dataset: string;
  /** The tables whose SELECT would give its rows too, the nearest first. Their masks hold for it. */
  ancestors?: { schema: string; name: string }[];
  /** Set for a table with masks: the columns that it had when they were set, in order, and those named since. */
  vetted?: string[];
  /** The masked columns that it no longer has. Their masks are not misspelt. */
  lost?: string[];
  /** With `vetted`: the server's own id of it, which a rename leaves as it is. */
  identity?: string;
}

export interface FoundTable extends NamedTable {
  /** As the source's SQL writes it. */
  quoted: string;
  keyed: boolean;
  /** Only those that the configuration names. */
  columns: { name: string; quoted: string }[];
  /** What its queries select, where `*` would give too little or too much. */
  selectList?: string;
  /** Set if it is read without its heirs' rows. */
  only?: true;
}
