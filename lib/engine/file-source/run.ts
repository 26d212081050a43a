import type { FileSource } from '../../config/model.ts';
import type { Store, StoredFile } from '../../stores/store.ts';
import { unfinished, type Delivery } from '../delivery.ts';
import { nowOf, type Job } from '../job.ts';
import { OutOfTime } from '../read-limit.ts';
import { takesBytes } from './copy.ts';
import { Intake } from './intake.ts';
import { listFiles, refuseOtherBackups, settled, sidecarsOf } from './listing.ts';
import { removeDelivered } from './removal.ts';
import { loadAnswers } from './web.ts';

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
          : loadFiles(
              job,
              source,
              store,
              deliveries.map((each) => new Intake(job, each, store, copies.get(each))),
            ),
      ),
    );
  } catch (error) {
    if (!(error instanceof OutOfTime))
      for (const delivery of unfinished(deliveries)) delivery.fail(error, 'source');
  }
}

async function loadFiles(job: Job, source: FileSource, store: Store, intakes: Intake[]): Promise<void> {
  const { host } = job;
  const files = await listFiles(store, source);
  for (const intake of intakes) {
    await intake.delivery.attempt(async () => {
      if (!takesBytes(intake.delivery.destination)) refuseOtherBackups(source, files);
      await intake.begin(files, source.allowDuplicates);
    });
  }

  const isNeeded = (file: StoredFile): boolean => intakes.some((intake) => intake.needs(file));
  const sidecars = sidecarsOf(files);
  for (const file of await settled(job, store, source, files.filter(isNeeded))) {
    for (const intake of intakes.filter((each) => each.needs(file))) {
      if (nowOf(host) >= (host.deadline ?? Infinity)) throw new OutOfTime();
      await intake.take(file, sidecars.has(file.name));
    }
  }
  if (source.action === 'move') await removeDelivered(job, store, source, files);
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
