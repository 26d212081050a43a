import { BATCH_BYTES, type Batches, type RowBatch } from '../../data/batch.ts';
import type { AgentError } from '../../data/errors.ts';
import { frame } from './copy-frames.ts';
import { asRefusal, classify, closedError, type Peer } from './errors.ts';
import { logIn, type Login } from './login.ts';
import type { ServerOptions } from './options.ts';
import type { PooledSession } from './pooled-session.ts';
import { Request, type Protocol } from './request.ts';
import type { Answer, CopyOptions, Field, Session } from './session.ts';
import { openSocket, sendCancel } from './socket.ts';
import { watched } from './watchdog.ts';

/** What may wait for its reader before the socket is paused. */
const READ_AHEAD_BYTES = 1.5 * BATCH_BYTES;
const GOODBYE_MS = 2000;
const RAW_BYTES = 'SQL_ASCII';

export type Message = { query: string } | { describe: string };

export interface Outcome {
  answer: Answer;
  error?: AgentError;
  /** Afterwards. */
  inTransaction: boolean;
}

export class ServerSession implements Session {
  readonly #login: Login;
  readonly #options: ServerOptions & Peer;
  /** The last of those that were sent. */
  #request: Request | undefined;
  /** Why no more requests can be made. */
  #failure: AgentError | undefined;
  #closed: Promise<void> | undefined;

  static async open(options: ServerOptions, warn: (message: string) => void): Promise<Session> {
    const { encoding, prefix } = options;
    const transcoder =
      encoding === undefined ? undefined : (await import('./encoding.ts')).readEncoding(encoding, prefix);
    const login = await logIn(options);
    const isRaw = login.reported.get('server_encoding') === RAW_BYTES;
    if (transcoder && !isRaw)
      warn(`The parameter encoding of ${prefix}.url is ignored, as the database knows its own encoding.`);
    if (isRaw) login.wire.transcoder = transcoder;
    const session = new ServerSession(login, { ...options, lacksEncoding: isRaw && !transcoder });
    if (login.wire.transcoder) await session.#setTracked(`client_encoding = '${RAW_BYTES}'`);
    return session;
  }

  private constructor(login: Login, options: ServerOptions & Peer) {
    this.#login = login;
    this.#options = options;
    login.client.on('error', (error) => (this.#failure ??= classify(error, options)));
  }

  /** The text inside binary values would pass unconverted. */
  get copiesBinary(): boolean {
    return !this.#login.wire.transcoder;
  }

  get clientEncoding(): string | undefined {
    return this.#login.wire.transcoder && RAW_BYTES;
  }

  get encrypted(): boolean {
    return this.#login.wire.encrypted;
  }

  get announcedPid(): number {
    return this.#login.client.processID ?? 0;
  }

  get inTransaction(): boolean {
    return this.#login.client.getTransactionStatus() !== 'I';
  }

  noteServer(start: string): void {
    this.#login.server = { start, notedAt: performance.now() };
  }

  async asPooled(): Promise<PooledSession> {
    this.#login.isPooled = true;
    if (this.#login.reported.get('standard_conforming_strings') === 'off')
      await this.#setTracked('standard_conforming_strings = on');
    return new (await import('./pooled-session.ts')).PooledSession(this);
  }

  async query(sql: string): Promise<Answer> {
    return this.#finish(this.#start(this.#encode({ query: sql })));
  }

  async describe(query: string): Promise<Field[]> {
    return (await this.#finish(this.#start(this.#encode({ describe: query })))).fields;
  }

  /** Sends the messages in one write. Each runs, whether or not the one before it failed. */
  async pipeline(messages: Message[]): Promise<Outcome[]> {
    const bytes = Buffer.concat(messages.map((message) => this.#encode(message)));
    const requests = [this.#start(bytes)];
    while (requests.length < messages.length) {
      const request = new Request();
      requests.at(-1)!.next = () => this.#login.client.query(request);
      requests.push((this.#request = request));
    }
    await this.#watched(requests.at(-1)!.ended);
    return requests.map((request) => ({
      answer: request,
      error: request.error === undefined ? undefined : classify(request.error, this.#options),
      inTransaction: request.inTransaction,
    }));
  }

  async *copyOut(statement: string, check?: (answer: Answer) => void): Batches {
    const { wire } = this.#login;
    const ready: RowBatch[] = [];
    const isFull = () => ready.reduce((sum, { bytes }) => sum + bytes.length, 0) >= READ_AHEAD_BYTES;
    const decoded = (batch: RowBatch) => wire.transcoder?.decodeRows(batch) ?? batch;
    let wake = () => {};
    const request = this.#start(this.#encode({ query: statement }));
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
        if (batch) yield decoded(batch);
        else await this.#watched(new Promise<void>((resolve) => (wake = resolve)));
      }
      await this.#finish(request);
      check?.(request);
      yield* ready.map(decoded);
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
    const query = `COPY ${target} FROM STDIN${binary ? ' (FORMAT binary)' : ''}`;
    const request = this.#start(this.#encode({ query }));
    request.takesRows = true;
    await this.#watched(Promise.race([request.sent, request.ended]));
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
    const { client, wire, isPooled } = this.#login;
    this.#failure = closedError(this.#options.server);
    if (this.#request?.running) {
      // A pooler passes on a cancel only for a client that is still connected.
      if (isPooled) wire.socket.pause();
      else wire.destroy(this.#failure);
      await this.#cancel();
      wire.destroy(this.#failure);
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
    let rows = 0;
    for await (const batch of batches) {
      const bytes = this.#login.wire.transcoder?.encodeRows(batch, rows) ?? batch.bytes;
      rows += batch.rowCount;
      for (let at = 0; at < bytes.length && request.running; at += piece) {
        await this.#watched(this.#login.wire.sendRows(bytes.subarray(at, at + piece)));
      }
      // A write that needs no wait gives the server's refusal no chance to be read.
      await new Promise(setImmediate);
      if (!request.running) return;
    }
  }

  /**
   * For the two settings by which the server reads a message, before any SET LOCAL in it has run. The server reports
   * their changes, and a pooler gives each client its own values.
   */
  async #setTracked(setting: string): Promise<void> {
    await this.query(`SET ${setting}`).catch(async (error: unknown) => {
      await this.close();
      throw error;
    });
  }

  /** A description takes Parse with no name and no parameters, Describe and Sync. */
  #encode(message: Message): Buffer {
    const encode = (text: string) => this.#login.wire.transcoder?.encode(text) ?? Buffer.from(text);
    if ('query' in message) return frame('Q', encode(`${message.query}\0`));
    return Buffer.concat([
      frame('P', encode(`\0${message.describe}\0\0\0`)),
      frame('D', encode('S\0')),
      frame('S', encode('')),
    ]);
  }

  #start(bytes: Buffer): Request {
    if (this.#failure) throw this.#failure;
    this.#request = new Request(bytes);
    return this.#login.client.query(this.#request);
  }

  async #finish(request: Request): Promise<Answer> {
    await this.#watched(request.ended);
    if (request.error !== undefined) throw classify(request.error, this.#options);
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
