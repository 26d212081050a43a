import type { Database } from '../databases/database.ts';
import type { Job } from './job.ts';

/** A read was stopped because its time was up. Nothing of it has been committed. */
export class OutOfTime extends Error {}

/** Closes the sessions of a read when its time is up, which stops even a silent query. */
export class ReadLimit {
  readonly #signal: AbortSignal;
  readonly #timer: NodeJS.Timeout | undefined;
  #isOverdue = false;

  constructor({ connections, run }: Job, sessions: Database[], allowedMs: number) {
    this.#signal = run.signal;
    const interrupt = (): void => {
      this.#isOverdue = true;
      for (const session of sessions) void connections.drop(session);
    };
    if (allowedMs < Infinity) this.#timer = setTimeout(interrupt, Math.max(0, allowedMs));
  }

  /** What to throw for a read that failed. */
  explain(error: unknown): unknown {
    return this.#isOverdue ? new OutOfTime() : error;
  }

  /** Call it when the read has ended: a session that is closed under a read may end it as if it were complete. */
  confirmComplete(): void {
    this.lift();
    if (this.#isOverdue) throw new OutOfTime();
    this.#signal.throwIfAborted();
  }

  lift(): void {
    clearTimeout(this.#timer);
  }
}
