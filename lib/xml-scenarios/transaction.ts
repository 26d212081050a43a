import { setImmediate } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import type { Connection } from '../config/model.ts';
import type { XmlJob } from '../config/xml/model.ts';
import { terminal } from '../data/errors.ts';
import { Connections } from '../engine/connections.ts';
import { nowOf, type Run } from '../engine/job.ts';
import { storeMemory } from '../engine/store-memory.ts';
import type { Sandbox } from './javascript/sandbox.ts';
import { Link } from './link.ts';
import { MissingFields } from './missing-fields.ts';
import { Outbox } from './outbox.ts';

const BREATH_MS = 50;

/** All that one top-level scenario changes: a transaction on each connection, and its files. */
export class Transaction {
  readonly files: Outbox;
  readonly missingFields = new MissingFields();
  readonly #run: Run;
  readonly #job: XmlJob;
  readonly #warn: (message: string) => void;
  readonly #links = new Map<Connection | string, Link>();
  /** For what must go on after the run was stopped: publishing, and cleaning up. */
  readonly #lasting: Connections;
  readonly #timer: NodeJS.Timeout | undefined;
  #sandbox: Promise<Sandbox> | undefined;
  #isLate = false;
  #lastBreath = performance.now();

  constructor(run: Run, job: XmlJob, warn: (message: string) => void) {
    const { host, scenario, lease } = run;
    this.#run = run;
    this.#job = job;
    this.#warn = warn;
    this.#lasting = new Connections(host.connectors, {
      memory: storeMemory(host.state, scenario.name, lease),
    });
    this.files = new Outbox(run.connections, this.#lasting);
    if (host.deadline !== undefined)
      this.#timer = setTimeout(() => this.#timeOut(), Math.max(0, host.deadline - nowOf(host)));
  }

  /** Why the work was cut short from outside, if it was. */
  get interruption(): unknown {
    if (this.#run.signal.aborted) return this.#run.signal.reason;
    if (!this.#isLate) return undefined;
    return terminal(
      'The time limit is near, and an XML scenario is one transaction, so what it had not committed was rolled back. ' +
        'Split it into smaller scenarios, run it with `standalone`, or move its large loads to scenario keys.',
    );
  }

  /** Called between steps. Lets timers run during long computations, and throws if the work must stop. */
  async pace(): Promise<void> {
    if (performance.now() - this.#lastBreath > BREATH_MS) {
      await setImmediate();
      this.#lastBreath = performance.now();
    }
    const { host } = this.#run;
    if (nowOf(host) >= (host.deadline ?? Infinity)) this.#timeOut();
    if (this.#isLate || this.#run.signal.aborted) throw this.interruption;
  }

  /** Then one's reads may wait for the other's locks, or for its session. */
  shareDatabase(first: string, second: string): boolean {
    const [a, b] = [first, second].map((name) => this.databaseNamed(name));
    return a !== undefined && b !== undefined && isDeepStrictEqual(a.address, b.address);
  }

  databaseNamed(name: string): Connection | undefined {
    const found = this.#job.connections.get(name);
    return found?.kind === 'database' ? found.connection : undefined;
  }

  async link(name: string): Promise<Link> {
    const connection = this.databaseNamed(name);
    if (!connection) throw terminal(`No database is named ${name}. Add it under <active.connections>.`);
    const key = sessionKey(connection);
    if (!this.#links.has(key)) {
      const warn = this.#warn;
      const db = await this.#run.connections.openDatabase(connection, { warn });
      this.#links.set(
        key,
        new Link(db, { warn, aside: (work) => this.#lasting.withDatabase(connection, { warn }, work) }),
      );
    }
    return this.#links.get(key)!;
  }

  sandbox(): Promise<Sandbox> {
    return (this.#sandbox ??= import('./javascript/sandbox.ts').then(({ openSandbox }) =>
      openSandbox(() => this.pace()),
    ));
  }

  async commit(): Promise<void> {
    await this.files.stage();
    await this.pace();
    clearTimeout(this.#timer);
    // A process that has lost its lease must not commit what the next one is loading.
    await this.#run.proveLease();
    // The others may have marked or deleted the rows at their source, which is safe only once those have arrived.
    const links = [...this.#links.values()];
    const [loaded, others] = [links.filter((link) => link.hasLoads), links.filter((link) => !link.hasLoads)];
    for (const link of loaded) await link.commit();
    await this.files.publish();
    for (const link of others) await link.commit();
  }

  /** Rolls back what has not committed. */
  async close(): Promise<void> {
    clearTimeout(this.#timer);
    await Promise.all([...this.#links.values()].map((link) => link.close()));
    await this.files.close();
    await this.#lasting.close();
  }

  #timeOut(): void {
    this.#isLate = true;
    void this.#run.connections.close();
  }
}

/** An embedded database has one session, whatever the number of connections to it. */
function sessionKey(connection: Connection): Connection | string {
  return connection.address.kind === 'embedded' ? connection.address.folder : connection;
}
