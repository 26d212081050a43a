import type { Connection } from '../../config/model.ts';
import type { Database, OpenOptions } from '../database.ts';
import { PostgresDatabase } from './database.ts';
import { readOptions } from './options.ts';
import type { Session } from './session.ts';
import { applySettings } from './settings.ts';

export async function open(connection: Connection, options: OpenOptions): Promise<Database> {
  const opened = await connect(connection, options);
  try {
    const { session, facts } = await applySettings(opened, connection);
    return new PostgresDatabase(session, facts);
  } catch (error) {
    await opened.close();
    throw error;
  }
}

async function connect(connection: Connection, options: OpenOptions): Promise<Session> {
  const { address } = connection;
  if (address.kind === 'embedded') {
    const { EmbeddedSession } = await import('./embedded-session.ts');
    return EmbeddedSession.open(address.folder, connection.prefix);
  }
  const { ServerSession } = await loadDriver();
  return ServerSession.open(await readOptions(connection, options), options.warn);
}

/** To learn its runtime on Node 20, which has no `navigator`, `pg` would load all of `fetch`: 30 ms of each run. */
async function loadDriver(): Promise<typeof import('./server-session.ts')> {
  const lacksNavigator = !('navigator' in globalThis);
  if (lacksNavigator) Reflect.set(globalThis, 'navigator', { userAgent: 'Node.js' });
  try {
    return await import('./server-session.ts');
  } finally {
    if (lacksNavigator) Reflect.deleteProperty(globalThis, 'navigator');
  }
}
