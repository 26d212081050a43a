import type pg from 'pg';
import { BATCH_BYTES, type Batches, type RowBatch } from '../../data/batch.ts';
import type { AgentError } from '../../data/errors.ts';
import { asRefusal, classify, closedError } from './errors.ts';
import { logIn, type Login } from './login.ts';
import type { ServerOptions } from './options.ts';
import { Answer, type CopyOptions, type Field, type Session } from './session.ts';
import { openSocket, sendCancel } from './socket.ts';
import { watched } from './watchdog.ts';

/** The driver's protocol writer, with the methods that its type declarations leave out. */
type Protocol = pg.Connection & { endCopyFrom(): void; sendCopyFail(reason: string): void };

/** What may wait for its reader before the socket is paused. */
const READ_AHEAD_BYTES = 1.5 * BATCH_BYTES;
const GOODBYE_MS = 2000;

/** One exchange with the server, in the form that `pg` takes as a query. */
class Request extends Answer {
  readonly submit: (protocol: pg.Connection) => void;
  /** Never rejects, so that it can be left waiting. */
  readonly ended: Promise<void>;
  running = true;
  error: unknown;
  takesRows = false;
  #end!: () => void;

  constructor(submit: (protocol: pg.Connection) => void) {
    super();
    this.submit = submit;
    this.ended = new Promise((resolve) => (this.#end = resolve));
  }

  handleReadyForQuery(): void {
    this.running = false;
    this.#end();
  }

  handleError(error: unknown): void {
    this.error ??= error;
    this.handleReadyForQuery();
  }

  handleCopyInResponse(protocol: Protocol): void {
    if (!this.takesRows) protocol.sendCopyFail('the agent has no rows for this statement');
  }

  handleEmptyQuery(): void {}
}

export class ServerSession implements Session {
  readonly copiesBinary = true;
  readonly #login: Login;
  readonly #options: ServerOptions;
  #request: Request | undefined;
  /** Why no more requests can be made. */
  #failure: AgentError | undefined;
  #closed: Promise<void> | undefined;

  static async open(options: ServerOptions): Promise<Session> {
    return new ServerSession(await logIn(options), options);
  }

  private constructor(login: Login, options: ServerOptions) {
    this.#login = login;
    this.#options = options;
    login.client.on('error', (error) => (this.#failure ??= classify(error, options.server)));
  }

  get inTransaction(): boolean {
    return this.#login.client.getTransactionStatus() !== 'I';
  }

  noteServer(start: string): void {
    this.#login.server = { start, notedAt: performance.now() };
  }

  async query(sql: string): Promise<Answer> {
    return this.#finish(this.#start((protocol) => protocol.query(sql)));
  }

  async describe(query: string): Promise<Field[]> {
    const request = this.#start((protocol) => {
      protocol.stream.cork();
      protocol.parse({ name: '', text: query, types: [] }, true);
      protocol.describe({ type: 'S', name: '' }, true);
      protocol.sync();
      protocol.stream.uncork();
    });
    return (await this.#finish(request)).fields;
  }

  async *copyOut(statement: string): Batches {
    const { wire } = this.#login;
    const ready: RowBatch[] = [];
    const isFull = () => ready.reduce((sum, { bytes }) => sum + bytes.length, 0) >= READ_AHEAD_BYTES;
    let wake = () => {};
    const request = this.#start((protocol) => protocol.query(statement));
    wire.onBatch = (batch) => {
      ready.push(batch);
      if (isFull()) wire.socket.pause();
      wake();
    };
    void request.ended.then(() => {
      wire.flushRows();
      wake();
    });
    try {
      while (request.error === undefined && (request.running || ready.length > 0)) {
        const batch = ready.shift();
        if (!isFull()) wire.socket.resume();
        if (batch) yield batch;
        else await this.#watched(new Promise<void>((resolve) => (wake = resolve)));
      }
      await this.#finish(request);
      yield* ready;
    } finally {
      wire.onBatch = undefined;
      wire.socket.resume();
      if (request.running && this.#failure === undefined) await this.#cancel();
      await this.#watched(request.ended);
    }
  }

  /** Sends rows without waiting to be asked: a server that has refused the COPY drops them. */
  async copyIn(target: string, batches: Batches, { binary, rowsBefore }: CopyOptions = {}): Promise<number> {
    const protocol = this.#login.client.connection as Protocol;
    let submitted = () => {};
    const sent = new Promise<void>((resolve) => (submitted = resolve));
    const request = this.#start(() => {
      protocol.query(`COPY ${target} FROM STDIN${binary ? ' (FORMAT binary)' : ''}`);
      submitted();
    });
    request.takesRows = true;
    await this.#watched(Promise.race([sent, request.ended]));
    try {
      await this.#sendAll(batches, request);
    } catch (error) {
      if (request.running) protocol.sendCopyFail('the source failed');
      await this.#watched(request.ended);
      throw error;
    }
    if (request.running) protocol.endCopyFrom();
    const answer = await this.#finish(request).catch((error: unknown) =>
      Promise.reject(asRefusal(error, rowsBefore)),
    );
    return answer.changedRows;
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    const { client, wire } = this.#login;
    this.#failure = closedError(this.#options.server);
    if (this.#request?.running) {
      wire.destroy(this.#failure);
      await this.#cancel();
    } else if (!wire.destroyed) {
      const timer = setTimeout(() => wire.destroy(), GOODBYE_MS);
      wire.socket.resume();
      await client.end();
      clearTimeout(timer);
    }
  }

  /** In pieces, so that a huge row on a slow link is not taken for silence. */
  async #sendAll(batches: Batches, request: Request): Promise<void> {
    const piece = 2 * BATCH_BYTES;
    for await (const { bytes } of batches) {
      for (let at = 0; at < bytes.length && request.running; at += piece) {
        await this.#watched(this.#login.wire.sendRows(bytes.subarray(at, at + piece)));
      }
      // A write that needs no wait gives the server's refusal no chance to be read.
      await new Promise(setImmediate);
      if (!request.running) return;
    }
  }

  #start(submit: (protocol: pg.Connection) => void): Request {
    if (this.#failure) throw this.#failure;
    this.#request = new Request(submit);
    return this.#login.client.query(this.#request);
  }

  async #finish(request: Request): Promise<Answer> {
    await this.#watched(request.ended);
    if (request.error !== undefined) throw classify(request.error, this.#options.server);
    return request;
  }

  #watched(work: Promise<void>): Promise<void> {
    return watched(work, this.#login, this.#options);
  }

  async #cancel(): Promise<void> {
    const { client, encryption } = this.#login;
    const signal = AbortSignal.timeout(GOODBYE_MS);
    try {
      const socket = await openSocket(this.#options, encryption, signal);
      await sendCancel(socket, client.processID, client.secretKey, signal);
    } catch {
      // Then the statement ends by itself, or when the server finds that its client has gone.
    }
  }
}
