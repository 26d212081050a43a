import type { Connection } from '../../config/model.ts';
import type { Database, OpenOptions } from '../database.ts';
import { runInitSql } from '../init-sql.ts';
import { SqlServerDatabase } from './database.ts';
import { readOptions } from './options.ts';
import { Session } from './session.ts';

export async function open(connection: Connection, { warn, hadTls = false }: OpenOptions): Promise<Database> {
  const session = await Session.open(readOptions(connection, warn), hadTls);
  try {
    await runInitSql(connection, (statement) => session.run(statement));
    // Last, because receipts need row counts, and without ANSI_WARNINGS long text is cut in silence.
    await session.run('SET NOCOUNT OFF; SET ANSI_WARNINGS ON; SET IMPLICIT_TRANSACTIONS OFF');
    return new SqlServerDatabase(session, connection);
  } catch (error) {
    await session.close();
    throw error;
  }
}
