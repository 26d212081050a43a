import pLimit from 'p-limit';
import type { Dataset, Scenario } from '../config/model.ts';
import { messageOf } from '../data/errors.ts';
import { keys, type Comparison, type HandedOverVerify, type Verdict } from '../state/records.ts';
import { LeaseLost } from '../state/store.ts';
import { forgetComparisons } from './compare/kept-rows.ts';
import { hasMovingFull, withPairing } from './compare/pairing.ts';
import { verifyUnloaded } from './compare/unloaded.ts';
import { verifyTable, type TableVerdict } from './compare/verify-table.ts';
import { Delivery } from './delivery.ts';
import { databaseOf } from './destinations/database-of.ts';
import type { HandOver, Host } from './host.ts';
import type { Outcomes } from './foreign-keys/last-deletes.ts';
import { inKeyOrder } from './foreign-keys/order.ts';
import { allowPostponing, deleteLast } from './foreign-keys/postponed.ts';
import { jobOf, nowOf, type Job, type Run } from './job.ts';
import { applyEdits } from './positions.ts';
import { OutOfTime } from './read-limit.ts';
import { fixReferencedPositions } from './run.ts';
import { withKnownTables, withTables } from './tables/discovery.ts';
import { chosenDatasets } from './waves.ts';
import { asWorker, HANDED_OVER_LEASE_MS, LEASE_MS, type Assignment } from './worker.ts';

export type { Verdict };

export interface VerifyOptions {
  datasets?: string[];
  repair?: boolean;
  allowDeletes?: boolean;
}

export interface VerifyReport {
  scenario: string;
  /** `busy`: a run holds the lease, or see `handOver`. `equal` also if all that differed was repaired. */
  status: 'equal' | 'different' | 'failed' | 'busy';
  tables: Verdict[];
  message?: string;
  /** The deadline came first. The lease stays held for `continueVerify`. */
  handOver?: HandOver;
}

type Examine = (job: Job, delivery: Delivery, repair: boolean) => Promise<TableVerdict>;

/** Compares each table with its `full` query. It holds the lease, so that no load moves a table meanwhile. */
export async function verifyScenario(
  host: Host,
  declared: Scenario,
  { repair = false, ...chosen }: VerifyOptions = {},
): Promise<VerifyReport> {
  const scenario = await withTables(host, declared);
  const options = { ...chosen, datasets: chosenDatasets(scenario, chosen).map(({ name }) => name) };
  const lease = await host.state.acquire(scenario.name, LEASE_MS);
  if (lease.held) {
    const message = `Scenario ${scenario.name} is running (${lease.holder}). Try again when that run has ended.`;
    return { scenario: scenario.name, status: 'busy', tables: [], message };
  }
  const startedAt = new Date(nowOf(host)).toISOString();
  const record = { runId: lease.token, startedAt, options, referenced: {}, loads: [] };
  const assignment = { host, scenario, lease, leaseMs: LEASE_MS, record };
  try {
    const done = await asWorker(assignment, async (run) => {
      await applyEdits(host, scenario, lease);
      await fixReferencedPositions(run);
      return verifyTables(run, { run: record, repair, tables: [], ended: false }, verifyDelivery);
    });
    if (!done.ended) return await handOver(assignment, done);
    await lease.release();
    return reportOf(scenario, done);
  } catch (error) {
    await lease.release().catch(() => {});
    throw error;
  }
}

/** Goes on with a verify that was handed over. Doing it twice is harmless. */
export function continueVerify(host: Host, scenario: Scenario, leaseToken: string): Promise<VerifyReport> {
  return resume(host, scenario, leaseToken, verifyDelivery);
}

/** Ends a handed-over verify, and frees its lease. The tables that are left have failed. */
export function abandonVerify(
  host: Host,
  scenario: Scenario,
  leaseToken: string,
  cause: unknown,
): Promise<VerifyReport> {
  return resume(host, scenario, leaseToken, () => Promise.reject(cause));
}

/** The report of a verify that was handed over with this token, once it has ended. */
export async function endedVerify(
  { state }: Pick<Host, 'state'>,
  scenario: Scenario,
  leaseToken: string,
): Promise<VerifyReport | undefined> {
  const stored = await state.read<HandedOverVerify>(scenario.name, keys.verify);
  return stored?.run.runId === leaseToken && stored.ended ? reportOf(scenario, stored) : undefined;
}

async function resume(
  host: Host,
  declared: Scenario,
  leaseToken: string,
  examine: Examine,
): Promise<VerifyReport> {
  const stored = await host.state.read<HandedOverVerify>(declared.name, keys.verify);
  if (stored?.run.runId !== leaseToken) throw new LeaseLost(declared.name);
  const lease = host.state.resume(declared.name, leaseToken);
  let done = stored;
  if (!stored.ended) {
    await lease.renew(HANDED_OVER_LEASE_MS);
    const scenario = await withKnownTables(host, declared);
    const assignment = { host, scenario, lease, leaseMs: HANDED_OVER_LEASE_MS, record: stored.run };
    done = await asWorker(assignment, (run) => verifyTables(run, stored, examine));
    if (!done.ended) return handOver(assignment, done);
    await lease.write(keys.verify, done);
  }
  await lease.release();
  return reportOf(declared, done);
}

async function handOver({ scenario, lease }: Assignment, sofar: HandedOverVerify): Promise<VerifyReport> {
  await lease.write(keys.verify, sofar);
  await lease.renew(HANDED_OVER_LEASE_MS);
  return {
    scenario: scenario.name,
    status: 'busy',
    tables: [],
    handOver: { leaseToken: lease.token, slices: [] },
  };
}

function reportOf({ name }: Scenario, { tables }: HandedOverVerify): VerifyReport {
  const has = (status: Verdict['status']): boolean => tables.some((table) => table.status === status);
  return {
    scenario: name,
    status: has('failed') ? 'failed' : has('different') ? 'different' : 'equal',
    tables,
  };
}

/** Gives each table that has none a verdict, as far as time allows. */
async function verifyTables(run: Run, before: HandedOverVerify, examine: Examine): Promise<HandedOverVerify> {
  const { host, scenario, record } = run;
  const limit = pLimit(scenario.maxParallel);
  const datasets = scenario.datasets.filter(({ name }) => record.options.datasets?.includes(name));
  const verify = (dataset: Dataset): ReturnType<typeof verifyDataset> =>
    verifyDataset(run, dataset, before, examine);
  if (before.repair) allowPostponing(run);
  const verdicts = (
    await (before.repair
      ? inKeyOrder(run, datasets, verify)
      : Promise.all(datasets.map((each) => limit(verify, each))))
  ).flat();
  const tables = verdicts.filter((verdict) => verdict !== undefined);
  const ended = tables.length === verdicts.length;
  if (ended && before.repair) await deleteLast(run, outcomesOf(run, tables));
  if (ended && host.deadline !== undefined) await forgetComparisons(run);
  return { ...before, tables, ended };
}

/** A repair has failed if rows that had to wait for other tables cannot be deleted after all. */
function outcomesOf({ host, lease }: Run, tables: Verdict[]): Outcomes {
  const find = (dataset: string, destination: string): Verdict | undefined =>
    tables.find((each) => each.dataset === dataset && each.destination === destination);
  return {
    succeeded: (dataset, destination) =>
      ['equal', 'repaired'].includes(find(dataset, destination)?.status ?? ''),
    async fail({ dataset }, destination, error) {
      const failure = { status: 'failed', message: host.config.redact(messageOf(error)) };
      const {
        keys: _keys,
        keyColumns: _columns,
        ...comparison
      } = Object.assign(find(dataset.name, destination)!, failure);
      await lease.write(keys.comparison(dataset.name, destination), comparison);
    },
  };
}

/** A table for which time ran out has no verdict. */
async function verifyDataset(
  run: Run,
  dataset: Dataset,
  { tables, repair }: HandedOverVerify,
  examine: Examine,
): Promise<(Verdict | undefined)[]> {
  const job = jobOf(run, dataset);
  const verdicts: (Verdict | undefined)[] = [];
  for (const destination of dataset.destinations.filter(databaseOf)) {
    const earlier = tables.find(
      (each) => each.dataset === dataset.name && each.destination === destination.name,
    );
    verdicts.push(
      earlier ??
        (await recorded(job, destination.name, () => examine(job, new Delivery(job, destination), repair))),
    );
  }
  return verdicts;
}

async function recorded(
  { host, dataset, run }: Job,
  destination: string,
  examine: () => Promise<TableVerdict>,
): Promise<Verdict | undefined> {
  const checkedAt = new Date(nowOf(host)).toISOString();
  const verdict = await examine().catch((error: unknown): TableVerdict | undefined => {
    if (error instanceof OutOfTime) return undefined;
    const message = run.signal.aborted
      ? 'It was stopped before it ended.'
      : host.config.redact(messageOf(error));
    return { status: 'failed', message, keyColumns: [], keys: [] };
  });
  if (!verdict) return undefined;
  const { status, counts, message } = verdict;
  const comparison: Comparison = { dataset: dataset.name, destination, checkedAt, status, counts, message };
  await run.lease.write(keys.comparison(dataset.name, destination), comparison);
  return { ...comparison, ...verdict };
}

async function verifyDelivery(job: Job, delivery: Delivery, repair: boolean): Promise<TableVerdict> {
  const { source } = job.dataset;
  if (nowOf(job.host) >= (job.host.deadline ?? Infinity)) throw new OutOfTime();
  await delivery.open();
  await delivery.settle();
  const { loaded, backfill } = delivery.checkpoint.value;
  const message =
    whyNotComparable(job.dataset) ?? (loaded && backfill ? 'A long extract is under way.' : undefined);
  if (message !== undefined || source.kind !== 'query')
    return { status: 'skipped', message, keyColumns: [], keys: [] };
  const unloaded = loaded ? undefined : await verifyUnloaded(job, source, delivery);
  if (unloaded) return unloaded;
  return withPairing(job, source, delivery, (pairing, keeper) => verifyTable(job, pairing, keeper, repair));
}

function whyNotComparable({ source, action }: Dataset): string | undefined {
  if (source.kind !== 'query' || source.full === undefined) return 'It has no full query to compare with.';
  if (hasMovingFull(source)) return 'Its full query holds a token, so it gives other rows each time.';
  if (action === 'update' || action === 'delete')
    return `With action=${action} the table is no copy of the query.`;
  return undefined;
}
