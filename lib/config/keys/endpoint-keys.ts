import type { KeyTable } from './key.ts';
import * as type from './value-types.ts';

const LOGIN_KEYS = {
  userid: { type: type.text, meaning: "The user. For S3, the access key's id." },
  password: { type: type.password, secret: true, meaning: 'The password. For S3, the secret access key.' },
  'private.key': {
    type: type.keyOrPath,
    secret: true,
    meaning: 'A key to log in with, for Snowflake and SFTP.',
  },
  'private.key.passphrase': {
    type: type.password,
    secret: true,
    meaning: 'Opens an encrypted `private.key`.',
  },
} satisfies KeyTable;

export const CONNECTION_KEYS = {
  url: { type: type.url, mayHoldSecret: true, meaning: 'The database. The URL picks the engine.' },
  ...LOGIN_KEYS,
  driver: { type: type.text, meaning: 'A Java class name. Only a hint at the dialect of an `odbc:` URL.' },
  params: {
    type: { ...type.text, label: 'name=value;…' },
    mayHoldSecret: true,
    meaning: 'More URL parameters. They win over those in the URL.',
  },
  'init.sql': { type: type.sql, meaning: 'Runs on every new connection.' },
  'auto.commit': {
    type: type.boolean,
    default: 'false',
    meaning: 'Runs hooks outside the transaction that holds the rows.',
  },
  readonly: { type: type.boolean, default: 'false', meaning: 'Opens the connection for reading only.' },
  'row.security': {
    type: type.boolean,
    default: 'false',
    meaning: "Accepts that the server's row-level policies hide rows from this account.",
  },
} satisfies KeyTable;

export const FORMAT_KEYS = {
  connector: {
    type: type.connector,
    otherwise: '`csv`; a source goes by the file',
    meaning: "The file format. A class of the old agent brings that agent's layout.",
  },
  'connector.params': {
    type: type.formatParameters,
    meaning: "The format's parameters, such as `delimiter=';'`.",
  },
  'max.rows.in.file': {
    type: type.integer(0),
    otherwise: 'no limit',
    meaning: 'Splits a load into parts of this many rows. 0 does not split.',
  },
} satisfies KeyTable;

/** The ending under which every `header.NAME` is declared. */
export const HEADER = 'header.NAME';

export const LOCATION_KEYS = {
  transport: {
    type: type.transport,
    early: true,
    otherwise: "the URL's scheme",
    meaning: 'How files are reached.',
  },
  url: {
    type: type.url,
    mayHoldSecret: true,
    meaning:
      'A path, `sftp://host:port/path`, `bucket/prefix` or a web address. A source names the file, with `*` and `?` allowed.',
  },
  ...LOGIN_KEYS,
  region: { type: type.text, otherwise: "the AWS SDK's", meaning: "S3: the bucket's region." },
  endpoint: {
    type: type.webAddress('https://s3.example.com'),
    meaning: 'S3: the URL of a compatible service.',
  },
  'host.key': {
    type: type.text,
    otherwise: 'remembered on first use',
    meaning: "SFTP: the server's public key or its SHA256 fingerprint.",
  },
  'legacy.algorithms': {
    type: type.boolean,
    default: 'false',
    meaning: 'SFTP: also offers SHA-1 key exchanges, CBC ciphers and DSA host keys, for an old server.',
  },
  'dot.files': {
    type: type.boolean,
    default: 'true',
    meaning: "With `false`, the agent's hidden files start with `_`, for a server that forbids a dot there.",
  },
  'tls.implicit': {
    type: type.boolean,
    otherwise: 'true on port 990',
    meaning: 'FTPS: speak TLS from the first byte.',
  },
  'tls.ca.file': { type: type.path, meaning: 'FTPS and HTTP: a PEM file of more certificates to trust.' },
  [HEADER]: {
    type: type.text,
    mayHoldSecret: true,
    meaning:
      'HTTP: a request header. It is a secret if its name speaks of a key, token, cookie or authorization.',
  },
  token: { type: type.text, secret: true, aliases: ['bearer.token'], meaning: 'HTTP: a bearer token.' },
  'oauth.token.url': {
    type: type.webAddress('https://login.example.com/token'),
    meaning: 'HTTP: where OAuth 2 client credentials are exchanged for a token.',
  },
  'oauth.client.id': { type: type.text, meaning: "HTTP: the OAuth 2 client's id." },
  'oauth.client.secret': { type: type.password, secret: true, meaning: "HTTP: the OAuth 2 client's secret." },
  'oauth.scope': { type: type.text, meaning: 'HTTP: the scopes to ask for, with spaces between them.' },
  timeout: { type: type.duration, default: '60s', meaning: 'HTTP: how long to wait for the server.' },
} satisfies KeyTable;

export const FILE_DESTINATION_KEYS = {
  folder: {
    type: type.path,
    meaning: 'Added to the URL, and created. May hold `{TABLE}`, `{yyyy}`, `{MM}` and `{dd}`.',
  },
  'zip.ext': { type: type.choice('gz', 'zip'), meaning: 'Compresses each file.' },
  'zip.level': { type: type.integer(0, 9), default: '1', meaning: '1 is fastest, 9 smallest.' },
  'max.number.of.threads': { type: type.integer(1, 1000), default: '4', meaning: 'Files in flight at once.' },
  'copy.to.snowflake.sql': {
    type: type.sql,
    mayHoldSecret: true,
    meaning: 'S3: `auto`, or a COPY statement that loads the files over the `snowflake.` connection.',
  },
} satisfies KeyTable;

export const DATABASE_DESTINATION_KEYS = {
  receipts: {
    type: type.boolean,
    default: 'true',
    meaning: 'Keeps a small table of receipts in the database. Without it, delivery is at least once.',
  },
} satisfies KeyTable;

export const DESTINATION_KEYS = {
  ...CONNECTION_KEYS,
  ...DATABASE_DESTINATION_KEYS,
  ...LOCATION_KEYS,
  ...FILE_DESTINATION_KEYS,
};

/** For a connection of an XML scenario, under `etl.config.N.connection.ALIAS`. */
export const XML_CONNECTION_KEYS = {
  'row.security': CONNECTION_KEYS['row.security'],
  receipts: DATABASE_DESTINATION_KEYS.receipts,
  'missing.fields': {
    type: type.choice('fail', 'null'),
    default: 'fail',
    meaning: "What a merge does where a file's record lacks a field for which the table has a value.",
  },
  'host.key': LOCATION_KEYS['host.key'],
  'legacy.algorithms': LOCATION_KEYS['legacy.algorithms'],
  'dot.files': LOCATION_KEYS['dot.files'],
  'tls.ca.file': LOCATION_KEYS['tls.ca.file'],
} satisfies KeyTable;

export const SOURCE_ONLY_KEYS = {
  action: {
    type: type.choice('move', 'copy'),
    default: 'move',
    meaning: '`move` removes a file once every destination has it; `copy` leaves it.',
  },
  'allow.dups': {
    type: type.boolean,
    default: 'false',
    meaning: 'Loads a file again whose name and content were seen before.',
  },
  settle: {
    type: type.duration,
    default: '2s',
    meaning: "How long a fresh file's size must hold still. 0 says that files are whole when they appear.",
  },
  'replace.with': {
    type: type.choice('newest', 'all'),
    otherwise: 'told by their names and times',
    meaning: 'Under `action=replace`: whether each file is a whole snapshot, or all files together are one.',
  },
  records: {
    type: type.text,
    otherwise: 'the whole answer',
    meaning: 'HTTP: the dotted path to the array of records.',
  },
  paging: {
    type: type.choice('link', 'cursor', 'offset', 'page', 'none'),
    meaning: 'HTTP: how the next page is found. `none` loads the first page although there are more.',
  },
  'paging.parameter': {
    type: type.text,
    otherwise: 'the value of `paging`',
    meaning: 'HTTP: the URL parameter for the cursor, offset or page number.',
  },
  'paging.next': {
    type: type.text,
    otherwise: 'for `link`, the Link header',
    meaning: 'HTTP: the dotted path to the next cursor or URL in an answer.',
  },
  'paging.start': {
    type: type.integer(0),
    otherwise: '1 for `page`, else 0',
    meaning: 'HTTP: the first page number or offset.',
  },
  'paging.size': { type: type.integer(1), meaning: 'HTTP: the records to ask for in a page.' },
  'paging.size.parameter': {
    type: type.text,
    default: 'limit',
    meaning: 'HTTP: the URL parameter for `paging.size`.',
  },
} satisfies KeyTable;

export const FILE_SOURCE_KEYS = { ...LOCATION_KEYS, ...SOURCE_ONLY_KEYS };
