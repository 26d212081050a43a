import { expect, test } from 'vitest';
import type { Engine } from '../../lib/config/model.ts';
import { db2Dialect } from '../../lib/databases/db2/dialect.ts';
import type { Dialect } from '../../lib/databases/dialect.ts';
import { informixDialect } from '../../lib/databases/informix/dialect.ts';
import * as mysql from '../../lib/databases/mysql/dialect.ts';
import { newColumnNames, tableNameFor } from '../../lib/databases/names.ts';
import * as oracle from '../../lib/databases/oracle/dialect.ts';
import { postgresDialect } from '../../lib/databases/postgres/dialect.ts';
import { snowflakeDialect } from '../../lib/databases/snowflake/dialect.ts';
import { sqlServerDialect } from '../../lib/databases/sqlserver/dialect.ts';
import { sybaseDialect } from '../../lib/databases/sybase/dialect.ts';
import { EVENT_KINDS, eventColumns, eventTable, type EventKind } from '../../lib/monitoring/events/tables.ts';

const DIALECTS: Record<Engine, Dialect> = {
  postgres: postgresDialect,
  mysql: mysql.dialectFor('utf8mb4_bin'),
  sqlserver: sqlServerDialect(() => undefined),
  oracle: oracle.dialectFor({ unicode: true, maxNameBytes: 30 }),
  snowflake: snowflakeDialect,
  db2: db2Dialect,
  informix: informixDialect,
  sybase: sybaseDialect,
};

const HEADING = `-- The tables for monitor.url. The agent's account needs SELECT and INSERT on them. Times are in UTC.
-- Written by \`npm run reference\` from lib/monitoring/events/tables.ts.
`;

function statementsFor(dialect: Dialect, kind: EventKind) {
  const table = tableNameFor(dialect, { dataset: eventTable(kind) });
  const names = newColumnNames(dialect, eventColumns(kind));
  const columns = eventColumns(kind).map((column, at) => ({ ...column, name: names[at]! }));
  const primaryKey = names.slice(0, 1);
  const create = dialect
    .createTable(table, { columns, indexed: primaryKey, primaryKey })
    .replace(' (', ' (\n  ')
    .replace(/, (?=\D)/g, ',\n  ')
    .replace(/\)([^)]*)$/, '\n)$1');
  return dialect.keyedAtCreation ? [create] : [create, dialect.addPrimaryKey(table, primaryKey)];
}

test.each(Object.entries(DIALECTS))('sql/%s_init.sql is what its dialect writes', async (engine, dialect) => {
  const ending = engine === 'sybase' ? '\ngo' : ';';
  const statements = EVENT_KINDS.flatMap((kind) => statementsFor(dialect, kind));
  const hint = engine === 'informix' ? '-- Set DELIMIDENT=y in the environment before you run it.\n' : '';
  const script = HEADING + hint + statements.map((statement) => `\n${statement}${ending}\n`).join('');
  await expect(script).toMatchFileSnapshot(`../../sql/${engine}_init.sql`);
});
