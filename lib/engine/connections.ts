import type { Connection, Location } from '../config/model.ts';
import { AgentError, terminal } from '../data/errors.ts';
import type { Database, OpenOptions } from '../databases/database.ts';
import { openDatabase } from '../databases/registry.ts';
import { openStore } from '../stores/registry.ts';
import type { Store, StoreOptions } from '../stores/store.ts';
import type { Connectors } from './host.ts';
import { openRememberingTls } from './tls-memory.ts';

export interface Use extends OpenOptions {
  /** Close the session afterwards, because a user's hook may have changed it. */
  once?: boolean;
}

/** A server or a firewall may end a session that has idled for longer. */
const MOST_IDLE_MS = 30_000;

/** The sessions of one run. One that has served without fault is kept for the next dataset. */
export class Connections {
  readonly #connectors: Connectors;
  readonly #storeOptions: StoreOptions;
  #idle: IdleSession[] = [];
  /** Each further try would count towards locking the account. */
  readonly #refusedLogins = new Map<Connection, AgentError>();
  readonly #open = new Set<Database | Store>();
  readonly #opening = new Set<() => void>();
  #closed = false;

  constructor(connectors: Connectors = { openDatabase, openStore }, storeOptions: StoreOptions = {}) {
    this.#connectors = connectors;
    this.#storeOptions = storeOptions;
  }

  /** If `work` fails, the session is closed, which rolls back what it left open. */
  async withDatabase<T>(connection: Connection, use: Use, work: (db: Database) => Promise<T>): Promise<T> {
    const session = await (this.#takeIdle(connection) ?? this.#openSession(connection, use));
    session.use = use;
    let reusable = false;
    try {
      const result = await work(session.db);
      reusable = !use.once && !session.db.isPinned && this.#open.has(session.db);
      return result;
    } finally {
      if (reusable) this.#idle.push({ connection, session: Promise.resolve(session), expiresAt: expiry() });
      else await this.drop(session.db);
    }
  }

  /** Starts to log in, unless a session is idle. The next `withDatabase` gets that session, or its failure. */
  openAhead(connection: Connection, use: Use): void {
    if (this.#findIdle(connection) >= 0 || connection.address.kind === 'embedded') return;
    const session = this.#openSession(connection, use);
    const idle: IdleSession = { connection, session, expiresAt: expiry(), loggingIn: true };
    this.#idle.push(idle);
    session.then(
      () => Object.assign(idle, { loggingIn: false, expiresAt: expiry() }),
      () => (idle.loggingIn = false),
    );
  }

  async withStore<T>(location: Location, work: (store: Store) => Promise<T>): Promise<T> {
    const store = await this.openStore(location);
    try {
      return await work(store);
    } finally {
      await this.drop(store);
    }
  }

  /** A session that is the caller's until it is dropped, or the run ends. */
  async openDatabase(connection: Connection, use: Use): Promise<Database> {
    return (await this.#openSession(connection, use)).db;
  }

  /** As `openDatabase`. */
  openStore(location: Location): Promise<Store> {
    return this.#adopt(() => this.#unlessClosed(this.#connectors.openStore(location, this.#storeOptions)));
  }

  /** Interrupts whatever the session is doing. */
  async drop(session: Database | Store): Promise<void> {
    this.#open.delete(session);
    await session.close();
  }

  /** After a transient error the idle sessions are likely to be dead too. */
  dropIdle(): void {
    for (const idle of this.#idle) idle.expiresAt = 0;
    this.#dropExpired();
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const giveUp of this.#opening) giveUp();
    this.#opening.clear();
    this.#idle = [];
    await Promise.all([...this.#open].map((session) => this.drop(session)));
  }

  #takeIdle(connection: Connection): Promise<Session> | undefined {
    const at = this.#findIdle(connection);
    return at < 0 ? undefined : this.#idle.splice(at, 1)[0]!.session;
  }

  #findIdle(connection: Connection): number {
    this.#dropExpired();
    return this.#idle.findLastIndex((idle) => idle.connection === connection);
  }

  #dropExpired(): void {
    const now = performance.now();
    this.#idle = this.#idle.filter(({ session, expiresAt, loggingIn }) => {
      if (loggingIn || now < expiresAt) return true;
      // It is among the open ones until it has closed, so that the end of the run waits for that.
      session.then(({ db }) => db.close().then(() => this.#open.delete(db))).catch(() => {});
      return false;
    });
  }

  async #openSession(connection: Connection, use: Use): Promise<Session> {
    let session: Session | undefined = undefined;
    const warn = (message: string): void => (session?.use ?? use).warn(message);
    const db = await this.#adopt(() => {
      const opening = this.#logIn(connection, { warn });
      // An embedded database may be writing its first files, which the process must not leave half done.
      return connection.address.kind === 'embedded' ? opening : this.#unlessClosed(opening);
    });
    session = { db, use };
    return session;
  }

  async #logIn(connection: Connection, options: OpenOptions): Promise<Database> {
    const refusal = this.#refusedLogins.get(connection);
    if (refusal) throw refusal;
    try {
      return await openRememberingTls(this.#connectors, connection, options, this.#storeOptions.memory);
    } catch (error) {
      if (error instanceof AgentError && error.kind === 'terminal' && error.step === 'login')
        this.#refusedLogins.set(connection, error);
      throw error;
    }
  }

  async #adopt<T extends Database | Store>(open: () => Promise<T | undefined>): Promise<T> {
    const session = this.#closed ? undefined : await open();
    if (!session || this.#closed) {
      await session?.close();
      throw terminal('The run was stopped.');
    }
    this.#open.add(session);
    return session;
  }

  /** A stop does not wait for a server that is slow to answer. A session that still comes is closed. */
  #unlessClosed<T extends Database | Store>(opening: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve, reject) => {
      const giveUp = (): void => {
        resolve(undefined);
        opening.then((late) => late.close()).catch(() => {});
      };
      this.#opening.add(giveUp);
      opening.finally(() => this.#opening.delete(giveUp)).then(resolve, reject);
    });
  }
}

interface Session {
  db: Database;
  /** Warnings go to the dataset that uses the session now. */
  use: Use;
}

interface IdleSession {
  connection: Connection;
  session: Promise<Session>;
  expiresAt: number;
  loggingIn?: boolean;
}

function expiry(): number {
  return performance.now() + MOST_IDLE_MS;
}
