import type { Destination } from '../config/model.ts';
import { AgentError, isTransient, messageOf } from '../data/errors.ts';
import { UnfitValue } from '../formats/reading/table.ts';
import { newCheckpoint } from '../state/position-edit.ts';
import { keys, type Checkpoint, type Failure, type LoadReport, type Position } from '../state/records.ts';
import { datasetKey } from './command-text.ts';
import { targetOf } from './destinations/registry.ts';
import type { Target } from './destinations/target.ts';
import { nowOf, type Job, type Run } from './job.ts';
import { isReconciled, PositionMismatch } from './reconcile/mismatch.ts';
import { placeOf } from './reconcile/table-check.ts';
import { Tracked } from './tracked.ts';

/** One dataset's way to one destination in one run: its position, and the report so far. */
export class Delivery {
  readonly destination: Destination;
  readonly report: LoadReport;
  /** The last failure may pass if the work is tried again. */
  mayRetry = false;
  /** Set if the last failure was that the position does not fit. */
  mismatch: PositionMismatch | undefined;
  readonly #job: Job;
  #opened: { target: Target; checkpoint: Tracked<Position> } | undefined;

  constructor(job: Job, destination: Destination) {
    const now = new Date(nowOf(job.host)).toISOString();
    this.#job = job;
    this.destination = destination;
    this.report = {
      dataset: job.dataset.name,
      destination: destination.name,
      status: 'unfinished',
      rowsRead: 0,
      rowsLoaded: 0,
      startedAt: now,
      finishedAt: now,
    };
    // An earlier worker of this run may have loaded the rows, and left only the deletes.
    const earlier = earlierReport(job.run, job.dataset.name, destination.name);
    if (!earlier?.query) return;
    const { query, rowsRead, rowsLoaded, startedAt } = earlier;
    Object.assign(this.report, { query, rowsRead, rowsLoaded, startedAt });
  }

  get target(): Target {
    return this.#opened!.target;
  }

  get checkpoint(): Tracked<Position> {
    return this.#opened!.checkpoint;
  }

  get isUnfinished(): boolean {
    return this.report.status === 'unfinished';
  }

  /** Reads the position afresh. */
  async open(): Promise<void> {
    const { host, scenario, dataset, run } = this.#job;
    const key = keys.position(dataset.name, this.destination.name);
    const stored = await host.state.read<Checkpoint<Position>>(scenario.name, key);
    const current = stored ?? newCheckpoint<Position>({ loaded: false });
    // It is stored with the next change. A position that has loaded rows keeps the place where it put them.
    const kept = current.value.loaded && isReconciled(dataset) ? current.place : undefined;
    const place = kept ?? placeOf(dataset, this.destination);
    const checkpoint = new Tracked(run.lease, key, { ...current, place });
    this.#opened = { target: targetOf(this.#job, this.destination), checkpoint };
  }

  /** Ends whatever an interrupted load left behind. */
  async settle(): Promise<void> {
    const { checkpoint, target } = this;
    const rows = await target.settle(checkpoint, checkpoint.value.backfill !== undefined);
    if (checkpoint.value.runId === this.#job.run.record.runId) this.report.rowsLoaded ||= rows;
  }

  end(status: LoadReport['status'], details: Partial<Failure> = {}): void {
    const finishedAt = new Date(nowOf(this.#job.host)).toISOString();
    Object.assign(
      this.report,
      { status, finishedAt, watermark: this.#opened?.checkpoint.value.watermark },
      details,
    );
    const [hold] = this.#opened?.checkpoint.value.window?.holds ?? [];
    if (hold) this.report.openTransaction = { label: hold.label, since: hold.since };
    const rejects = this.#opened?.checkpoint.current.rejects;
    if (rejects?.runId === this.#job.run.record.runId && rejects.added > 0)
      this.report.rowsRejected = rejects.added;
    if (rejects?.waiting) this.report.rowsWaiting = rejects.waiting;
  }

  fail(error: unknown, failedAt: Failure['failedAt']): void {
    const { host, run } = this.#job;
    if (host.signal?.aborted) return this.end('cancelled');
    const cause: unknown = run.signal.aborted ? run.signal.reason : error;
    this.mayRetry = isTransient(cause);
    const failure = failureOf(this.#job, cause, failedAt);
    if (failedAt === 'destination') failure.message += this.rejectsAdvice(cause);
    this.mismatch = cause instanceof PositionMismatch ? cause : undefined;
    if (this.mismatch)
      failure.message = host.config.redact(this.mismatch.explain(this.#job, this.destination));
    this.end('failed', failure);
  }

  /** A sentence to follow an error, if its row could have been set aside. */
  rejectsAdvice(cause: unknown): string {
    const { scenario, dataset } = this.#job;
    const isAboutRow = (cause instanceof AgentError && cause.aboutRow) || cause instanceof UnfitValue;
    if (!isAboutRow || this.destination.kind !== 'database' || dataset.maxRejects > 0) return '';
    const key = datasetKey(scenario.name, dataset.name, 'max.rejects');
    return ` With ${key}=100, such rows are set aside and listed, and the rest load.`;
  }

  reopen(): void {
    this.mayRetry = false;
    this.mismatch = undefined;
    this.report.status = 'unfinished';
    delete this.report.message;
    delete this.report.failedAt;
    delete this.report.failedStep;
  }

  /** Runs a step at the destination. If it fails, this delivery does, and the others go on. */
  async attempt(step: () => Promise<unknown>): Promise<void> {
    await step().catch((error: unknown) => this.fail(error, 'destination'));
  }
}

export function failureOf(
  { host }: Pick<Job, 'host'>,
  error: unknown,
  failedAt: Failure['failedAt'],
): Failure {
  const failedStep = error instanceof AgentError ? error.step : undefined;
  return { message: host.config.redact(messageOf(error)), failedAt, ...(failedStep && { failedStep }) };
}

export function hasEnded({ status }: LoadReport): boolean {
  return status !== 'unfinished';
}

/** The report of an earlier worker of this run, if that ended the load. */
export function endedEarlier(run: Run, dataset: string, destination: string): LoadReport | undefined {
  const report = earlierReport(run, dataset, destination);
  return report && hasEnded(report) ? report : undefined;
}

function earlierReport({ record }: Run, dataset: string, destination: string): LoadReport | undefined {
  return record.loads.find((load) => load.dataset === dataset && load.destination === destination);
}

export function unfinished(deliveries: Delivery[]): Delivery[] {
  return deliveries.filter((delivery) => delivery.isUnfinished);
}
