import type { Connection, FormatSettings, Location } from '../model.ts';

/** What one `etl.config.N.file` asks for, with every reference followed. */
export interface XmlJob {
  /** By the name that scenarios use. Two names of one alias share the object. */
  connections: Map<string, XmlConnection>;
  /** They override variables. Names are in capitals. */
  properties: Map<string, string>;
  /** Each is one transaction. */
  calls: Call[];
  /** All that a run reports on. */
  loads: LoadName[];
  /** The folders of the files that readers and writers name themselves. */
  folders: Location[];
}

export interface LoadName {
  dataset: string;
  destination: string;
}

export type XmlConnection =
  | { kind: 'database'; connection: Connection; needsRollback: boolean; clearsMissingFields: boolean }
  | FileConnection;

export interface FileConnection {
  kind: 'files';
  location: Location;
  /** Default: named after the source or destination. */
  fileName?: string;
  format: FormatSettings;
  isDestination: boolean;
}

/** A part of a file that a message can point to. */
export interface Part {
  name: string;
  /** Such as `jobs.xml:12: source ORDERS`. */
  place: string;
}

export type XmlAction = 'extract' | 'load' | 'extract_load';

/** Names are in capitals. */
export interface Variable {
  name: string;
  value?: string;
  global: boolean;
}

export interface Call extends Part {
  scenario: Definition;
  /** Default: the caller's. */
  action?: XmlAction;
  variables: Variable[];
  condition?: Expression;
  loop?: Loop;
}

export interface Expression {
  language: 'sql' | 'javascript';
  code: string;
  connection: string;
}

export interface Loop extends Expression {
  field?: string;
  /** It may hold tokens. */
  count: string;
  variable?: string;
  pattern?: string;
}

export interface Definition extends Part {
  variables: Variable[];
  /** Unset: as the caller says. */
  persists?: boolean;
  commitsEachBlock?: boolean;
  calls: Call[];
  beforeTasks: Task[];
  sources: XmlSource[];
  /** In the order in which they run. */
  destinations: XmlDestination[];
  afterTasks: Task[];
}

export interface Statement {
  sql: string;
  /** The names, in capitals, whose values go in as constants. */
  using: string[];
}

/** A `reader` or `writer`. What it leaves out comes from the connection. */
export interface FileUse {
  format?: FormatSettings;
  location?: Location;
  fileName?: string;
}

export interface XmlSource extends Part {
  connection: string;
  /** Where its rows come from: a query, a file, an earlier source, or nowhere. */
  query?: Statement;
  reader?: FileUse;
  input?: string;
  writer?: FileUse;
  persists?: boolean;
  /** Whose indexes a new table may copy. */
  table?: string;
  discardsRows: boolean;
  mandatory: boolean;
  /** A destination's `stream` puts its query off until that destination's turn. */
  streamed: boolean;
  condition?: Expression;
  handlers: Handler[];
  tasks: Task[];
}

export interface XmlDestination extends Part {
  source: string;
  connection: string;
  table: string;
  /** False if only its tasks run. */
  loads: boolean;
  creates: boolean;
  copiesIndexes: boolean;
  skipsEmpty: boolean;
  runsAlone: boolean;
  action: 'insert' | 'update' | 'delete' | 'merge';
  keys: string[];
  columns: ColumnRule[];
  sql?: string;
  reader?: FileUse;
  writer?: FileUse;
  condition?: Expression;
  handlers: Handler[];
  tasks: Task[];
}

/** A child of `load/variables`. */
export interface ColumnRule {
  name: string;
  label?: string;
  field: string;
  include: boolean;
  nativeType?: string;
  jdbcType?: string;
  /** The variable whose text is the value, as SQL. */
  variable?: string;
  /** JavaScript that gives the value, as SQL. */
  script?: string;
}

/** One pair of an `onexception`. */
export interface Handler {
  action: 'raise' | 'continue' | 'ignore' | 'merge' | 'ignoreparseerror';
  /** In lower case. Empty matches every error. */
  mask: string;
  keys: string[];
}

export type TaskScope = 'pre' | 'inline' | 'before_etl' | 'after';

export type TaskKind =
  | 'SqlTask'
  | 'Filter'
  | 'RemoveDuplicates'
  | 'RegexpTransformator'
  | 'EvalTransformator'
  | 'Validator'
  | 'Order'
  | 'Union'
  | 'Minus'
  | 'Join'
  | 'Transpose'
  | 'Pivot';

export interface Task extends Part, Statement {
  kind: TaskKind;
  scopes: TaskScope[];
  connection: string;
  commits: boolean;
  variables: Variable[];
  handlers: Handler[];
  /** The earlier source that it combines its rows with. */
  other?: string;
}
