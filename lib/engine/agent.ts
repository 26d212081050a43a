import type { Scenario } from '../config/model.ts';
import { resolveSecrets, type FetchSecret } from '../config/secrets.ts';
import type { Host, RunOptions } from './host.ts';
import { findNamed } from './request.ts';
import type { VerifyOptions } from './verify.ts';

/** A host that can also fetch the secrets that the configuration refers to. */
export interface AgentHost extends Host {
  fetchSecret: FetchSecret;
}

export interface ScenarioRequest {
  scenario: string;
}

export interface RunRequest extends ScenarioRequest, RunOptions {}

export interface PositionRequest extends ScenarioRequest {
  dataset: string;
  /** Default: all of the dataset's. */
  destination?: string;
}

const discovery = () => import('./tables/discovery.ts');
const rejects = () => import('./rejects/commands.ts');
const positions = () => import('./position-commands.ts');

/** All that an agent can be asked. Requests and answers are plain JSON, so that they can travel. */
const handlers = {
  run: async (host: AgentHost, { scenario, ...options }: RunRequest) =>
    (await import('./run.ts')).runScenario(host, await withSecrets(host, scenario), options),

  plan: async (host: AgentHost, { scenario, ...options }: RunRequest) =>
    (await import('./plan.ts')).planScenario(host, await withSecrets(host, scenario), options),

  /** With no scenario: the connections of all, and the monitor's. */
  check: async (host: AgentHost, { scenario }: Partial<ScenarioRequest>) => {
    const { scenarios, monitor } = host.config;
    const parts = scenario === undefined ? [...scenarios, monitor] : [named(host, scenario)];
    return (await import('./check.ts')).checkConnections(host, parts, host.fetchSecret);
  },

  verify: async (host: AgentHost, { scenario, ...options }: ScenarioRequest & VerifyOptions) =>
    (await import('./verify.ts')).verifyScenario(host, await withSecrets(host, scenario), options),

  'rejects show': async (host: AgentHost, { scenario, dataset }: ScenarioRequest & { dataset?: string }) =>
    (await rejects()).showRejects(host, await known(host, scenario), dataset),

  'rejects replay': async (host: AgentHost, { scenario, dataset }: ScenarioRequest & { dataset?: string }) =>
    (await rejects()).replayRejects(host, await knownWithSecrets(host, scenario), dataset),

  'rejects discard': async (host: AgentHost, { scenario, dataset, destination }: PositionRequest) =>
    (await rejects()).discardRejects(host, await knownWithSecrets(host, scenario), dataset, destination),

  'state show': async (host: AgentHost, { scenario, dataset }: ScenarioRequest & { dataset?: string }) =>
    (await positions()).showPositions(host, await known(host, scenario), dataset),

  'state set': async (host: AgentHost, request: PositionRequest & { value: string }) => {
    // Only `seen` reaches a server, so a secret that cannot be fetched stops no other value.
    const lists = request.value.trim().toLowerCase() === 'seen';
    const scenario = await (lists ? withSecrets(host, request.scenario) : knowing(host, request));
    return (await positions()).setPosition(host, scenario, request, request.value);
  },

  'state reset': async (host: AgentHost, request: PositionRequest) =>
    (await positions()).resetPosition(host, await knowing(host, request), request),

  'state export': async (host: AgentHost, { scenario }: ScenarioRequest) =>
    (await positions()).exportPositions(host, await known(host, scenario)),

  /** The file goes as bytes, because its encoding is not known. */
  'state import': async (host: AgentHost, request: ScenarioRequest & { file: string; base64: string }) =>
    (await positions()).importPositions(
      host,
      await knowing(host, request),
      Buffer.from(request.base64, 'base64'),
      request.file,
    ),
};

export type AgentCommand = keyof typeof handlers;
export type RequestOf<C extends AgentCommand> = Parameters<(typeof handlers)[C]>[1];
export type AnswerOf<C extends AgentCommand> = Awaited<ReturnType<(typeof handlers)[C]>>;

/** Whoever carries out commands: this process, or a deployed one. A senseless request throws `BadRequest`. */
export interface Agent {
  ask<C extends AgentCommand>(command: C, request: RequestOf<C>): Promise<AnswerOf<C>>;
}

export function localAgent(host: AgentHost): Agent {
  const typed: { [C in AgentCommand]: (host: AgentHost, request: RequestOf<C>) => Promise<unknown> } =
    handlers;
  return {
    ask: <C extends AgentCommand>(command: C, request: RequestOf<C>) =>
      typed[command](host, request) as Promise<AnswerOf<C>>,
  };
}

function named(host: Host, scenario: string): Scenario {
  return findNamed('scenario', host.config.scenarios, scenario);
}

async function known(host: Host, scenario: string): Promise<Scenario> {
  return (await discovery()).withKnownTables(host, named(host, scenario));
}

async function knownWithSecrets(host: AgentHost, scenario: string): Promise<Scenario> {
  return (await discovery()).withKnownTables(host, await withSecrets(host, scenario));
}

/** Asks the source only for tables that no run has found yet. */
async function knowing(host: AgentHost, request: ScenarioRequest & { dataset?: string }): Promise<Scenario> {
  const scenario = await known(host, request.scenario);
  const wanted = request.dataset?.toUpperCase();
  const isKnown =
    wanted === undefined ? 'tableList' in scenario : scenario.datasets.some(({ name }) => name === wanted);
  if (isKnown || !scenario.tables) return scenario;
  return (await discovery()).withTables(host, await withSecrets(host, request.scenario));
}

function withSecrets(host: AgentHost, scenario: string): Promise<Scenario> {
  return resolveSecrets(named(host, scenario), host.fetchSecret);
}
