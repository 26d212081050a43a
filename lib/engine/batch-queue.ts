import { BATCH_BYTES, PackedBatch, RowBatch } from '../data/batch.ts';
import { ScratchFile } from '../data/scratch-file.ts';

/** Hands batches from one writer to one reader, and holds the writer back while it is full. */
export class BatchQueue implements AsyncIterable<RowBatch> {
  readonly #capacity: number;
  readonly #waiting: { take: () => RowBatch; weight: number }[] = [];
  readonly #overflow = new ScratchFile();
  #sleepers: (() => void)[] = [];
  #overflowsAt: number;
  #weight = 0;
  #ended = false;
  #closed = false;
  #failure: { error: unknown } | undefined;

  /**
   * `capacity` is in batches of the usual size, and a huge row counts for many. If the reader has not begun
   * after `patienceMs`, batches go to disk until it does.
   */
  constructor(capacity: number, patienceMs = Infinity) {
    this.#capacity = capacity;
    this.#overflowsAt = performance.now() + patienceMs;
  }

  get closed(): boolean {
    return this.#closed;
  }

  async put(batch: RowBatch): Promise<void> {
    while (!this.#closed && this.#weight >= this.#capacity) {
      const patienceMs = this.#overflowsAt - performance.now();
      if (patienceMs <= 0) {
        this.#add(this.#onDisk(batch), 1);
        return;
      }
      await this.#change(patienceMs);
    }
    if (!this.#closed) this.#add(() => batch, weightOf(batch));
    this.#wake();
  }

  end(): void {
    this.#ended = true;
    this.#wake();
  }

  /** The reader gets this error in place of the remaining batches. */
  fail(error: unknown): void {
    this.#failure ??= { error };
    this.close();
  }

  /** The reader wants no more. */
  close(): void {
    this.#closed = true;
    this.#waiting.length = 0;
    this.#overflow.close();
    this.#wake();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<RowBatch> {
    this.#overflowsAt = Infinity;
    for (;;) {
      if (this.#failure) throw this.#failure.error;
      const next = this.#waiting.shift();
      if (next) {
        this.#weight -= next.weight;
        this.#wake();
        yield next.take();
      } else if (this.#ended || this.#closed) return;
      else await this.#change(Infinity);
    }
  }

  #add(take: () => RowBatch, weight: number): void {
    this.#waiting.push({ take, weight });
    this.#weight += weight;
  }

  #onDisk(batch: RowBatch): () => RowBatch {
    const bytes = this.#overflow.put(batch.bytes);
    if (!(batch instanceof PackedBatch)) return () => new RowBatch(bytes());
    const { buffer, byteOffset, byteLength } = batch.rowEnds;
    const rowEnds = this.#overflow.put(new Uint8Array(buffer, byteOffset, byteLength));
    return () => new PackedBatch(bytes(), new Uint32Array(rowEnds().buffer));
  }

  async #change(timeoutMs: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#sleepers.push(resolve);
      if (timeoutMs < Infinity) timer = setTimeout(resolve, timeoutMs);
    });
    clearTimeout(timer);
  }

  #wake(): void {
    for (const resolve of this.#sleepers.splice(0)) resolve();
  }
}

/** A huge row counts for more than its size. Few then wait, and they are spent before V8 takes them for long-lived. */
function weightOf({ bytes, rowCount }: RowBatch): number {
  const size = Math.max(1, Math.round(bytes.length / BATCH_BYTES));
  return rowCount === 1 ? size ** 2 : size;
}
