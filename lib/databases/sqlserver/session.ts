import type { EventEmitter } from 'node:events';
import type { ConnectionPool, Request, Table } from 'mssql';
import type { Connection as Wire } from 'tedious';
import { type AgentError, codeOf, terminal, transient } from '../../data/errors.ts';
import { queryTimedOut } from '../parameters.ts';
import { isLoopback, passwordExposed, tlsLost } from '../plain-session.ts';
import { type Driver, loadDriver } from './driver.ts';
import { classify, type ServerMessage } from './errors.ts';
import type { Options } from './options.ts';

/** One connection of `mssql`. Its pool never gets it back, so a lost transaction cannot go on in a new one. */
export class Session {
  readonly driver: Driver;
  readonly encrypted: boolean;
  readonly #options: Options;
  readonly #pool: ConnectionPool;
  readonly #wire: Wire;
  #firstError: ServerMessage | undefined;
  /** Why no statement may run any more. */
  #ended: AgentError | undefined;
  #rolledBack = false;
  #closing: Promise<void> | undefined;

  private constructor(
    driver: Driver,
    options: Options,
    pool: ConnectionPool,
    wire: Wire,
    encrypted: boolean,
  ) {
    this.driver = driver;
    this.encrypted = encrypted;
    this.#options = options;
    this.#pool = pool;
    this.#wire = wire;
    wire.on('errorMessage', (message) => (this.#firstError ??= message));
    (wire as EventEmitter).on('rollbackTransaction', () => (this.#rolledBack = true));
    wire.on(
      'end',
      () => (this.#ended ??= transient(`The connection to ${options.server} was cut.`, { step: 'tcp' })),
    );
  }

  static async open(
    options: Options,
    hadTls: boolean,
    encrypt: boolean = options.tls !== 'if-demanded',
  ): Promise<Session> {
    const driver = await loadDriver();
    let firstError: ServerMessage | undefined;
    let refusal: AgentError | undefined;
    let encrypted = false;
    const beforeConnect = (wire: Wire): void => {
      wire.on('errorMessage', (message) => (firstError ??= message));
      beforeLogin(wire, (secure) => {
        // With `strict`, TLS is set up before anything is said.
        encrypted = secure || options.tls === 'strict';
        refusal = encrypted ? undefined : objectionToClearLogin(options, hadTls, wire.socket?.remoteAddress);
        if (refusal) throw refusal;
      });
    };
    const pool = new driver.ConnectionPool({ ...options.pool(encrypt), beforeConnect });
    pool.on('error', () => {});
    try {
      await pool.connect();
      return new Session(driver, options, pool, await pool.pool.acquire().promise, encrypted);
    } catch (error) {
      await pool.close().catch(() => {});
      if (codeOf(error) === 'EENCRYPT' && !encrypt) return Session.open(options, hadTls, true);
      throw refusal ?? classify(error, options, firstError);
    }
  }

  /** True once the server has rolled a transaction back, as it does for many errors. */
  get rolledBack(): boolean {
    return this.#rolledBack;
  }

  async begin(): Promise<void> {
    await this.run('BEGIN TRANSACTION');
    this.#rolledBack = false;
  }

  /** Runs a batch and gives the number of rows that it changed. */
  async run(batch: string): Promise<number> {
    const { rowsAffected } = await this.#answer(this.#request().batch(batch));
    return rowsAffected.reduce((sum, count) => sum + count, 0);
  }

  async bulk(table: Table): Promise<void> {
    await this.#answer(this.#request().bulk(table));
  }

  /** Streams what `gather` makes of the rows. The socket waits while a result is not taken. */
  async *stream<T>(query: string, gather: (row: unknown[]) => T | undefined): AsyncGenerator<T> {
    const request = this.#request();
    const ready: T[] = [];
    let failure: unknown;
    let done = false;
    let wake = (): void => {};
    request.stream = true;
    request.on('row', (row: unknown[] | object) => {
      if (failure) return;
      try {
        // The driver joins the pieces of FOR JSON and FOR XML into an object.
        const gathered = gather(Array.isArray(row) ? row : Object.values(row));
        if (gathered === undefined) return;
        ready.push(gathered);
        request.pause();
      } catch (error) {
        failure = error;
      }
      wake();
    });
    request.on('error', (error) => (failure ??= error));
    request.on('done', () => {
      done = true;
      wake();
    });
    const finished = request.batch(query).catch((error: unknown) => (failure ??= error));
    try {
      for (;;) {
        if (failure) await this.#answer(Promise.reject(failure));
        if (ready.length > 0) yield ready.shift()!;
        else if (done) return;
        else {
          const woken = new Promise<void>((resolve) => (wake = resolve));
          request.resume();
          await this.#answer(woken);
        }
      }
    } finally {
      if (!done) request.cancel();
      await this.#answer(finished);
    }
  }

  close(): Promise<void> {
    this.#ended ??= transient(`The connection to ${this.#options.server} is closed.`);
    return (this.#closing ??= this.#release());
  }

  async #release(): Promise<void> {
    this.#wire.close();
    this.#pool.pool.release(this.#wire);
    await this.#pool.close().catch(() => {});
  }

  #request(): Request {
    if (this.#ended) throw this.#ended;
    this.#firstError = undefined;
    const config = { arrayRowMode: true, stream: false };
    // The same seam through which the driver's own transactions keep their connection.
    const holder = {
      connected: true,
      config,
      acquire: (_: Request, use: (...granted: unknown[]) => void) => use(null, this.#wire, config),
      release: () => {},
    };
    return new this.driver.Request(holder as unknown as ConnectionPool);
  }

  async #answer<T>(pending: Promise<T>): Promise<T> {
    const timer = setTimeout(() => {
      this.#ended ??= queryTimedOut(this.#options);
      void this.close();
    }, this.#options.timeoutMs);
    try {
      return await pending;
    } catch (error) {
      throw (!this.#firstError && this.#ended) || classify(error, this.#options, this.#firstError);
    } finally {
      clearTimeout(timer);
    }
  }
}

/** Asked for TLS, the driver still logs in without it if the server says that it has none. */
function beforeLogin(wire: Wire, check: (encrypted: boolean) => void): void {
  const sendLogin = wire.sendLogin7Packet.bind(wire);
  let secure = false;
  wire.on('secure', () => (secure = true));
  wire.sendLogin7Packet = () => {
    check(secure);
    // The server may send the driver on to another one.
    secure = false;
    sendLogin();
  };
}

function objectionToClearLogin(options: Options, hadTls: boolean, address?: string): AgentError | undefined {
  if (options.tls === 'if-demanded') return undefined;
  if (options.tls !== 'if-offered') {
    return terminal(`${options.server} does not offer TLS, which ${options.prefix}.url asks for.`, {
      step: 'tls',
    });
  }
  if (hadTls) return tlsLost(options);
  return options.sendsPassword && !isLoopback(address) ? passwordExposed(options) : undefined;
}
