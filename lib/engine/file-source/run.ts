import type { FileSource } from '../../config/model.ts';
import type { Store, StoredFile } from '../../stores/store.ts';
import { Turns } from '../../stores/turns.ts';
import { unfinished, type Delivery } from '../delivery.ts';
import { hasHalfItsTime, type Job } from '../job.ts';
import { OutOfTime } from '../read-limit.ts';
import { predecessorsOf, reviewAside } from './aside.ts';
import { Contents } from './contents.ts';
import { takesBytes } from './copy.ts';
import { Intake } from './intake.ts';
import { listFiles, refuseOtherBackups } from './listing.ts';
import { refuseRivals, removeDelivered } from './removal.ts';
import { loadAnswers } from './web.ts';
import { awaitWriters, type Unready } from './writers.ts';

const movers = new Turns();

/** Brings destinations up to date from a file source. Those left unfinished ran out of time. */
export async function runFiles(job: Job, source: FileSource, deliveries: Delivery[]): Promise<void> {
  const { host, scenario, dataset, connections } = job;
  if (deliveries.length === 0) return;
  const destinations = deliveries.map(({ destination }) => destination.name);
  host.emit?.({ scenario: scenario.name, dataset: dataset.name, type: 'started', destinations });
  try {
    await connections.withStore(source.location, (store) =>
      withCopyStores(job, deliveries, (copies) =>
        source.api
          ? loadAnswers(job, source, store, deliveries, copies)
          : loadFiles(job, source, store, deliveries, copies),
      ),
    );
  } catch (error) {
    if (!(error instanceof OutOfTime))
      for (const delivery of unfinished(deliveries)) delivery.fail(error, 'source');
  }
}

function loadFiles(
  job: Job,
  source: FileSource,
  store: Store,
  deliveries: Delivery[],
  copies: Map<Delivery, Store>,
): Promise<void> {
  const contents = new Contents(job.host, store);
  const intakes = deliveries.map((each) => new Intake(job, each, contents, copies.get(each)));
  const work = (): Promise<void> => takeFiles(job, source, contents, intakes);
  // The last dataset to get a file removes it, and notes that in the ledgers of all.
  return source.action === 'move'
    ? movers.take(JSON.stringify([job.run.lease.token, source.name]), work)
    : work();
}

async function takeFiles(job: Job, source: FileSource, contents: Contents, intakes: Intake[]): Promise<void> {
  const { store } = contents;
  const prepare = async (
    all: StoredFile[],
    listAgain: (needed: StoredFile[]) => Promise<StoredFile[]>,
  ): Promise<Unready> => {
    if (source.action === 'move') refuseRivals(job, source, all);
    for (const intake of intakes) await begin(intake, source, all);
    const needed = [...new Set(intakes.flatMap((intake) => intake.needed))];
    return awaitWriters(job, store, source, { files: needed, all, listAgain: () => listAgain(needed) });
  };
  const noteFaults = (messages: string[]): void => {
    for (const message of messages) for (const intake of intakes) intake.noteFault(message);
  };

  const listing = await listFiles(store, source);
  let { files } = listing;
  let unready = await prepare(files, async () => (await listFiles(store, source)).files);
  if (unready.newListing && hasHalfItsTime(job)) {
    files = unready.newListing;
    unready = await prepare(files, (needed) => statAll(store, needed));
  }
  for (const name of unready.written)
    job.notify('warning', `${name} is still being written, and is left for the next run.`);
  const predecessors = predecessorsOf(files, listing.aside);
  noteFaults(await reviewAside(job, contents, source, listing.aside, new Set(predecessors.values())));
  for (const intake of intakes) await intake.takeAll(unready.names, predecessors);
  if (source.action === 'move') noteFaults(await removeDelivered(job, contents, source, files));
  for (const intake of intakes) intake.end();
}

async function begin(intake: Intake, source: FileSource, files: StoredFile[]): Promise<void> {
  const { delivery } = intake;
  if (!delivery.isUnfinished) return;
  try {
    if (!takesBytes(delivery.destination)) refuseOtherBackups(source, files);
    await intake.begin(files);
  } catch (error) {
    if (error instanceof OutOfTime) throw error;
    delivery.fail(error, 'destination');
  }
}

async function statAll(store: Store, files: StoredFile[]): Promise<StoredFile[]> {
  const found: StoredFile[] = [];
  for (const { name } of files) {
    const file = await store.stat(name);
    if (file) found.push(file);
  }
  return found;
}

/** Keeps one connection to each destination that takes files as they are, for all of them. */
function withCopyStores(
  job: Job,
  [delivery, ...others]: Delivery[],
  work: (stores: Map<Delivery, Store>) => Promise<void>,
): Promise<void> {
  if (!delivery) return work(new Map());
  if (!takesBytes(delivery.destination)) return withCopyStores(job, others, work);
  return job.connections.withStore(delivery.destination.location, (store) =>
    withCopyStores(job, others, (stores) => work(stores.set(delivery, store))),
  );
}
