import { createHash } from 'node:crypto';
import type { DatabaseDestination, Dataset, Destination, Engine } from '../../config/model.ts';
import type { Database, Table } from '../../databases/database.ts';
import { displayName } from '../../databases/dialect.ts';
import { matchColumns } from '../../databases/names.ts';
import { keys, type Checkpoint, type Position } from '../../state/records.ts';
import { databaseOf, overwrites } from '../destinations/database-of.ts';
import { hasRows } from '../destinations/row-count.ts';
import type { TableKeeper } from '../destinations/table-keeper.ts';
import type { Setting } from '../job.ts';
import { readCheckpoint } from '../positions.ts';
import { isReconciled, PositionMismatch } from './mismatch.ts';

/** A hook with one of these may leave a table empty, or take it away, on purpose. */
const EMPTIES = /\b(delete|truncate|drop|rename|call|exec|execute|do|begin)\b|(^|;)\s*select\b/i;
const REMOVES = /\b(drop\s+table|rename)\b/i;

export interface TableAt {
  destination: DatabaseDestination;
  keeper: TableKeeper;
  /** Undefined if it does not exist. */
  table: Table | undefined;
}

export function placeOf(dataset: Dataset, destination: Destination): Checkpoint<Position>['place'] {
  const connection = databaseOf(destination);
  const digestOf = (value: unknown): string =>
    createHash('sha256').update(JSON.stringify(value)).digest('hex').slice(0, 8);
  // An ODBC connection string holds the password, which may change.
  const server = connection?.address.kind === 'server' ? connection.address : null;
  return connection && { table: digestOf(bareName(dataset)), server: digestOf(server) };
}

/** True once this position has put rows into its table. One that was typed in tells nothing of the table. */
export function hasFilled(
  destination: DatabaseDestination,
  { value, receipt }: Checkpoint<Position>,
): boolean {
  if (!value.loaded) return false;
  if (destination.receipts) return receipt !== undefined;
  return value.queries !== undefined && (value.floor === undefined || value.floor !== value.watermark);
}

/** Set if the table is not the one that the position has filled. */
export async function tableMismatch(
  db: Database,
  setting: Setting,
  { destination, keeper, table }: TableAt,
  checkpoint: Checkpoint<Position>,
): Promise<PositionMismatch | undefined> {
  const { host, scenario, dataset } = setting;
  if (!isReconciled(dataset) || !hasFilled(destination, checkpoint)) return undefined;
  const name = displayName(keeper.name);
  const others = await othersFilling(setting, destination);
  // Looked at again, as one of the others may have made it since.
  const found = table ?? (others.length > 0 ? await keeper.find() : undefined);
  const isGone = found
    ? expectsRows(setting, destination, checkpoint) && !(await hasRows(db, found.name))
    : !hooksOf(setting).some((sql) => REMOVES.test(sql)) && dataset.action !== 'update';
  if (isGone) {
    for (const { name: other, generation } of others)
      await setting.run?.lease.write(keys.emptied(other, destination.name), { generation });
    return new PositionMismatch(`${name} is ${found ? 'empty' : 'missing'} in ${destination.name}.`, {
      isEmpty: true,
    });
  }

  if (sharers(setting, destination).length > 0) {
    const mark = await host.state.read<{ generation: string }>(
      scenario.name,
      keys.emptied(dataset.name, destination.name),
    );
    if (mark?.generation === checkpoint.generation)
      return new PositionMismatch(`${name} has been emptied in ${destination.name}.`, { isEmpty: true });
  }
  const expected = found ? expectedColumns(setting, destination, checkpoint) : [];
  const lacking =
    expected[
      matchColumns(db.dialect, expected, found ?? { columns: [] }, sourceEngine(setting)).indexOf(undefined)
    ];
  if (lacking)
    return new PositionMismatch(`${name} in ${destination.name} lacks the column ${lacking.name}.`);
  if (!hasMoved(setting, destination, checkpoint)) return undefined;
  return new PositionMismatch(
    `${name} in ${destination.name} is another table than the one that was loaded before.`,
  );
}

/** The source's columns that the table has to have, where loading it again would fill one that it has lost. */
export function expectedColumns(
  { dataset }: Setting,
  destination: Destination,
  { value }: Checkpoint<Position>,
): { name: string }[] {
  const isFilled = overwrites(dataset, destination) && dataset.schemaChanges === 'evolve';
  return isFilled ? Object.keys(value.forms ?? {}).map((name) => ({ name })) : [];
}

export function sourceEngine({ dataset: { source } }: Setting): Engine | undefined {
  return source.kind === 'query' ? source.connection.engine : undefined;
}

/** Where there are receipts, they tell another server from a new name of the same. */
export function hasMoved(
  { dataset }: Setting,
  destination: DatabaseDestination,
  { place }: Checkpoint<Position>,
): boolean {
  const now = placeOf(dataset, destination)!;
  return (
    place !== undefined &&
    (place.table !== now.table || (!destination.receipts && place.server !== now.server))
  );
}

/** The other datasets with the same table. */
export function sharers({ scenario, dataset }: Setting, { name }: Destination): Dataset[] {
  const own = bareName(dataset);
  return scenario.datasets.filter(
    (other) =>
      other.name !== dataset.name &&
      bareName(other) === own &&
      other.destinations.some((each) => each.name === name),
  );
}

/** Whichever dataset finds the table empty first, the others will not. */
async function othersFilling(
  setting: Setting,
  destination: Destination,
): Promise<{ name: string; generation: string }[]> {
  const found = sharers(setting, destination).map(async ({ name }) => {
    const checkpoint = await readCheckpoint(setting.host, setting.scenario, name, destination.name);
    return checkpoint?.value.loaded ? [{ name, generation: checkpoint.generation }] : [];
  });
  return (await Promise.all(found)).flat();
}

function expectsRows(
  setting: Setting,
  destination: Destination,
  { value, rejects }: Checkpoint<Position>,
): boolean {
  const { dataset, scenario } = setting;
  const hadRows = value.watermark !== undefined || (!value.watermarkColumn && !scenario.emptyDatasets);
  return (
    hadRows &&
    dataset.action !== 'update' &&
    rejects === undefined &&
    !hooksOf(setting).some((sql) => EMPTIES.test(sql)) &&
    sharers(setting, destination).every(
      ({ action, deletes }) => action !== 'delete' && action !== 'replace' && !deletes,
    )
  );
}

/** The dataset's own `before.sql` is followed by its rows. */
function hooksOf({ scenario, dataset }: Setting): string[] {
  const name = bareName(dataset);
  const others = scenario.datasets.flatMap((other) =>
    other.name === dataset.name ? [] : [...other.beforeSql, ...other.afterSql],
  );
  return [...dataset.afterSql, ...others.filter(({ sql }) => sql.toLowerCase().includes(name))].map(
    ({ sql }) => sql,
  );
}

const bareNames = new WeakMap<Dataset, string>();

function bareName(dataset: Dataset): string {
  if (!bareNames.has(dataset))
    bareNames.set(dataset, (dataset.table ?? dataset.name).replace(/^.*\.|["`[\]]/g, '').toLowerCase());
  return bareNames.get(dataset)!;
}
