import { randomUUID } from 'node:crypto';
import { Readable } from 'node:stream';
import type { FileDestination } from '../../config/model.ts';
import type { Batches } from '../../data/batch.ts';
import { terminal } from '../../data/errors.ts';
import type { RowLayout } from '../../data/row-layout.ts';
import { compress } from '../../formats/compression.ts';
import type { FileContent } from '../../formats/format.ts';
import { openFormat } from '../../formats/registry.ts';
import type { StagedFile, Store } from '../../stores/store.ts';
import type { DestinationPlan } from '../host.ts';
import { nowOf, type Setting } from '../job.ts';
import type { Tracked } from '../tracked.ts';
import { datedFolder } from './dated-folder.ts';
import { chunkId, countingId, loadPrefix, partNames, signedStamp } from './file-names.ts';
import { writeParts } from './parts.ts';
import type { Content, Load, Target } from './target.ts';

/** Files are staged, then recorded as sealed along with the next position, and only then published. */
export class FileTarget implements Target {
  readonly #setting: Setting;
  readonly #destination: FileDestination;

  constructor(setting: Setting, destination: FileDestination) {
    this.#setting = setting;
    this.#destination = destination;
  }

  async settle<T>(checkpoint: Tracked<T>): Promise<number> {
    const { pending, draft } = checkpoint.current;
    if (!pending && draft === undefined) return 0;
    return this.#withStore(async (store) => {
      if (!pending) return discardDraft(store, checkpoint).then(() => 0);
      const gone = await publishSealed(store, checkpoint);
      // A web service's parts wait in our own state, and leave it only by being delivered.
      for (const name of store.request ? [] : gone) {
        this.#warn(
          `${name}, from an interrupted run, is not in ${store.description}. If no reader has taken it, ` +
            'someone removed it while it was staged: load those rows again with `run --from --to`.',
        );
      }
      return checkpoint.adopt({ draft: undefined });
    });
  }

  deliver<T>(load: Load<T>): Promise<number> {
    return this.#deliver(load);
  }

  async #deliver<T>(load: Load<T>, chunk?: string): Promise<number> {
    const { checkpoint } = load;
    const loadId = load.id ?? randomUUID();
    const stamp = Math.max(nowOf(this.#setting.host), (checkpoint.current.stamp ?? 0) + 1);
    const prefix = this.#prefix(stamp, chunk ?? loadId);
    return this.#withStore(async (store) => {
      await checkpoint.save({ draft: prefix, stamp });
      const { parts, rows, value } = await this.#stage(store, prefix, load).catch(async (error: unknown) => {
        // If the store is out of reach, the next run does this.
        await discardDraft(store, checkpoint).catch(() => {});
        throw error;
      });
      const signed = signedStamp(stamp, loadId);
      const counted = this.#prefix(signed, countingId(signed, parts.length), stamp);
      const sealed = chunk ? parts.flat() : await namedWithCount(store, parts, prefix, counted);
      if (sealed[0]?.stagedAs) await checkpoint.save({ stamp: signed });
      await checkpoint.propose({ loadId, rows, value, sealed });
      const gone = await publishSealed(store, checkpoint);
      if (gone.length > 0) {
        // If no reader can have seen any part, the next run reads the rows again.
        const isUndone = gone.length === sealed.length;
        if (isUndone) await checkpoint.save({ pending: undefined });
        throw terminal(
          `${gone[0]} was removed from ${store.description} before it was published. Keep other programs off the staged files` +
            (isUndone ? '.' : ', and load its rows again with `run --from --to`.'),
        );
      }
      return checkpoint.adopt({ draft: undefined });
    });
  }

  async beginChunks(): Promise<void> {}

  deliverChunk<T>(load: Load<T>, id: string): Promise<number> {
    return this.#deliver(load, chunkId(id, Number(load.checkpoint.key.at(-1))));
  }

  async finishChunks<T>(load: Load<T>): Promise<void> {
    await load.checkpoint.save({ value: await load.next(0) });
  }

  async layout(content: Content): Promise<RowLayout | undefined> {
    return (await openFormat(this.#setting.scenario.format)).layout?.(this.#fileContent(content));
  }

  async plan(): Promise<Pick<DestinationPlan, 'target' | 'steps'>> {
    const { host, scenario } = this.#setting;
    const prefix = this.#prefix(nowOf(host), 'xxxxxxxx');
    const { stored } = partNames(prefix, 1, await openFormat(scenario.format), this.#destination.compression);
    const { maxRowsInFile } = scenario.format;
    const step = `write ${stored}${maxRowsInFile ? `, and one more file for each ${maxRowsInFile} rows` : ''}`;
    return { target: await this.#withStore(async (store) => store.description), steps: [step] };
  }

  async #stage<T>(
    store: Store,
    prefix: string,
    load: Load<T>,
  ): Promise<{ parts: StagedFile[][]; rows: number; value: T }> {
    const settings = this.#setting.scenario.format;
    const { compression, maxFilesInFlight } = this.#destination;
    const format = await openFormat(settings);
    const content = this.#fileContent(load.content);
    const maxRows = Math.min(settings.maxRowsInFile ?? Infinity, format.maxRows ?? Infinity);

    const stagePart = async (part: number, rows: Batches): Promise<StagedFile[]> => {
      const { base, plain, stored } = partNames(prefix, part, format, compression);
      const bytes = format.write(content, rows);
      const file = await store.stage(stored, compression ? compress(bytes, compression, plain) : bytes);
      const sidecar = format.sidecar?.(content);
      if (!sidecar) return [file];
      // A reader that finds the data file must find its sidecar too, so that is published first.
      return [await store.stage(`${base}.${sidecar.extension}`, Readable.from([sidecar.bytes])), file];
    };
    const { parts, rows } = await writeParts(
      load.rows,
      { maxRows, maxInFlight: maxFilesInFlight },
      stagePart,
    );
    return { parts, rows, value: await load.next(rows) };
  }

  #fileContent({ shape }: Content): FileContent {
    return { dataset: this.#setting.dataset.name, columns: shape.columns, warn: this.#warn.bind(this) };
  }

  #prefix(stamp: number, loadId: string, dated = stamp): string {
    return (
      datedFolder(this.#setting, this.#destination, dated) +
      loadPrefix(this.#setting.dataset.name, stamp, loadId)
    );
  }

  #withStore<T>(work: (store: Store) => Promise<T>): Promise<T> {
    return this.#setting.connections.withStore(this.#destination.location, work);
  }

  #warn(message: string): void {
    this.#setting.notify('warning', message, this.#destination.name);
  }
}

/** The number of parts is known only once they are staged, and only a store that publishes by renaming can then take it. */
async function namedWithCount(
  store: Store,
  parts: StagedFile[][],
  staged: string,
  counted: string,
): Promise<StagedFile[]> {
  const files = parts.flat();
  if (parts.length === 1 || !store.hide) return files;
  const renamed = files.map((file) => ({
    ...file,
    name: counted + file.name.slice(staged.length),
    stagedAs: file.name,
  }));
  // Another agent may have written as many parts in the same millisecond.
  return (await store.stat(renamed[0]!.name)) ? files : renamed;
}

/** Publishes in order, and gives the names of the files that are gone. */
async function publishSealed<T>(store: Store, checkpoint: Tracked<T>): Promise<string[]> {
  const gone: string[] = [];
  for (const file of checkpoint.current.pending?.sealed ?? []) {
    if ((await store.publish(file)) === 'gone') gone.push(file.name);
  }
  return gone;
}

async function discardDraft<T>(store: Store, checkpoint: Tracked<T>): Promise<void> {
  await store.discard(checkpoint.current.draft!);
  await checkpoint.save({ draft: undefined });
}
