import { messages, protocol, type PGlite } from '@electric-sql/pglite';
import type { Batches } from '../../data/batch.ts';
import { AgentError, messageOf, terminal } from '../../data/errors.ts';
import { CopyFrames } from './copy-frames.ts';
import { EmbeddedInstance } from './embedded-instance.ts';
import { asRefusal, classify, closedError } from './errors.ts';
import { Answer, type Field, type Session } from './session.ts';
import { Spool } from './spool.ts';

const { serialize } = protocol;

/** A connection to PGlite. It holds the shared session for one statement, or until its transaction ends. */
export class EmbeddedSession implements Session {
  #instance!: EmbeddedInstance;
  #prefix!: string;
  #endTurn: (() => void) | undefined;
  #inTransaction = false;
  /** The statement under way, which cannot be interrupted. */
  #busy: Promise<unknown> = Promise.resolve();
  #closed: Promise<void> | undefined;
  #stopWaiting = () => {};

  static async open(folder: string, prefix: string): Promise<Session> {
    const session = new EmbeddedSession();
    session.#prefix = prefix;
    session.#instance = await EmbeddedInstance.join(folder, session);
    return session;
  }

  get inTransaction(): boolean {
    return this.#inTransaction;
  }

  get #name(): string {
    return `PostgreSQL in ${this.#instance.folder}`;
  }

  query(sql: string): Promise<Answer> {
    return this.#inTurn((database) => this.#exchange(database, serialize.query(sql)));
  }

  async describe(query: string): Promise<Field[]> {
    const request = [serialize.parse({ text: query }), serialize.describe({ type: 'S' }), serialize.sync()];
    return (await this.#inTurn((database) => this.#exchange(database, Buffer.concat(request)))).fields;
  }

  /** PGlite cannot pause, and others need the session, so the whole result is read before any is handed on. */
  async *copyOut(statement: string): Batches {
    const spool = new Spool();
    try {
      const frames = new CopyFrames((batch) => spool.add(batch));
      await this.#inTurn((database) => this.#exchange(database, serialize.query(statement), frames));
      frames.flush();
      for (const batch of spool.batches()) {
        if (this.#closed) throw closedError(this.#name);
        yield batch;
      }
    } finally {
      spool.discard();
    }
  }

  /** PGlite cannot wait for rows, so each batch is a COPY of its own, inside one transaction. */
  async copyIn(target: string, batches: Batches): Promise<number> {
    const ownsTransaction = !this.#inTransaction;
    let rows = 0;
    try {
      for await (const batch of batches) {
        // Not before the first batch: its reader may need the session.
        if (!this.#inTransaction) await this.query('BEGIN');
        const blob = new Blob([batch.bytes as Uint8Array<ArrayBuffer>]);
        await this.#inTurn((database) => database.query(`COPY ${target} FROM '/dev/blob'`, [], { blob }));
        rows += batch.rowCount;
      }
      if (ownsTransaction && this.#inTransaction) await this.query('COMMIT');
      return rows;
    } catch (error) {
      if (ownsTransaction && this.#inTransaction && !this.#closed) await this.query('ROLLBACK');
      throw asRefusal(error, rows);
    }
  }

  close(): Promise<void> {
    this.#closed ??= this.#close().catch(() => {});
    return this.#closed;
  }

  async #close(): Promise<void> {
    this.#stopWaiting();
    await this.#busy.catch(() => {});
    try {
      if (this.#inTransaction) await (await this.#instance.databaseFor(this)).exec('ROLLBACK');
    } finally {
      this.#endTurn?.();
      await this.#instance.leave(this);
    }
  }

  #inTurn<T>(work: (database: PGlite) => Promise<T>): Promise<T> {
    const run = async () => {
      if (this.#closed) throw closedError(this.#name);
      this.#endTurn ??= await this.#waitForTurn();
      try {
        return await work(await this.#instance.databaseFor(this));
      } catch (error) {
        if (error instanceof AgentError || error instanceof messages.DatabaseError)
          throw classify(error, { server: this.#name, prefix: this.#prefix });
        throw terminal(`${this.#name} failed: ${messageOf(error)}.`, { cause: error });
      } finally {
        if (!this.#inTransaction) {
          this.#endTurn();
          this.#endTurn = undefined;
        }
      }
    };
    return (this.#busy = this.#busy.then(run, run));
  }

  #waitForTurn(): Promise<() => void> {
    return new Promise((resolve, reject) => {
      this.#stopWaiting = () => reject(closedError(this.#name));
      void this.#instance.waitForTurn().then((end) => (this.#closed ? end() : resolve(end)));
    });
  }

  async #exchange(database: PGlite, request: Uint8Array, frames = new CopyFrames(() => {})): Promise<Answer> {
    const others: Buffer[] = [];
    let failure: unknown;
    await database.execProtocolRawStream(request, {
      onRawData: (bytes) => {
        // PGlite swallows an error thrown here, and would go on as if the rows had been kept.
        try {
          if (failure === undefined) others.push(...frames.push(bytes));
        } catch (error) {
          failure = error;
        }
      },
    });
    const answer = new Answer();
    new protocol.Parser().parse(new Uint8Array(Buffer.concat(others)), (message) => {
      if (message instanceof messages.RowDescriptionMessage) answer.handleRowDescription(message);
      else if (message instanceof messages.DataRowMessage) answer.handleDataRow(message);
      else if (message instanceof messages.CommandCompleteMessage) answer.handleCommandComplete(message);
      else if (message instanceof messages.ReadyForQueryMessage) this.#inTransaction = message.status !== 'I';
      else if (message instanceof messages.DatabaseError) failure ??= message;
    });
    if (failure !== undefined) throw failure;
    return answer;
  }
}
