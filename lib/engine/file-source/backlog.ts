import type { Dataset, FileSource } from '../../config/model.ts';
import type { StoredFile } from '../../stores/store.ts';
import { groupBy } from '../grouping.ts';
import { timesByDate } from './dated-names.ts';
import type { FileLoad } from './file-load.ts';
import type { Ledger } from './ledger.ts';
import { sidecarsOf, timeOf } from './listing.ts';
import { loadKeyOf } from './parts.ts';

export interface Backlog {
  dataset: Dataset;
  ledger: Ledger;
  /** All that the source has, oldest first. */
  files: StoredFile[];
  needed: Set<StoredFile>;
  /** The destination takes files as they are. */
  takesBytes: boolean;
}

/** A load, with the files of its set that the destination has already. */
export interface PlannedLoad extends FileLoad {
  key: string;
  set: StoredFile[];
}

/** The loads that a destination lacks, in their order. */
export function loadsOf({ dataset, ledger, files, needed, takesBytes }: Backlog): PlannedLoad[] {
  const source = dataset.source as FileSource;
  const isWholeTable = dataset.action === 'replace';
  const sidecars = sidecarsOf(files);
  const keyOf = ({ name }: StoredFile): string =>
    takesBytes || sidecars.has(name) ? name : loadKeyOf(name, source, isWholeTable);
  const arrivalOf = (file: StoredFile): number =>
    Math.min(timeOf(file), ledger.waitingSince(file.name) ?? Infinity);
  const keepsOrder = !takesBytes && dataset.action !== 'insert' && needed.size > 0;
  const fresh = keepsOrder ? [...needed].map((file) => ({ name: file.name, time: arrivalOf(file) })) : [];
  const canRedo = source.action === 'copy' && ledger.latest && ledger.entryFor(ledger.latest.name);
  const reloadable = (keepsOrder && canRedo ? files : []).flatMap((file) => {
    const time = needed.has(file) ? undefined : ledger.entryFor(file.name)?.time;
    return time === undefined ? [] : { name: file.name, time };
  });
  const byDate = timesByDate(fresh, reloadable, ledger.latest);
  const placeOf = (file: StoredFile): number => byDate.get(file.name) ?? arrivalOf(file);
  return groupBy(files, keyOf)
    .filter((set) => set.some((file) => needed.has(file)))
    .map((set) => ({
      key: keyOf(set[0]!),
      set,
      files: isWholeTable ? set : set.filter((file) => needed.has(file)),
      time: placeOf(set.at(-1)!),
      isSidecar: sidecars.has(set[0]!.name),
    }))
    .sort((a, b) => a.time - b.time || (a.set[0]!.name < b.set[0]!.name ? -1 : 1));
}
