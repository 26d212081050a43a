import type { Dataset, Scenario } from '../config/model.ts';
import type { RowBatch } from '../data/batch.ts';
import { collectSpentBatches } from '../data/spent-batches.ts';
import type { Adjusted } from '../databases/database.ts';
import type { HandedOverRun } from '../state/records.ts';
import type { Lease } from '../state/store.ts';
import type { Connections } from './connections.ts';
import type { DatasetEvent, Host, XmlRunner } from './host.ts';
import type { PrintArchive } from './watermark/print-archive.ts';

export type Notice = Extract<DatasetEvent, { message: string }>;

/** What any work on a dataset needs, a plan included. */
export interface Setting {
  host: Host;
  scenario: Scenario;
  dataset: Dataset;
  connections: Connections;
  /** Unset in a plan. */
  run?: Run;
  /** Tells the user. The same notice is given once a run. */
  notify(type: Notice['type'], message: string, destination?: string): void;
}

/** One process's part in a run of a scenario. */
export interface Run {
  host: Host;
  scenario: Scenario;
  lease: Lease;
  record: HandedOverRun;
  connections: Connections;
  archive: PrintArchive;
  /** Fires when the run is cancelled or has lost its lease. */
  signal: AbortSignal;
  /** When this process began its part, in epoch milliseconds. */
  workingSince: number;
  /** Throws if another run has taken over. */
  proveLease(): Promise<void>;
}

/** One dataset in a run. */
export interface Job extends Setting {
  run: Run;
  /** Takes note of each batch as it is read. */
  progress(batch: RowBatch): void;
}

export function jobOf(run: Run, dataset: Dataset): Job {
  const { host, scenario, connections } = run;
  const given = new Set<string>();
  let rowsRead = 0;
  const about = { scenario: scenario.name, dataset: dataset.name };
  return {
    run,
    host,
    scenario,
    dataset,
    connections,
    notify(type, text, destination) {
      const notice = { type, destination, message: host.config.redact(text) };
      if (given.has(JSON.stringify(notice))) return;
      given.add(JSON.stringify(notice));
      host.emit?.({ ...about, ...notice });
    },
    progress(batch) {
      collectSpentBatches(batch);
      host.emit?.({ ...about, type: 'progress', rows: (rowsRead += batch.rowCount) });
    },
  };
}

export function xmlRunnerOf(host: Host): Promise<XmlRunner> {
  if (!host.xmlScenarios) throw new TypeError('This host runs no XML scenarios.');
  return host.xmlScenarios();
}

export function nowOf(host: Host): number {
  return host.now?.() ?? Date.now();
}

/** False once the worker has used half of its time. What then fails to fit may fit on a fresh worker. */
export function hasHalfItsTime({ host, run }: Job): boolean {
  return host.deadline === undefined || nowOf(host) <= (run.workingSince + host.deadline) / 2;
}

/** Counts the values that a documented rule changed, and reports each column and rule once `work` is done. */
export async function countingAdjustments<T>(
  warn: (message: string) => void,
  work: (adjusted: Adjusted) => Promise<T>,
): Promise<T> {
  const counts = new Map<string, number>();
  const result = await work((column, rule) => {
    const what = `of column ${column}: ${rule}`;
    counts.set(what, (counts.get(what) ?? 0) + 1);
  });
  for (const [what, count] of counts) warn(`Changed ${count} ${count === 1 ? 'value' : 'values'} ${what}`);
  return result;
}
