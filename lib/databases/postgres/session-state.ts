/** What a statement needs of its session, or leaves in it, beyond its own transaction. */
import { keySet, lex } from '../../sql-text/lexer.ts';
import { mayCommit, splitStatements } from '../../sql-text/statements.ts';

const SELF_CONTAINED = keySet(
  'INSERT UPDATE DELETE MERGE CREATE ALTER DROP TRUNCATE ANALYZE LOCK COMMENT GRANT REVOKE REFRESH',
);
const TRANSACTION_CONTROL = keySet('BEGIN START SAVEPOINT RELEASE COMMIT END ROLLBACK ABORT');
/** These cannot run in a transaction, or must know of more than one. */
const BEYOND_A_TRANSACTION = keySet('CONCURRENTLY CHAIN SET_CONFIG');
const SERVER_OBJECTS = keySet('DATABASE TABLESPACE SYSTEM SUBSCRIPTION');
const TEMPORARY = /^CREATE (OR REPLACE )?(GLOBAL |LOCAL )?TEMP(ORARY)? |\bPG_TEMP\b/;
/** The agent drops such a table in the transaction that made it. */
const OWN_TEMPORARY = /^CREATE TEMPORARY TABLE "agent_/;
/** Of the calls and settings in a load, those that the agent makes itself. */
const OWN_STATEMENT =
  /^(SELECT (PG_ADVISORY_XACT_LOCK|SETVAL) |SET (CONSTRAINTS|LOCAL (WORK_MEM|JIT|ENABLE_\w+)) )/;
/** A transaction that has begun is past these. */
const FOR_NEW_TRANSACTIONS = /^(LOCAL|TRANSACTION|CONSTRAINTS|CHARACTERISTICS)$|transaction_/i;

/** In doubt, it does. */
export function needsSession(statements: string, inTransaction: boolean): boolean {
  return splitStatements(statements, 'postgres').some((statement) => {
    const keys = lex(statement, 'postgres').map(({ key }) => key);
    const words = keys.join(' ');
    if (OWN_STATEMENT.test(words)) return false;
    if (TEMPORARY.test(words)) return !(inTransaction && OWN_TEMPORARY.test(statement));
    return (
      !(SELF_CONTAINED.has(keys[0]) || TRANSACTION_CONTROL.has(keys[0])) ||
      SERVER_OBJECTS.has(keys[1]) ||
      keys.some((key) => BEYOND_A_TRANSACTION.has(key))
    );
  });
}

export function controlsTransaction(statement: string): boolean {
  return TRANSACTION_CONTROL.has(lex(statement, 'postgres')[0]?.key);
}

export function mayEndTransaction(statements: string): boolean {
  return splitStatements(statements, 'postgres').some((statement) => mayCommit(statement, 'postgres'));
}

/** What follows SET or SET SESSION, if SET LOCAL at the start of each transaction does the same. */
export function settingOf(statement: string): string | undefined {
  const [first, second, third] = lex(statement, 'postgres');
  const name = second?.key === 'SESSION' && third?.key !== 'AUTHORIZATION' ? third : second;
  if (first?.key !== 'SET' || name === undefined) return undefined;
  return FOR_NEW_TRANSACTIONS.test(statement.slice(name.start, name.end))
    ? undefined
    : statement.slice(name.start);
}

export function setAll(scope: 'LOCAL' | 'SESSION', settings: string[]): string {
  return settings.map((setting) => `SET ${scope} ${setting}`).join('; ');
}
