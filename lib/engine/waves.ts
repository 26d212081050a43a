import type { Dataset, Scenario } from '../config/model.ts';
import type { LoadReport, RunOptions } from '../state/records.ts';
import {
  deliveriesLeft,
  recordEnded,
  runDataset,
  type DatasetOutcome,
  type StoredSlice,
} from './dataset-run.ts';
import { Delivery, endedEarlier, failureOf, hasEnded } from './delivery.ts';
import type { Outcomes } from './foreign-keys/last-deletes.ts';
import { inKeyOrder } from './foreign-keys/order.ts';
import { allowPostponing, deleteLast } from './foreign-keys/postponed.ts';
import { groupBy } from './grouping.ts';
import { jobOf, nowOf, type Run } from './job.ts';
import { BadRequest } from './request.ts';

const HELD_BACK = 'Held back, because';

export function chosenDatasets(scenario: Scenario, { datasets: names }: RunOptions): Dataset[] {
  if (!names || names.length === 0) return scenario.datasets;
  if (scenario.xml) throw new BadRequest(`${scenario.name} is an XML scenario, which runs only as a whole.`);
  const wanted = names.map((name) => name.toUpperCase());
  const unknown = wanted.find((name) => !scenario.datasets.some((dataset) => dataset.name === name));
  if (unknown !== undefined) {
    const known = scenario.datasets.map(({ name }) => name).join(', ');
    throw new BadRequest(`Scenario ${scenario.name} has no dataset ${unknown}. It has: ${known}.`);
  }
  return scenario.datasets.filter(({ name }) => wanted.includes(name));
}

/** Datasets by rank, lowest first and unranked last. */
export function inWaves(datasets: Dataset[]): Dataset[][] {
  const rankOf = ({ rank }: Dataset): number => rank ?? Number.MAX_SAFE_INTEGER;
  return groupBy(
    datasets.toSorted((a, b) => rankOf(a) - rankOf(b)),
    rankOf,
  );
}

/** Runs the datasets rank by rank. The loads are those of the whole run, earlier workers' included. */
export async function runWaves(run: Run): Promise<DatasetOutcome> {
  const { host, scenario, record } = run;
  const storedSlices: StoredSlice[] = await host.state.list(scenario.name, ['slice']);
  if (storedSlices.length > 0) run.archive.expectLeftovers();
  const all: DatasetOutcome = { loads: [], slices: [] };
  const chosen = chosenDatasets(scenario, record.options);
  allowPostponing(run);

  for (const wave of inWaves(chosen)) {
    const failed = all.loads.find(({ status }) => status === 'failed');
    const isWaiting = !all.loads.every(hasEnded);
    const outcomes = await inKeyOrder<DatasetOutcome>(run, wave, async (dataset, earlier) => {
      const needed = earlier.flatMap(({ loads }) => loads);
      const lacking = needed.find(
        ({ status, message }) => status === 'failed' || message?.startsWith(HELD_BACK),
      );
      const isLate = nowOf(host) >= (host.deadline ?? Infinity);
      let outcome: DatasetOutcome;
      if (isWaiting || !needed.every(hasEnded) || (isLate && !failed))
        outcome = { loads: notStarted(run, dataset).map(({ report }) => report), slices: [] };
      else if (failed)
        outcome = await holdBack(run, dataset, `${failed.dataset} has a lower rank and failed`);
      else if (lacking)
        outcome = await holdBack(
          run,
          dataset,
          `a foreign key puts it after ${lacking.dataset}, which was not loaded`,
        );
      else outcome = await runDataset(jobOf(run, dataset), storedSlices);
      return { ...outcome, loads: withEarlier(run, dataset, outcome.loads) };
    });
    all.loads.push(...outcomes.flatMap(({ loads }) => loads));
    all.slices.push(...outcomes.flatMap(({ slices }) => slices));
  }
  const mayDelete = chosen.some(({ action, deletes }) => action === 'replace' || deletes);
  if (mayDelete && all.loads.every(hasEnded)) await deleteLast(run, outcomesOf(run, all.loads));
  return all;
}

function outcomesOf(run: Run, loads: LoadReport[]): Outcomes {
  const reportOf = (dataset: string, destination: string): LoadReport | undefined =>
    loads.find((load) => load.dataset === dataset && load.destination === destination);
  return {
    succeeded: (dataset, destination) =>
      ['loaded', 'unchanged'].includes(reportOf(dataset, destination)?.status ?? ''),
    async fail(job, destination, error) {
      const report = reportOf(job.dataset.name, destination)!;
      if (run.host.signal?.aborted) report.status = 'cancelled';
      else Object.assign(report, { status: 'failed', ...failureOf(job, error, 'destination') });
      delete report.rowsDeleted;
      await recordEnded(job, [report]);
    },
  };
}

function notStarted(run: Run, dataset: Dataset): Delivery[] {
  return dataset.destinations.map((destination) => new Delivery(jobOf(run, dataset), destination));
}

async function holdBack(run: Run, dataset: Dataset, reason: string): Promise<DatasetOutcome> {
  const message = `${HELD_BACK} ${reason}.`;
  const deliveries = deliveriesLeft(jobOf(run, dataset));
  for (const delivery of deliveries) delivery.end('skipped', { message });
  const loads = deliveries.map(({ report }) => report);
  await recordEnded(jobOf(run, dataset), loads);
  return { loads, slices: [] };
}

/** One report for each destination: an earlier worker's if it ended the load, else this one's. */
function withEarlier(run: Run, dataset: Dataset, loads: LoadReport[]): LoadReport[] {
  return dataset.destinations.map(
    ({ name }) => endedEarlier(run, dataset.name, name) ?? loads.find((each) => each.destination === name)!,
  );
}
