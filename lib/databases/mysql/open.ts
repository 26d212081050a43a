import type { Connection } from '../../config/model.ts';
import type { Database, OpenOptions } from '../database.ts';
import { MySqlDatabase } from './database.ts';
import { readOptions } from './options.ts';
import { Session } from './session.ts';
import { applySettings } from './settings.ts';

export async function open(connection: Connection, options: OpenOptions): Promise<Database> {
  const session = await Session.open(await readOptions(connection, options));
  try {
    return new MySqlDatabase(session, await applySettings(session, connection));
  } catch (error) {
    await session.close();
    throw error;
  }
}
