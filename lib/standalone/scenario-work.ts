import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { localAgent } from '../engine/agent.ts';
import type { Monitor } from '../monitoring/monitor.ts';
import { Turns } from '../stores/turns.ts';
import { monitoredRun, type Home } from './home.ts';

const BUSY_PAUSE_MS = 5000;

/** The service's runs and verifies. Those of one scenario take turns, so that neither crowds out the other. */
export class ScenarioWork {
  readonly #monitor: Monitor;
  readonly #home: () => Home;
  readonly #stopping: AbortSignal;
  readonly #cancelling = new AbortController();
  readonly #turns = new Turns();

  constructor(monitor: Monitor, home: () => Home, stopping: AbortSignal) {
    this.#monitor = monitor;
    this.#home = home;
    this.#stopping = stopping;
    setMaxListeners(0, this.#cancelling.signal, stopping);
  }

  async run(scenario: string): Promise<void> {
    const { signal } = this.#cancelling;
    await this.#inTurn(scenario, (home) => monitoredRun(home, this.#monitor, { scenario }, { signal }));
  }

  /** It waits for a run in another process. */
  async verify(scenario: string): Promise<void> {
    const { signal } = this.#cancelling;
    const verify = (home: Home) =>
      this.#monitor.observeVerify(scenario, () =>
        localAgent({ ...home, signal }).ask('verify', { scenario }),
      );
    while ((await this.#inTurn(scenario, verify))?.status === 'busy') {
      await sleep(BUSY_PAUSE_MS, undefined, { signal: this.#stopping }).catch(() => {});
    }
  }

  cancel(): void {
    this.#cancelling.abort();
  }

  /** Gives undefined for work that did not start, or that threw, which the monitor has then reported. */
  #inTurn<T>(scenario: string, work: (home: Home) => Promise<T>): Promise<T | undefined> {
    return this.#turns
      .take(scenario, async () => (this.#stopping.aborted ? undefined : work(this.#home())))
      .catch(() => undefined);
  }
}
