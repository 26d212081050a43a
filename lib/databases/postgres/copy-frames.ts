import { BATCH_BYTES, RowBatch } from '../../data/batch.ts';

const COPY_DATA = 0x64;
export const HEADER_BYTES = 5;
/** A frame's length counts itself, but not the type byte before it. */
const LENGTH_BYTES = 4;
const LEAST_SPACE = 8 * 1024;
const MOST_GROWTH = 7;

export function copyDataHeader(bodyBytes: number): Buffer {
  return header(COPY_DATA, bodyBytes + LENGTH_BYTES);
}

/** A whole message of the protocol. */
export function frame(type: string, body: Buffer): Buffer {
  return Buffer.concat([header(type.charCodeAt(0), body.length + LENGTH_BYTES), body]);
}

/**
 * Takes the rows of a COPY out of a server's bytes, before a driver would make a message of each. The server
 * sends one row a frame, in the layout of a `RowBatch`, so a batch is the frames with their headers removed.
 * The socket reads straight into the batch's memory, and the rows close up over the headers there.
 */
export class CopyFrames {
  readonly #onBatch: (batch: RowBatch) => void;
  readonly #splitHeader = Buffer.alloc(HEADER_BYTES);
  #splitHeaderBytes = 0;
  /** What is still to come of the current frame. */
  #remaining = 0;
  #inRow = false;
  /** Begins with the rows that have not been handed over. */
  #memory = Buffer.alloc(0);
  #size = 0;
  #lastBatchBytes = 0;
  #rowEnds: number[] = [];

  constructor(onBatch: (batch: RowBatch) => void) {
    this.#onBatch = onBatch;
  }

  /** Where the next bytes are to be put. It stays valid until `filled`. */
  space(): Buffer {
    if (this.#memory.length - this.#size < LEAST_SPACE) {
      // A frame's length is only a claim, so memory grows no faster than its bytes come.
      const believed = Math.max(this.#size, this.#lastBatchBytes) * MOST_GROWTH;
      const restOfRow = this.#inRow ? Math.min(this.#remaining, believed) : 0;
      const larger = Buffer.allocUnsafeSlow(this.#size + Math.max(restOfRow, BATCH_BYTES) + 2 * LEAST_SPACE);
      this.#memory.copy(larger, 0, 0, this.#size);
      this.#memory = larger;
    }
    return this.#memory.subarray(this.#size);
  }

  /** Takes the first `count` bytes of `space`. Gives the bytes of all messages that are not rows. */
  filled(count: number): Buffer[] {
    const others: Buffer[] = [];
    const memory = this.#memory;
    const end = this.#size + count;
    for (let at = this.#size; at < end;) {
      if (this.#remaining === 0) {
        if (this.#splitHeaderBytes === 0 && end - at >= HEADER_BYTES) {
          this.#startFrame(memory, at, others);
          at += HEADER_BYTES;
        } else {
          this.#splitHeader[this.#splitHeaderBytes++] = memory[at++]!;
          if (this.#splitHeaderBytes < HEADER_BYTES) continue;
          this.#splitHeaderBytes = 0;
          this.#startFrame(this.#splitHeader, 0, others);
        }
      }
      const taken = Math.min(this.#remaining, end - at);
      this.#remaining -= taken;
      if (this.#inRow) {
        memory.copyWithin(this.#size, at, at + taken);
        this.#size += taken;
        if (this.#remaining === 0) this.#rowEnds.push(this.#size);
      } else {
        others.push(Buffer.from(memory.subarray(at, at + taken)));
      }
      at += taken;
    }
    if (this.#size >= BATCH_BYTES) this.flush();
    return others;
  }

  /** As `filled`, for bytes that lie elsewhere. */
  push(chunk: Uint8Array): Buffer[] {
    const others: Buffer[][] = [];
    for (let at = 0; at < chunk.length;) {
      const space = this.space();
      const piece = chunk.subarray(at, (at += space.length));
      space.set(piece);
      others.push(this.filled(piece.length));
    }
    return others.flat();
  }

  /** Hands over the whole rows that have come so far. */
  flush(): void {
    const end = this.#rowEnds.at(-1);
    if (end === undefined) return;
    const batch = new RowBatch(this.#memory.subarray(0, end), new Uint32Array(this.#rowEnds));
    this.#memory = this.#memory.subarray(end);
    this.#size -= end;
    this.#lastBatchBytes = end;
    this.#rowEnds = [];
    this.#onBatch(batch);
  }

  #startFrame(bytes: Buffer, at: number, others: Buffer[]): void {
    const length = bytes.readUInt32BE(at + 1);
    this.#remaining = Math.max(length - LENGTH_BYTES, 0);
    this.#inRow = bytes[at] === COPY_DATA;
    if (!this.#inRow) others.push(header(bytes[at]!, length));
  }
}

function header(type: number, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(HEADER_BYTES);
  bytes[0] = type;
  bytes.writeUInt32BE(length, 1);
  return bytes;
}
