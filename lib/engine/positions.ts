import { movesFiles } from '../config/datasets.ts';
import type { Dataset, Scenario } from '../config/model.ts';
import { applyEdit, type PositionEdit } from '../state/position-edit.ts';
import { keys, type Checkpoint, type Position } from '../state/records.ts';
import type { Lease } from '../state/store.ts';
import type { Host } from './host.ts';
import { isReadable } from './rejects/file.ts';

export function readCheckpoint(
  { state }: Host,
  scenario: Scenario,
  dataset: string,
  destination: string,
): Promise<Checkpoint<Position> | undefined> {
  return state.read(scenario.name, keys.position(dataset, destination));
}

export function editFor(
  edits: PositionEdit[],
  dataset: Dataset,
  destination: string,
): PositionEdit | undefined {
  return edits.findLast(
    (edit) => edit.dataset === dataset.name && (edit.destination ?? destination) === destination,
  );
}

/** Applies what users changed in the sheet, and then `more`. Gives all that were applied. */
export async function applyEdits(
  host: Host,
  scenario: Scenario,
  lease: Lease,
  more: PositionEdit[] = [],
): Promise<PositionEdit[]> {
  const edits = [...((await host.sheet?.edits(scenario)) ?? []), ...more];
  if (edits.length === 0) return edits;
  for (const dataset of scenario.datasets) {
    for (const { name } of dataset.destinations) {
      const edit = editFor(edits, dataset, name);
      if (!edit) continue;
      const before = await readCheckpoint(host, scenario, dataset.name, name);
      const edited = applyEdit(before, edit);
      // A file that was moved does not come again after a reset, so its waiting rows are the only copy.
      const wouldLoseRows = !edit.loaded && movesFiles(dataset);
      if (wouldLoseRows && (await isReadable(host.state, scenario.name, before?.rejects)))
        edited.rejects = before?.rejects;
      await lease.advance(keys.position(dataset.name, name), { ...edited, revision: edited.revision + 1 });
    }
  }
  await host.sheet?.write(scenario, lease, edits);
  return edits;
}
