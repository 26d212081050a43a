import type { Location } from '../config/model.ts';
import { terminal } from '../data/errors.ts';
import { ScratchFile } from '../data/scratch-file.ts';
import type { Connections } from '../engine/connections.ts';
import { isUnchanged } from '../engine/file-source/listing.ts';
import type { Bytes } from '../formats/format.ts';
import type { StagedFile, Store } from '../stores/store.ts';

interface Written {
  location: Location;
  name: string;
  bytes: () => Bytes;
  staged?: StagedFile;
}

/** The files of one transaction. It reads those that it has written; others see them only after its commit. */
export class Outbox {
  readonly #reading: Connections;
  readonly #writing: Connections;
  readonly #stores = new Map<string, Store>();
  readonly #scratch = new ScratchFile();
  readonly #written = new Map<string, Written>();
  readonly #onCommit: (() => void)[] = [];

  constructor(reading: Connections, writing: Connections) {
    this.#reading = reading;
    this.#writing = writing;
  }

  async write(location: Location, name: string, content: Bytes | Uint8Array[]): Promise<void> {
    const pieces: (() => Buffer)[] = [];
    for await (const piece of content) if (piece.length > 0) pieces.push(this.#scratch.put(piece));
    async function* bytes(): Bytes {
      for (const read of pieces) yield read();
    }
    this.#written.set(keyOf(location, name), { location, name, bytes });
  }

  /** Gives the function that opens the file, or undefined if there is none. */
  async find(location: Location, name: string): Promise<(() => Bytes) | undefined> {
    const own = this.#written.get(keyOf(location, name));
    if (own) return own.bytes;
    const store = this.#stores.get(keyOf(location)) ?? (await this.#reading.openStore(location));
    this.#stores.set(keyOf(location), store);
    const file = await store.stat(name);
    if (!file) return undefined;
    const unfinished = (): Error =>
      terminal(`${name} is still being written. Run the scenario when it is whole.`);
    if ((await store.openForWriting?.([name]))?.length) throw unfinished();
    return async function* () {
      yield* store.read(name);
      if (!(await isUnchanged(store, file))) throw unfinished();
    };
  }

  onCommit(listener: () => void): void {
    this.#onCommit.push(listener);
  }

  async stage(): Promise<void> {
    // First for all, because one name may be the start of another.
    await this.#each(this.#reading, (store, { name }) => store.discard(name));
    await this.#each(
      this.#reading,
      async (store, file) => (file.staged = await store.stage(file.name, file.bytes())),
    );
  }

  async publish(): Promise<void> {
    await this.#each(this.#writing, async (store, { name, staged }) => {
      if ((await store.replace(staged!)) === 'gone')
        throw terminal(`${name} was removed from ${store.description} while it was written.`);
    });
    this.#written.clear();
    for (const listener of this.#onCommit) listener();
  }

  async close(): Promise<void> {
    if ([...this.#written.values()].some(({ staged }) => staged))
      await this.#each(this.#writing, (store, { name }) => store.discard(name)).catch(() => {});
    await Promise.all([...this.#stores.values()].map((store) => this.#reading.drop(store)));
    this.#scratch.close();
  }

  async #each(
    connections: Connections,
    work: (store: Store, file: Written) => Promise<unknown>,
  ): Promise<void> {
    for (const file of this.#written.values())
      await connections.withStore(file.location, (store) => work(store, file));
  }
}

function keyOf({ transport, host, port, user, path }: Location, name = ''): string {
  return JSON.stringify([transport, host, port, user, path, name]);
}
