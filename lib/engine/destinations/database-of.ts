import type { Connection, Dataset, Destination } from '../../config/model.ts';

/** The connection by which a destination's table is reached, if it has one. */
export function databaseOf(destination: Destination): Connection | undefined {
  return destination.kind === 'database' ? destination.connection : destination.snowflake?.connection;
}

/** True if a row that arrives there overwrites the one with its key. */
export function overwrites({ action }: Dataset, destination: Destination): boolean {
  const obeysAction = destination.kind === 'database' || destination.snowflake?.sql === 'auto';
  return obeysAction && (action === 'merge' || action === 'update');
}
