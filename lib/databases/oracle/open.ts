import type { Connection } from '../../config/model.ts';
import type { Database, OpenOptions } from '../database.ts';
import { runInitSql } from '../init-sql.ts';
import { OracleDatabase } from './database.ts';
import { readOptions } from './options.ts';
import { Session } from './session.ts';
import { DEFAULTS, DURABLE_COMMITS, EXACT_TEXT } from './settings.ts';

const FIRST_WITH_LONG_NAMES = 1202000000;
const CHARACTER_SET = "SELECT value FROM nls_database_parameters WHERE parameter = 'NLS_CHARACTERSET'";

export async function open(connection: Connection, { warn }: OpenOptions): Promise<Database> {
  const session = await Session.open(readOptions(connection, warn));
  try {
    await session.run(DEFAULTS, false);
    await runInitSql(connection, (statement) => session.run(statement, true));
    await session.run(EXACT_TEXT, false);
    if (!connection.readOnly) await session.run(DURABLE_COMMITS, false);
    const facts = { unicode: false, maxNameBytes: session.version >= FIRST_WITH_LONG_NAMES ? 128 : 30 };
    for await (const rows of session.fetch(CHARACTER_SET, 1))
      facts.unicode = /^(AL32)?UTF8$/.test(String(rows[0]![0]));
    return new OracleDatabase(session, facts, connection);
  } catch (error) {
    await session.close();
    throw error;
  }
}
