import type { Dataset, FileSource } from '../../config/model.ts';
import type { LoadedFile, RunOptions } from '../../state/records.ts';
import type { StoredFile } from '../../stores/store.ts';
import type { Contents } from './contents.ts';
import { entryOf, type Ledger } from './ledger.ts';
import { markOf, readMark } from './listing.ts';

/**
 * `had`: it was loaded, and has stayed in the source. `repeat`: it was loaded, and has come again. `unproven`: it has the
 * name, time and size of a file whose digest was not kept. `forgotten`: it is as old as files that the history has dropped.
 */
export type Standing = 'new' | 'had' | 'repeat' | 'unproven' | 'forgotten';

export interface Recognition {
  dataset: Dataset;
  ledger: Ledger;
  contents: Contents;
  options?: RunOptions;
}

/**
 * Whether a destination has had this file. Its content decides, but is read only if the file may have changed, or if one
 * of its name and size was loaded before. The ledger learns the answer, so that the next run need not read.
 */
export async function recognize(file: StoredFile, recognition: Recognition): Promise<Standing> {
  const { dataset, ledger, contents, options = {} } = recognition;
  const { action, allowDuplicates } = dataset.source as FileSource;
  const entry = ledger.entryFor(file.name);
  const hasSameMark = entry?.mark === markOf(file);
  if (loadsAllAgain(dataset.source as FileSource, options))
    return hasSameMark && options.runId !== undefined && entry.runId === options.runId ? 'had' : 'new';

  if (entry && entry.digest === undefined) {
    const standing = withoutDigest(file, entry, action);
    if (standing) return standing;
  } else if (entry && readMark(entry.mark).size === file.size && (hasSameMark || !allowDuplicates)) {
    const looksUnchanged = hasSameMark && entry.changedAt === file.changedAt;
    if (looksUnchanged && (action === 'copy' || (await contents.showsEveryChange(file)))) return 'had';
    if ((await contents.digestOf(file)) === entry.digest) {
      if (!looksUnchanged) ledger.add({ ...entry, ...entryOf(file) });
      return 'had';
    }
  }
  // A table that is not only added to follows a file that stays, also back to an earlier content.
  if (allowDuplicates || (entry && action === 'copy' && dataset.action !== 'insert')) return 'new';
  return fromHistory(file, recognition);
}

export function loadsAllAgain({ action, allowDuplicates }: FileSource, { full }: RunOptions): boolean {
  return full === true || (allowDuplicates && action === 'copy');
}

function withoutDigest(
  file: StoredFile,
  entry: LoadedFile,
  action: FileSource['action'],
): Standing | undefined {
  const { size, version } = readMark(entry.mark);
  if (version !== undefined) return version === file.version && size === file.size ? 'had' : undefined;
  if (entry.mark !== markOf(file)) return undefined;
  if (action === 'copy') return 'had';
  const isProven =
    entry.changedAt === undefined ? entry.runId === undefined : entry.changedAt === file.changedAt;
  return isProven ? 'had' : 'unproven';
}

async function fromHistory(file: StoredFile, { dataset, ledger, contents }: Recognition): Promise<Standing> {
  // The same snapshot, or the same keys to delete, mean something new on a later day.
  const countsAgain = dataset.action === 'replace' || dataset.action === 'delete';
  const mayBeSentAgain = !countsAgain && !ledger.entryFor(file.name);
  const namesakes = (await ledger.history.namesakes(entryOf(file))).filter(
    ({ hasSameMark, isLatest }) => hasSameMark || (isLatest && mayBeSentAgain),
  );
  for (const { hasDigest } of namesakes) {
    if (!hasDigest?.(await contents.digestOf(file))) continue;
    ledger.add({ ...entryOf(file), digest: await contents.digestOf(file), isRepeat: true });
    return 'repeat';
  }
  if (namesakes.some(({ hasSameMark, hasDigest }) => hasSameMark && !hasDigest))
    return file.version === undefined && (dataset.source as FileSource).action === 'move'
      ? 'unproven'
      : 'had';
  return ledger.history.mayHaveForgotten(file.modifiedAt) ? 'forgotten' : 'new';
}
