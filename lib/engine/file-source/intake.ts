import { AgentError, isTransient, messageOf, terminal, transient } from '../../data/errors.ts';
import type { Bytes } from '../../formats/format.ts';
import type { SourceFile } from '../../formats/read.ts';
import type { Failure, Position } from '../../state/records.ts';
import { LeaseLost } from '../../state/store.ts';
import type { Store, StoredFile } from '../../stores/store.ts';
import type { Delivery } from '../delivery.ts';
import { hasHalfItsTime, nowOf, type Job } from '../job.ts';
import { OutOfTime } from '../read-limit.ts';
import { copyFile, discardCopy } from './copy.ts';
import { entryOf, Ledger } from './ledger.ts';
import { isUnchanged, mayYetBeFilled } from './listing.ts';
import { Blame, clockOf, deliverRows, tokensAt, withRows } from './rows.ts';

const FAULTS_SHOWN = 5;

/** Takes the files of one run into one destination, one load each. */
export class Intake {
  readonly delivery: Delivery;
  readonly #job: Job;
  readonly #ledger: Ledger;
  readonly #source: Store;
  /** Set if the destination takes files as they are. */
  readonly #copies: Store | undefined;
  readonly #faults: Failure[] = [];
  #needed = new Set<StoredFile>();

  constructor(job: Job, delivery: Delivery, source: Store, copies: Store | undefined) {
    this.delivery = delivery;
    this.#job = job;
    this.#ledger = new Ledger(job.host, job.scenario, job.dataset, delivery.destination.name);
    this.#source = source;
    this.#copies = copies;
  }

  /** Finds out which of the source's files this destination lacks. */
  async begin(files: StoredFile[], allowDuplicates: boolean): Promise<void> {
    const { checkpoint } = this.delivery;
    const { lease, record } = this.#job.run;
    await this.#tidy();
    if (!checkpoint.value.loaded) await this.#ledger.forgetAllBut(lease, []);
    else if (allowDuplicates) await this.#ledger.forgetAllBut(lease, files);
    this.#needed = new Set(
      await this.#ledger.missing(files, checkpoint.value, { ...record.options, runId: record.runId }),
    );
  }

  needs(file: StoredFile): boolean {
    return this.delivery.isUnfinished && this.#needed.has(file);
  }

  /**
   * A fault of this file is noted, and the next files go on. Any other ends the delivery, so that the files stay in
   * order. Throws `OutOfTime` if the file has to wait for the next worker.
   */
  async take(file: StoredFile, isSidecar: boolean): Promise<void> {
    if (!this.#copies && mayYetBeFilled(this.#job, file))
      return this.#job.notify('warning', `${file.name} is empty so far, and is left for a later run.`);
    const blame = new Blame();
    const hadFairTime = hasHalfItsTime(this.#job);
    let isLate = false;
    try {
      await this.#load(file, isSidecar, blame);
    } catch (error) {
      isLate = error instanceof OutOfTime && !hadFairTime;
      if (!isLate) await this.#judge(file, error, blame.side);
    }
    if (!this.delivery.isUnfinished) return;
    await this.delivery.attempt(async () => {
      await this.delivery.settle();
      await this.#tidy();
    });
    if (isLate) throw new OutOfTime();
  }

  end(): void {
    const { delivery } = this;
    if (!delivery.isUnfinished) return;
    const [first] = this.#faults;
    if (!first) return delivery.end(delivery.report.files ? 'loaded' : 'unchanged');
    const shown = this.#faults.slice(0, FAULTS_SHOWN).map(({ message }) => message);
    const more = this.#faults.length - shown.length;
    const message = [...shown, ...(more > 0 ? [`${more} more files failed.`] : [])].join('\n');
    delivery.fail(terminal(message), first.failedAt);
  }

  async #load(file: StoredFile, isSidecar: boolean, blame: Blame): Promise<void> {
    const job = this.#job;
    const { delivery } = this;
    const { checkpoint, report } = delivery;
    const extractedAt = clockOf(job);
    const next = async (): Promise<Position> => {
      job.run.signal.throwIfAborted();
      if (!(await blame.source(isUnchanged(this.#source, file))))
        throw terminal('It changed while it was read.');
      return { loaded: true, extractedAt, lastFile: { ...entryOf(file), runId: job.run.record.runId } };
    };

    let delivered = true;
    if (this.#copies) {
      const bytes = blame.sourceOf(this.#read(file));
      await copyFile(job, this.#copies, {
        name: file.name,
        bytes,
        checkpoint,
        destination: delivery.destination,
        next,
      });
    } else {
      // A true sidecar has no rows. Read as XML, a file of data that only has such a name is not lost.
      const settings = isSidecar ? ({ name: 'xml', parameters: {} } as const) : job.scenario.format;
      delivered = await withRows(
        job,
        delivery,
        { file: this.#readable(file), settings, blame },
        (shape, rows, locate, unfit) => {
          const content = { shape, tokens: tokensAt(job, delivery) };
          // A file with no bytes is a failed export, and no reason to empty a table.
          const skipsEmpty = isSidecar || (file.size === 0 && job.dataset.action === 'replace');
          return deliverRows(job, delivery, { content, rows, next, locate, unfit, skipsEmpty });
        },
      );
    }
    if (delivered) report.files = (report.files ?? 0) + 1;
  }

  async #judge(file: StoredFile, error: unknown, failedAt: Failure['failedAt']): Promise<void> {
    const job = this.#job;
    if (job.run.signal.aborted || error instanceof LeaseLost) return this.delivery.fail(error, failedAt);
    // Half a file can fail in any way.
    if (!(await isUnchanged(this.#source, file).catch(() => true))) {
      return job.notify('warning', `${file.name} changed while it was read, and is left for the next run.`);
    }
    const step = error instanceof AgentError ? error.step : undefined;
    if (isTransient(error) || (step && step !== 'rights')) return this.delivery.fail(error, failedAt);
    const text =
      error instanceof OutOfTime
        ? 'It cannot be loaded in the time that one run has. Split it.'
        : messageOf(error) + this.delivery.rejectsAdvice(error);
    this.#faults.push({ message: text.includes(file.name) ? text : `${file.name}: ${text}`, failedAt });
  }

  async #tidy(): Promise<void> {
    const { checkpoint } = this.delivery;
    if (this.#copies) await discardCopy(this.#job, this.#copies, checkpoint);
    await this.#ledger.catchUp(this.#job.run.lease, checkpoint);
  }

  #readable(file: StoredFile): SourceFile {
    const sibling = async (name: string): Promise<Bytes | undefined> => {
      const found = await this.#source.stat(name);
      return found && this.#read(found);
    };
    return { name: file.name, open: () => this.#read(file), sibling };
  }

  async *#read(file: StoredFile): Bytes {
    const { host } = this.#job;
    let size = 0;
    for await (const chunk of this.#source.read(file.name)) {
      if (nowOf(host) > (host.deadline ?? Infinity)) throw new OutOfTime();
      size += chunk.length;
      yield chunk;
    }
    if (size !== file.size) throw transient(`Got ${size} of the ${file.size} bytes of ${file.name}.`);
  }
}
