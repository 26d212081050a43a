import { createHash, randomUUID } from 'node:crypto';
import type { FileDestination } from '../../config/model.ts';
import type { Checkpoint, Position } from '../../state/records.ts';
import { datedFolder } from '../destinations/dated-folder.ts';
import { isWrittenBy, loadPrefix } from '../destinations/file-names.ts';
import { nowOf, type Setting } from '../job.ts';
import { isReconciled, PositionMismatch } from './mismatch.ts';

const LOAD_NAME = /^(.*_)(\d{13})_([0-9a-f]{8})_/;
const DAY_MS = 86_400_000;

/** By the start of their names: the loads that a folder has, but only the newest under each id. */
type Loads = Map<string, Map<string, number>>;

/** The datasets of a run share each listing. */
const listings = new WeakMap<object, Map<string, Promise<Loads>>>();

/** A load's id, whose start, which its files' names show, says whose they are. */
export function fileLoadId(
  setting: Setting,
  destination: FileDestination,
  checkpoint: Checkpoint<Position>,
): string {
  return writerOf(setting, destination, checkpoint) + randomUUID().slice(8);
}

/** Set if the folder has files of this dataset that the state does not know. A folder that cannot be listed passes. */
export async function folderMismatch(
  setting: Setting,
  destination: FileDestination,
  checkpoint: Checkpoint<Position>,
): Promise<PositionMismatch | undefined> {
  if (!isReconciled(setting.dataset) || destination.location.transport === 'http') return undefined;
  const { stamp } = checkpoint;
  const now = nowOf(setting.host);
  const writer = writerOf(setting, destination, checkpoint);
  const [since, until] = [stamp ?? 0, now + DAY_MS].map((time) =>
    loadPrefix(setting.dataset.name, time, writer),
  );
  // Only a bucket lists less for a prefix.
  const shared = since!.split('').findIndex((character, at) => character !== until![at]);
  const prefix = destination.location.transport === 's3' ? since!.slice(0, shared) : '';

  const days = [now, now - DAY_MS, ...(stamp === undefined ? [] : [stamp, stamp + DAY_MS])];
  for (const folder of new Set(days.map((time) => datedFolder(setting, destination, time)))) {
    const loads = (await listed(setting, destination, folder, prefix)).get(LOAD_NAME.exec(since!)![1]!) ?? [];
    const [, newest] =
      [...loads].find(([id, time]) => time > (stamp ?? 0) && isWrittenBy(writer, time, id)) ?? [];
    if (newest === undefined) continue;
    return new PositionMismatch(
      `${destination.name} has files that this agent wrote at ${new Date(newest).toISOString()}, and its state does not ` +
        'know them: it was lost or restored from a backup, so their rows would be written twice.',
    );
  }
  return undefined;
}

/** A user's edit of the position answers for the files from before it. */
function writerOf(
  { host: { config }, scenario, dataset }: Setting,
  { name }: FileDestination,
  { edited, generation }: Checkpoint<Position>,
): string {
  const parts = [config.client, config.agentId, scenario.name, dataset.name, name, edited && generation];
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 8);
}

function listed(
  { connections }: Setting,
  { name, location }: FileDestination,
  folder: string,
  prefix: string,
): Promise<Loads> {
  const known = listings.get(connections) ?? new Map<string, Promise<Loads>>();
  listings.set(connections, known);
  const key = JSON.stringify([name, folder, prefix]);
  const newest: Loads = new Map();
  const note = (file: string): false => {
    const [, start, stamp, id] = LOAD_NAME.exec(file) ?? [];
    if (id === undefined) return false;
    const loads = newest.get(start!) ?? new Map<string, number>();
    newest.set(start!, loads.set(id, Math.max(Number(stamp), loads.get(id) ?? 0)));
    return false;
  };
  if (!known.has(key)) {
    const path = [location.path, folder.slice(0, -1)].filter(Boolean).join('/');
    const listing = connections.withStore({ ...location, path }, (store) => store.list(note, prefix));
    known.set(
      key,
      listing.catch(() => {}).then(() => newest),
    );
  }
  return known.get(key)!;
}
