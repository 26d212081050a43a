import { randomUUID } from 'node:crypto';
import type { Dataset, Scenario } from '../../config/model.ts';
import type { Cell } from '../../data/columns.ts';
import { messageOf, terminal } from '../../data/errors.ts';
import { shortened } from '../../data/wording.ts';
import type { HandedOverRun } from '../../state/records.ts';
import { Delivery } from '../delivery.ts';
import type { Host } from '../host.ts';
import { jobOf, nowOf, type Job } from '../job.ts';
import { applyEdits, readCheckpoint } from '../positions.ts';
import { findNamed } from '../request.ts';
import { fixReferencedPositions } from '../run.ts';
import { isAmong } from '../tables/overrides.ts';
import { asWorker, LEASE_MS } from '../worker.ts';
import { readRejects, sweepRejects } from './file.ts';
import { replayDelivery, type ReplayCounts } from './replay.ts';
import { setsRowsAside } from './unfit.ts';

// An answer has to fit in one response of a Lambda function.
const ROWS_LISTED = 1000;
const CHARACTERS_LISTED = 1_000_000;
const CELL_CHARACTERS = 1000;

interface Place {
  dataset: string;
  destination: string;
  waiting: number;
}

export interface WaitingRows extends Place {
  /** The oldest of them, with long values cut. */
  rows: { refusedAt: string; reason: string; column?: string; values: Record<string, Cell> }[];
}

export interface ReplayResult extends Place, ReplayCounts {
  error?: string;
}

export interface Discarded extends Omit<Place, 'waiting'> {
  discarded: number;
}

/** Takes no lease, so it also works during a run. */
export async function showRejects(host: Host, scenario: Scenario, dataset?: string): Promise<WaitingRows[]> {
  const found: WaitingRows[] = [];
  let characters = 0;
  for (const { name, destinations, masks } of chosen(scenario, dataset)) {
    const masked = masks.map(({ column }) => column);
    for (const { name: destination } of destinations) {
      const file = (await readCheckpoint(host, scenario, name, destination))?.rejects;
      if (!file?.waiting) continue;
      const rows: WaitingRows['rows'] = [];
      for await (const { form, cells, refusedAt, reason, column } of readRejects(
        host.state,
        scenario.name,
        file,
      )) {
        if (rows.length >= ROWS_LISTED || characters >= CHARACTERS_LISTED) break;
        const shown = cells.map((cell) => cell && shortened(host.config.redact(cell), CELL_CHARACTERS));
        // A row that was set aside before its mask was set holds clear values, and its reason may quote them.
        const clear = form.columns.filter(
          (each) => isAmong(masked, each.name) && !isAmong(form.masked, each.name),
        );
        const values = Object.fromEntries(
          form.columns.map((each, at) => [each.name, clear.includes(each) ? '(masked)' : shown[at]!]),
        );
        rows.push({
          refusedAt,
          reason: clear.length > 0 ? 'It was refused before its mask was set. A replay tells why.' : reason,
          column,
          values,
        });
        characters += JSON.stringify(rows.at(-1)).length;
      }
      found.push({ dataset: name, destination, waiting: file.waiting, rows });
    }
  }
  return found;
}

/** Gives a result for each table at which rows were waiting. */
export function replayRejects(host: Host, scenario: Scenario, dataset?: string): Promise<ReplayResult[]> {
  return atEachTable(host, scenario, chosen(scenario, dataset), replayAt);
}

/** Gives up the waiting rows for good, and tells how many each table had. */
export function discardRejects(
  host: Host,
  scenario: Scenario,
  dataset: string,
  destination?: string,
): Promise<Discarded[]> {
  const named = findNamed('dataset', scenario.datasets, dataset);
  const only =
    destination === undefined ? undefined : findNamed('destination', named.destinations, destination);
  return atEachTable(host, scenario, [named], async (_job, delivery) => {
    if (only && delivery.destination !== only) return [];
    await delivery.open();
    const discarded = await settledWaiting(delivery);
    if (discarded === 0) return [];
    await delivery.checkpoint.save({ rejects: undefined });
    return [{ dataset: named.name, destination: delivery.destination.name, discarded }];
  });
}

async function atEachTable<T>(
  host: Host,
  scenario: Scenario,
  datasets: Dataset[],
  work: (job: Job, delivery: Delivery) => Promise<T[]>,
): Promise<T[]> {
  const lease = await host.state.acquire(scenario.name, LEASE_MS);
  if (lease.held)
    throw terminal(`${scenario.name} is running (${lease.holder}). Try again when that run has ended.`);
  const startedAt = new Date(nowOf(host)).toISOString();
  const options = { datasets: datasets.map(({ name }) => name) };
  const record: HandedOverRun = { runId: randomUUID(), startedAt, options, referenced: {}, loads: [] };
  try {
    return await asWorker({ host, scenario, lease, leaseMs: LEASE_MS, record }, async (run) => {
      await applyEdits(host, scenario, lease);
      await fixReferencedPositions(run);
      const results: T[] = [];
      for (const each of datasets) {
        const job = jobOf(run, each);
        for (const destination of each.destinations.filter(setsRowsAside)) {
          results.push(...(await work(job, new Delivery(job, destination))));
        }
      }
      await sweepRejects(run);
      return results;
    });
  } finally {
    await lease.release();
  }
}

async function replayAt(job: Job, delivery: Delivery): Promise<ReplayResult[]> {
  const counts = { loaded: 0, outdated: 0 };
  let error: string | undefined;
  await delivery.open();
  try {
    if ((await settledWaiting(delivery)) === 0) return [];
    await replayDelivery(job, delivery, counts);
  } catch (fault) {
    error = job.run.signal.aborted
      ? 'It was stopped before it ended.'
      : job.host.config.redact(messageOf(fault));
  }
  return [
    {
      dataset: job.dataset.name,
      destination: delivery.destination.name,
      ...counts,
      waiting: waitingAt(delivery),
      error,
    },
  ];
}

async function settledWaiting(delivery: Delivery): Promise<number> {
  await delivery.settle();
  if (waitingAt(delivery) > 0 && delivery.checkpoint.value.backfill)
    throw terminal('A long extract is under way. Let it end first.');
  return waitingAt(delivery);
}

function waitingAt({ checkpoint }: Delivery): number {
  return checkpoint.current.rejects?.waiting ?? 0;
}

function chosen({ datasets }: Scenario, name: string | undefined): Dataset[] {
  return name === undefined ? datasets : [findNamed('dataset', datasets, name)];
}
