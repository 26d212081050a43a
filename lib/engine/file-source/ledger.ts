import {
  keys,
  type FileLedger,
  type HistoryPage,
  type LoadedFile,
  type Position,
} from '../../state/records.ts';
import type { Key, Lease } from '../../state/store.ts';
import type { StoredFile } from '../../stores/store.ts';
import { nowOf, type Setting } from '../job.ts';
import type { Tracked } from '../tracked.ts';
import { isCorrectionOf, isNumbered } from './dated-names.ts';
import { History, newHistory } from './history.ts';
import { markOf } from './listing.ts';
import { inOrderOfTime, removeOldRecords } from './old-records.ts';

const WITHDRAWN_KEPT = 20;

type Owner = Pick<Setting, 'host' | 'scenario' | 'dataset'>;

/**
 * The files that one destination has got from one dataset: in full those that are still in the source, and a bounded
 * history of the others. A load commits its files along with the position, as `lastFiles`; `catchUp` then moves them here.
 */
export class Ledger {
  latest: FileLedger['latest'];
  readonly #owner: Owner;
  readonly #key: Key;
  readonly #oldPrefix: Key;
  readonly #present = new Map<string, LoadedFile>();
  #history: History;
  #waiting: Map<string, number>;
  #withdrawn: [name: string, time: number][];
  #hasOldRecords: boolean;
  #isSaved = true;

  private constructor(owner: Owner, destination: string, stored: FileLedger) {
    this.#owner = owner;
    this.#key = ledgerKey(owner, destination);
    this.#oldPrefix = keys.files(owner.dataset.name, destination);
    this.#history = this.#historyOf(stored.history);
    this.#waiting = new Map(stored.waiting);
    this.#withdrawn = stored.withdrawn ?? [];
    this.#hasOldRecords = stored.hasOldRecords ?? false;
    this.latest = stored.latest;
    for (const entry of stored.present) this.#present.set(entry.name, entry);
  }

  /** Writes nothing. `files` are those in the source now. */
  static async open(
    owner: Owner,
    destination: string,
    position: Position,
    files: StoredFile[],
  ): Promise<Ledger> {
    const { host, scenario, dataset } = owner;
    const stored = await host.state.read<FileLedger>(scenario.name, ledgerKey(owner, destination));
    const ledger = new Ledger(owner, destination, stored ?? { present: [], history: newHistory() });
    if (!stored) {
      const old = await host.state.list<LoadedFile>(scenario.name, keys.files(dataset.name, destination));
      ledger.#hasOldRecords = old.length > 0;
      const records = [...old.map(({ value }) => value), ...(position.lastFile ? [position.lastFile] : [])];
      for (const entry of inOrderOfTime(records, files, position)) ledger.add(entry);
    }
    for (const entry of position.lastFiles ?? []) ledger.add(entry);
    const names = new Set(files.map(({ name }) => name));
    for (const name of ledger.#present.keys()) if (!names.has(name)) ledger.retire(name);
    const withdrawn = [...ledger.#waiting].filter(([name]) => !names.has(name) && isNumbered(name));
    ledger.#withdrawn = [...ledger.#withdrawn, ...withdrawn].slice(-WITHDRAWN_KEPT);
    ledger.setWaiting([...ledger.#waiting].filter(([name]) => names.has(name)));
    return ledger;
  }

  get history(): History {
    return this.#history;
  }

  entryFor(name: string): LoadedFile | undefined {
    return this.#present.get(name);
  }

  /** Doing it twice is harmless. */
  add(entry: LoadedFile): void {
    const { name, mark, digest, time } = entry;
    const before = this.#present.get(name);
    if (before && (before.digest === undefined ? before.mark !== mark : before.digest !== digest))
      this.retire(name);
    this.#present.set(name, entry);
    this.#waiting.delete(name);
    this.#withdrawn = this.#withdrawn.filter(([failed]) => !isCorrectionOf(name, failed));
    if (time !== undefined && (time >= (this.latest?.time ?? -Infinity) || name === this.latest?.name))
      this.latest = { name, time };
    this.#isSaved = false;
  }

  /** Notes that the file has left the source. */
  retire(name: string): void {
    const entry = this.#present.get(name);
    if (entry && !entry.isRepeat) this.#history.add(entry, nowOf(this.#owner.host));
    if (this.#present.delete(name)) this.#isSaved = false;
  }

  /** Has the files that were loaded after this time loaded again, and gives their names. */
  rewind(time: number): string[] {
    const later = [...this.#present.values()].filter((entry) => (entry.time ?? -Infinity) > time);
    for (const { name } of later) this.#present.delete(name);
    this.latest = undefined;
    this.#isSaved = false;
    return later.map(({ name }) => name);
  }

  /** The place in the order that a file had when it began to wait. */
  waitingSince(name: string): number | undefined {
    return this.#waiting.get(name) ?? this.correctedBy(name)?.[1];
  }

  /** The file that was taken away while it waited, and whose place this one gets. */
  correctedBy(name: string): [name: string, time: number] | undefined {
    return this.#withdrawn.find(([failed]) => isCorrectionOf(name, failed));
  }

  setWaiting(files: [name: string, time: number][]): void {
    if (JSON.stringify(files) === JSON.stringify([...this.#waiting])) return;
    this.#waiting = new Map(files);
    this.#isSaved = false;
  }

  /** For a position that is not loaded. The order of the files that wait outlasts it. */
  async clear(lease?: Lease): Promise<void> {
    if (this.#present.size === 0 && this.#history.isEmpty && !this.latest) return;
    const history = this.#history;
    this.#history = this.#historyOf(newHistory());
    this.#present.clear();
    this.latest = undefined;
    this.#isSaved = false;
    if (!lease) return;
    await this.save(lease);
    await history.remove(lease);
  }

  async save(lease: Lease): Promise<void> {
    if (this.#isSaved) return;
    await this.#history.save(lease, (history) => {
      const record: FileLedger = {
        present: [...this.#present.values()],
        history,
        latest: this.latest,
        waiting: [...this.#waiting],
        withdrawn: this.#withdrawn.length > 0 ? this.#withdrawn : undefined,
        hasOldRecords: this.#hasOldRecords || undefined,
      };
      return lease.write(this.#key, record);
    });
    this.#isSaved = true;
  }

  /** Takes a settled checkpoint whose `lastFiles` have been added. */
  async catchUp(lease: Lease, checkpoint: Tracked<Position>): Promise<void> {
    await this.save(lease);
    const { lastFile, lastFiles, ...position } = checkpoint.value;
    if (lastFile || lastFiles) await checkpoint.save({ value: position });
  }

  /** Takes a ledger that is saved. Stops when `hasTime` says so, and a later run goes on. */
  async clearOldRecords(lease: Lease, hasTime: () => boolean): Promise<void> {
    const { host, scenario } = this.#owner;
    if (!this.#hasOldRecords) return;
    if (!(await removeOldRecords(lease, await host.state.list(scenario.name, this.#oldPrefix), hasTime)))
      return;
    this.#hasOldRecords = this.#isSaved = false;
    await this.save(lease);
  }

  #historyOf(stored: FileLedger['history']): History {
    const { host, scenario } = this.#owner;
    return new History(stored, this.#key, (key) => host.state.read<HistoryPage>(scenario.name, key));
  }
}

/** `FileLedger`. The key of each `HistoryPage` goes on with its number. */
function ledgerKey({ dataset }: Owner, destination: string): Key {
  return ['ledger', dataset.name, destination];
}

export function entryOf(file: StoredFile): LoadedFile {
  return { name: file.name, mark: markOf(file), changedAt: file.changedAt };
}
