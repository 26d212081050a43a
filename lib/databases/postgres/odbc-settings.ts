import type { Connection } from '../../config/model.ts';
import { splitStatements } from '../../sql-text/statements.ts';
import { runInitSql } from '../init-sql.ts';
import type { TransactionSettings } from '../odbc/profile.ts';
import { controlsTransaction, needsSession, setAll, settingOf } from './session-state.ts';
import { COMMIT_DURABLY } from './settings.ts';

const CANONICAL_TEXT = [
  'DateStyle = ISO',
  'extra_float_digits = 3',
  "IntervalStyle = 'postgres'",
  'standard_conforming_strings = on',
  'array_nulls = on',
];

/** The driver does not tell whether a pooler is in between, so settings are made for each transaction. */
export async function transactionSettings(
  connection: Connection,
  run: (sql: string) => Promise<unknown>,
): Promise<TransactionSettings> {
  const own = [...CANONICAL_TEXT, ...(connection.rowSecurity ? [] : ['row_security = off'])];
  const found = splitStatements(connection.initSql ?? '', 'postgres').map(settingOf);
  const onlySets = found.every((setting) => setting !== undefined);
  const users = onlySets ? found : [];
  await runInitSql(connection, (statement) =>
    run(onlySets ? setAll('LOCAL', [settingOf(statement)!]) : statement),
  );
  return {
    begin: () =>
      run(`SET TRANSACTION ISOLATION LEVEL READ COMMITTED; ${setAll('LOCAL', [...users, ...own])}`),
    beforeCommit: COMMIT_DURABLY,
    async prepareFor(statement, inTransaction) {
      if (!needsSession(statement, inTransaction)) return !controlsTransaction(statement);
      if (users.length > 0) await run(setAll('SESSION', users.splice(0)));
      return false;
    },
  };
}
