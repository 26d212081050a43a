import type { RowBatch } from '../../data/batch.ts';
import type { ScratchFile } from '../../data/scratch-file.ts';
import type { Segment, WindowLayout } from '../../state/records.ts';
import type { Extract } from '../extract.ts';
import { groupBy } from '../grouping.ts';
import { givenOrdinal } from './bounds.ts';
import { Delivered } from './delivered.ts';
import type { PrintArchive } from './print-archive.ts';
import { merged, PrintList, where, type Print } from './prints.ts';
import { layoutOf, loadHash, rowHasher } from './row-hasher.ts';
import { secondsOf } from './source-clock.ts';

export interface PrintOptions {
  archive: PrintArchive;
  scratch: ScratchFile;
}

/** Prints of one layout. */
export interface PrintGroup {
  layout: WindowLayout;
  list: PrintList;
  /** Unset if no row of this read can be told by them. */
  delivered?: Delivered;
  /** Those of `list` that this read does not look for. */
  dormant: Iterable<Print>;
  /** False if a column is gone or has changed, so that rows are told by key and watermark alone. */
  isExact: boolean;
}

type RowTest = (row: number, ordinal: number) => boolean;

/** The layout of the prints that this read makes. */
export function currentLayout({ shape: { columns }, keys, rules }: Extract): WindowLayout {
  const volatile = rules.volatile.map((at) => columns.at(at));
  const steady = columns.filter((column) => !volatile.includes(column) || keys.includes(column.name));
  return layoutOf(steady, keys);
}

/** The delivered rows that a read may meet again. The window's other segments stay closed. */
export class Remembered {
  readonly groups: PrintGroup[];
  readonly closed: Segment[];

  private constructor(groups: PrintGroup[], closed: Segment[]) {
    this.groups = groups;
    this.closed = closed;
  }

  static async open(extract: Extract, { archive, scratch }: PrintOptions): Promise<Remembered> {
    const { window } = extract.position;
    const { columns } = extract.shape;
    const given = givenOrdinal(extract);
    const staysClosed = (segment: Segment): boolean =>
      extract.skipped?.includes(segment) === true || (segment.top !== undefined && segment.top < given);
    const segments = window?.segments ?? [];
    const wanted = [...(window ? [window] : []), ...segments.filter((segment) => !staysClosed(segment))];

    const groups: PrintGroup[] = [];
    const filled = wanted.filter(({ fingerprints }) => fingerprints.count > 0);
    for (const alike of groupBy(filled, (each) => JSON.stringify([each.columns, each.keys]))) {
      const layout = { columns: alike[0]!.columns, keys: alike[0]!.keys };
      const lists: PrintList[] = [];
      for (const { fingerprints } of alike)
        lists.push(
          await archive.load(fingerprints, new PrintList(scratch, alike.length > 1 ? 0 : undefined)),
        );
      const list = lists.length > 1 ? new PrintList(scratch).append(merged(lists)) : lists[0]!;
      const hash = await loadHash();
      const hasher = rowHasher(hash, columns, layout);
      const { keys, shape, rules } = extract;
      const isKeyed =
        layout.keys.length > 0 && (rules.overwrites !== undefined || keys.join() === shape.primaryKey.join());
      const counts = window?.tokens && countsNow(extract, list, isKeyed);
      const delivered = hasher
        ? new Delivered(counts ? new PrintList(scratch).append(where(list, counts)) : list, hasher)
        : rules.by === 'tokens' || rules.overwrites === 'all'
          ? undefined
          : Delivered.byWatermark(list, { hash, columns, layout, scratch });
      const dormant = counts ? where(list, (print) => !counts(print)) : [];
      groups.push({ layout, list, delivered, dormant, isExact: hasher !== undefined });
    }
    return new Remembered(groups, segments.filter(staysClosed));
  }

  /** Gives a test of the batch's rows, which crosses off each row that it finds. */
  finder(batch: RowBatch): RowTest {
    return anyOf(this.groups.flatMap(({ delivered }) => delivered?.finder(batch) ?? []));
  }

  rivalFinder(batch: RowBatch): ReturnType<Delivered['rivalFinder']> {
    const keyed = this.groups.filter(({ isExact, layout }) => isExact && layout.keys.length > 0);
    const finders = keyed.map(({ delivered }) => delivered!.rivalFinder(batch));
    return (row, ordinal) => finders.map((find) => find(row, ordinal)).find(Boolean);
  }
}

/**
 * In a window of tokens nothing tells that a row has changed and changed back. So the prints of reads before
 * the last count only when the read goes back to them, and not for a key that has had another version since.
 */
function countsNow(
  { position, horizon, rules }: Extract,
  list: PrintList,
  isKeyed: boolean,
): (print: Print) => boolean {
  let lastRead = -Infinity;
  for (const { ordinal } of list) lastRead = Math.max(lastRead, ordinal);
  const { utc } = position.extractedAt ?? {};
  if (utc !== undefined) lastRead = secondsOf({ utc });
  const goesBack = horizon?.goesBack === true && (isKeyed || !rules.overwrites);
  return (print) => print.ordinal >= lastRead || (goesBack && !(isKeyed && hasLater(list, print)));
}

function hasLater(list: PrintList, print: Print): boolean {
  let index = list.seek({ ...print, row: -1 }, () => false);
  for (; index < list.count && list.at(index).key === print.key; index++)
    if (list.at(index).ordinal > print.ordinal) return true;
  return false;
}

function anyOf(tests: RowTest[]): RowTest {
  return tests.length === 1 ? tests[0]! : (row, ordinal) => tests.some((test) => test(row, ordinal));
}
