import type { FileSource } from '../../config/model.ts';
import type { Store, StoredFile } from '../../stores/store.ts';
import type { Job } from '../job.ts';
import { readCheckpoint } from '../positions.ts';
import { Ledger } from './ledger.ts';
import { isUnchanged, mayYetBeFilled, sidecarsOf } from './listing.ts';

/** Removes the files that every destination has committed, in every dataset of the scenario that reads them. */
export async function removeDelivered(
  job: Job,
  store: Store,
  source: FileSource,
  files: StoredFile[],
): Promise<void> {
  const { host, scenario, run } = job;
  const ledgers: Ledger[] = [];
  const needed = new Set<StoredFile>();
  for (const dataset of scenario.datasets) {
    if (dataset.source.kind !== 'files' || dataset.source.name !== source.name) continue;
    for (const { name } of dataset.destinations) {
      const ledger = new Ledger(host, scenario, dataset, name);
      const position = (await readCheckpoint(host, scenario, dataset.name, name))?.value ?? { loaded: false };
      for (const file of await ledger.missing(files, position)) needed.add(file);
      ledgers.push(ledger);
    }
  }

  const stillDescribing = sidecarsOf([...needed]);
  for (const file of files.filter((each) => !needed.has(each) && !stillDescribing.has(each.name))) {
    run.signal.throwIfAborted();
    if (mayYetBeFilled(job, file) || !(await isUnchanged(store, file))) continue;
    await store.remove(file.name);
    if (source.allowDuplicates) for (const ledger of ledgers) await ledger.forget(run.lease, file);
  }
}
