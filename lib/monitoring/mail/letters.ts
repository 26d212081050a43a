import type { AgentConfig } from '../../config/model.ts';
import { count, duration, plural } from '../../data/wording.ts';
import { commandText } from '../../engine/command-text.ts';
import type { RunReport } from '../../engine/host.ts';
import type { LoadReport } from '../../state/records.ts';
import type { EventKind } from '../events/tables.ts';
import type { Letter } from '../notes.ts';
import { lengthOf, rowsLoadedIn } from '../run-facts.ts';
import type { TroubleLetters } from './trouble.ts';

const LOADS_LISTED = 50;
const HOURLY = 'While this lasts you get one mail an hour at most, and one when it is over.';

export function runLetters({ notifications }: AgentConfig, run: RunReport): TroubleLetters | undefined {
  if (!notifications.onFail) return undefined;
  return {
    failure: ({ since }) => ({
      subject: `${run.scenario} failed`,
      paragraphs: [
        `Scenario ${run.scenario} has been failing since ${since}.`,
        ...(run.message ? [run.message] : []),
        ...listLoads(run),
        HOURLY,
      ],
    }),
    recovery: ({ since }) => ({
      subject: `${run.scenario} works again`,
      paragraphs: [
        `Scenario ${run.scenario} had been failing since ${since}. It ${describeRun(run)}`,
        ...listLoads(run),
      ],
    }),
  };
}

export function successLetter(run: RunReport): Letter {
  return {
    subject: `${run.scenario} succeeded`,
    paragraphs: [`Scenario ${run.scenario} ${describeRun(run)}`, ...listLoads(run)],
  };
}

export function verifyLetters({ notifications }: AgentConfig, scenario: string): TroubleLetters | undefined {
  if (!notifications.onFail) return undefined;
  return {
    failure: ({ message }) => ({
      subject: `${scenario} did not pass verify`,
      paragraphs: [
        message,
        `To see the keys, run ${commandText('integration-agent', 'verify', scenario)}.`,
        HOURLY,
      ],
    }),
    recovery: () => ({
      subject: `${scenario} passes verify again`,
      paragraphs: [`The copies of scenario ${scenario} equal their source.`],
    }),
  };
}

export function deliveryLetters({ notifications }: AgentConfig, kind: EventKind): TroubleLetters | undefined {
  if (!(kind === 'metrics' ? notifications.onFailedMetrics : notifications.onFailedHeartbeat))
    return undefined;
  return {
    failure: ({ since, message }) => ({
      subject: `Cannot record the ${kind}`,
      paragraphs: [`The ${kind} have been waiting in the spool since ${since}. Runs go on.`, message, HOURLY],
    }),
    recovery: ({ since }) => ({
      subject: `The ${kind} are recorded again`,
      paragraphs: [`The ${kind} that had been waiting since ${since} have arrived.`],
    }),
  };
}

export function licenseLetters({ notifications }: AgentConfig): TroubleLetters | undefined {
  if (!notifications.onLicenseExpiry) return undefined;
  return {
    failure: ({ message }) => ({
      subject: 'The licence is not valid',
      paragraphs: [message, 'The agent runs nothing until it has a valid licence.'],
    }),
    recovery: () => ({
      subject: 'The licence is valid again',
      paragraphs: ['The agent has a valid licence.'],
    }),
    repeatMs: 24 * 3_600_000,
  };
}

export function stopLetter({ agentId }: AgentConfig, cause: string): Letter {
  return {
    subject: `${agentId} has stopped`,
    paragraphs: [`The agent has stopped: ${cause}.`, 'It copies nothing until it is started again.'],
  };
}

/** `succeeded: 12 rows loaded in 1.5 s.` */
export function describeRun(run: RunReport): string {
  const outcome = run.status === 'cancelled' ? 'was cancelled' : run.status;
  return `${outcome}: ${plural(rowsLoadedIn(run), 'row')} loaded in ${duration(lengthOf(run))}.`;
}

export function describeLoad({
  dataset,
  destination,
  status,
  rowsLoaded,
  rowsDeleted,
  rowsRejected,
  message,
}: LoadReport): string {
  const outcome = status === 'loaded' ? `loaded ${plural(rowsLoaded, 'row')}` : status;
  const deleted = rowsDeleted ? `, deleted ${count(rowsDeleted)}` : '';
  const rejected = rowsRejected ? `, set aside ${plural(rowsRejected, 'rejected row')}` : '';
  return `${dataset} to ${destination}: ${outcome}${deleted}${rejected}.${message ? ` ${message}` : ''}`;
}

function listLoads({ loads }: RunReport): string[] {
  const failedFirst = loads.toSorted((a, b) => Number(b.status === 'failed') - Number(a.status === 'failed'));
  const lines = failedFirst.slice(0, LOADS_LISTED).map((load) => `- ${describeLoad(load)}`);
  if (loads.length > LOADS_LISTED) lines.push(`- and ${loads.length - LOADS_LISTED} more`);
  return lines.length > 0 ? [lines.join('\n')] : [];
}
