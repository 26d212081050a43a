import type { Dataset, Scenario } from '../config/model.ts';
import type { Position } from '../state/records.ts';
import { findTokens } from '../sql-text/tokens.ts';
import { Delivery } from './delivery.ts';
import { referencedAt } from './grouping.ts';
import { jobOf, type Run } from './job.ts';
import { runsFullEveryTime } from './query-choice.ts';

/**
 * A `delta` that starts from another dataset's token keeps that value until it has been delivered.
 * Otherwise its failure, or a crash, would lose the rows that the other dataset moves past in this run.
 */
export async function keepTokens(run: Run, followers: Dataset[]): Promise<void> {
  for (const dataset of followers) {
    for (const destination of dataset.destinations) {
      const delivery = new Delivery(jobOf(run, dataset), destination);
      await delivery.open();
      await delivery.attempt(() => delivery.settle());
      const referenced = referencedAt(dataset, destination.name, run.record.referenced);
      const keeping = (position: Position): Position =>
        position.runId === run.record.runId ? position : { referenced, ...position };
      const { value, pending } = delivery.checkpoint.current;
      await delivery.checkpoint.save({
        value: keeping(value),
        pending: pending && { ...pending, value: keeping(pending.value) },
      });
    }
  }
}

/** The datasets that follow another, if either is chosen: one that is left out of a run is passed by too. */
export function followersOf({ datasets }: Scenario, chosen: Dataset[]): Dataset[] {
  const moving = new Set(chosen.map(({ name }) => name));
  return datasets.filter((dataset) => {
    const leaders = leadersOf(dataset);
    return leaders.length > 0 && [dataset.name, ...leaders].some((name) => moving.has(name));
  });
}

function leadersOf(dataset: Dataset): string[] {
  const { source } = dataset;
  if (source.kind !== 'query' || source.delta === undefined || runsFullEveryTime(dataset)) return [];
  const owners = findTokens(source.delta, source.connection.engine).map((use) => use.dataset);
  return owners.filter((name) => name !== dataset.name);
}
