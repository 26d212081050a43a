import type { Handler, Part } from '../config/xml/model.ts';
import { AgentError, isTransient, messageOf } from '../data/errors.ts';
import type { Failure } from '../state/records.ts';
import { watched, type Rows } from './rows.ts';

type Side = Failure['failedAt'];

/** An error that names the innermost element in which it arose. */
export class PlacedError extends AgentError {
  readonly side: Side;

  constructor({ place }: Part, side: Side, cause: unknown) {
    const { kind = 'terminal', step } = cause instanceof AgentError ? cause : {};
    super(kind, `${place}: ${messageOf(cause)}`, { cause, step });
    this.side = side;
  }
}

function placed(part: Part, side: Side, error: unknown): PlacedError {
  return error instanceof PlacedError ? error : new PlacedError(part, side, error);
}

export async function within<T>(part: Part, side: Side, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw placed(part, side, error);
  }
}

/** For rows that are read later, in another element's turn. */
export function rowsWithin(part: Part, side: Side, rows: Rows): Rows {
  if (rows.count !== undefined) return rows;
  return watched(rows, async function* (batches) {
    try {
      yield* batches;
    } catch (error) {
      throw placed(part, side, error);
    }
  });
}

/** The server rolled back more than one statement, so that to go on would lose rows. */
export class LostTransaction extends AgentError {
  constructor(cause: unknown) {
    super('terminal', `The transaction is lost, so this error cannot be passed over: ${messageOf(cause)}`, {
      cause,
    });
  }
}

/** Whether the server refused one statement. A deadlock or a lost connection takes the transaction with it. */
export function isTolerable(error: unknown): boolean {
  return error instanceof AgentError && !isTransient(error) && !(error instanceof LostTransaction);
}

/** The first handler that matches the error, if its action is one of these. Otherwise it throws the error. */
export function handlerFor(error: unknown, handlers: Handler[], actions: Handler['action'][]): Handler {
  const message = messageOf(error).toLowerCase();
  const handler = handlers.find(({ mask }) => message.includes(mask));
  if (handler && actions.includes(handler.action) && isTolerable(error)) return handler;
  throw error;
}

/** Counts the errors that `onexception` passes over, so that they make one warning. */
export class Tolerated {
  #count = 0;
  #first: unknown;

  add(error: unknown): void {
    if (this.#count++ === 0) this.#first = error;
  }

  report({ place }: Part, warn: (message: string) => void): void {
    if (this.#count === 0) return;
    const errors =
      this.#count === 1
        ? '1 error, as onexception asks:'
        : `${this.#count} errors, as onexception asks. The first:`;
    warn(`${place}: passed over ${errors} ${messageOf(this.#first)}`);
  }
}
