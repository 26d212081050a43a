import { groupBy } from '../engine/grouping.ts';
import { plural } from './terminal/text.ts';

const DATASETS_NAMED = 4;

interface Place {
  dataset: string;
  destination: string;
}

/** One fault often reaches many datasets and destinations. Gives one of each kind, with all the places it stands for. */
export function toldOnce<T extends Place>(
  all: T[],
  saying: (each: T) => unknown[],
): { first: T; places: string }[] {
  const ofDatasets = groupBy(all, (each) => JSON.stringify([each.dataset, saying(each)])).map((group) => ({
    first: group[0]!,
    destinations: group.map(({ destination }) => destination).join(', '),
  }));
  return groupBy(ofDatasets, ({ first, destinations }) => JSON.stringify([destinations, saying(first)])).map(
    (group) => {
      const { first, destinations } = group[0]!;
      const names = group.map((each) => each.first.dataset);
      const datasets = names.length > DATASETS_NAMED ? plural(names.length, 'dataset') : names.join(', ');
      return { first, places: `${datasets} → ${destinations}` };
    },
  );
}
