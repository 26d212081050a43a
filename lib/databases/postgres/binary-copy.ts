/** Binary COPY between two servers, which spares one from printing each value and the other from parsing it. */
import { PackedBatch, type Batches, type RowBatch } from '../../data/batch.ts';
import type { Packing } from '../database.ts';
import { BinaryRows, hasHeader, HEADER_BYTES } from './binary-rows.ts';
import type { Session } from './session.ts';
import { isMoney } from './types.ts';

const TRAILER_BYTES = 2;

export function binaryCopy(session: Session): Packing {
  return {
    // Arrays and user-defined types hold ids that differ between servers, and money depends on a locale.
    carries: (from, { native }) =>
      from.native?.engine === 'postgres' &&
      from.native.name === native?.name &&
      from.native.fallback === undefined &&
      native.fallback === undefined &&
      from.type.kind !== 'other' &&
      !isMoney(from),
    unpacker: (columns) => BinaryRows.for(columns),
    select: selectFields,
    async beginSnapshot() {
      await session.query('BEGIN ISOLATION LEVEL REPEATABLE READ');
    },
    async *read(query) {
      for await (const frames of session.copyOut(`COPY (\n${query}\n) TO STDOUT (FORMAT binary)`)) {
        const { bytes, rowEnds } = withoutTrailer(frames);
        if (rowEnds.length > 0) yield new PackedBatch(bytes, rowEnds);
      }
    },
  };
}

/** The trailer is optional, and would count as a row. With no rows, the header comes in its frame. */
function withoutTrailer(frames: RowBatch): RowBatch {
  const last = frames.rowCount - 1;
  const frame = frames.bytes.subarray(frames.rowStart(last));
  const isTrailer =
    frame.length === TRAILER_BYTES || (frame.length === HEADER_BYTES + TRAILER_BYTES && hasHeader(frame));
  return isTrailer ? frames.slice(0, last) : frames;
}

/** A row is its number of fields, and then each field's length and bytes. A NULL's length is -1. */
function selectFields({ bytes, rowEnds }: PackedBatch, columns: number[], selected: Buffer): PackedBatch {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const ends = new Uint32Array(rowEnds.length);
  let length = 0;
  let at = hasHeader(bytes) ? HEADER_BYTES : 0;
  for (let row = 0; row < rowEnds.length; row++) {
    const rowEnd = rowEnds[row]!;
    selected[length++] = columns.length >> 8;
    selected[length++] = columns.length;
    at += 2;
    for (let field = 0, taken = 0; taken < columns.length && at < rowEnd; field++) {
      const end = at + 4 + Math.max(view.getInt32(at), 0);
      if (field === columns[taken]) {
        while (at < end) selected[length++] = bytes[at++]!;
        taken++;
      }
      at = end;
    }
    ends[row] = length;
    at = rowEnd;
  }
  return new PackedBatch(selected.subarray(0, length), ends);
}

/** Loads the packed batches at the start, if any, and then the ordinary ones. */
export async function loadMixed(
  session: Session,
  target: string,
  batches: Batches,
  holdTypes: () => Promise<void>,
): Promise<number> {
  const iterator = batches[Symbol.asyncIterator]();
  try {
    let step = await iterator.next();
    async function* run(binary: boolean): Batches {
      for (; !step.done && step.value instanceof PackedBatch === binary; step = await iterator.next())
        yield step.value;
    }
    const isPacked = !step.done && step.value instanceof PackedBatch;
    if (isPacked) await holdTypes();
    const rowsBefore = isPacked ? await session.copyIn(target, run(true), { binary: true }) : 0;
    if (isPacked && step.done) return rowsBefore;
    return rowsBefore + (await session.copyIn(target, run(false), { rowsBefore }));
  } finally {
    await iterator.return?.();
  }
}
