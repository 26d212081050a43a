/** Earlier releases kept a record for each file that was ever loaded, with no digest. */
import type { LoadedFile, Position } from '../../state/records.ts';
import type { Lease, StoredRecord } from '../../state/store.ts';
import type { StoredFile } from '../../stores/store.ts';
import { markOf, readMark, timeOf } from './listing.ts';

const REMOVED_AT_ONCE = 50;

/** A file that a disk has not seen change since before the last load is the one that was loaded, and gets its `changedAt`. */
export function inOrderOfTime(
  records: LoadedFile[],
  files: StoredFile[],
  { extractedAt }: Position,
): LoadedFile[] {
  const lastLoad = Date.parse(`${extractedAt?.local.replace(' ', 'T')}Z`);
  const byName = new Map(files.map((file) => [file.name, file]));
  const entries = records.map((record) => {
    const file = byName.get(record.name);
    const isHere = file !== undefined && markOf(file) === record.mark;
    const changedAt = isHere && (file.changedAt ?? Infinity) < lastLoad ? file.changedAt : undefined;
    const time = timeOf({ name: record.name, ...readMark(record.mark) });
    return { entry: { ...record, changedAt, time: time > lastLoad ? lastLoad : time }, isHere };
  });
  // Of several with one name, the last counts as the one in the source.
  entries.sort((a, b) => Number(a.isHere) - Number(b.isHere) || a.entry.time - b.entry.time);
  return entries.map(({ entry }) => entry);
}

/** Gives false if some are left. */
export async function removeOldRecords(
  lease: Lease,
  records: StoredRecord<unknown>[],
  hasTime: () => boolean,
): Promise<boolean> {
  for (let at = 0; at < records.length; at += REMOVED_AT_ONCE) {
    if (!hasTime()) return false;
    await Promise.all(records.slice(at, at + REMOVED_AT_ONCE).map(({ key }) => lease.remove(key)));
  }
  return true;
}
