import pLimit from 'p-limit';
import type { Connection, Dataset } from '../../config/model.ts';
import { enforcesForeignKeys } from '../../databases/catalog/foreign-keys.ts';
import { databaseOf } from '../destinations/database-of.ts';
import { groupBy } from '../grouping.ts';
import { jobOf, type Run } from '../job.ts';
import { databaseId, foreignKeysAt, writersAt } from './known.ts';

/** One dataset, or several whose tables refer to each other in a circle. */
export interface Stage {
  datasets: Dataset[];
  /** Those of earlier stages that must have ended first. */
  after: Dataset[];
}

const circles = new WeakMap<Run, Map<Dataset, string>>();

/**
 * Works on up to `max.parallel` datasets at a time, each after those that its table's foreign keys need, whose results
 * it is given. Gives the results in the order of `datasets`.
 */
export async function inKeyOrder<T>(
  run: Run,
  datasets: Dataset[],
  work: (dataset: Dataset, earlier: T[]) => Promise<T>,
): Promise<T[]> {
  const limit = pLimit(run.scenario.maxParallel);
  const results = new Map<Dataset, Promise<T>>();
  for (const { datasets: members, after } of await inStages(run, datasets)) {
    if (members.length > 1) nameCircle(run, members);
    const earlier = Promise.all(after.map((each) => results.get(each)!));
    let turn: Promise<unknown> = earlier;
    for (const dataset of members) {
      const result = turn.then(async () => limit(work, dataset, await earlier));
      results.set(dataset, result);
      turn = result;
    }
  }
  await Promise.allSettled(results.values());
  return Promise.all(datasets.map((dataset) => results.get(dataset)!));
}

/** The datasets in an order that suits their destinations' foreign keys: parents first, but deletes children first. */
export async function inStages(run: Run, datasets: Dataset[]): Promise<Stage[]> {
  const needs = new Map(datasets.map((dataset) => [dataset, new Set<Dataset>()]));
  for (const connection of sharedDatabases(datasets)) {
    // A database that cannot be reached fails the loads that need it, and no others.
    const links = await linksAt(run, connection, datasets).catch(() => []);
    for (const { child, parent } of links) {
      if (parent.action === 'delete') needs.get(parent)!.add(child);
      else if (child.action !== 'delete') needs.get(child)!.add(parent);
    }
  }
  return components(needs).map((members) => ({
    datasets: members,
    after: members.flatMap((member) => [...needs.get(member)!]).filter((each) => !members.includes(each)),
  }));
}

/** Warns of a circle, and keeps its description for the error of a load that it spoils. */
function nameCircle(run: Run, members: Dataset[]): void {
  const text =
    `The foreign keys of ${members.map(({ name }) => name).join(', ')} form a circle, so no order of loads suits ` +
    'every row. Drop one of those keys at the destination, unless your rows allow an order that you can set with rank.';
  jobOf(run, members[0]!).notify('warning', text);
  const named = circles.get(run) ?? new Map<Dataset, string>();
  for (const member of members) named.set(member, text);
  circles.set(run, named);
}

export function circleOf(run: Run, dataset: Dataset): string | undefined {
  return circles.get(run)?.get(dataset);
}

function sharedDatabases(datasets: Dataset[]): Connection[] {
  if (datasets.length < 2) return [];
  const connections = datasets
    .flatMap(({ destinations }) => destinations.flatMap((each) => databaseOf(each) ?? []))
    .filter(({ engine }) => enforcesForeignKeys(engine));
  return groupBy(connections, databaseId).flatMap((uses) => (uses.length > 1 ? [uses[0]!] : []));
}

function linksAt(
  run: Run,
  connection: Connection,
  datasets: Dataset[],
): Promise<{ child: Dataset; parent: Dataset }[]> {
  const id = databaseId(connection);
  const warn = (message: string): void => jobOf(run, datasets[0]!).notify('warning', message);
  return run.connections.withDatabase(connection, { warn }, async (db) => {
    const keys = await foreignKeysAt(run.connections, connection, db);
    if (keys.length === 0) return [];
    const writersOf = writersAt(datasets, id, db.dialect);
    return keys.flatMap((key) => {
      const [children, parents] = [writersOf(key.child), writersOf(key.parent)];
      if (children.some((child) => parents.includes(child))) return [];
      return children.flatMap((child) => parents.map((parent) => ({ child, parent })));
    });
  });
}

/** The strongly connected components, each after those that it needs (Tarjan). */
function components<T>(needs: Map<T, Set<T>>): T[][] {
  const found: T[][] = [];
  const stack: T[] = [];
  const places = new Map<T, number>();
  const visit = (node: T): number => {
    const place = stack.push(node) - 1;
    places.set(node, place);
    let lowest = place;
    for (const next of needs.get(node)!) lowest = Math.min(lowest, places.get(next) ?? visit(next));
    if (lowest < place) return lowest;
    found.push(stack.splice(place));
    for (const member of found.at(-1)!) places.set(member, Infinity);
    return Infinity;
  };
  for (const node of needs.keys()) if (!places.has(node)) visit(node);
  return found;
}
