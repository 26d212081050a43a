import { analyzeQuery } from '../../sql-text/analysis.ts';
import type { Column } from '../../data/columns.ts';
import type { Activity } from '../activity.ts';

/** A transaction has a begin time here once it has written. */
const TRANSACTIONS = `
  SELECT CAST(d.transaction_id AS bigint), CAST(s.session_id AS int),
    DATEDIFF(second, d.database_transaction_begin_time, GETDATE())
  FROM sys.dm_tran_database_transactions d
  LEFT JOIN sys.dm_tran_session_transactions s ON s.transaction_id = d.transaction_id
  WHERE d.database_id = DB_ID() AND d.database_transaction_begin_time IS NOT NULL`;

export const sqlServerActivity: Activity = {
  async transactions(db) {
    const open = (await db.select(TRANSACTIONS)).map(([id, session, age]) => ({
      id: id!,
      label: session == null ? `transaction ${id}` : `session ${session}`,
      hasWritten: true,
      ageSeconds: Number(age),
    }));
    return { open, isPartial: true };
  },

  grant: (user) => `GRANT VIEW SERVER STATE TO ${user} (on Azure SQL Database, VIEW DATABASE STATE)`,

  async committedUpTo(db, column, query) {
    if (!isRowversion(column)) {
      // A query may cast it to a number.
      const { singleTable } = analyzeQuery(query, 'sqlserver');
      const table =
        /\bbigint\b/i.test(query) && singleTable ? await db.describeTable(singleTable) : undefined;
      const version = table?.columns.find(isRowversion)?.name.toLowerCase();
      if (!query.toLowerCase().split(/\W+/).includes(version!)) return undefined;
    }
    const [row] = await db.select('SELECT CAST(MIN_ACTIVE_ROWVERSION() AS bigint)');
    return `${BigInt.asUintN(64, BigInt(row![0]!)) - 1n}`;
  },
};

function isRowversion({ native }: Column): boolean {
  return native?.engine === 'sqlserver' && native.name === 'rowversion';
}
