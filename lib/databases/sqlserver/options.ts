import { isIP } from 'node:net';
import type { config as PoolConfig } from 'mssql';
import type { Address, Connection } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import { timeoutMs, warnOfIgnored } from '../parameters.ts';
import type { TlsSwitch } from '../plain-session.ts';

/** `if-demanded` and `if-offered` check no certificate, as the JDBC drivers do when a URL does not ask for TLS. */
export type TlsMode = 'if-demanded' | 'if-offered' | 'unverified' | 'verified' | 'strict';

export interface Options extends TlsSwitch {
  tls: TlsMode;
  /** False for NTLM, which only proves that it has the password. */
  sendsPassword: boolean;
  /** The longest that the server may stay silent. */
  timeoutMs: number;
  pool(encrypt: boolean): PoolConfig;
}

const JTDS_TLS: Record<string, TlsMode | undefined> = {
  off: 'if-demanded',
  request: 'if-offered',
  require: 'unverified',
  authenticate: 'verified',
};

const HONOURED = new Set(
  `instance instancename domain ssl integratedsecurity
  authenticationscheme encrypt trustservercertificate hostnameincertificate logintimeout querytimeout
  applicationname appname applicationintent multisubnetfailover`.split(/\s+/),
);

export function readOptions(connection: Connection, warn: (message: string) => void): Options {
  const { parameters, prefix, user } = connection;
  const address = connection.address as Extract<Address, { kind: 'server' }>;
  warnOfIgnored(prefix, parameters, HONOURED, warn);
  if (user === undefined) {
    throw terminal(
      `${prefix}.userid is not set. For a Windows account, set userid and password and add domain=NAME to the URL.`,
    );
  }
  const tls = tlsMode(connection);
  const verified = tls === 'verified' || tls === 'strict';
  // As in JDBC, a port wins over an instance name.
  const instanceName = address.port ? undefined : (parameters.instancename ?? parameters.instance);
  const port = instanceName ? undefined : (address.port ?? 1433);
  return {
    server: `SQL Server at ${address.host}${instanceName ? `\\${instanceName}` : `:${port}`}`,
    prefix,
    tlsOff: 'encrypt=false',
    tls,
    sendsPassword: parameters.domain === undefined,
    timeoutMs: timeoutMs(parameters.querytimeout, 3600),
    pool: (encrypt) => ({
      server: address.host,
      port,
      database: address.database,
      user,
      password: connection.password ?? '',
      domain: parameters.domain,
      connectionTimeout: timeoutMs(parameters.logintimeout, 30),
      requestTimeout: 0,
      arrayRowMode: true,
      validateConnection: false,
      pool: { max: 1 },
      options: {
        instanceName,
        encrypt: tls === 'strict' ? 'strict' : encrypt,
        trustServerCertificate: !verified,
        // TLS takes no address as a server's name.
        serverName:
          parameters.hostnameincertificate ?? (isIP(address.host) && !verified ? 'sqlserver' : undefined),
        appName: parameters.applicationname ?? parameters.appname ?? 'integration-agent',
        readOnlyIntent: parameters.applicationintent?.toLowerCase() === 'readonly',
        multiSubnetFailover: isTrue(parameters.multisubnetfailover),
        lowerCaseGuids: true,
        packetSize: 16_383,
        maxRetriesOnTransientErrors: 0,
      },
    }),
  };
}

function tlsMode({ parameters, prefix }: Connection): TlsMode {
  const encrypt = parameters.encrypt?.toLowerCase();
  if (encrypt === undefined) {
    const mode = JTDS_TLS[parameters.ssl?.toLowerCase() ?? 'request'];
    if (!mode) throw terminal(`${prefix}: ssl must be one of ${Object.keys(JTDS_TLS).join(', ')}.`);
    return mode;
  }
  if (encrypt === 'strict') return 'strict';
  if (/^(false|no|optional)$/.test(encrypt)) return 'if-demanded';
  if (!/^(true|yes|mandatory)$/.test(encrypt))
    throw terminal(`${prefix}: encrypt must be true, false or strict.`);
  return isTrue(parameters.trustservercertificate) ? 'unverified' : 'verified';
}

function isTrue(value: string | undefined): boolean {
  return /^(true|yes)$/i.test(value ?? '');
}
