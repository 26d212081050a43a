import { readFile } from 'node:fs/promises';
import type { SslOptions } from 'mysql2';
import type { Address, Connection } from '../../config/model.ts';
import { messageOf, terminal } from '../../data/errors.ts';
import type { OpenOptions } from '../database.ts';
import type { TlsSwitch } from '../plain-session.ts';

type TlsMode = 'off' | 'if-offered' | 'unverified' | 'chain' | 'identity';

export interface ServerOptions extends TlsSwitch {
  host: string;
  port: number;
  database?: string;
  user?: string;
  password?: string;
  tls?: SslOptions;
  tlsMode: TlsMode;
  hadTls: boolean;
  allowLocalInfile: boolean;
  connectTimeoutMs: number;
  /** The longest silence of a server, even a busy one. */
  socketTimeoutMs: number;
}

const DEFAULT_CONNECT_MS = 30_000;

/** As MySQL's and MariaDB's JDBC drivers spell them. */
const TLS_MODES: Record<string, TlsMode> = {
  disabled: 'off',
  disable: 'off',
  preferred: 'if-offered',
  required: 'unverified',
  trust: 'unverified',
  verify_ca: 'chain',
  'verify-ca': 'chain',
  verify_identity: 'identity',
  'verify-full': 'identity',
};

const HONOURED = new Set(
  `user password connecttimeout sockettimeout tcpkeepalive allowloadlocalinfile allowlocalinfile
   sslmode ssl-mode ssl usessl requiressl verifyservercertificate trustservercertificate
   disablesslhostnameverification serversslcert sslca sslcert sslkey
   useunicode characterencoding allowpublickeyretrieval allowmultiqueries rewritebatchedstatements
   usecursorfetch`.split(/\s+/),
);

/** Reads the URL's parameters as the JDBC drivers do. */
export async function readOptions(
  connection: Connection,
  { warn, hadTls = false }: OpenOptions,
): Promise<ServerOptions> {
  const { parameters, prefix } = connection;
  const { host, port = 3306, database } = connection.address as Extract<Address, { kind: 'server' }>;
  for (const name of Object.keys(parameters)) {
    if (HONOURED.has(name)) continue;
    const advice = /(key|trust)store/.test(name) ? ' Name PEM files in sslCa, sslCert and sslKey.' : '';
    warn(`The parameter ${name} of ${prefix}.url has no effect here, and is ignored.${advice}`);
  }
  const mode = readTlsMode(connection);
  return {
    server: `MySQL at ${host}:${port}`,
    prefix,
    tlsOff: 'sslMode=DISABLED',
    host,
    port,
    database,
    user: connection.user ?? parameters.user,
    password: connection.password ?? parameters.password,
    tls: mode === 'off' ? undefined : await readTls(connection, mode),
    tlsMode: mode,
    hadTls,
    allowLocalInfile: flag(parameters.allowloadlocalinfile ?? parameters.allowlocalinfile) ?? true,
    connectTimeoutMs: milliseconds(connection, 'connecttimeout') || DEFAULT_CONNECT_MS,
    socketTimeoutMs: milliseconds(connection, 'sockettimeout') || Infinity,
  };
}

function flag(value: string | undefined): boolean | undefined {
  return value === undefined ? undefined : !/^(false|no|0)$/i.test(value);
}

function milliseconds({ parameters, prefix }: Connection, name: string): number {
  const value = Number(parameters[name] ?? 0);
  if (value >= 0 && value < 2e9) return value;
  throw terminal(`The parameter ${name} of ${prefix}.url must be a number of milliseconds.`);
}

function readTlsMode({ parameters, prefix }: Connection): TlsMode {
  const named = parameters.sslmode ?? parameters['ssl-mode'];
  if (named !== undefined) {
    if (Object.hasOwn(TLS_MODES, named.toLowerCase())) return TLS_MODES[named.toLowerCase()]!;
    const choices = 'DISABLED, PREFERRED, REQUIRED, VERIFY_CA or VERIFY_IDENTITY';
    throw terminal(`${prefix}.url has sslMode=${named}. Write ${choices}.`, { step: 'tls' });
  }
  const used = flag(parameters.usessl ?? parameters.ssl);
  const verified = flag(parameters.verifyservercertificate);
  const authority = parameters.sslca ?? parameters.serversslcert;
  if (used === false) return 'off';
  if (!used && !verified && !flag(parameters.requiressl) && authority === undefined) return 'if-offered';
  if (verified === false || flag(parameters.trustservercertificate)) return 'unverified';
  if (verified || flag(parameters.disablesslhostnameverification)) return 'chain';
  // The drivers disagree on what useSSL=true alone checks, so the strictest reading holds.
  return used || authority !== undefined ? 'identity' : 'unverified';
}

async function readTls({ parameters, prefix }: Connection, mode: TlsMode): Promise<SslOptions> {
  const read = async (value: string | undefined) =>
    value === undefined || value.includes('-----BEGIN') ? value : await readFile(value, 'utf8');
  try {
    return {
      rejectUnauthorized: mode === 'chain' || mode === 'identity',
      verifyIdentity: mode === 'identity',
      ca: await read(parameters.sslca ?? parameters.serversslcert),
      cert: await read(parameters.sslcert),
      key: await read(parameters.sslkey),
    };
  } catch (error) {
    const message = `Cannot read a certificate or key that ${prefix}.url names: ${messageOf(error)}.`;
    throw terminal(message, { cause: error, step: 'tls' });
  }
}
