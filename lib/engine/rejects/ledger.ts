import { randomUUID } from 'node:crypto';
import type { Dataset } from '../../config/model.ts';
import type { Batches, RowBatch } from '../../data/batch.ts';
import { indexOfName, type Cell, type Column } from '../../data/columns.ts';
import type { Dialect } from '../../databases/dialect.ts';
import { keys, type Checkpoint, type Position, type RejectFile } from '../../state/records.ts';
import type { Mapping } from '../destinations/table-mapping.ts';
import type { Load } from '../destinations/target.ts';
import { nowOf, type Job, type Setting } from '../job.ts';
import { runsFullEveryTime } from '../query-choice.ts';
import {
  isSameForm,
  readEntries,
  readRejects,
  writeEntries,
  type Entry,
  type Form,
  type Reject,
} from './file.ts';
import { valuesFor } from './fit.ts';
import { tooMany } from './unfit.ts';
import { Versions, watermarkOf } from './versions.ts';

/** The waiting rows that a load tries again. They stop waiting with its commit, unless it refuses them anew. */
export interface Replay {
  ids: Set<string>;
  masked: Form['masked'];
}

export interface Refusal {
  columns: Column[];
  cells: Cell[];
  /** Its number in the load, where a key may repeat. */
  place: number;
  column?: string;
  reason: string;
}

type Kind = 'whole' | 'chunk' | 'last';

/** The files that bear on one load. */
interface Files {
  /** What the dataset's earlier loads have left waiting. */
  earlier?: RejectFile;
  /** Those of the slices of the long extract that the load is part of. */
  slices: RejectFile[];
}

/** What one transaction sets aside and overtakes. Nothing of it counts until the transaction commits. */
export class RejectLedger {
  readonly #job: Job;
  readonly #load: Load<unknown>;
  readonly #kind: Kind;
  readonly #files: Files;
  readonly #fresh: Reject[] = [];
  #begun: { mapping: Mapping; form: Omit<Form, 'columns'> } | undefined;
  #versions: Versions | undefined;
  #unfitTaken = 0;

  private constructor(job: Job, load: Load<unknown>, kind: Kind, files: Files) {
    this.#job = job;
    this.#load = load;
    this.#kind = kind;
    this.#files = files;
  }

  /** Gives nothing if the load may set no row aside and none is waiting. */
  static async open<T>(
    setting: Setting,
    destination: string,
    load: Load<T>,
    kind: Kind,
  ): Promise<RejectLedger | undefined> {
    const files =
      kind === 'whole'
        ? { earlier: load.checkpoint.current.rejects, slices: [] }
        : await filesOfExtract(setting, destination);
    const hasFiles = [files.earlier, ...files.slices].some((file) => file?.blob !== undefined);
    if (setting.dataset.maxRejects === 0 && !hasFiles) return undefined;
    // Only a run loads.
    return new RejectLedger(setting as Job, load as Load<unknown>, kind, files);
  }

  async begin(mapping: Mapping, dialect: Dialect): Promise<void> {
    if (this.#begun) return;
    const { replay, content } = this.#load;
    const watermark = watermarkOf(mapping, content.watermarkColumn);
    const masked = [...(replay?.masked ?? []), ...this.#job.dataset.masks.map(({ column }) => column)];
    this.#begun = { mapping, form: { keys: mapping.keys, watermark: watermark?.name, masked } };
    if (mapping.keys.length === 0 || replay) return;
    this.#versions = new Versions(mapping, watermark, dialect);
    const { host, scenario } = this.#job;
    for await (const reject of readRejects(host.state, scenario.name, this.#earlier))
      await this.#versions.add(reject);
  }

  /** Throws if it is one too many. */
  async setAside({ columns, cells, place, column, reason }: Refusal): Promise<void> {
    const { host, run } = this.#job;
    this.#checkAllowance(1, { column, reason });
    const last = this.#fresh.at(-1)?.form;
    const form = { columns, ...this.#begun!.form };
    const reject: Reject = {
      id: randomUUID(),
      form: last && isSameForm(last, form) ? last : form,
      cells,
      column,
      reason: host.config.redact(reason),
      refusedAt: new Date(nowOf(host)).toISOString(),
      runId: run.record.runId,
    };
    this.#fresh.push(reject);
    await this.#versions?.add(reject, place);
  }

  /** Sets aside the rows that the file's reader has left out so far. */
  async takeUnfit(): Promise<void> {
    const { unfit = [] } = this.#load;
    while (this.#unfitTaken < unfit.length) {
      const { columns, cells, rowsBefore, column, reason } = unfit[this.#unfitTaken++]!;
      const found = this.#begun!.mapping.pairs.map(({ from, to }) => ({
        at: indexOfName(columns, from.name),
        name: to.name,
      })).filter(({ at }) => at >= 0);
      await this.setAside({
        columns: found.map(({ at, name }) => ({ ...columns[at]!, name })),
        cells: found.map(({ at }) => cells[at]!),
        // Between two good rows, and after the unfit ones before it.
        place: rowsBefore + 1 - 1 / (this.#unfitTaken + 1),
        column,
        reason,
      });
    }
  }

  /** The values in these columns of the rows that this load, or its long extract, has set aside. */
  async keysSetAside(columns: Column[], dialect: Dialect): Promise<RowBatch[]> {
    const { host, scenario } = this.#job;
    const found: RowBatch[] = [];
    const ofSlices = this.#files.slices.map((file) => readRejects(host.state, scenario.name, file));
    for (const rejects of [this.#fresh, ...ofSlices]) {
      for await (const reject of rejects) {
        const key = await valuesFor(reject, columns, dialect);
        if (key) found.push(key);
      }
    }
    return found;
  }

  async noteLoaded(rows: Batches): Promise<void> {
    await this.takeUnfit();
    if (!this.#versions || this.#versions.isEmpty) return;
    for await (const batch of rows) this.#versions.noteLoaded(batch);
  }

  /** Writes the checkpoint's next file, if it differs. */
  async save(): Promise<RejectFile | undefined> {
    this.#checkAllowance(0);
    const { host, scenario, run } = this.#job;
    const own = this.#load.checkpoint.current.rejects;
    const gone = new Set([...(this.#versions?.overtaken ?? []), ...(this.#load.replay?.ids ?? [])]);
    const isChunk = this.#kind === 'chunk';
    const inherited = isChunk ? [own] : [this.#earlier, ...this.#files.slices];
    const voidsEarlier = !isChunk && own?.blob !== undefined && !this.#earlier;
    const gathers = this.#kind === 'last' && this.#files.slices.length > 0;
    if (this.#fresh.length + gone.size === 0 && !voidsEarlier && !gathers) return undefined;

    const read = (file: RejectFile | undefined) => readEntries(host.state, scenario.name, file);
    for (const file of gathers ? this.#files.slices : []) {
      for await (const entry of read(file)) if ('overtaken' in entry) gone.add(entry.overtaken);
    }
    const fresh = this.#fresh;
    let waiting = 0;
    async function* entries(): AsyncGenerator<Entry> {
      // A slice may run on any worker, and so cannot change its dataset's file.
      if (isChunk) for (const overtaken of gone) yield { overtaken };
      for (const source of [...inherited.map(read), fresh]) {
        for await (const entry of source) {
          if ('overtaken' in entry ? !isChunk : gone.has(entry.id)) continue;
          if ('id' in entry) waiting++;
          yield entry;
        }
      }
    }
    const blob = await writeEntries(run.lease, entries());
    const { runId } = run.record;
    const added = [own, ...(gathers ? this.#files.slices : [])].reduce(
      (sum, file) => sum + (file?.runId === runId ? file.added : 0),
      fresh.length,
    );
    return { blob: waiting > 0 || isChunk ? blob : undefined, waiting, runId, added };
  }

  get #earlier(): RejectFile | undefined {
    return startsAfresh(this.#job.dataset) ? undefined : this.#files.earlier;
  }

  /** The chunks of a long extract share one allowance. */
  #checkAllowance(more: number, last?: Pick<Refusal, 'column' | 'reason'>): void {
    const { maxRejects } = this.#job.dataset;
    const used = this.#files.slices.reduce((sum, { waiting }) => sum + waiting, this.#fresh.length);
    if (used + more > maxRejects) throw tooMany(maxRejects, last);
  }
}

/** Each load stands for the whole table, so rows that an earlier one set aside are void. A hook may empty it. */
function startsAfresh(dataset: Dataset): boolean {
  const { action, beforeSql } = dataset;
  return action === 'replace' || (action === 'insert' && runsFullEveryTime(dataset) && beforeSql.length > 0);
}

async function filesOfExtract({ host, scenario, dataset }: Setting, destination: string): Promise<Files> {
  const [position, slices] = await Promise.all([
    host.state.read<Checkpoint<Position>>(scenario.name, keys.position(dataset.name, destination)),
    host.state.list<Checkpoint<unknown>>(
      scenario.name,
      keys.slice(dataset.name, destination, 0).slice(0, -1),
    ),
  ]);
  const current = slices.filter(({ value }) => value.generation === position?.value.backfill?.id);
  return { earlier: position?.rejects, slices: current.flatMap(({ value }) => value.rejects ?? []) };
}
