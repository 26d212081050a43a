import type { Batches } from '../../data/batch.ts';
import { transient } from '../../data/errors.ts';
import { ALLOW_IDLING } from './locking.ts';
import type { Message, Outcome, ServerSession } from './server-session.ts';
import { BEGIN, type Answer, type CopyOptions, type Field, type Session } from './session.ts';
import { mayEndTransaction, needsSession, setAll, settingOf } from './session-state.ts';

/** Set together with the session's settings, so that it shows when a rollback has undone them. */
const MARK = 'integration_agent.pinned';
/** It has no snapshot and no lock, so it holds up nobody. */
const EMPTY_TRANSACTION = `${BEGIN}; ${ALLOW_IDLING}`;
const BACKEND = `SELECT pg_backend_pid(), current_setting('${MARK}', true)`;

/**
 * A session whose transactions may each run on another backend, which other clients use in between. So each
 * transaction starts with the settings, as SET LOCAL, in the message of its first statement.
 *
 * A statement that needs more, such as VACUUM or a hook's SET, pins the backend: from then on an empty transaction
 * is open between requests. The session also ends in it, so the pooler discards that backend with all that was set.
 */
export class PooledSession implements Session {
  readonly copiesBinary: boolean;
  readonly encrypted: boolean;
  readonly #server: ServerSession;
  /** Each as it follows the word SET. */
  readonly #settings: string[] = [];
  #pin: { backend: string; inTransaction: boolean } | undefined;

  constructor(server: ServerSession) {
    this.copiesBinary = server.copiesBinary;
    this.encrypted = server.encrypted;
    this.#server = server;
  }

  get inTransaction(): boolean {
    return (this.#pin ?? this.#server).inTransaction;
  }

  get isPinned(): boolean {
    return this.#pin !== undefined;
  }

  /** Makes these settings hold for the rest of the session. */
  async keep(settings: string[]): Promise<void> {
    this.#settings.push(...settings);
    if (this.#pin) await this.query(setAll('SESSION', settings));
  }

  /** Runs a statement of `init.sql`. */
  async initialize(statement: string): Promise<void> {
    const setting = this.#pin ? undefined : settingOf(statement);
    if (setting === undefined) {
      await this.execute(statement);
    } else {
      await this.query(setAll('LOCAL', [setting]));
      await this.keep([setting]);
    }
  }

  async execute(statements: string): Promise<Answer> {
    if (!this.#pin && needsSession(statements, this.inTransaction)) await this.#pinBackend();
    return this.query(statements);
  }

  query(sql: string): Promise<Answer> {
    return this.#pin ? this.#whilePinned({ query: sql }) : this.#server.query(this.#withSettings(sql));
  }

  async describe(query: string): Promise<Field[]> {
    if (this.inTransaction) return this.#server.describe(query);
    if (this.#pin) return (await this.#whilePinned({ describe: query })).fields;
    const messages = [{ query: this.#withSettings('BEGIN') }, { describe: query }, { query: 'ROLLBACK' }];
    return (await this.#server.pipeline(messages)).map(answerOf)[1]!.fields;
  }

  async *copyOut(statement: string, check?: (answer: Answer) => void): Batches {
    if (!this.#pin || this.inTransaction)
      return yield* this.#server.copyOut(this.#withSettings(statement), check);
    await this.query(EMPTY_TRANSACTION);
    try {
      yield* this.#server.copyOut(statement, check);
      await this.query('COMMIT');
    } finally {
      await this.#abandonTransaction();
    }
  }

  async copyIn(target: string, batches: Batches, options?: CopyOptions): Promise<number> {
    if (this.inTransaction) return this.#server.copyIn(target, batches, options);
    await this.query(BEGIN);
    try {
      const rows = await this.#server.copyIn(target, batches, options);
      await this.query('COMMIT');
      return rows;
    } finally {
      await this.#abandonTransaction();
    }
  }

  close(): Promise<void> {
    return this.#server.close();
  }

  /** SET takes no snapshot, so the statements may still choose their isolation level and take their locks first. */
  #withSettings(sql: string): string {
    return this.inTransaction ? sql : `${setAll('LOCAL', this.#settings)}; ${sql}`;
  }

  async #pinBackend(): Promise<void> {
    const { inTransaction } = this;
    const statements = [...(inTransaction ? [] : [EMPTY_TRANSACTION]), this.#sessionSettings(), BACKEND];
    const { rows } = await this.#server.query(statements.join('; '));
    this.#pin = { backend: rows[0]![0]!, inTransaction };
  }

  #sessionSettings(): string {
    return setAll('SESSION', [...this.#settings, `${MARK} = on`]);
  }

  /** A pooler keeps the backend for a client that has requests waiting, so these are sent together. */
  async #whilePinned(message: Message): Promise<Answer> {
    const pin = this.#pin!;
    const sql = 'query' in message ? message.query : '';
    const before = pin.inTransaction ? [] : [{ query: 'COMMIT' }];
    const mayLeaveNone = pin.inTransaction ? mayEndTransaction(sql) : !sql.startsWith('BEGIN');
    const after = mayLeaveNone ? [{ query: `${EMPTY_TRANSACTION}; ${BACKEND}` }] : [];
    const outcomes = await this.#server.pipeline([...before, message, ...after]);
    const [own, next] = outcomes.slice(before.length) as [Outcome, Outcome?];
    pin.inTransaction = own.inTransaction;
    if (!own.inTransaction) {
      const [backend, mark] = next?.answer.rows[0] ?? [];
      if (backend !== pin.backend) {
        await this.close();
        throw own.error ?? transient(BACKEND_LOST);
      }
      if (mark !== 'on') await this.#server.query(this.#sessionSettings());
    }
    return answerOf(own);
  }

  async #abandonTransaction(): Promise<void> {
    if (this.inTransaction) await this.query('ROLLBACK').catch(() => this.close());
  }
}

const BACKEND_LOST =
  'The connection pooler moved the session to another server connection, which init.sql or a hook cannot bear. ' +
  'Connect directly, or through a pool in session mode.';

function answerOf({ answer, error }: Outcome): Answer {
  if (error) throw error;
  return answer;
}
