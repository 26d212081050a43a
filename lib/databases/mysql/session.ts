import { connect, type Socket } from 'node:net';
import type { Readable } from 'node:stream';
import mysql, { type Connection, type QueryOptions, type ResultSetHeader } from 'mysql2';
import type { Batches, RowBatch } from '../../data/batch.ts';
import type { Cell } from '../../data/columns.ts';
import { codeOf, messageOf, terminal, type AgentError } from '../../data/errors.ts';
import { isLoopback, passwordExposed, tlsLost } from '../plain-session.ts';
import { watchForSilence, type WatchedConnection } from '../silence-watch.ts';
import { classify } from './errors.ts';
import type { ServerOptions } from './options.ts';
import type { RowDecoder } from './row-decoder.ts';
import type { Field } from './wire.ts';

/** Batches that may wait for their reader before the socket is paused. */
const READ_AHEAD = 2;
const GOODBYE_MS = 2000;
/** The driver's refusals name these options of its own. It gives one of them no code of its own. */
const PASSWORD_WITHHELD = /`(enableCleartextPlugin|allowPublicKeyRetrieval)`/;

export const SERVER_NAME = `CONCAT(@@hostname, ':', @@port)`;

type Callback<T> = (error: Error | null, result: T) => void;

/** The members of the driver that its type declarations leave out. Its version is pinned for their sake. */
interface Prepared {
  columns: Field[];
  close(): void;
  execute(values: []): NodeJS.EventEmitter & {
    buildParserFromFields(fields: Field[]): new () => { next(packet: RowPacket): void };
  };
}

interface RowPacket {
  buffer: Buffer;
  offset: number;
  end: number;
}

/** One connection. Its errors are `AgentError`s, and it gives up on a server that has gone silent. */
export class Session {
  readonly options: ServerOptions;
  /** The value of `SERVER_NAME`, once it is known. */
  serverName: string | undefined;
  readonly #socket: Socket;
  readonly #client: Connection;
  readonly #waiting = new Set<(error: AgentError) => void>();
  #failure: AgentError | undefined;
  #streaming = false;
  #closing: Promise<void> | undefined;

  static async open(options: ServerOptions): Promise<Session> {
    const session = new Session(options);
    try {
      await session.#call((done) => session.#client.connect((error) => done(error, undefined)));
      return session;
    } catch (error) {
      session.#socket.destroy();
      const code = codeOf((error as Error).cause);
      if (PASSWORD_WITHHELD.test(messageOf((error as Error).cause))) throw passwordExposed(options);
      if (code !== 'HANDSHAKE_NO_SSL_SUPPORT' || options.tlsMode !== 'if-offered') throw error;
      if (options.hadTls) throw tlsLost(options);
      return Session.open({ ...options, tls: undefined });
    }
  }

  private constructor(options: ServerOptions) {
    const { host, port, user, password, database, tls, connectTimeoutMs } = options;
    this.options = options;
    this.#socket = connect({ host, port, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 });
    // For an IP address the driver names no host to TLS, which would then check the certificate for localhost.
    Object.assign(this.#socket, { _host: host });
    this.#client = mysql.createConnection({
      stream: this.#socket,
      host,
      port,
      user,
      password,
      database,
      ssl: tls,
      charset: 'utf8mb4',
      connectTimeout: connectTimeoutMs,
      rowsAsArray: true,
      typeCast: (field) => field.string('utf8'),
      flags: ['-IGNORE_SPACE'],
    });
    this.#client.on('error', (error) => this.#fail(classify(error, options.server)));
    this.#socket.once('connect', () => {
      // A public key that came without TLS may be an eavesdropper's, so it hides the password no better.
      const isAllowed = this.encrypted || options.tlsMode === 'off' || isLoopback(this.#socket.remoteAddress);
      Object.assign(this.#client.config, {
        enableCleartextPlugin: isAllowed,
        allowPublicKeyRetrieval: isAllowed,
      });
    });
  }

  get encrypted(): boolean {
    return this.options.tls !== undefined;
  }

  /** Gives values as the server's own text. */
  async rows(sql: string): Promise<Cell[][]> {
    return (await this.#query({ sql })) as Cell[][];
  }

  /** Only a statement that is given `infile` can make the server read from us, and it reads nothing else. */
  async run(sql: string, infile?: () => Readable): Promise<{ rows: number; warnings: number }> {
    const result = (await this.#query({ sql, infileStreamFactory: infile })) as Partial<ResultSetHeader>;
    return { rows: result.affectedRows ?? 0, warnings: result.warningStatus ?? 0 };
  }

  async describe(sql: string): Promise<Field[]> {
    const statement = await this.#prepare(sql);
    statement.close();
    return statement.columns;
  }

  /** A reader that stops early ends the session, since the protocol has no way to stop a result. */
  async *stream(sql: string, decoderFor: (fields: Field[]) => RowDecoder): Batches {
    const statement = await this.#prepare(sql);
    const ready: RowBatch[] = [];
    let decoder: RowDecoder | undefined;
    let failure: unknown;
    let wake = () => {};
    const offer = (batch: RowBatch | undefined) => {
      if (batch === undefined) return;
      if (ready.push(batch) >= READ_AHEAD) this.#client.pause();
      wake();
    };
    const guarded = (work: () => void) => {
      try {
        if (failure === undefined) work();
      } catch (error) {
        failure = error;
        wake();
      }
    };
    const command = statement.execute([]);
    this.#streaming = true;
    command.buildParserFromFields = (fields) => {
      guarded(() => (decoder = decoderFor(fields)));
      return class {
        next({ buffer, offset, end }: RowPacket): void {
          guarded(() => offer(decoder!.add(buffer, offset, end)));
        }
      };
    };
    command.on('error', (error) => (failure ??= classify(error, this.options.server)));
    command.on('end', () => {
      this.#streaming = false;
      const last = decoder?.flush();
      if (last) ready.push(last);
      wake();
    });
    try {
      while (failure !== undefined || ready.length > 0 || this.#streaming) {
        if (failure !== undefined) throw failure;
        const batch = ready.shift();
        if (batch === undefined) await this.#call((done) => (wake = () => done(null, undefined)));
        if (ready.length < READ_AHEAD) this.#client.resume();
        if (batch !== undefined) yield batch;
      }
    } finally {
      if (this.#streaming) await this.close();
      else if (this.#failure === undefined) {
        this.#client.resume();
        statement.close();
      }
    }
  }

  close(): Promise<void> {
    return (this.#closing ??= this.#end());
  }

  async #end(): Promise<void> {
    const alive = this.#failure === undefined;
    const busy = this.#streaming || this.#waiting.size > 0;
    this.#fail(terminal(`The connection to ${this.options.server} has been closed.`));
    if (alive && !busy) {
      await new Promise((resolve) => {
        this.#socket.once('close', resolve);
        setTimeout(resolve, GOODBYE_MS).unref();
        this.#client.end(() => {});
      });
    }
    this.#socket.destroy();
    // The server would notice the lost connection only when the statement ends.
    if (alive && busy)
      await this.#askAside(() => `KILL ${this.#client.threadId}`, GOODBYE_MS).catch(() => {});
  }

  #query(options: QueryOptions): Promise<unknown> {
    return this.#call((done) => this.#client.query(options, done));
  }

  #prepare(sql: string): Promise<Prepared> {
    return this.#call((done) => this.#client.prepare(sql, done as never));
  }

  async #call<T>(start: (done: Callback<T>) => void): Promise<T> {
    if (this.#failure) throw this.#failure;
    let onFailure: (error: AgentError) => void;
    const answer = new Promise<T>((resolve, reject) => {
      this.#waiting.add((onFailure = reject));
      start((error, result) => {
        if (!error) return resolve(result);
        const failure = classify(error, this.options.server);
        if ('fatal' in error && error.fatal) this.#fail(failure);
        reject(failure);
      });
    });
    try {
      return await watchForSilence(answer, this.#watched, this.options);
    } finally {
      this.#waiting.delete(onFailure!);
    }
  }

  #fail(error: AgentError): void {
    this.#failure ??= error;
    for (const reject of this.#waiting) reject(this.#failure);
  }

  readonly #watched: WatchedConnection = {
    // The driver itself times the wait for the server's greeting.
    traffic: () =>
      this.#client.threadId === null ? undefined : this.#socket.bytesRead + this.#socket.bytesWritten,
    isAtWork: () => this.#isAtWork(),
    cut: (error) => {
      this.#fail(error);
      this.#socket.destroy();
    },
  };

  /** A session that is not found has ended, unless a pooler hides it or a balancer has picked another server. */
  async #isAtWork(): Promise<boolean> {
    const query = (ownId: number) => `SELECT
      (SELECT command FROM information_schema.processlist WHERE id = ${this.#client.threadId}),
      CONNECTION_ID() <> ${ownId}, ${SERVER_NAME}`;
    try {
      const [command, pooled, name] = (await this.#askAside(query, this.options.connectTimeoutMs))[0]!;
      if (command !== null) return command !== 'Sleep';
      return pooled === '1' || name !== (this.serverName ?? name);
    } catch (error) {
      // A refusal, as for too many connections, shows that the server is alive.
      return (error as AgentError).step !== 'tcp';
    }
  }

  async #askAside(sql: (ownId: number) => string, timeoutMs: number): Promise<Cell[][]> {
    const second = await Session.open({
      ...this.options,
      hadTls: this.encrypted,
      connectTimeoutMs: timeoutMs,
      socketTimeoutMs: timeoutMs,
    });
    try {
      return await second.rows(sql(second.#client.threadId));
    } finally {
      await second.close();
    }
  }
}
