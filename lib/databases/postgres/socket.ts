import { once } from 'node:events';
import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import { messageOf, networkError, terminal, transient } from '../../data/errors.ts';
import { tlsLost } from '../plain-session.ts';
import type { ServerOptions } from './options.ts';

export type Encryption = 'never' | 'if-offered' | 'always';

/** Takes a plain socket's bytes in memory of its own. Node gives those of a TLS socket only as `data` events. */
interface Receiver {
  space(): Buffer;
  filled(count: number): void;
}

const DISCARD: Receiver = { space: () => Buffer.alloc(64), filled() {} };
/** The socket's event for the answer to an SSL_REQUEST. */
const TLS_ANSWER = 'tls-answer';
const SSL_REQUEST = 80877103;
const CANCEL_REQUEST = 80877102;
const KEEP_ALIVE_MS = 30_000;

/** Connects and agrees on TLS. Where a server offers none, `pg` would have to connect a second time. */
export async function openSocket(
  options: ServerOptions,
  encryption: Encryption,
  signal: AbortSignal,
  receiver = DISCARD,
): Promise<Socket> {
  const { host, port } = options;
  // Until TLS is ruled out the receiver gets nothing, or it would take clear bytes for protected ones.
  let isPlain = encryption === 'never';
  const onread: OnReadOpts = {
    buffer: () => receiver.space(),
    callback(count, bytes) {
      if (isPlain) receiver.filled(count);
      else socket.emit(TLS_ANSWER, Buffer.from(bytes.subarray(0, count)));
      return true;
    },
  };
  const socket: Socket = connect({
    onread,
    host,
    port,
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: KEEP_ALIVE_MS,
  });
  // Whoever waits on the socket learns of its errors; one at any other time must not end the process.
  socket.on('error', () => {});
  try {
    await once(socket, 'connect', { signal });
    if (isPlain) return socket;
    if (await offersTls(socket, options, signal)) return await startTls(socket, options, signal);
    isPlain = encryption === 'if-offered';
    if (isPlain) return socket;
    if (options.hadTls && (options.sslMode === 'prefer' || options.sslMode === 'allow'))
      throw tlsLost(options);
    const message = `${options.server} does not offer TLS, which ${options.prefix}.url demands. Turn on ssl in the server.`;
    throw terminal(message, { step: 'tls' });
  } catch (error) {
    socket.destroy();
    throw error;
  }
}

/** Asks the server to stop a session's statement, and waits until it has taken the request. */
export async function sendCancel(
  socket: Socket,
  processID: number,
  secretKey: number,
  signal: AbortSignal,
): Promise<void> {
  try {
    socket.resume().write(request(CANCEL_REQUEST, processID, secretKey));
    await once(socket, 'close', { signal });
  } finally {
    socket.destroy();
  }
}

async function offersTls(socket: Socket, { server }: ServerOptions, signal: AbortSignal): Promise<boolean> {
  socket.write(request(SSL_REQUEST));
  socket.once('close', () => socket.emit(TLS_ANSWER));
  const [bytes] = (await once(socket, TLS_ANSWER, { signal })) as [Buffer?];
  const answer = bytes?.toString('latin1');
  if (answer === 'S' || answer === 'N') return answer === 'S';
  if (answer === undefined || answer.startsWith('E')) {
    throw transient(`${server} turned the connection away before the login.`, { step: 'tcp' });
  }
  throw terminal(`${server} does not answer as PostgreSQL does. Check the port in the URL.`, { step: 'tcp' });
}

async function startTls(
  socket: Socket,
  { host, tls, server }: ServerOptions,
  signal: AbortSignal,
): Promise<Socket> {
  const { connect: connectTls } = await import('node:tls');
  try {
    const secure = connectTls({ ...tls, socket, host, servername: isIP(host) ? undefined : host });
    await once(
      secure.on('error', () => {}),
      'secureConnect',
      { signal },
    );
    return secure;
  } catch (error) {
    if (signal.aborted) throw error;
    const failure = terminal(`TLS with ${server} failed: ${messageOf(error)}.`, {
      cause: error,
      step: 'tls',
    });
    throw networkError(error, server) ?? failure;
  }
}

function request(...words: number[]): Buffer {
  const bytes = Buffer.alloc(4 + 4 * words.length);
  [bytes.length, ...words].forEach((word, index) => bytes.writeInt32BE(word, 4 * index));
  return bytes;
}
