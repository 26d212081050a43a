import type { Dataset, FileSource, Scenario } from '../../config/model.ts';
import { applyEdit } from '../../state/position-edit.ts';
import { keys } from '../../state/records.ts';
import type { Lease } from '../../state/store.ts';
import { Connections } from '../connections.ts';
import type { Host } from '../host.ts';
import { readCheckpoint } from '../positions.ts';
import { storeMemory } from '../store-memory.ts';
import { entryOf, Ledger } from './ledger.ts';
import { listFiles, markOf } from './listing.ts';

export interface Marking {
  scenario: Scenario;
  dataset: Dataset;
  source: FileSource;
  destinations: string[];
}

/** Records the files now in the source as loaded. If it is interrupted, doing it again completes it. */
export async function markSeen(host: Host, lease: Lease, marking: Marking): Promise<void> {
  const { scenario, dataset, source } = marking;
  const connections = new Connections(host.connectors, {
    memory: storeMemory(host.state, scenario.name, lease),
  });
  const { files } = await connections.withStore(source.location, (store) => listFiles(store, source));
  for (const destination of marking.destinations) {
    const stored = await readCheckpoint(host, scenario, dataset.name, destination);
    const ledger = await Ledger.open(
      { host, scenario, dataset },
      destination,
      stored?.value ?? { loaded: false },
      files,
    );
    if (!stored?.value.loaded) await ledger.clear(lease);
    for (const file of files) {
      const known = ledger.entryFor(file.name);
      if (known?.digest === undefined || known.mark !== markOf(file) || known.changedAt !== file.changedAt)
        ledger.add(entryOf(file));
    }
    await ledger.save(lease);
    // The user vouches for the table as it is, whatever its receipt says. A load that awaits its outcome is left to do so.
    if (stored?.pending && stored.value.loaded) continue;
    const edited = applyEdit(stored, { dataset: dataset.name, loaded: true });
    const {
      lastFile: _file,
      lastFiles: _files,
      tableHadRows: _rows,
      ...kept
    } = stored?.value.loaded ? stored.value : edited.value;
    const checkpoint = { ...edited, value: kept, revision: edited.revision + 1 };
    await lease.advance(keys.position(dataset.name, destination), checkpoint);
  }
  await host.sheet?.write(scenario, lease);
}
