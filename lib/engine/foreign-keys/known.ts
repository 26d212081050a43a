import type { Connection, Dataset } from '../../config/model.ts';
import { readForeignKeys, type ForeignKey, type LinkedTable } from '../../databases/catalog/foreign-keys.ts';
import type { Database } from '../../databases/database.ts';
import type { Dialect, TableName } from '../../databases/dialect.ts';
import { tableNameFor } from '../../databases/names.ts';
import { databaseOf } from '../destinations/database-of.ts';
import type { Connections } from '../connections.ts';

/** A run reads each catalog once, however many tables it loads. Its sessions stand for the run. */
const known = new WeakMap<Connections, Map<string, ForeignKey[]>>();

/** Equal for connections on which a name finds the same table. */
export function databaseId({ engine, address, user, parameters, initSql }: Connection): string {
  return JSON.stringify([engine, address, user, parameters, initSql]);
}

export async function foreignKeysAt(
  connections: Connections,
  connection: Connection,
  db: Database,
): Promise<ForeignKey[]> {
  const byDatabase = known.get(connections) ?? new Map<string, ForeignKey[]>();
  known.set(connections, byDatabase);
  const id = databaseId(connection);
  if (!byDatabase.has(id)) byDatabase.set(id, await readForeignKeys(db));
  return byDatabase.get(id)!;
}

/** For after a hook, which may have added or dropped one. */
export function forgetForeignKeys(connections: Connections): void {
  known.delete(connections);
}

export function destinationAt(dataset: Dataset, id: string): Dataset['destinations'][number] | undefined {
  return dataset.destinations.find((destination) => {
    const connection = databaseOf(destination);
    return connection && databaseId(connection) === id;
  });
}

/** Gives the way to find those of these datasets that write a table of the database with this id. */
export function writersAt(
  datasets: Dataset[],
  id: string,
  dialect: Dialect,
): (table: LinkedTable) => Dataset[] {
  const byName = new Map<string, { dataset: Dataset; schema?: string }[]>();
  for (const dataset of datasets.filter((each) => destinationAt(each, id))) {
    const { name, schema } = tableOf(dataset, dialect) ?? {};
    if (name === undefined) continue;
    byName.set(name.toLowerCase(), [...(byName.get(name.toLowerCase()) ?? []), { dataset, schema }]);
  }
  const writersOf = (table: LinkedTable): Dataset[] =>
    (byName.get(table.name.toLowerCase()) ?? [])
      .filter(({ schema }) =>
        schema === undefined ? table.inDefaultSchema : schema.toLowerCase() === table.schema.toLowerCase(),
      )
      .map(({ dataset }) => dataset);
  return (table) => [...writersOf(table), ...(table.root ? writersOf(table.root) : [])];
}

/** A name that is not valid fails its own load, and no other. */
function tableOf({ name, table, source }: Dataset, dialect: Dialect): TableName | undefined {
  const sourceEngine = source.kind === 'query' ? source.connection.engine : undefined;
  try {
    return tableNameFor(dialect, { table, dataset: name, sourceEngine });
  } catch {
    return undefined;
  }
}
