import { existsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { KEY_FILE } from '../config/encryption.ts';
import type { AgentConfig } from '../config/model.ts';
import { secretsManager } from '../config/secrets-manager.ts';
import { localAgent, type AgentHost, type RunRequest } from '../engine/agent.ts';
import type { Host, RunReport } from '../engine/host.ts';
import { BadRequest } from '../engine/request.ts';
import type { Log, MonitorContext } from '../monitoring/context.ts';
import { allowsWork } from '../monitoring/license.ts';
import type { Monitor } from '../monitoring/monitor.ts';
import { failedToLogIn } from '../monitoring/run-facts.ts';
import { FolderSpool } from '../monitoring/spool/folder.ts';
import { FileStateStore } from '../state/file-store.ts';
import { MetricsSheet } from '../state/metrics-sheet.ts';
import { closeToOthers } from '../state/owner-only.ts';
import { LogFiles } from './log-files.ts';

/** One configuration with its home's `data` and `logs` folders: what the engine and monitoring need of a machine. */
export interface Home extends AgentHost, MonitorContext {
  forgetSecrets(): void;
}

/** `show` gets every line, whatever the log level. */
export function openHome(config: AgentConfig, show: Log): Home {
  const data = join(config.home, 'data');
  closeHome(config.home);
  const files = new LogFiles(config, (message) => show('warning', message));
  const log: Log = (level, message, run) => {
    files.write(level, message, run);
    show(level, config.redact(message), run);
  };
  const state = new FileStateStore(data);
  const secrets = secretsManager({ region: config.aws.region });
  return {
    config,
    state,
    log,
    sheet: new MetricsSheet(data, state, { warn: (message) => log('warning', message) }),
    spool: new FolderSpool(data),
    fetchSecret: secrets.fetch,
    forgetSecrets: secrets.forget,
    xmlScenarios: () => import('../xml-scenarios/runner.ts'),
  };
}

/** An earlier release, or a restore from a backup, may have left these open. */
function closeHome(home: string): void {
  const ownerOf = (name: string): number | undefined =>
    existsSync(join(home, name)) ? statSync(join(home, name)).uid : undefined;
  for (const name of ['data', 'logs']) closeToOthers(join(home, name));
  // A key file of another account is open to the agent's through its group.
  if (ownerOf(KEY_FILE) === (ownerOf('data') ?? process.geteuid?.())) closeToOthers(join(home, KEY_FILE));
}

/** A run that is logged, recorded and mailed as configured. */
export async function monitoredRun(
  home: Home,
  monitor: Monitor,
  request: RunRequest,
  { emit: alsoEmit, signal }: Pick<Host, 'emit' | 'signal'>,
): Promise<RunReport> {
  const report = await monitor.observe(request.scenario, (record) => {
    const emit: Host['emit'] = (event) => {
      record(event);
      alsoEmit?.(event);
    };
    return localAgent({ ...home, emit, signal }).ask('run', request);
  });
  if (failedToLogIn(report)) home.forgetSecrets();
  return report;
}

export async function requireLicense(monitor: Monitor): Promise<void> {
  const check = await monitor.checkLicense();
  if (!allowsWork(check)) throw new BadRequest(check.message);
}
