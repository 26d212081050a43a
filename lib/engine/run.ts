import { randomUUID } from 'node:crypto';
import type { Dataset, Scenario } from '../config/model.ts';
import { AgentError, messageOf } from '../data/errors.ts';
import {
  keys,
  type HandedOverRun,
  type LoadReport,
  type RunHistory,
  type RunSummary,
} from '../state/records.ts';
import { Delivery, hasEnded } from './delivery.ts';
import { referencedBy } from './grouping.ts';
import type { Host, RunOptions, RunReport } from './host.ts';
import { jobOf, nowOf, xmlRunnerOf, type Run } from './job.ts';
import { followersOf, keepTokens } from './kept-tokens.ts';
import { applyEdits } from './positions.ts';
import { sweepRejects } from './rejects/file.ts';
import { rememberTables, withTables } from './tables/discovery.ts';
import { chosenDatasets, runWaves } from './waves.ts';
import { asWorker, HANDED_OVER_LEASE_MS, handedOver, LEASE_MS, type Assignment } from './worker.ts';

export { runSlice } from './slice-run.ts';

const RUNS_REMEMBERED = 100;

/** Runs a scenario once. A load that fails is in the report; only a fault before any work begins is thrown. */
export async function runScenario(
  host: Host,
  declared: Scenario,
  options: RunOptions = {},
): Promise<RunReport> {
  let scenario: Scenario;
  try {
    scenario = await withTables(host, declared);
  } catch (error) {
    const failedStep = error instanceof AgentError ? error.step : undefined;
    return { ...(await failRun(host, declared, options, error)), failedStep };
  }
  const chosen = chosenDatasets(scenario, options);
  return start(host, scenario, options, async (run) => {
    await rememberTables(host, scenario, run.lease);
    if ((await applyEdits(host, scenario, run.lease)).length > 0) run.archive.expectLeftovers();
    const followers = options.range ? [] : followersOf(scenario, chosen);
    await fixReferencedPositions(run, followers);
    await keepTokens(run, followers);
  });
}

/** Records a run that could not begin, such as one whose secret is missing, so that health knows of it. */
export function failRun(
  host: Host,
  scenario: Scenario,
  options: RunOptions,
  cause: unknown,
): Promise<RunReport> {
  return start(host, scenario, options, () => Promise.reject(cause));
}

/** Goes on with a run that was handed over. Doing it twice is harmless. */
export async function continueRun(host: Host, scenario: Scenario, leaseToken: string): Promise<RunReport> {
  const assignment = await handedOver(host, scenario, leaseToken);
  return work(assignment, () => assignment.lease.renew(HANDED_OVER_LEASE_MS));
}

/** Ends a handed-over run as failed and frees its lease. The next run resumes after the last chunk. */
export async function abandonRun(
  host: Host,
  scenario: Scenario,
  leaseToken: string,
  cause: unknown,
): Promise<RunReport> {
  return work(await handedOver(host, scenario, leaseToken), () => Promise.reject(cause));
}

async function start(
  host: Host,
  scenario: Scenario,
  options: RunOptions,
  begin: (run: Run) => Promise<void>,
): Promise<RunReport> {
  const runId = options.runId ?? randomUUID();
  const record: HandedOverRun = { runId, startedAt: timeOf(host), options, referenced: {}, loads: [] };
  const lease = await host.state.acquire(scenario.name, LEASE_MS);
  if (lease.held) {
    const message = `Scenario ${scenario.name} is already running (${lease.holder}), so this run steps aside.`;
    return reportOf({ host, scenario, record }, 'busy', [], message);
  }
  return work({ host, scenario, lease, leaseMs: LEASE_MS, record }, begin);
}

async function work(assignment: Assignment, begin: (run: Run) => Promise<void>): Promise<RunReport> {
  const { host, lease, record } = assignment;
  let loads: LoadReport[] = [];
  let keepsLease = false;
  try {
    if ((await readHistory(assignment)).runs.some(({ runId }) => runId === record.runId)) {
      return reportOf(assignment, 'duplicate', [], 'This trigger has been run before.');
    }
    const { slices } = await asWorker(assignment, async (run) => {
      await begin(run);
      const { xml } = run.scenario;
      const outcome = xml
        ? { loads: await (await xmlRunnerOf(host)).runXml(run, xml), slices: [] }
        : await runWaves(run);
      loads = outcome.loads;
      if (loads.every(hasEnded)) await sweep(run);
      return outcome;
    });
    if (loads.every(hasEnded) || host.signal?.aborted) return await conclude(assignment, loads);
    await lease.write(keys.handedOver, { ...record, loads });
    await lease.renew(HANDED_OVER_LEASE_MS);
    keepsLease = true;
    const distinct = [...new Map(slices.map((each) => [JSON.stringify(each), each])).values()];
    return {
      ...reportOf(assignment, 'unfinished', loads),
      handOver: { leaseToken: lease.token, slices: distinct },
    };
  } catch (error) {
    const message = host.config.redact(messageOf(error));
    // The state itself may be what failed.
    return await conclude(assignment, loads, message).catch(() =>
      reportOf(assignment, 'failed', loads, message),
    );
  } finally {
    if (!keepsLease) await lease.release().catch(() => {});
  }
}

/** Removes from the state what no load needs any more. */
async function sweep(run: Run): Promise<void> {
  const { datasets } = run.scenario;
  await run.archive.sweep();
  if (datasets.some(({ maxRejects }) => maxRejects > 0)) await sweepRejects(run);
  if (run.host.deadline !== undefined && datasets.some(({ deletes }) => deletes))
    await (await import('./compare/kept-rows.ts')).forgetComparisons(run);
}

/** Tokens stand for the positions at the start of the run, whichever dataset moves first. */
export async function fixReferencedPositions(run: Run, followers: Dataset[] = []): Promise<void> {
  const { scenario, record } = run;
  const names = new Set([...chosenDatasets(scenario, record.options), ...followers].flatMap(referencedBy));
  for (const dataset of scenario.datasets.filter(({ name }) => names.has(name))) {
    const positions: HandedOverRun['referenced'][string] = {};
    for (const destination of dataset.destinations) {
      const delivery = new Delivery(jobOf(run, dataset), destination);
      await delivery.open();
      // If it cannot be settled now, the older position stands, and the dataset's own turn reports why.
      await delivery.attempt(() => delivery.settle());
      const { loaded, watermark, watermarkColumn, extractedAt } = delivery.checkpoint.value;
      positions[destination.name] = { loaded, watermark, watermarkColumn, extractedAt };
    }
    record.referenced[dataset.name] = positions;
  }
}

async function conclude(assignment: Assignment, loads: LoadReport[], fault?: string): Promise<RunReport> {
  const { host, scenario, lease } = assignment;
  const failed = loads.find(({ status }) => status === 'failed');
  const error = fault ?? (failed && `${failed.dataset} to ${failed.destination}: ${failed.message}`);
  const wasCancelled = loads.some(({ status }) => status === 'cancelled' || status === 'unfinished');
  const status = error !== undefined ? 'failed' : wasCancelled ? 'cancelled' : 'succeeded';
  const report = reportOf(assignment, status, loads, fault);

  const { runId, startedAt, finishedAt } = report;
  const rowsLoaded = loads.reduce((sum, load) => sum + load.rowsLoaded, 0);
  const rowsRejected = loads.reduce((sum, load) => sum + (load.rowsRejected ?? 0), 0) || undefined;
  const summary: RunSummary = { runId, status, startedAt, finishedAt, rowsLoaded, rowsRejected, error };
  const earlier = (await readHistory(assignment)).runs.filter((each) => each.runId !== runId);
  await lease.write(keys.history, { runs: [...earlier, summary].slice(-RUNS_REMEMBERED) });
  if (!scenario.xml) await host.sheet?.write(scenario, lease);
  return report;
}

async function readHistory({ host, scenario }: Assignment): Promise<RunHistory> {
  return (await host.state.read<RunHistory>(scenario.name, keys.history)) ?? { runs: [] };
}

function reportOf(
  { host, scenario, record: { runId, startedAt } }: Pick<Assignment, 'host' | 'scenario' | 'record'>,
  status: RunReport['status'],
  loads: LoadReport[],
  message?: string,
): RunReport {
  return { scenario: scenario.name, runId, status, startedAt, finishedAt: timeOf(host), loads, message };
}

function timeOf(host: Host): string {
  return new Date(nowOf(host)).toISOString();
}
