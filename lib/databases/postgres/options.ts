import { createPrivateKey } from 'node:crypto';
import { existsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { ConnectionOptions } from 'node:tls';
import type { Address, Connection } from '../../config/model.ts';
import { messageOf, terminal } from '../../data/errors.ts';
import type { OpenOptions } from '../database.ts';
import { warnOfIgnored } from '../parameters.ts';
import type { TlsSwitch } from '../plain-session.ts';

const SSL_MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full'] as const;
export type SslMode = (typeof SSL_MODES)[number];

export interface ServerOptions extends TlsSwitch {
  host: string;
  port: number;
  database?: string;
  user?: string;
  password?: string;
  applicationName: string;
  /** Such as `-c work_mem=64MB`. */
  startupOptions?: string;
  sslMode: SslMode;
  hadTls: boolean;
  tls: ConnectionOptions;
  /** Of the text in a SQL_ASCII database. */
  encoding?: string;
  connectTimeoutMs: number;
  /** The longest silence of a server, even a busy one. */
  socketTimeoutMs: number;
}

const DEFAULT_CONNECT_SECONDS = 30;
const HONOURED = new Set(
  `user password applicationname application_name options currentschema readonly tcpkeepalive encoding
   connecttimeout connect_timeout logintimeout sockettimeout
   ssl sslmode sslrootcert sslcert sslkey sslpassword`.split(/\s+/),
);
/** To go on without one of these would be less safe than the URL demands. */
const PROTECTIONS = ['channelbinding', 'channel_binding', 'gssencmode'];
const CHECKS = ['requireauth', 'require_auth', 'sslcrl', 'sslcrldir'];
/** Other clients' names for `currentSchema`. Without it, tables of the same names elsewhere would be used. */
const SCHEMA_SPELLINGS = ['schema', 'search_path', 'searchpath'];

/** Reads the URL's parameters as the JDBC driver does. */
export async function readOptions(
  connection: Connection,
  { warn, hadTls = false }: OpenOptions,
): Promise<ServerOptions> {
  const { parameters, prefix } = connection;
  const { host, port = 5432, database } = connection.address as Extract<Address, { kind: 'server' }>;
  refuseUnsafeToIgnore(connection);
  const honoured = trustsAnyCertificate(connection) ? new Set([...HONOURED, 'sslfactory']) : HONOURED;
  warnOfIgnored(prefix, parameters, honoured, warn);
  const sslMode = readSslMode(connection);
  const connectSeconds = seconds(connection, 'logintimeout', 'connecttimeout', 'connect_timeout');
  return {
    server: `PostgreSQL at ${host}:${port}`,
    prefix,
    tlsOff: 'sslmode=disable',
    host,
    port,
    database,
    user: connection.user ?? parameters.user,
    password: connection.password ?? parameters.password,
    applicationName: parameters.applicationname ?? parameters.application_name ?? 'integration-agent',
    startupOptions: parameters.options,
    encoding: parameters.encoding,
    sslMode,
    hadTls,
    tls: sslMode === 'disable' ? {} : await readTls(connection, sslMode),
    connectTimeoutMs: (connectSeconds ?? DEFAULT_CONNECT_SECONDS) * 1000,
    socketTimeoutMs: (seconds(connection, 'sockettimeout') ?? Infinity) * 1000,
  };
}

function refuseUnsafeToIgnore({ parameters, prefix }: Connection): void {
  const demanded = PROTECTIONS.find((name) => parameters[name]?.toLowerCase() === 'require');
  if (demanded) {
    const message = `${prefix}.url has ${demanded}=require, which the agent cannot do. Use sslmode=verify-full instead.`;
    throw terminal(message, { step: 'tls' });
  }
  const check = CHECKS.find((name) => parameters[name]);
  if (check) {
    const message = `${prefix}.url has ${check}, a check that the agent cannot make. Remove it, and use sslmode=verify-full.`;
    throw terminal(message, { step: 'tls' });
  }
  const schema = SCHEMA_SPELLINGS.find((name) => (parameters[name] ?? 'public') !== 'public');
  if (schema && parameters.currentschema === undefined)
    throw terminal(
      `The parameter ${schema} of ${prefix}.url chooses no schema here. Write currentSchema instead.`,
    );
}

/** The first of these that is set and not 0. */
function seconds({ parameters, prefix }: Connection, ...names: string[]): number | undefined {
  for (const name of names) {
    const value = Number(parameters[name] ?? 0);
    if (!(value >= 0 && value < 2e6))
      throw terminal(`The parameter ${name} of ${prefix}.url must be a number of seconds.`);
    if (value > 0) return value;
  }
  return undefined;
}

function trustsAnyCertificate({ parameters }: Connection): boolean {
  return parameters.sslfactory === 'org.postgresql.ssl.NonValidatingFactory';
}

function readSslMode(connection: Connection): SslMode {
  const { ssl = 'false', sslmode } = connection.parameters;
  if (sslmode === undefined) {
    if (/^(false|0)$/i.test(ssl)) return 'prefer';
    return trustsAnyCertificate(connection) ? 'require' : 'verify-full';
  }
  const mode = SSL_MODES.find((each) => each === sslmode.toLowerCase());
  if (mode !== undefined) return mode;
  const message = `${connection.prefix}.url has sslmode=${sslmode}. Write one of ${SSL_MODES.join(', ')}.`;
  throw terminal(message, { step: 'tls' });
}

async function readTls({ parameters, prefix }: Connection, mode: SslMode): Promise<ConnectionOptions> {
  const { sslrootcert, sslcert, sslkey, sslpassword } = parameters;
  const verifies = mode.startsWith('verify') || (mode === 'require' && sslrootcert !== undefined);
  const usualRoot = join(homedir(), '.postgresql', 'root.crt');
  const root = sslrootcert ?? (existsSync(usualRoot) ? usualRoot : 'system');
  try {
    return {
      rejectUnauthorized: verifies,
      ...(mode !== 'verify-full' && { checkServerIdentity: () => undefined }),
      ...(verifies && root !== 'system' && { ca: await readFile(root) }),
      ...(sslcert && { cert: await readFile(sslcert) }),
      ...(sslkey && (await readKey(sslkey, sslpassword))),
    };
  } catch (error) {
    const message = `Cannot read a certificate or key that ${prefix}.url names: ${messageOf(error)}.`;
    throw terminal(message, { cause: error, step: 'tls' });
  }
}

/** Users of JDBC have their key in PKCS #12 or in binary PKCS #8. */
async function readKey(path: string, passphrase: string | undefined): Promise<ConnectionOptions> {
  const key = await readFile(path);
  if (/\.(p12|pfx)$/i.test(path)) return { pfx: key, passphrase };
  const format = key.includes('-----BEGIN') ? 'pem' : 'der';
  return {
    key: createPrivateKey({ key, format, type: 'pkcs8', passphrase }).export({
      format: 'pem',
      type: 'pkcs8',
    }),
  };
}
