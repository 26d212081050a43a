import { setTimeout as sleep } from 'node:timers/promises';
import { type AgentError, terminal } from '../../data/errors.ts';
import type { Cursor, Driver, DriverConnection, Fetching, Parameter, Result } from './driver.ts';
import { classify } from './errors.ts';
import type { OdbcOptions } from './options.ts';

const GOODBYE_MS = 5000;

/** One connection, whose errors are `AgentError`s. */
export class Session {
  readonly #connection: DriverConnection;
  readonly #options: OdbcOptions;
  readonly #vendorDriver: string;
  #running: Promise<unknown> | undefined;
  #cursor: Cursor | undefined;
  #closing: Promise<void> | undefined;

  static async open(driver: Driver, options: OdbcOptions, vendorDriver: string): Promise<Session> {
    const { connectionString, loginSeconds: loginTimeout, server } = options;
    const connection = await driver
      .connect({ connectionString, loginTimeout, fetchArray: true })
      .catch((error: unknown) => {
        throw classify(error, server, vendorDriver);
      });
    return new Session(connection, options, vendorDriver);
  }

  private constructor(connection: DriverConnection, options: OdbcOptions, vendorDriver: string) {
    this.#connection = connection;
    this.#options = options;
    this.#vendorDriver = vendorDriver;
  }

  query(sql: string, parameters: Parameter[] = []): Promise<Result> {
    return this.use((connection) =>
      connection.query(sql, parameters, { timeout: this.#options.querySeconds }),
    );
  }

  async *fetch(sql: string, fetching: Fetching): AsyncIterable<Result> {
    const options = { timeout: this.#options.querySeconds, cursor: true, ...fetching } as const;
    const cursor = await this.use(
      async (connection) => (this.#cursor = await connection.query(sql, [], options)),
    );
    try {
      for (;;) {
        const rows = await this.use(() => cursor.fetch());
        if (rows.length > 0) yield rows;
        else if (await this.use(async () => cursor.noData)) return;
        else throw this.lostRow();
      }
    } finally {
      await this.use(() => this.#closeCursor()).catch(() => {});
    }
  }

  /** The package drops a row that the driver could not convert, and says nothing. */
  lostRow(): AgentError {
    return terminal(`The driver for ${this.#options.server} could not read a row. Check its character set.`);
  }

  async use<T>(work: (connection: DriverConnection) => Promise<T>): Promise<T> {
    const { server } = this.#options;
    if (this.#closing) throw terminal(`The connection to ${server} has been closed.`);
    try {
      return (await (this.#running = work(this.#connection))) as T;
    } catch (error) {
      throw classify(error, server, this.#vendorDriver, this.#options.adviceFor);
    } finally {
      this.#running = undefined;
    }
  }

  close(): Promise<void> {
    return (this.#closing ??= Promise.race([this.#end(), sleep(GOODBYE_MS, undefined, { ref: false })]));
  }

  /** One step at a time: to free a handle that another thread is using would crash the process. */
  async #end(): Promise<void> {
    const running = this.#running;
    const steps = [
      async () => running && this.#connection.cancel(),
      async () => running,
      () => this.#closeCursor(),
      () => this.#connection.rollback(),
      () => this.#connection.close(),
    ];
    for (const step of steps) await step().catch(() => {});
  }

  async #closeCursor(): Promise<void> {
    const cursor = this.#cursor;
    this.#cursor = undefined;
    await cursor?.close();
  }
}
