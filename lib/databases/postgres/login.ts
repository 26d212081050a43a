import pg from 'pg';
import { codeOf, terminal, transient, type AgentError } from '../../data/errors.ts';
import { isLoopback, passwordExposed } from '../plain-session.ts';
import { classify } from './errors.ts';
import type { ServerOptions, SslMode } from './options.ts';
import type { Encryption } from './socket.ts';
import { Wire } from './wire.ts';

export interface Login {
  client: pg.Client & { processID: number; secretKey: number };
  wire: Wire;
  encryption: Encryption;
  /** The settings that the server reported at the login. */
  reported: Map<string, string>;
  isPooled?: boolean;
  /** When the server started, and the `performance.now()` at which it said so. */
  server?: { start: string; notedAt: number };
}

interface ParameterStatus {
  parameterName: string;
  parameterValue: string;
}

/** The second is tried when the server's `pg_hba.conf` turns the first away. */
const ATTEMPTS: Partial<Record<SslMode, [Encryption, Encryption?]>> = {
  disable: ['never'],
  allow: ['never', 'always'],
  prefer: ['if-offered', 'never'],
};
const NOT_AUTHORIZED = '28000';

export async function logIn(options: ServerOptions): Promise<Login> {
  const { sslMode, hadTls } = options;
  const [first, second] = (hadTls && sslMode !== 'disable' ? undefined : ATTEMPTS[sslMode]) ?? ['always'];
  try {
    return await attempt(options, first);
  } catch (error) {
    const { cause, step } = error as AgentError;
    const needsTls = step === 'tls' && second === 'always';
    if (second === undefined || !(needsTls || codeOf(cause) === NOT_AUTHORIZED)) throw error;
    return attempt(options, second).catch(() => Promise.reject(error));
  }
}

async function attempt(options: ServerOptions, encryption: Encryption): Promise<Login> {
  const { server, connectTimeoutMs } = options;
  const signal = AbortSignal.timeout(Math.ceil(connectTimeoutMs));
  let wire: Wire | undefined;
  const giveUp = () => wire?.destroy();
  signal.addEventListener('abort', giveUp);
  try {
    wire = await Wire.open(options, encryption, signal);
    const client = createClient(options, wire);
    const reported = new Map<string, string>();
    client.connection.on('parameterStatus', ({ parameterName, parameterValue }: ParameterStatus) =>
      reported.set(parameterName, parameterValue),
    );
    await client.connect();
    return { client: client as Login['client'], wire, encryption, reported };
  } catch (error) {
    giveUp();
    if (!signal.aborted) throw classify(error, options);
    const message = `${server} did not answer within ${connectTimeoutMs / 1000} s. Check the address and any firewall.`;
    throw transient(message, { cause: error, step: 'tcp' });
  } finally {
    signal.removeEventListener('abort', giveUp);
  }
}

function createClient(options: ServerOptions, wire: Wire): pg.Client {
  const { server, prefix, host, port, database, user, password, sslMode } = options;
  let asksInClearText = false;
  const client = new pg.Client({
    host,
    port,
    user,
    database: database ?? user,
    password: () => {
      const mayExpose = wire.encrypted || sslMode === 'disable' || isLoopback(wire.socket.remoteAddress);
      if (asksInClearText && !mayExpose) throw passwordExposed(options);
      if (password) return password;
      throw terminal(`${server} asks for a password. Set ${prefix}.password.`, { step: 'login' });
    },
    application_name: options.applicationName,
    options: options.startupOptions,
    ssl: false,
    stream: () => wire,
  });
  client.connection.on('authenticationCleartextPassword', () => (asksInClearText = true));
  // The request under way, or the next one, reports it.
  return client.on('error', () => {});
}
