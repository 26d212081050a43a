import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import type { AgentConfig } from '../config/model.ts';
import { secretsManager } from '../config/secrets-manager.ts';
import { terminal } from '../data/errors.ts';
import { Monitor } from '../monitoring/monitor.ts';
import { BucketSpool } from '../monitoring/spool/bucket.ts';
import { DynamoStateStore } from '../state/dynamo-store.ts';
import type { Lease, StateStore } from '../state/store.ts';
import { AGENT_SCOPE, digestOf } from './deployment/names.ts';
import { configIn, SNAPSHOT_FILE, type Snapshot } from './deployment/snapshot.ts';
import { log, logger } from './telemetry.ts';

const CONTROL = ['control'];
const PUSHED = ['pushed'];
const LEASE_MS = 60_000;

/** What has been done to the agent since it was deployed. */
interface Control {
  stopped?: boolean;
  /** A pushed file holds only for the deployment that it was pushed to. */
  pushed?: { deployment: string; digest: string };
}

export interface Configuration {
  snapshot: Snapshot;
  config: AgentConfig;
}

export function setting(name: string): string {
  const value = process.env[name];
  if (!value) throw terminal(`This Lambda lacks the variable ${name}. Run \`cdk deploy\`.`);
  return value;
}

/** The deployed agent as one of its Lambdas sees it. It lasts from one invocation to the next, with its caches. */
export class Site {
  readonly state: StateStore = new DynamoStateStore({
    table: setting('AGENT_TABLE'),
    bucket: setting('AGENT_BUCKET'),
  });
  readonly secrets = secretsManager();
  readonly #home = setting('LAMBDA_TASK_ROOT');
  readonly #spool = new BucketSpool(setting('AGENT_BUCKET'));
  readonly #deployment = process.env.AGENT_DEPLOYMENT;
  #deployed: Promise<Configuration> | undefined;
  #pushed: (Configuration & { digest: string }) | undefined;

  deployed(): Promise<Configuration> {
    return (this.#deployed ??= this.parse(JSON.parse(readFileSync(join(this.#home, SNAPSHOT_FILE), 'utf8'))));
  }

  /** The configuration that a new run gets, and whether the schedules are off. */
  async current(): Promise<Configuration & { stopped: boolean }> {
    const { stopped = false, pushed } = await this.#control();
    const isInForce = pushed !== undefined && pushed.deployment === this.#deployment;
    return { ...(await (isInForce ? this.#readPushed(pushed.digest) : this.deployed())), stopped };
  }

  async parse(snapshot: Snapshot): Promise<Configuration> {
    return { snapshot, config: await configIn(snapshot, this.#home) };
  }

  monitor(config: AgentConfig): Monitor {
    logger.setLogLevel(config.log.level === 'debug' ? 'DEBUG' : 'INFO');
    return new Monitor({
      config,
      state: this.state,
      spool: this.#spool,
      log,
      fetchSecret: this.secrets.fetch,
    });
  }

  async setStopped(lease: Lease, stopped: boolean): Promise<void> {
    await lease.write(CONTROL, { ...(await this.#control()), stopped });
  }

  async setPushed(lease: Lease, snapshot: Snapshot): Promise<void> {
    const pushed = { deployment: setting('AGENT_DEPLOYMENT'), digest: digestOf(JSON.stringify(snapshot)) };
    await lease.write(PUSHED, snapshot);
    await lease.write(CONTROL, { ...(await this.#control()), pushed });
  }

  /** One stop, start or push at a time. */
  async exclusively<T>(work: (lease: Lease) => Promise<T>): Promise<T> {
    const lease = await this.state.acquire(AGENT_SCOPE, LEASE_MS);
    if (lease.held) throw terminal('Another stop, start or push is under way. Try again in a minute.');
    try {
      return await work(lease);
    } finally {
      await lease.release();
    }
  }

  async #control(): Promise<Control> {
    return (await this.state.read<Control>(AGENT_SCOPE, CONTROL)) ?? {};
  }

  async #readPushed(digest: string): Promise<Configuration> {
    if (this.#pushed?.digest !== digest) {
      const snapshot = await this.state.read<Snapshot>(AGENT_SCOPE, PUSHED);
      if (!snapshot)
        throw terminal('The pushed configuration is gone. Run `integration-agent config push` again.');
      // In the middle of a push, it is newer than the digest that was asked for.
      this.#pushed = { ...(await this.parse(snapshot)), digest: digestOf(JSON.stringify(snapshot)) };
    }
    return this.#pushed;
  }
}
