import type { Flavor } from '../sql-text/flavors.ts';
import type {
  AppSettings,
  AwsSettings,
  HealthThresholds,
  HeartbeatSettings,
  LogSettings,
  MailSettings,
  MonitorSettings,
  NotificationSettings,
  WebSettings,
} from './service-model.ts';
import type { XmlJob } from './xml/model.ts';

/** The validated configuration. Defaults are filled in, names are resolved and paths are absolute. */
export interface AgentConfig {
  home: string;
  agentId: string;
  client: string;
  scenarios: Scenario[];
  /** The properties file. */
  file: string;
  /** What the file held when it was read. It may hold passwords. */
  text: string;
  /** The same of each XML file, by its path from the home, with `/`. */
  files: Record<string, string>;
  app: AppSettings;
  watchChanges: boolean;
  shutdownTimeoutMs: number;
  /** Undefined when not set: the host's zone, and UTC on AWS. */
  timezone?: string;
  web: WebSettings;
  heartbeat: HeartbeatSettings;
  thresholds: HealthThresholds;
  monitor: MonitorSettings;
  /** Undefined without a mail server and a recipient. */
  mail?: MailSettings;
  notifications: NotificationSettings;
  log: LogSettings;
  /** Licences are checked only when this is set. */
  licensePublicKey?: string;
  aws: AwsSettings;
  /** Masks every password and resolved secret in a text that is about to be shown or stored. */
  redact: (text: string) => string;
}

export type Schedule =
  { kind: 'cron'; pattern: string; timezone?: string } | { kind: 'interval'; ms: number };

export interface Scenario {
  name: string;
  schedule?: Schedule;
  /** Datasets at a time: 1 when `parallel=false`. */
  maxParallel: number;
  emptyDatasets: boolean;
  format: FormatSettings;
  /** In the order of the file. */
  datasets: Dataset[];
  tables?: TableSelection;
  /** Set for `etl.config.N`, which has no datasets. */
  xml?: XmlJob;
  verifySchedule?: Schedule;
  /** The Lambda's megabytes. */
  memoryMb: number;
}

/** `scenario.S.tables`: datasets that are found in the source on every run. */
export interface TableSelection {
  connection: Connection;
  /** Patterns such as `public.*`, without the `!`. */
  include: string[];
  exclude: string[];
  /** For a table with no keys of its own. Its name is `TABLES`. */
  defaults: TableDataset;
  /** For tables with keys of their own but no query, laid over the defaults. */
  overrides: TableDataset[];
}

/** A dataset that still lacks its queries. `table` may hold `{SCHEMA}` and `{TABLE}`. */
export interface TableDataset extends Omit<Dataset, 'source' | 'action'> {
  source: QuerySource;
  /** Undefined when not set: it then follows from the table's key and columns. */
  action?: Action;
}

export type Action = 'insert' | 'merge' | 'update' | 'delete' | 'replace';

export interface Dataset {
  /** In capitals. */
  name: string;
  source: QuerySource | FileSource;
  destinations: Destination[];
  /** As the user wrote it. Without it, the table is named after the dataset. */
  table?: string;
  action: Action;
  /** Empty when not set. */
  keys: string[];
  rank?: number;
  /** In the order in which they run. */
  beforeSql: Hook[];
  afterSql: Hook[];
  schemaChanges: 'evolve' | 'fail' | 'ignore';
  /** Undefined when `off`. Without a schedule, deleted rows are looked for on every run. */
  deletes?: { mode: 'hard' | 'soft'; schedule?: Schedule };
  /** The brake on `deletes` and on a repair. */
  deletesMaxPercent: number;
  maxRejects: number;
  /** Native types for a table that we create. Columns are as the user wrote them. */
  types: { column: string; type: string }[];
  loadColumns: boolean;
  /** What a merge does to a column for which a file's record has no field. */
  missingFields: 'fail' | 'keep' | 'null';
  /** False: go on from the position even where it no longer fits the source or the copy. */
  reconcile: boolean;
  /** Set if the agent chose `replace` for a table, and not the user. */
  replaceIsImplied?: boolean;
  masks: Mask[];
  /** The columns that `mask` names with `keep`: no default masks them, and they may leave the source. */
  unmasked?: string[];
}

export type Mask = ({ method: 'null' | 'drop' } | { method: 'hash'; key: string }) & {
  column: string;
  /** The rows may lack the column: the mask is a default, or `tables` has not selected what it drops. */
  optional?: true;
};

export interface Hook {
  /** One or more statements. */
  sql: string;
  ignoreErrors: boolean;
}

export interface QuerySource {
  kind: 'query';
  connection: Connection;
  full?: string;
  delta?: string;
  /** Set if `tables` wrote the queries: the table that they read, as SQL names it. */
  table?: string;
  alwaysFull: boolean;
  watermarkField?: string;
  /** Undefined when not set: the default depends on the query and on the column's type. */
  lookback?: Lookback;
  slices: number;
  /** Forces chunks of this many rows. Without it, only a slow extract is chunked, by time. */
  chunkRows?: number;
}

export type Lookback =
  { kind: 'off' } | { kind: 'duration'; ms: number } | { kind: 'number'; amount: string };

export interface FileSource {
  kind: 'files';
  name: string;
  /** The folder. */
  location: Location;
  /** The file name, which may hold `*` and `?`. */
  pattern: string;
  action: 'move' | 'copy';
  allowDuplicates: boolean;
  settleMs: number;
  /** What several files are under `action=replace`. Unset: their names and times have to tell. */
  replaceWith?: 'newest' | 'all';
  /** Only for `transport=http`, whose whole URL is in `location.http`. */
  api?: ApiSource;
}

export interface ApiSource {
  /** The dotted path to the array of records. */
  records?: string;
  paging?: Paging;
  /** `paging=none`: an answer that tells of more pages is loaded all the same. */
  firstPageOnly?: boolean;
  watermarkField?: string;
  lookback?: Lookback;
}

export interface Paging {
  kind: 'link' | 'cursor' | 'offset' | 'page';
  /** The URL parameter that carries the cursor, offset or page number. */
  parameter: string;
  /** The dotted path to the next cursor, or for `link` to the next URL in place of the Link header. */
  nextPath?: string;
  /** The first offset or page number. */
  start: number;
  size?: number;
  sizeParameter: string;
}

export type Destination = DatabaseDestination | FileDestination;

export interface DatabaseDestination {
  kind: 'database';
  name: string;
  connection: Connection;
  receipts: boolean;
}

export interface FileDestination {
  kind: 'files';
  name: string;
  location: Location;
  /** The part of `folder` that holds tokens, below the location. */
  subfolder?: string;
  compression?: { kind: 'gz' | 'zip'; level: number };
  maxFilesInFlight: number;
  /** `sql` is the user's COPY statement, or `auto`. */
  snowflake?: { sql: string; stage: string; connection: Connection };
}

export type Engine = Flavor;

/** Datasets that use one set of keys share one of these objects. */
export interface Connection {
  /** The prefix of its keys, such as `destination.reporting`, for messages. */
  prefix: string;
  engine: Engine;
  address: Address;
  user?: string;
  password?: string;
  /** From the URL and from `params`, with names in lower case. Each engine reads its own. */
  parameters: Record<string, string>;
  initSql?: string;
  autoCommit: boolean;
  readOnly: boolean;
  /** Policies may hide rows from this account. Otherwise a table that has one is refused. */
  rowSecurity?: boolean;
  /** Snowflake's key pair: PEM text, or the absolute path of a file that holds it. */
  privateKey?: string;
  privateKeyPassphrase?: string;
  /** The URL waits for a secret. Until `resolveSecrets` has run, engine and address are a guess. */
  unresolved?: boolean;
}

export type Address =
  | { kind: 'server'; host: string; port?: number; database?: string }
  | { kind: 'embedded'; folder: string }
  | { kind: 'odbc'; connectionString: string };

export type Transport = 'file' | 's3' | 'sftp' | 'ftp' | 'ftps' | 'http';

/** A folder on some transport. */
export interface Location {
  /** The prefix of its keys, for messages. */
  prefix: string;
  transport: Transport;
  /** The server, or the bucket. Empty for `file`. */
  host: string;
  port?: number;
  /** With `folder` added. For S3 the key prefix, with no slash at either end. */
  path: string;
  user?: string;
  password?: string;
  region?: string;
  endpoint?: string;
  /** The key's text, or the absolute path of a file that holds it. */
  privateKey?: string;
  privateKeyPassphrase?: string;
  hostKey?: string;
  /** For `sftp`: also offers key exchanges and ciphers that are no longer thought safe. */
  legacyAlgorithms?: boolean;
  /** False: the agent's hidden files start with `_`, because the server forbids a dot there. */
  dotFiles?: boolean;
  /** For `ftps`: TLS from the first byte, in place of AUTH TLS. */
  implicitTls?: boolean;
  /** For `ftps` and `http`: the absolute path of a PEM file with more certificates to trust. */
  caFile?: string;
  http?: HttpSettings;
  /** The URL waits for a secret. Until `resolveSecrets` has run, host and path are a guess. */
  unresolved?: boolean;
}

/** Basic authentication is the location's `user` and `password`. */
export interface HttpSettings {
  /** With `folder` added, and without user and password. A source's may hold tokens. */
  url: string;
  headers: Record<string, string>;
  bearerToken?: string;
  oauth?: { tokenUrl: string; clientId: string; clientSecret: string; scope?: string };
  timeoutMs: number;
}

export type FormatName = 'csv' | 'json' | 'jsonl' | 'xml' | 'xlsx' | 'parquet';

export interface FormatSettings {
  /** Undefined when not set: writers then use `csv`, and readers look at the file. */
  name?: FormatName;
  /** The old agent's class, without its package, if the format was named so. It brings that class's defaults. */
  legacyClass?: string;
  /** `format.connector.params`, split. */
  parameters: Record<string, string>;
  /** The key to which advice adds a parameter: the one in force, or else the scenario's own. */
  parametersKey?: string;
  maxRowsInFile?: number;
}
