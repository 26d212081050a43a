import type { Connection } from '../../config/model.ts';
import type { Database, OpenOptions } from '../database.ts';
import { runInitSql } from '../init-sql.ts';
import { SnowflakeDatabase } from './database.ts';
import { type Options, readOptions } from './options.ts';
import { Session } from './session.ts';

/** A killed client keeps its locks for five minutes; the default would wait for twelve hours. */
const LOCK_SECONDS = 600;

export async function open(connection: Connection, { warn }: OpenOptions): Promise<Database> {
  const options = await readOptions(connection, warn);
  const session = await Session.open(options);
  try {
    await session.reports(sessionSettings(options));
    await runInitSql(connection, (statement) => session.reports(statement));
    return new SnowflakeDatabase(session, connection);
  } catch (error) {
    await session.close();
    throw error;
  }
}

function sessionSettings({ timeoutMs }: Options): string {
  return (
    `ALTER SESSION SET AUTOCOMMIT = TRUE, ABORT_DETACHED_QUERY = TRUE, ROWS_PER_RESULTSET = 0, LOCK_TIMEOUT = ${LOCK_SECONDS}, ` +
    `STATEMENT_TIMEOUT_IN_SECONDS = ${Math.ceil(timeoutMs / 1000)}, ` +
    `CLIENT_RESULT_CHUNK_SIZE = 48, STRICT_JSON_OUTPUT = TRUE, ` +
    // A table with error logging would set a bad row aside, and report success.
    `OPT_OUT_ERROR_LOGGING = TRUE, ` +
    `DATE_INPUT_FORMAT = 'AUTO', TIME_INPUT_FORMAT = 'AUTO', TIMESTAMP_INPUT_FORMAT = 'AUTO'`
  );
}
