import type { OdbcProfile } from '../odbc/profile.ts';
import { SQL } from '../odbc/types.ts';
import { tableKeys } from './catalog.ts';
import { dialectFor } from './dialect.ts';
import { DEFAULTS, DURABLE_COMMITS, EXACT_TEXT } from './settings.ts';
import { SECURED_TABLES } from './row-security.ts';
import { listTables } from './table-list.ts';
import { MAX_PRECISION } from './types.ts';
import { asText, objectionTo } from './values.ts';

const FORMAT = "'YYYY-MM-DD HH24:MI:SS.FF6'";

export const profile: OdbcProfile = {
  title: 'Oracle',
  driver: "Oracle Instant Client's ODBC driver",
  dialect: dialectFor({ unicode: true, maxNameBytes: 30 }),
  environment: { NLS_LANG: '.AL32UTF8' },
  setup: [DEFAULTS, EXACT_TEXT],
  durableCommits: DURABLE_COMMITS,

  clock: `SELECT TO_CHAR(SYSTIMESTAMP, ${FORMAT}), TO_CHAR(SYS_EXTRACT_UTC(SYSTIMESTAMP), ${FORMAT}) FROM dual`,
  searchPath: "SELECT SYS_CONTEXT('USERENV', 'CURRENT_SCHEMA') FROM dual",
  listTables,
  securedTables: SECURED_TABLES,
  indexes: async (select, table) => (await tableKeys(select, table)).indexes,

  // The driver reports a NUMBER with no precision as a float.
  logicalType: ({ dataType, columnSize }) =>
    dataType === SQL.float || (dataType === SQL.double && columnSize >= MAX_PRECISION)
      ? { kind: 'decimal' }
      : undefined,
  asText: (expression, { type }) => {
    if (type.kind === 'decimal') return `TO_CHAR(${expression}, 'TM9')`;
    // ODBC does not say which time stamps have a zone. With theirs, those are read as UTC.
    if (type.kind === 'timestamp') return asText(expression, { type: { ...type, zoned: true } });
    return type.kind === 'float' && type.bits === 32 ? `TO_BINARY_DOUBLE(${expression})` : undefined;
  },
  // A LONG, which no function takes, looks like a CLOB.
  lengthOf: (expression, isLong) => (isLong ? undefined : `LENGTH(${expression})`),
  objectionTo,
};
