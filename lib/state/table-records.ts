/** What `scenario.S.tables` matched in the last run. */
export interface TableList {
  found: FoundTable[];
  /** Those of earlier runs, whose names no other table may take. */
  gone: NamedTable[];
}

export interface NamedTable {
  schema: string;
  name: string;
  dataset: string;
}

export interface FoundTable extends NamedTable {
  /** As the source's SQL writes it. */
  quoted: string;
  keyed: boolean;
  /** Only those that the configuration names. */
  columns: { name: string; quoted: string }[];
}
