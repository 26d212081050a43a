/** Binary COPY between two servers, which spares one from printing each value and the other from parsing it. */
import { PackedBatch, type Batches, type RowBatch } from '../../data/batch.ts';
import type { Shape } from '../../data/columns.ts';
import type { Packing } from '../database.ts';
import { columnsChanged } from '../results.ts';
import { BinaryRows, hasHeader, HEADER_BYTES } from './binary-rows.ts';
import { copyQuery, inTransaction } from './locking.ts';
import { canProbe } from './probing.ts';
import type { Session } from './session.ts';
import { isMoney } from './types.ts';

const TRAILER_BYTES = 2;

export function binaryCopy(
  session: Session,
  describe: (query: string) => Promise<Shape>,
  functionsRead = false,
): Packing {
  return {
    // Arrays and user-defined types hold ids that differ between servers, and money depends on a locale.
    carries: (from, { native }) =>
      from.native?.engine === 'postgres' &&
      from.native.name === native?.name &&
      from.native.fallback === undefined &&
      native.fallback === undefined &&
      from.type.kind !== 'other' &&
      !isMoney(from),
    unpacker: (columns, layout) => BinaryRows.for(columns, layout),
    select: selectFields,
    canProbe: (query, table) => canProbe(session, query, table),
    inTransaction: (reads, steady) => inTransaction(session, reads, steady),
    async *read(query, columns) {
      // A value would pass for one of another type of its size. In a transaction, describing also locks the tables.
      const now = (await describe(query)).columns;
      if (
        now.length !== columns.length ||
        now.some(({ native }, at) => native?.name !== columns[at]!.native?.name)
      )
        throw columnsChanged();
      for await (const frames of copyQuery(session, query, { binary: true, functionsRead })) {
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

function selectFields({ bytes, rowEnds }: PackedBatch, columns: number[], selected: Buffer): PackedBatch {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const ends = new Uint32Array(rowEnds.length);
  let length = 0;
  for (let row = 0, at = hasHeader(bytes) ? HEADER_BYTES : 0; row < rowEnds.length; at = rowEnds[row++]!)
    ends[row] = length = selectOfRow(view, at, rowEnds[row]!, columns, selected, length);
  return new PackedBatch(selected.subarray(0, length), ends);
}

/** A row is its number of fields, and then each field's length and bytes. A NULL's length is -1. */
function selectOfRow(
  view: DataView,
  from: number,
  to: number,
  columns: number[],
  out: Buffer,
  start: number,
): number {
  let length = start;
  out[length++] = columns.length >> 8;
  out[length++] = columns.length;
  for (let field = 0, taken = 0, at = from + 2; taken < columns.length && at < to; field++) {
    const end = at + 4 + Math.max(view.getInt32(at), 0);
    if (field === columns[taken]) {
      while (at < end) out[length++] = view.getUint8(at++);
      taken++;
    }
    at = end;
  }
  return length;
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
