import type { Connection } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import type { Database, OpenOptions } from '../database.ts';
import { runInitSql } from '../init-sql.ts';
import { OdbcDatabase } from './database.ts';
import { loadDriver } from './driver.ts';
import { readOptions } from './options.ts';
import { PROFILES } from './profiles.ts';
import { Session } from './session.ts';

export async function open(connection: Connection, { warn }: OpenOptions): Promise<Database> {
  const { engine, prefix } = connection;
  const { profile } = (await PROFILES[engine]?.()) ?? {};
  if (profile === undefined)
    throw terminal(`${prefix}.url reaches ${engine} through ODBC. Write its jdbc: URL instead.`);
  const options = readOptions(connection, profile, warn);
  for (const [name, value] of Object.entries(profile.environment ?? {})) process.env[name] ??= value;
  const session = await Session.open(loadDriver(profile.title, profile.driver), options, profile.driver);
  try {
    const run = (statement: string) => session.query(statement);
    const settings = await profile.transactionSettings?.(connection, run);
    if (!settings) await runInitSql(connection, run);
    for (const statement of profile.setup) await session.query(statement);
    return new OdbcDatabase(session, profile, connection, settings);
  } catch (error) {
    await session.close();
    throw error;
  }
}
