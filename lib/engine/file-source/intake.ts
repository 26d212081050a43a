import type { FileSource } from '../../config/model.ts';
import { AgentError, isTransient, messageOf, terminal } from '../../data/errors.ts';
import { plural } from '../../data/wording.ts';
import type { Failure } from '../../state/records.ts';
import { LeaseLost } from '../../state/store.ts';
import type { Store, StoredFile } from '../../stores/store.ts';
import type { Delivery } from '../delivery.ts';
import { hasHalfItsTime, nowOf, type Job } from '../job.ts';
import { OutOfTime } from '../read-limit.ts';
import { loadsOf, type PlannedLoad } from './backlog.ts';
import type { Contents } from './contents.ts';
import { discardCopy } from './copy.ts';
import { joined, loadFiles } from './file-load.ts';
import { refuseOldOverNew } from './late-files.ts';
import { Ledger } from './ledger.ts';
import { isUnchanged } from './listing.ts';
import { noteRows, restartIfLost } from './lost-table.ts';
import { loadKeyOf, requireAllParts, requireSnapshots } from './parts.ts';
import { neededFiles } from './needs.ts';
import { loadsAllAgain } from './recognition.ts';
import { Blame } from './rows.ts';
import { refuseTail } from './tails.ts';
import { mayYetBeFilled } from './writers.ts';

const FAULTS_SHOWN = 5;
/** The position holds the latest files until there are this many, which saves a write of the ledger for each. */
const FILES_IN_POSITION = 50;

/** Takes the files of one run into one destination. */
export class Intake {
  readonly delivery: Delivery;
  readonly #job: Job;
  readonly #source: FileSource;
  readonly #contents: Contents;
  /** Set if the destination takes files as they are. */
  readonly #copies: Store | undefined;
  readonly #faults: Failure[] = [];
  #ledger!: Ledger;
  #loads: PlannedLoad[] = [];
  #predecessors = new Map<string, StoredFile>();
  #heldBack = 0;

  constructor(job: Job, delivery: Delivery, contents: Contents, copies: Store | undefined) {
    this.delivery = delivery;
    this.#job = job;
    this.#source = job.dataset.source as FileSource;
    this.#contents = contents;
    this.#copies = copies;
  }

  get needed(): StoredFile[] {
    return this.delivery.isUnfinished ? this.#loads.flatMap(({ files }) => files) : [];
  }

  /** With any action but `insert`, a later file changes what an earlier one has left. */
  get #keepsOrder(): boolean {
    return !this.#copies && this.#job.dataset.action !== 'insert';
  }

  get #loadsAllAgain(): boolean {
    return loadsAllAgain(this.#source, this.#job.run.record.options);
  }

  /** Finds out which of the source's files this destination lacks. It may be called again with a later listing. */
  async begin(files: StoredFile[]): Promise<void> {
    const job = this.#job;
    const { dataset, run } = job;
    const { checkpoint, destination } = this.delivery;
    this.#faults.length = 0;
    if (this.#copies) await discardCopy(job, this.#copies, checkpoint);
    const ledger = (this.#ledger = await Ledger.open(job, destination.name, checkpoint.value, files));
    if (!checkpoint.value.loaded) await ledger.clear(run.lease);
    const finding = { ledger, contents: this.#contents, files, takesBytes: this.#copies !== undefined };
    let needed = await neededFiles(job, finding, (message) => this.noteFault(message));

    const isWhole =
      this.#source.action === 'copy' &&
      ledger.history.isEmpty &&
      ![...needed].some(({ name }) => ledger.entryFor(name));
    const supply = { isWhole, hasNews: needed.size > 0 };
    if (files.length > 0 && !this.#loadsAllAgain && (await restartIfLost(job, this.delivery, supply))) {
      await ledger.clear(run.lease);
      needed = new Set(files);
    }
    this.#loads = loadsOf({ ...finding, dataset, needed });
    await ledger.catchUp(run.lease, checkpoint);
    await ledger.clearOldRecords(run.lease, () => hasHalfItsTime(job) && !run.signal.aborted);
  }

  /** A fault of a file that lies outside this run's loads. */
  noteFault(message: string): void {
    this.#faults.push({ message, failedAt: 'source' });
  }

  /** `unready` are the names that must wait for the next run. Throws `OutOfTime` if files have to wait for the next worker. */
  async takeAll(unready: Set<string>, predecessors: Map<string, StoredFile>): Promise<void> {
    this.#predecessors = predecessors;
    const job = this.#job;
    const { delivery } = this;
    const isWholeTable = job.dataset.action === 'replace';
    if (!delivery.isUnfinished) return;
    if (isWholeTable && !this.#copies) {
      const data = this.#loads.flatMap(({ files, isSidecar }) => (isSidecar ? [] : [files]));
      try {
        requireSnapshots(data, this.#source, this.#ledger.latest?.name);
      } catch (error) {
        return delivery.fail(error, 'source');
      }
    }
    const unreadyKeys = new Set(
      [...unready].flatMap((name) => [name, loadKeyOf(name, this.#source, isWholeTable)]),
    );
    let waiting: PlannedLoad[] = [];
    for (const [at, load] of this.#loads.entries()) {
      const isHeld = this.#keepsOrder && this.#faults.length > 0;
      const isTaken = !isHeld && !unreadyKeys.has(load.key) && (await this.#take(load));
      if (!delivery.isUnfinished) return;
      if (isTaken || !this.#keepsOrder) continue;
      // A file that is still being written takes the place of its last write.
      if (this.#faults.length > 0) waiting = this.#loads.slice(at);
      this.#heldBack = waiting.slice(isHeld ? 0 : 1).flatMap(({ files }) => files).length;
      break;
    }
    await delivery.attempt(() => this.#finish(waiting));
  }

  end(): void {
    const { delivery } = this;
    if (!delivery.isUnfinished) return;
    const [first] = this.#faults;
    if (!first) return delivery.end(delivery.report.files ? 'loaded' : 'unchanged');
    const lines = this.#faults.slice(0, FAULTS_SHOWN).map(({ message }) => message);
    const more = this.#faults.length - lines.length;
    if (more > 0) lines.push(`${more} more files failed.`);
    if (this.#heldBack > 0)
      lines.push(
        `That holds back ${plural(this.#heldBack, 'later file')}. Correct the file where it is: ` +
          'one that leaves the source or gets another name may lose its place.',
      );
    delivery.fail(terminal(lines.join('\n')), first.failedAt);
  }

  /**
   * Gives false if the load's files are still needed. A fault of theirs is noted. Any other ends the delivery, so that
   * the files stay in order.
   */
  async #take(load: PlannedLoad): Promise<boolean> {
    const job = this.#job;
    const { host, dataset, run } = job;
    const { delivery } = this;
    const [first, ...others] = load.files;
    if (nowOf(host) >= (host.deadline ?? Infinity)) throw new OutOfTime();
    if (!this.#copies && others.length === 0 && mayYetBeFilled(job, first!)) {
      job.notify('warning', `${first!.name} is empty so far, and is left for a later run.`);
      return true;
    }
    // Together they might not fit the time of one worker.
    if (
      others.length > 0 &&
      host.deadline !== undefined &&
      dataset.action !== 'replace' &&
      dataset.beforeSql.length === 0
    ) {
      for (const file of load.files) if (!(await this.#take({ ...load, files: [file] }))) return false;
      return true;
    }

    const blame = new Blame();
    const hadFairTime = hasHalfItsTime(job);
    const failure = await this.#load(load, blame).then(
      () => undefined,
      (error: unknown) => ({ error }),
    );
    const isLate = failure?.error instanceof OutOfTime && !hadFairTime;
    if (failure && !isLate) await this.#judge(load, failure.error, blame.side);
    if (!delivery.isUnfinished) return false;
    await delivery.attempt(async () => {
      const { checkpoint } = delivery;
      await delivery.settle();
      if (this.#copies) await discardCopy(job, this.#copies, checkpoint);
      const { lastFiles = [] } = checkpoint.value;
      for (const entry of lastFiles) this.#ledger.add(entry);
      if (lastFiles.length >= FILES_IN_POSITION) await this.#ledger.catchUp(run.lease, checkpoint);
    });
    if (isLate) throw new OutOfTime();
    return !failure && delivery.isUnfinished;
  }

  async #load(load: PlannedLoad, blame: Blame): Promise<void> {
    const job = this.#job;
    const { delivery } = this;
    const contents = this.#contents;
    if (!this.#copies && !load.isSidecar) await blame.source(this.#checkPlace(load));
    const earlier = this.#loadsAllAgain ? undefined : this.#ledger.entryFor(load.files[0]!.name);
    if (await loadFiles(load, { job, delivery, contents, blame, copies: this.#copies, earlier }))
      delivery.report.files = (delivery.report.files ?? 0) + load.files.length;
  }

  /** Stops a load that is not whole, or that comes too late. */
  async #checkPlace({ set, files, time }: PlannedLoad): Promise<void> {
    const job = this.#job;
    const { action } = job.dataset;
    const { history, latest } = this.#ledger;
    await requireAllParts(set, this.#source, action === 'replace', (name) => history.hasName(name));
    const first = files[0]!;
    const start = this.#predecessors.get(first.name);
    if (start) await refuseTail(job, this.delivery, this.#contents.store, { file: first, start });
    const mayUndo = this.#keepsOrder && action !== 'delete' && !this.#loadsAllAgain && first.size > 0;
    if (!mayUndo || !latest || time >= latest.time || set.some(({ name }) => name === latest.name)) return;
    await refuseOldOverNew(job, this.delivery, {
      first,
      file: joined(files, this.#contents),
      latest: latest.name,
      isCorrection: this.#ledger.correctedBy(first.name) !== undefined,
    });
  }

  async #judge({ files }: PlannedLoad, error: unknown, failedAt: Failure['failedAt']): Promise<void> {
    const job = this.#job;
    if (job.run.signal.aborted || error instanceof LeaseLost) return this.delivery.fail(error, failedAt);
    // Half a file can fail in any way.
    for (const file of files) {
      if (await isUnchanged(this.#contents.store, file).catch(() => true)) continue;
      return job.notify('warning', `${file.name} changed while it was read, and is left for the next run.`);
    }
    const step = error instanceof AgentError ? error.step : undefined;
    if (isTransient(error) || (step && step !== 'rights')) return this.delivery.fail(error, failedAt);
    const text =
      error instanceof OutOfTime
        ? 'It cannot be loaded in the time that one run has. Split it.'
        : messageOf(error) + this.delivery.rejectsAdvice(error);
    const isNamed = files.some(({ name }) => text.includes(name));
    this.#faults.push({ message: isNamed ? text : `${files[0]!.name}: ${text}`, failedAt });
  }

  async #finish(waiting: PlannedLoad[]): Promise<void> {
    const { delivery } = this;
    const ledger = this.#ledger;
    // One that comes too late is to lose its place by being touched.
    const inPlace = waiting.filter(({ time }) => time >= (ledger.latest?.time ?? -Infinity));
    if (waiting.length > 0)
      ledger.setWaiting(
        inPlace.flatMap(({ files, time }) => files.map(({ name }): [string, number] => [name, time])),
      );
    await ledger.catchUp(this.#job.run.lease, delivery.checkpoint);
    if (delivery.report.files) await noteRows(this.#job, delivery);
  }
}
