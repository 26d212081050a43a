import { createHash } from 'node:crypto';
import { terminal } from '../../data/errors.ts';
import type { Checkpoint, Fingerprints, Position, SliceProgress } from '../../state/records.ts';
import type { Lease, StateStore } from '../../state/store.ts';
import { PAGE_PRINTS, PRINT_BYTES, printsIn, type PrintList } from './prints.ts';

const BLOB_PREFIX = 'window-';

/** Keeps lists of prints in a scenario's state: a short one inside its record, a long one as a blob. */
export class PrintArchive {
  readonly #state: StateStore;
  readonly #scenario: string;
  readonly #lease: Lease;
  readonly #knownBlobs = new Set<string>();
  #expectsLeftovers = false;

  constructor(state: StateStore, scenario: string, lease: Lease) {
    this.#state = state;
    this.#scenario = scenario;
    this.#lease = lease;
  }

  /** A reset or an interrupted long extract may have left blobs that this run never touches. */
  expectLeftovers(): void {
    this.#expectsLeftovers = true;
  }

  async save(list: PrintList): Promise<Fingerprints> {
    const { count } = list;
    const digest = digestOf(list);
    if (count <= PAGE_PRINTS) {
      return { count, digest, inline: Buffer.concat([...list.bytes()]).toString('base64') };
    }
    if (!this.#knownBlobs.has(digest)) await this.#lease.writeBlob(BLOB_PREFIX + digest, list.bytes());
    this.#knownBlobs.add(digest);
    return { count, digest };
  }

  /** Fills an empty list. */
  async load({ digest, inline }: Fingerprints, list: PrintList): Promise<PrintList> {
    const chunks =
      inline === undefined
        ? this.#state.readBlob(this.#scenario, BLOB_PREFIX + digest)
        : [Buffer.from(inline, 'base64')];
    let rest: Uint8Array = new Uint8Array();
    for await (const chunk of chunks) {
      const bytes = Buffer.concat([rest, chunk]);
      const whole = bytes.length - (bytes.length % PRINT_BYTES);
      list.append(printsIn(bytes.subarray(0, whole)));
      rest = bytes.subarray(whole);
    }
    if (digestOf(list) !== digest) {
      throw terminal(
        'The record of the rows already delivered is damaged. Restore the state from a backup, ' +
          'or give the watermark again with `state set`.',
      );
    }
    if (inline === undefined) this.#knownBlobs.add(digest);
    return list;
  }

  /** Removes the blobs that no checkpoint names. No load may be under way. */
  async sweep(): Promise<void> {
    if (this.#knownBlobs.size === 0 && !this.#expectsLeftovers) return;
    const positions = await this.#valuesOf<Position>('position');
    const slices = await this.#valuesOf<SliceProgress>('slice');
    const named = [
      ...positions.map((position) => position.window?.fingerprints),
      ...positions.flatMap(({ window }) => window?.segments?.map(({ fingerprints }) => fingerprints) ?? []),
      ...slices.flatMap((slice) => slice.fingerprints),
    ];
    const kept = new Set(named.map((fingerprints) => BLOB_PREFIX + fingerprints?.digest));
    for (const name of await this.#state.listBlobs(this.#scenario, BLOB_PREFIX)) {
      if (!kept.has(name)) await this.#lease.removeBlob(name);
    }
    this.#knownBlobs.clear();
  }

  async #valuesOf<T>(kind: string): Promise<T[]> {
    const records = await this.#state.list<Checkpoint<T>>(this.#scenario, [kind]);
    return records.flatMap(({ value: { value, pending } }) => (pending ? [value, pending.value] : [value]));
  }
}

function digestOf(list: PrintList): string {
  const hash = createHash('sha256');
  for (const bytes of list.bytes()) hash.update(bytes);
  return hash.digest('hex').slice(0, 32);
}
