import { BACKSLASH, PackedBatch, TAB } from './batch.ts';
import { ESCAPE_LETTER } from './escapes.ts';

/** How delimited text holds canonical values. Only free text can need more than its own characters. */
export interface RowLayout {
  readonly delimiter: number;
  // Each of the three strings has at most two ASCII characters.
  readonly lineEnd: string;
  readonly nullText: string;
  readonly backslash: string;
  /**
   * Writes UTF-8 text as one cell at `at`, and gives the offset after it. It may read four bytes before `from`,
   * and needs room for twice the text and `TEXT_SLACK` more.
   */
  putText(view: DataView, from: number, to: number, out: DataView, at: number): number;
}

export const TEXT_SLACK = 4;

/** Rows that are already the lines of a file, in its format's `RowLayout`. */
export class FileLines extends PackedBatch {
  override slice(from: number, to?: number): FileLines {
    const { bytes, rowEnds } = super.slice(from, to);
    return new FileLines(bytes, rowEnds);
  }
}

/** Copies text up to about the first byte that `special` marks, four bytes at a time. Gives how many it copied. */
export function copyPlain(
  special: Uint8Array,
  view: DataView,
  from: number,
  to: number,
  out: DataView,
  at: number,
): number {
  const size = to - from;
  for (let done = 0; done < size; done += 4) {
    // The last few are read from the end, and filled up with 0xff, which UTF-8 never has.
    const bits = (size - done) << 3;
    const word =
      size - done >= 4
        ? view.getInt32(from + done, true)
        : (view.getInt32(to - 4, true) >>> (32 - bits)) | (-1 << bits);
    if (
      special[word & 255]! |
      special[(word >> 8) & 255]! |
      special[(word >> 16) & 255]! |
      special[word >>> 24]!
    )
      return done;
    out.setInt32(at + done, word, true);
  }
  return size;
}

/** The layout of text `COPY`, which a `RowBatch` holds. */
export const BATCH_LAYOUT: RowLayout = {
  delimiter: TAB,
  lineEnd: '\n',
  nullText: '\\N',
  backslash: '\\\\',
  putText(view, from, to, out, start) {
    let at = start;
    for (let index = from; ;) {
      const plain = copyPlain(ESCAPE_LETTER, view, index, to, out, at);
      index += plain;
      at += plain;
      if (index === to) return at;
      for (const end = Math.min(index + 4, to); index < end; index++) {
        const byte = view.getUint8(index);
        if (ESCAPE_LETTER[byte] !== 0) out.setUint8(at++, BACKSLASH);
        out.setUint8(at++, ESCAPE_LETTER[byte] || byte);
      }
    }
  },
};
