import { setTimeout as sleep } from 'node:timers/promises';
import type { Context } from 'aws-lambda';
import type { Scenario } from '../config/model.ts';
import { resolveSecrets, secretIds } from '../config/secrets.ts';
import { isTransient, messageOf, terminal } from '../data/errors.ts';
import { localAgent, type AgentHost } from '../engine/agent.ts';
import type { RunEvent, RunReport } from '../engine/host.ts';
import { BadRequest, findNamed } from '../engine/request.ts';
import { abandonRun, continueRun, failRun, runScenario, runSlice } from '../engine/run.ts';
import type { VerifyOptions, VerifyReport } from '../engine/verify.ts';
import { allowsWork, checkLicense } from '../monitoring/license.ts';
import { failedToLogIn } from '../monitoring/run-facts.ts';
import type { Snapshot } from './deployment/snapshot.ts';
import { reasonToEnd, roundOf, startExecution, storedReport, turnsLeftAfter } from './hand-over.ts';
import type { Ask, Reply, Round, SliceTurn, Tick } from './messages.ts';
import { setting, type Configuration, type Site } from './site.ts';
import { logger, recordRun } from './telemetry.ts';

/** Reading stops this long before Lambda's limit, which leaves time for a large commit. */
export const COMMIT_RESERVE_MS = 3 * 60_000;

/** What is still going on this long before the limit is rolled back, so that the run ends in order. */
const CANCEL_RESERVE_MS = 20_000;
const VERIFY_RETRY_MS = 15_000;
const MAX_EVENTS_IN_REPLY = 200;

const verifying = () => import('../engine/verify.ts');

/** One invocation of a scenario's Lambda: the engine's host on AWS. */
export class Invocation {
  readonly #site: Site;
  readonly #snapshot: Snapshot;
  readonly #host: AgentHost;
  readonly #scenario: Scenario;
  readonly #events: RunEvent[] = [];

  constructor(site: Site, { config, snapshot }: Configuration, context: Context) {
    const remainingMs = context.getRemainingTimeInMillis();
    this.#site = site;
    this.#snapshot = snapshot;
    this.#scenario = findNamed('scenario', config.scenarios, setting('AGENT_SCENARIO'));
    this.#host = {
      config,
      state: site.state,
      fetchSecret: site.secrets.fetch,
      spreadsSlices: true,
      xmlScenarios: () => import('../xml-scenarios/runner.ts'),
      deadline: Date.now() + remainingMs - COMMIT_RESERVE_MS,
      signal: AbortSignal.timeout(Math.max(0, remainingMs - CANCEL_RESERVE_MS)),
    };
  }

  /** A tick that is delivered twice has the same run id both times. A thrown error makes Lambda try again. */
  async tick({ scheduledTime }: Tick): Promise<Pick<RunReport, 'status'>> {
    const options = { runId: `${this.#scenario.name}@${scheduledTime}` };
    const { answer } = await this.#begin((host) =>
      this.#withSecrets().then(
        (scenario) => runScenario(host, scenario, options),
        (error: unknown) =>
          isTransient(error) ? Promise.reject(error) : failRun(host, this.#scenario, options, error),
      ),
    );
    return { status: answer.status };
  }

  /** Waits its turn behind a run, for as long as half of its time is left. */
  async verify(): Promise<{ status: VerifyReport['status'] | 'unfinished' }> {
    const lastTry = (Date.now() + this.#host.deadline!) / 2;
    const monitor = this.#site.monitor(this.#host.config);
    const scenario = this.#scenario.name;
    for (;;) {
      let isHandedOver = false;
      const { status } = await monitor.observeVerify(scenario, async () => {
        const { answer, executionArn } = await this.#beginVerify({}, 'scheduled');
        isHandedOver = executionArn !== undefined;
        return answer;
      });
      if (isHandedOver) return { status: 'unfinished' };
      if (status !== 'busy') return { status };
      if (Date.now() > lastTry) {
        logger.warn('The verify is skipped, because the scenario is still running', { scenario });
        return { status };
      }
      await sleep(VERIFY_RETRY_MS);
    }
  }

  async ask({ command, request }: Ask): Promise<Reply> {
    // Whoever asks may just have changed a password.
    this.#site.secrets.forget();
    const ask = (host: AgentHost) =>
      localAgent(host).ask(command, { ...request, scenario: this.#scenario.name });
    if (command === 'verify') return this.#beginVerify(request, 'asked');
    if (command !== 'run') return { answer: await ask(this.#host) };
    const license = checkLicense(this.#host.config, Date.now());
    if (!allowsWork(license)) throw terminal(license.message);
    return { ...(await this.#begin(ask as (host: AgentHost) => Promise<RunReport>)), events: this.#events };
  }

  async report(runId: string): Promise<Reply> {
    const verified = await (await verifying()).endedVerify(this.#host, this.#scenario, runId);
    return { answer: verified ?? (await storedReport(this.#site.state, this.#scenario, runId)) };
  }

  async slice(turn: SliceTurn): Promise<SliceTurn> {
    // Outside the watch: this failure is tried again, and is not yet the run's.
    const scenario = await this.#withSecrets();
    const { finished } = await this.#watch((host) => runSlice(host, scenario, turn.leaseToken, turn.work));
    const turns = turn.turns + 1;
    return { ...turn, turns, again: !finished && turns < turn.maxTurns };
  }

  async continue(round: Round): Promise<Round | Pick<RunReport, 'status'>> {
    if (round.verify) return this.#continueVerify(round);
    const reason = reasonToEnd(round);
    if (reason) return { status: (await this.#abandon(round.leaseToken, terminal(reason))).status };
    const scenario = await this.#withSecrets();
    const { handOver, status } = await this.#run((host) => continueRun(host, scenario, round.leaseToken));
    return handOver ? roundOf(handOver, turnsLeftAfter(round)) : { status };
  }

  /** Lambda logs what is thrown, with its cause, so only the masked message may leave. */
  readonly rethrow = (error: unknown): never => {
    const message = this.#host.config.redact(messageOf(error));
    throw error instanceof BadRequest ? new BadRequest(message) : terminal(message);
  };

  #withSecrets(): Promise<Scenario> {
    return resolveSecrets(this.#scenario, this.#site.secrets.fetch);
  }

  /** Begins a run, and hands over what does not fit this invocation. */
  async #begin(
    work: (host: AgentHost) => Promise<RunReport>,
  ): Promise<{ answer: RunReport; executionArn?: string }> {
    const { handOver, ...answer } = await this.#run(work);
    if (!handOver) return { answer };
    try {
      return {
        answer,
        executionArn: await startExecution(this.#site.state, answer.scenario, this.#snapshot, handOver),
      };
    } catch (error) {
      return { answer: await this.#abandon(handOver.leaseToken, error) };
    }
  }

  /** Begins a verify, and hands over what does not fit. The command line asks for the report by its `runId`. */
  async #beginVerify(
    options: VerifyOptions,
    kind: Round['verify'],
  ): Promise<{ answer: VerifyReport & { runId?: string }; executionArn?: string }> {
    const scenario = this.#scenario.name;
    const { handOver, ...answer } = await localAgent(this.#host).ask('verify', { ...options, scenario });
    if (!handOver) return { answer };
    try {
      const executionArn = await startExecution(this.#site.state, scenario, this.#snapshot, handOver, kind);
      return { answer: { ...answer, runId: handOver.leaseToken }, executionArn };
    } catch (error) {
      const { abandonVerify } = await verifying();
      return { answer: await abandonVerify(this.#host, this.#scenario, handOver.leaseToken, error) };
    }
  }

  /** A difference is a finding, and does not fail the execution. */
  async #continueVerify(round: Round): Promise<Round | Pick<RunReport, 'status'>> {
    const { abandonVerify, continueVerify } = await verifying();
    const reason = reasonToEnd(round);
    const report = reason
      ? await abandonVerify(this.#host, this.#scenario, round.leaseToken, terminal(reason))
      : await continueVerify(this.#host, await this.#withSecrets(), round.leaseToken);
    if (report.handOver) return roundOf(report.handOver, turnsLeftAfter(round), round.verify);
    if (round.verify === 'scheduled')
      await this.#site.monitor(this.#host.config).observeVerify(report.scenario, async () => report);
    return { status: report.status === 'failed' ? 'failed' : 'succeeded' };
  }

  #abandon(leaseToken: string, cause: unknown): Promise<RunReport> {
    return this.#run((host) => abandonRun(host, this.#scenario, leaseToken, cause));
  }

  async #run(work: (host: AgentHost) => Promise<RunReport>): Promise<RunReport> {
    const report = await this.#watch(work);
    recordRun(this.#host.config.client, report);
    if (failedToLogIn(report)) this.#site.secrets.forget(secretIds(this.#scenario));
    return report;
  }

  #watch<T extends RunReport | { finished: boolean }>(work: (host: AgentHost) => Promise<T>): Promise<T> {
    return this.#site.monitor(this.#host.config).observe(this.#scenario.name, (note) => {
      const emit = (event: RunEvent): void => {
        note(event);
        if ('message' in event && this.#events.length < MAX_EVENTS_IN_REPLY) this.#events.push(event);
      };
      return work({ ...this.#host, emit });
    });
  }
}
