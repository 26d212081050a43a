import { randomUUID } from 'node:crypto';
import type { Destination, FileDestination } from '../../config/model.ts';
import { transient } from '../../data/errors.ts';
import type { Bytes } from '../../formats/format.ts';
import type { Checkpoint, Position } from '../../state/records.ts';
import { NameTaken, type Store } from '../../stores/store.ts';
import { datedFolder } from '../destinations/dated-folder.ts';
import { nowOf, type Job } from '../job.ts';
import type { Tracked } from '../tracked.ts';

export interface Copy {
  name: string;
  bytes: Bytes;
  checkpoint: Tracked<Position>;
  destination: Destination;
  /** Called once the bytes have ended. If it throws, nothing is published. */
  next: () => Promise<Position>;
}

/** Whether the destination takes a file as it is, and not its rows. */
export function takesBytes(destination: Destination): destination is FileDestination {
  return destination.kind === 'files' && !destination.snowflake;
}

/** Stages, seals and publishes one file, so that the destination's own `settle` can finish it after a crash. */
export async function copyFile(
  job: Job,
  store: Store,
  { name, bytes, checkpoint, destination, next }: Copy,
): Promise<void> {
  const stamp = nowOf(job.host);
  const folder = takesBytes(destination) ? datedFolder(job, destination, stamp) : '';
  const copying = await freeName(store, folder, name, stamp);
  await checkpoint.save({ value: { ...checkpoint.value, copying } });
  const staged = await store.stage(copying, bytes);
  const value = { ...(await next()), copying: undefined };
  const inTheWay = (): Error =>
    transient(`Another writer got in the way of ${copying} in ${store.description}.`);
  // A rival may have discarded what we staged, and its file of the same size would then pass for ours.
  if (await store.stat(copying)) throw inTheWay();
  await checkpoint.propose({ loadId: randomUUID(), rows: 0, value, sealed: [staged] });
  const outcome = await store.publish(staged).catch((error: unknown) => {
    if (error instanceof NameTaken) return 'taken';
    throw error;
  });
  if (outcome !== 'published') {
    // Nobody can have seen it, and the source still has the file.
    await checkpoint.save({ pending: undefined });
    throw inTheWay();
  }
  await checkpoint.adopt({});
}

/** Removes what a copy that failed has staged. The checkpoint must be settled. */
export async function discardCopy(
  { host, scenario }: Job,
  store: Store,
  checkpoint: Tracked<Position>,
): Promise<void> {
  const { copying, ...position } = checkpoint.value;
  if (copying === undefined) return;
  // Copies keep their names, so another dataset may have sealed a file that this name is the start of.
  const others = await host.state.list<Checkpoint<Position>>(scenario.name, ['position']);
  const sealed = others.flatMap(({ value }) => value.pending?.sealed ?? []);
  if (!sealed.some(({ name }) => name.startsWith(copying))) await store.discard(copying);
  await checkpoint.save({ value: position });
}

async function freeName(store: Store, folder: string, name: string, stamp: number): Promise<string> {
  const [, base, extensions] = /^(.+?)((?:\.[^.]+)?(?:\.gz|\.zip)?)$/is.exec(name)!;
  let free = folder + name;
  while (await store.stat(free)) free = `${folder}${base}_${stamp++}${extensions}`;
  return free;
}
