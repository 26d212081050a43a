import type pg from 'pg';
import { isServerError } from './errors.ts';
import { Answer } from './session.ts';

/** The driver's protocol writer, with the methods that its type declarations leave out. */
export type Protocol = pg.Connection & { endCopyFrom(): void; sendCopyFail(reason: string): void };

/** One exchange with the server, in the form that `pg` takes as a query. */
export class Request extends Answer {
  readonly sent: Promise<void>;
  /** Never rejects, so that it can be left waiting. */
  readonly ended: Promise<void>;
  running = true;
  error: unknown;
  takesRows = false;
  /** Once it has ended. */
  inTransaction = false;
  /** Called as it ends, before the driver reads another message. */
  next: (() => void) | undefined;
  readonly #bytes: Buffer | undefined;
  #markSent!: () => void;
  #markEnded!: () => void;

  /** It has no bytes if they went with an earlier request. */
  constructor(bytes?: Buffer) {
    super();
    this.#bytes = bytes;
    this.sent = new Promise((resolve) => (this.#markSent = resolve));
    this.ended = new Promise((resolve) => (this.#markEnded = resolve));
  }

  /** `pg` does not pass on the ReadyForQuery after an error, which tells whether the transaction has survived. */
  submit(protocol: pg.Connection): void {
    const end = (ready?: { status: string }): void => {
      protocol.off('readyForQuery', end).off('end', end);
      if (ready === undefined && this.error === undefined) return;
      this.inTransaction = ready !== undefined && ready.status !== 'I';
      this.#end();
    };
    protocol.on('readyForQuery', end).on('end', end);
    if (this.#bytes) protocol.stream.write(this.#bytes);
    this.#markSent();
  }

  handleError(error: unknown): void {
    this.error ??= error;
    this.running = false;
    if (!isServerError(error)) this.#end();
  }

  handleCopyInResponse(protocol: Protocol): void {
    if (!this.takesRows) protocol.sendCopyFail('the agent has no rows for this statement');
  }

  handleReadyForQuery(): void {}

  handleEmptyQuery(): void {}

  #end(): void {
    const { next } = this;
    this.next = undefined;
    this.running = false;
    this.#markEnded();
    next?.();
  }
}
