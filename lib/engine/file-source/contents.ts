import { createHash, type Hash } from 'node:crypto';
import { transient } from '../../data/errors.ts';
import type { Bytes } from '../../formats/format.ts';
import type { SourceFile } from '../../formats/read.ts';
import type { Store, StoredFile } from '../../stores/store.ts';
import type { Host } from '../host.ts';
import { nowOf } from '../job.ts';
import { OutOfTime } from '../read-limit.ts';

const LINE_BREAKS = [0x0a, 0x0d];

/** Reads the files of one listing. A file that is read to its end leaves its digest, so that costs no second read. */
export class Contents {
  readonly store: Store;
  readonly #host: Host;
  readonly #digests = new WeakMap<StoredFile, string>();
  #isLocal: Promise<boolean> | undefined;

  constructor(host: Host, store: Store) {
    this.#host = host;
    this.store = store;
  }

  async *read(file: StoredFile): Bytes {
    const hash = this.#digests.has(file) ? undefined : createHash('sha256');
    let size = 0;
    for await (const chunk of this.store.read(file.name)) {
      if (nowOf(this.#host) > (this.#host.deadline ?? Infinity)) throw new OutOfTime();
      size += chunk.length;
      hash?.update(chunk);
      yield chunk;
    }
    if (size !== file.size) throw transient(`Got ${size} of the ${file.size} bytes of ${file.name}.`);
    if (hash) this.#digests.set(file, textOf(hash));
  }

  readable(file: StoredFile): SourceFile {
    const sibling = async (name: string): Promise<Bytes | undefined> => {
      const found = await this.store.stat(name);
      return found && this.read(found);
    };
    return { name: file.name, open: () => this.read(file), sibling };
  }

  async digestOf(file: StoredFile): Promise<string> {
    if (!this.#digests.has(file)) for await (const _ of this.read(file));
    return this.#digests.get(file)!;
  }

  /** The digest of a file's first `size` bytes, and whether a line ends there. The file must be longer. */
  async startOf(file: StoredFile, size: number): Promise<{ digest: string; endsLine: boolean }> {
    const hash = createHash('sha256');
    let left = size;
    let last = LINE_BREAKS[0]!;
    for await (const chunk of this.read(file)) {
      const wanted = chunk.subarray(0, left);
      hash.update(wanted);
      last = wanted.at(-1) ?? last;
      const next = chunk[left];
      if (next !== undefined)
        return { digest: textOf(hash), endsLine: LINE_BREAKS.includes(last) || LINE_BREAKS.includes(next) };
      left -= chunk.length;
    }
    throw new RangeError(`${file.name} has no more than ${size} bytes.`);
  }

  /** Whether the store would show other content under this name, even of the same size and modified time. */
  async showsEveryChange(file: StoredFile): Promise<boolean> {
    return file.version !== undefined || ((await (this.#isLocal ??= this.store.hasOurClock?.())) ?? false);
  }
}

export async function endsLine(store: Store, { name, size }: StoredFile): Promise<boolean> {
  let last: number | undefined;
  // In UTF-16 a zero follows the break.
  for await (const chunk of store.read(name, Math.max(size - 2, 0))) last = chunk.findLast(Boolean) ?? last;
  return LINE_BREAKS.includes(last!);
}

function textOf(hash: Hash): string {
  return hash.digest('hex').slice(0, 32);
}
