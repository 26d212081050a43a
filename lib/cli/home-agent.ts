import type { AgentConfig } from '../config/model.ts';
import {
  localAgent,
  type Agent,
  type AgentCommand,
  type RequestOf,
  type RunRequest,
} from '../engine/agent.ts';
import type { CheckResult, Host, RunReport } from '../engine/host.ts';
import { findNamed } from '../engine/request.ts';
import { checkMail } from '../monitoring/mail/send.ts';
import { Monitor } from '../monitoring/monitor.ts';
import { monitoredRun, openHome, requireLicense } from '../standalone/home.ts';
import { checkDataFolder } from './data-check.ts';

/** Events that take longer wait in the spool for the next run. */
const DELIVERY_TIMEOUT_MS = 15_000;

/** An agent in this process, with its state in the home's `data` folder. */
export function agentInHome(
  config: AgentConfig,
  watch: Pick<Host, 'emit' | 'signal'>,
  warn: (message: string) => void,
): Agent {
  // The command itself prints what concerns a run, and the error that ends it.
  const home = openHome(config, (level, message, run) => {
    if (!run && (level === 'warning' || level === 'severe')) warn(message);
  });
  const agent = localAgent({ ...home, ...watch });
  const monitor = new Monitor(home);

  async function run(request: RunRequest): Promise<RunReport> {
    await requireLicense(monitor);
    try {
      return await monitoredRun(home, monitor, request, watch);
    } finally {
      if (config.monitor.metrics && !watch.signal?.aborted) await monitor.deliverEvents(DELIVERY_TIMEOUT_MS);
    }
  }

  async function check(request: RequestOf<'check'>): Promise<CheckResult[]> {
    const connections = await agent.ask('check', request);
    const scenarios =
      request.scenario === undefined
        ? config.scenarios
        : [findNamed('scenario', config.scenarios, request.scenario)];
    const results = [...connections, ...(await checkDataFolder(config.home, scenarios))];
    return request.scenario === undefined ? [...results, ...(await checkMail(home))] : results;
  }

  const monitored: Partial<Record<AgentCommand, (request: never) => Promise<unknown>>> = { run, check };
  const ask: Agent['ask'] = (command, request) =>
    (monitored[command]?.(request as never) ?? agent.ask(command, request)) as Promise<never>;
  return { ask };
}
