import { folderOf } from '../../config/build/shared-files.ts';
import type { FileSource } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import type { Position } from '../../state/records.ts';
import type { StoredFile } from '../../stores/store.ts';
import { commandText } from '../command-text.ts';
import { nowOf, type Job } from '../job.ts';
import { readCheckpoint } from '../positions.ts';
import { KEPT_ASIDE_MS, keepAside } from './aside.ts';
import type { Contents } from './contents.ts';
import { Ledger } from './ledger.ts';
import { isUnchanged, matcherOf, sidecarsOf } from './listing.ts';
import { recognize, type Standing } from './recognition.ts';
import { isFresh, mayYetBeFilled } from './writers.ts';

/**
 * Removes the files that every destination has committed, in every dataset of the scenario that reads them. Gives a
 * message for each file that it dares not remove.
 */
export async function removeDelivered(
  job: Job,
  contents: Contents,
  source: FileSource,
  files: StoredFile[],
): Promise<string[]> {
  const readers = files.length > 0 ? await readersOf(job, source, files) : [];
  const standings = new Map<StoredFile, Standing[]>();
  for (const file of files) {
    const found: Standing[] = [];
    for (const { dataset, ledger, position } of readers)
      found.push(
        position.loaded ? await recognize(file, { dataset, ledger, contents }).catch(() => 'new') : 'new',
      );
    standings.set(file, found);
  }
  const needed = new Set(
    files.filter((file) => standings.get(file)!.some((each) => each === 'new' || each === 'forgotten')),
  );
  const stillDescribing = sidecarsOf([...needed]);
  const delivered = files.filter(
    (file) => !needed.has(file) && !stillDescribing.has(file.name) && !mayYetBeFilled(job, file),
  );
  const open = new Set(await contents.store.openForWriting?.(delivered.map(({ name }) => name)));

  const faults: string[] = [];
  for (const file of delivered.filter(({ name }) => !open.has(name))) {
    job.run.signal.throwIfAborted();
    if (standings.get(file)!.every((standing) => standing === 'unproven'))
      faults.push(unprovenText(job, file));
    else if (await remove(job, contents, source, file))
      for (const { ledger } of readers) ledger.retire(file.name);
  }
  for (const { ledger, position } of readers) if (position.loaded) await ledger.save(job.run.lease);
  return faults;
}

/** `validate` refuses most patterns that overlap. The rest show once a file matches both. */
export function refuseRivals({ host, scenario }: Job, source: FileSource, files: StoredFile[]): void {
  const folder = folderOf(source.location);
  for (const other of host.config.scenarios) {
    for (const { name, source: rival } of other.datasets) {
      if (rival.kind !== 'files' || rival.api || folderOf(rival.location) !== folder) continue;
      if (other.name === scenario.name && rival.name === source.name) continue;
      const matches = matcherOf(rival.pattern);
      const file = files.find((each) => matches(each.name));
      if (!file) continue;
      throw terminal(
        `${file.name} is also a file of ${name} in scenario ${other.name} (${rival.pattern}), and action=move would remove ` +
          `it before both have it. Narrow the pattern in ${source.location.prefix}.url.`,
      );
    }
  }
}

async function readersOf({ host, scenario }: Job, source: FileSource, files: StoredFile[]) {
  const readers = [];
  for (const dataset of scenario.datasets) {
    if (dataset.source.kind !== 'files' || dataset.source.name !== source.name) continue;
    for (const { name } of dataset.destinations) {
      const position: Position = (await readCheckpoint(host, scenario, dataset.name, name))?.value ?? {
        loaded: false,
      };
      readers.push({
        dataset,
        position,
        ledger: await Ledger.open({ host, scenario, dataset }, name, position, files),
      });
    }
  }
  return readers;
}

/** Gives false if the file stays. */
async function remove(job: Job, contents: Contents, source: FileSource, file: StoredFile): Promise<boolean> {
  const { store } = contents;
  if (!(await isUnchanged(store, file))) return false;
  // Another file may have taken its place since it was read. A copy of the listing's entry has no digest yet.
  const isCertain = await contents.showsEveryChange(file);
  if (!isCertain && (await contents.digestOf(file)) !== (await contents.digestOf({ ...file }))) return false;
  if (store.hide && isFresh(job, source, file)) {
    if (await keepAside(job, contents, file)) return true;
    // Then it waits under its own name.
    if (nowOf(job.host) - file.modifiedAt < KEPT_ASIDE_MS) return false;
  }
  await store.remove(file.name);
  return true;
}

function unprovenText({ scenario, dataset }: Job, { name }: StoredFile): string {
  const seen = commandText('state', 'set', scenario.name, dataset.name, 'seen');
  return (
    `${name} has the name, time and size of a file that was loaded before, whose digest was not kept. It is neither ` +
    `loaded nor removed. If it is another file, rename it. If it is the same, remove it or use ${seen}.`
  );
}
