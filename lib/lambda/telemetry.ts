import { Logger } from '@aws-lambda-powertools/logger';
import { Metrics } from '@aws-lambda-powertools/metrics';
import type { RunReport } from '../engine/host.ts';
import type { Log } from '../monitoring/context.ts';
import { lengthOf, rowsLoadedIn } from '../monitoring/run-facts.ts';
import { agentName, METRIC_NAMESPACE, scenarioLabel } from './deployment/names.ts';

/** Each one costs money for every scenario, so there are few. */
const UNITS = {
  Rows: 'Count',
  Duration: 'Seconds',
  Failures: 'Count',
  SinceSuccess: 'Seconds',
  Late: 'Count',
  Heartbeats: 'Count',
} as const;

export type MetricName = keyof typeof UNITS;

const LEVELS = { debug: 'debug', info: 'info', warning: 'warn', severe: 'error', fatal: 'critical' } as const;

export const logger = new Logger({ serviceName: 'integration-agent' });

/** Prints one line in the embedded metric format. */
export function publish(
  { client, scenario }: { client: string; scenario?: string },
  values: Partial<Record<MetricName, number>>,
): void {
  const measured = Object.entries(values).filter(([, value]) => value !== undefined);
  if (measured.length === 0) return;
  const metrics = new Metrics({ namespace: METRIC_NAMESPACE });
  metrics.clearDefaultDimensions();
  metrics.addDimension('Agent', agentName(client));
  if (scenario !== undefined) metrics.addDimension('Scenario', scenarioLabel(scenario));
  for (const [name, value] of measured) {
    metrics.addMetric(name, UNITS[name as MetricName], value);
  }
  metrics.publishStoredMetrics();
}

export const log: Log = (level, message, run) => logger[LEVELS[level]](message, { scenario: run?.scenario });

/** Logs how an invocation left its run, for queries by field, and counts a run that has ended. */
export function recordRun(client: string, report: RunReport): void {
  const { scenario, runId, status, loads } = report;
  logger.info(`Run ${status}`, { scenario, runId, status, loads });
  if (status === 'busy' || status === 'duplicate' || status === 'unfinished') return;
  publish(
    { client, scenario },
    {
      Rows: rowsLoadedIn(report),
      Duration: lengthOf(report) / 1000,
      Failures: status === 'succeeded' ? 0 : 1,
    },
  );
}
