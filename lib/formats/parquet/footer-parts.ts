import {
  deserializeTCompactProtocol,
  readVarInt,
  readZigZag,
  readZigZagBigInt,
} from 'hyparquet/src/thrift.js';

/**
 * A footer's Thrift bytes, cut around its row groups. The libraries hold all groups at once, as objects that take
 * many times this room, so they are shown one group at a time.
 */
export interface FooterParts {
  before: Uint8Array;
  groups: Uint8Array[];
  after: Uint8Array;
}

interface Cursor {
  view: DataView;
  offset: number;
}

export const MAGIC = 'PAR1';
/** The footer's length and the magic word. */
export const TAIL_BYTES = 8;
/** As `after`, it ends a footer that has only the schema and groups. */
export const NOTHING_AFTER = Uint8Array.of(0);

const ROW_GROUPS_FIELD = 4;
const THRIFT = { i32: 5, i64: 6, binary: 8, list: 9, struct: 12 };
/** In place of a list's size, it says that the size follows. */
const LONG_LIST = 15;

export function splitFooter(footer: Uint8Array): FooterParts {
  const cursor = { view: new DataView(footer.buffer, footer.byteOffset, footer.length), offset: 0 };
  for (let field = 0; ;) {
    const header = cursor.view.getUint8(cursor.offset++);
    const type = header & 15;
    field = header >> 4 ? field + (header >> 4) : readZigZag(cursor);
    const start = cursor.offset;
    if (type === THRIFT.list) {
      const groups = readStructs(footer, cursor);
      if (field === ROW_GROUPS_FIELD)
        return { before: footer.subarray(0, start), groups, after: footer.subarray(cursor.offset) };
    } else if (type === THRIFT.binary) {
      const length = readVarInt(cursor) >>> 0;
      cursor.offset += length;
    } else if (type === THRIFT.i32 || type === THRIFT.i64) readZigZagBigInt(cursor);
    else throw new Error('its footer has no row groups');
  }
}

function readStructs(footer: Uint8Array, cursor: Cursor): Uint8Array[] {
  const shortSize = cursor.view.getUint8(cursor.offset++) >> 4;
  const structs: Uint8Array[] = [];
  for (let left = shortSize === LONG_LIST ? readVarInt(cursor) >>> 0 : shortSize; left > 0; left--) {
    const start = cursor.offset;
    deserializeTCompactProtocol(cursor);
    structs.push(footer.subarray(start, cursor.offset));
  }
  return structs;
}

/** The end of a file: the footer and its tail. */
export function joinFooter({ before, groups, after }: FooterParts): Buffer {
  const footer = [before, listHeader(groups.length), ...groups, after];
  const tail = Buffer.alloc(TAIL_BYTES);
  tail.writeUInt32LE(footer.reduce((sum, { length }) => sum + length, 0));
  tail.write(MAGIC, 4);
  return Buffer.concat([...footer, tail]);
}

function listHeader(size: number): Uint8Array {
  if (size < LONG_LIST) return Uint8Array.of((size << 4) | THRIFT.struct);
  const bytes = [(LONG_LIST << 4) | THRIFT.struct];
  for (let rest = size; rest > 0; rest >>= 7) bytes.push(rest > 0x7f ? (rest & 0x7f) | 0x80 : rest);
  return Uint8Array.from(bytes);
}
