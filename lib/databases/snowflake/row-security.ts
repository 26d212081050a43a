import type { Connection } from '../../config/model.ts';
import { keySet, lex } from '../../sql-text/lexer.ts';
import { rowsHidden } from '../row-security.ts';
import type { Session } from './session.ts';

const HAS_PLAN = keySet('SELECT WITH (');
const WITH_POLICY = /([^"]*) \(\+ RowAccessPolicy\)/;

/** A plan shows each policy, also behind a view. Unlike the catalog, it does so to every role. */
export async function refuseRowPolicies(
  session: Session,
  connection: Connection,
  query: string,
): Promise<void> {
  if (connection.rowSecurity || !HAS_PLAN.has(lex(query, 'snowflake')[0]?.key)) return;
  for (const { objects } of await session.reports(`EXPLAIN USING TABULAR ${query}`)) {
    const table = WITH_POLICY.exec(objects ?? '')?.[1];
    if (table !== undefined) throw rowsHidden(table, connection);
  }
}
