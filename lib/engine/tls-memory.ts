import type { Connection } from '../config/model.ts';
import type { Database, OpenOptions } from '../databases/database.ts';
import type { StoreMemory } from '../stores/store.ts';
import type { Connectors } from './host.ts';

/** Tells the connector whether this server has had TLS, and notes the first session that has it. */
export async function openRememberingTls(
  connectors: Pick<Connectors, 'openDatabase'>,
  connection: Connection,
  options: OpenOptions,
  memory: StoreMemory | undefined,
): Promise<Database> {
  const { engine, address } = connection;
  if (!memory || address.kind !== 'server') return connectors.openDatabase(connection, options);
  const key = ['tls', engine, address.host.toLowerCase(), `${address.port ?? ''}`];
  const hadTls = (await memory.read(key)) !== undefined;
  const db = await connectors.openDatabase(connection, { ...options, hadTls });
  try {
    if (db.encrypted && !hadTls) await memory.write(key, {});
    return db;
  } catch (error) {
    await db.close();
    throw error;
  }
}
