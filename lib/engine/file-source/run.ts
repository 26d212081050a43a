import type { FileSource } from '../../config/model.ts';
import type { Store } from '../../stores/store.ts';
import { Turns } from '../../stores/turns.ts';
import { unfinished, type Delivery } from '../delivery.ts';
import type { Job } from '../job.ts';
import { OutOfTime } from '../read-limit.ts';
import { reviewAside } from './aside.ts';
import { Contents } from './contents.ts';
import { takesBytes } from './copy.ts';
import { Intake } from './intake.ts';
import { listFiles, refuseOtherBackups } from './listing.ts';
import { refuseRivals, removeDelivered } from './removal.ts';
import { loadAnswers } from './web.ts';
import { awaitWriters } from './writers.ts';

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
  const noteFaults = (messages: string[]): void => {
    for (const message of messages) for (const intake of intakes) intake.noteFault(message);
  };
  const { files, aside } = await listFiles(store, source);
  if (source.action === 'move') refuseRivals(job, source, files);
  noteFaults(await reviewAside(job, contents, source, aside));
  for (const intake of intakes) {
    const { delivery } = intake;
    try {
      if (!takesBytes(delivery.destination)) refuseOtherBackups(source, files);
      await intake.begin(files);
    } catch (error) {
      if (error instanceof OutOfTime) throw error;
      delivery.fail(error, 'destination');
    }
  }

  const needed = new Set(intakes.flatMap((intake) => intake.needed));
  const unready = await awaitWriters(job, store, source, { files: [...needed], all: files });
  for (const intake of intakes) await intake.takeAll(unready);
  if (source.action === 'move') noteFaults(await removeDelivered(job, contents, source, files));
  for (const intake of intakes) intake.end();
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
