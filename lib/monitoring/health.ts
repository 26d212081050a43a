import type { HealthThresholds } from '../config/service-model.ts';
import { plural, roughly } from '../data/wording.ts';
import { commandText } from '../engine/command-text.ts';
import { describeComparison, needsALook } from './comparisons.ts';
import type { AgentStatus, ScenarioStatus } from './status.ts';

export type HealthLevel = 'ok' | 'high' | 'critical' | 'stopped';

export interface Health {
  status: HealthLevel;
  /** The gravest is first. */
  reasons: Reason[];
  memory: MemoryUse & { percent: number };
  recentRuns: { total: number; failed: number; percent: number };
}

export interface Reason {
  /** docs/operations.md says what to do about each. */
  code:
    | 'stopped'
    | 'license'
    | 'memory'
    | 'error-ratio'
    | 'run-failed'
    | 'verify'
    | 'rejects'
    | 'open-transaction'
    | 'missed-schedule'
    | 'overrun'
    | 'state'
    | 'configuration'
    | 'events-waiting'
    | 'events-dropped'
    | 'mail';
  level: Exclude<HealthLevel, 'ok'>;
  scenario?: string;
  message: string;
}

export interface MemoryUse {
  usedBytes: number;
  limitBytes: number;
}

/** What only the host knows. */
export interface Conditions {
  memory: MemoryUse;
  stopped?: boolean;
  reasons?: Reason[];
}

const GRAVEST_FIRST: HealthLevel[] = ['stopped', 'critical', 'high'];
const RECENT = { runsOfEachScenario: 20, ms: 24 * 3_600_000 };
const HOW_THE_RATIO_FALLS = `It falls with each good run, also one by hand: a scenario's last ${RECENT.runsOfEachScenario} runs count, for a day.`;
/** Covers a trigger that comes up to a minute late, and an interval that is rounded up to minutes. */
const GRACE_MS = 150_000;
const LONG_TRANSACTION_MS = 3_600_000;

export function assessHealth(
  status: AgentStatus,
  thresholds: HealthThresholds,
  conditions: Conditions,
): Health {
  const now = Date.parse(status.at);
  const { usedBytes, limitBytes } = conditions.memory;
  const memory = { usedBytes, limitBytes, percent: percentOf(usedBytes, limitBytes) };
  const recentRuns = countRecentRuns(status, now);
  const { total, failed } = recentRuns;

  const reasons: Reason[] = [
    ...status.scenarios.flatMap((scenario) => [
      ...failureOf(scenario),
      ...differencesOf(scenario),
      ...rejectsOf(scenario),
      ...openTransactionOf(scenario),
      ...(conditions.stopped ? [] : latenessOf(scenario, now)),
    ]),
    ...overThreshold('memory', memory.percent, thresholds.memory, 'Memory use is at'),
    ...overThreshold(
      'error-ratio',
      recentRuns.percent,
      thresholds.errors,
      `${failed} of ${plural(total, 'recent run')} failed:`,
    ).map((reason) => ({ ...reason, message: `${reason.message} ${HOW_THE_RATIO_FALLS}` })),
    ...(conditions.reasons ?? []),
  ];
  if (conditions.stopped) {
    reasons.push({ code: 'stopped', level: 'stopped', message: 'The agent is stopped, and starts no runs.' });
  }
  reasons.sort((a, b) => GRAVEST_FIRST.indexOf(a.level) - GRAVEST_FIRST.indexOf(b.level));
  return { status: reasons[0]?.level ?? 'ok', reasons, memory, recentRuns };
}

function percentOf(part: number, whole: number): number {
  return whole === 0 ? 0 : Math.floor((part * 1000) / whole) / 10;
}

function countRecentRuns({ scenarios }: AgentStatus, now: number): Health['recentRuns'] {
  const recent = scenarios
    .flatMap(({ runs }) =>
      runs.filter(({ status }) => status !== 'cancelled').slice(-RECENT.runsOfEachScenario),
    )
    .filter(({ finishedAt }) => now - Date.parse(finishedAt) <= RECENT.ms);
  const failed = recent.filter(({ status }) => status === 'failed').length;
  return { total: recent.length, failed, percent: percentOf(failed, recent.length) };
}

function overThreshold(
  code: Reason['code'],
  percent: number,
  limits: HealthThresholds['memory'],
  opening: string,
): Reason[] {
  const level = (['critical', 'high'] as const).find((each) => percent > 0 && percent >= limits[each]);
  if (!level) return [];
  return [{ code, level, message: `${opening} ${percent}%. The ${level} threshold is ${limits[level]}%.` }];
}

function failureOf({ name: scenario, runs, loads, unreadable }: ScenarioStatus): Reason[] {
  if (unreadable) {
    const message = `The state of ${scenario} cannot be read. ${unreadable}`;
    return [{ code: 'state', level: 'critical', scenario, message }];
  }
  const lastRun = runs.findLast(({ status }) => status !== 'cancelled');
  if (lastRun?.status === 'failed') {
    const message = `The last run of ${scenario} failed. ${lastRun.error}`;
    return [{ code: 'run-failed', level: 'high', scenario, message }];
  }
  if (runs.length > 1 && runs.slice(-2).every(({ status }) => status === 'cancelled')) {
    const message = `The last two runs of ${scenario} were cancelled before they ended.`;
    return [{ code: 'run-failed', level: 'high', scenario, message }];
  }
  // A good run of other datasets, by hand, does not mend this one.
  const load = loads.find(({ last }) => last?.status === 'failed')?.last;
  if (!load) return [];
  const message = `In ${scenario}, the last load of ${load.dataset} to ${load.destination} failed. ${load.message}`;
  return [{ code: 'run-failed', level: 'high', scenario, message }];
}

function differencesOf({ name: scenario, loads }: ScenarioStatus): Reason[] {
  const [first, ...others] = loads.map(({ comparison }) => comparison).filter(needsALook);
  if (!first) return [];
  const more = others.length > 0 ? ` Verify found fault with ${plural(others.length, 'more table')}.` : '';
  return [
    {
      code: 'verify',
      level: 'high',
      scenario,
      message: `In ${scenario}, ${describeComparison(first)}${more} Once that is mended, run ${commandText('verify', scenario)} again to clear this.`,
    },
  ];
}

function rejectsOf({ name: scenario, loads }: ScenarioStatus): Reason[] {
  const rows = loads.reduce((sum, { rowsWaiting = 0 }) => sum + rowsWaiting, 0);
  if (rows === 0) return [];
  const message = `${scenario} has ${plural(rows, 'rejected row')} waiting for a replay.`;
  return [{ code: 'rejects', level: 'high', scenario, message }];
}

/** As old as it was in the last run, since nothing is known of it after that. */
function openTransactionOf({ name: scenario, loads }: ScenarioStatus): Reason[] {
  const [oldest] = loads
    .flatMap(({ last }) => {
      const open = last?.openTransaction;
      return open ? [{ label: open.label, ageMs: Date.parse(last.finishedAt) - Date.parse(open.since) }] : [];
    })
    .sort((a, b) => b.ageMs - a.ageMs);
  if (!oldest || oldest.ageMs < LONG_TRANSACTION_MS) return [];
  const message =
    `At the source of ${scenario}, a transaction has been open for ${roughly(oldest.ageMs)} (${oldest.label}). ` +
    'Its rows cannot be copied until it ends, and the run after that reads all changes since it began again.';
  return [{ code: 'open-transaction', level: 'high', scenario, message }];
}

function latenessOf({ name: scenario, dueAt, running }: ScenarioStatus, now: number): Reason[] {
  const lateMs = dueAt ? now - Date.parse(dueAt) : 0;
  if (lateMs <= GRACE_MS) return [];
  if (running) {
    const age = roughly(now - Date.parse(running.startedAt));
    const message = `${scenario} has been running for ${age}, so its next runs are being skipped.`;
    return [{ code: 'overrun', level: 'high', scenario, message }];
  }
  const message = `${scenario} has missed its schedule: a run was due ${roughly(lateMs)} ago.`;
  return [{ code: 'missed-schedule', level: 'high', scenario, message }];
}
