import type { Dataset, Scenario, TableDataset } from './model.ts';

/** A scenario's datasets, and those that stand for the tables which it has yet to find. */
export function datasetsAndDefaults({ datasets, tables }: Scenario): (Dataset | TableDataset)[] {
  return tables ? [...datasets, tables.defaults, ...tables.overrides] : datasets;
}

export function movesFiles({ source }: Dataset): boolean {
  return source.kind === 'files' && source.action === 'move';
}
