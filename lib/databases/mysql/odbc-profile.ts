import { indexesIn } from '../odbc/catalog.ts';
import { valuesList, type OdbcProfile } from '../odbc/profile.ts';
import { alterColumn } from './alter.ts';
import { findTable, tableColumns } from './catalog.ts';
import { dialectFor, quoteText } from './dialect.ts';
import { awaitDurable } from './durability.ts';
import { listTables } from './table-list.ts';

export const profile: OdbcProfile = {
  title: 'MySQL',
  driver: 'MySQL Connector/ODBC or MariaDB Connector/ODBC',
  // Both servers have this collation. Nothing here would release a lock at the commit.
  dialect: { ...dialectFor('utf8mb4_bin'), lockTable: undefined },
  // OPTION=2 counts the rows that an UPDATE matched, not those that it changed.
  keywords: { CHARSET: 'utf8mb4', OPTION: '2', NO_CACHE: '1' },
  setup: [
    // Strict mode refuses a table whose fullest row would not fit a page. Only MariaDB lets every user end it.
    'SET @agent_zone = @@time_zone /*M! , innodb_strict_mode = OFF */',
    "SET time_zone = '+00:00', sql_mode = CONCAT(@@sql_mode, ',STRICT_ALL_TABLES,NO_AUTO_VALUE_ON_ZERO')",
  ],
  awaitDurable,

  clock: "SELECT CAST(CONVERT_TZ(NOW(6), '+00:00', @agent_zone) AS CHAR), CAST(NOW(6) AS CHAR)",
  searchPath: 'SELECT DATABASE()',
  schemaIsCatalog: true,
  listTables,
  tableColumns,
  withoutTransactions: async (select, table) => (await findTable(select, table))?.withoutTransactions,
  alterColumn,
  indexes: async (select, { schema, name }) =>
    indexesIn(
      await select(
        `SELECT index_name, column_name, 1 - non_unique FROM information_schema.statistics
         WHERE table_schema = ${quoteText(schema!)} AND table_name = ${quoteText(name)}
           AND index_type = 'BTREE' ORDER BY index_name, seq_in_index`,
      ),
    ),

  asText: (expression, { type }) => {
    if (type.kind === 'float') return `CAST(${expression} + 0e0 AS CHAR)`;
    // The package reads a large unsigned integer as a negative one.
    return /^(integer|decimal|date|time|timestamp)$/.test(type.kind)
      ? `CAST(${expression} AS CHAR)`
      : undefined;
  },
  lengthOf: (expression) => `LENGTH(CONVERT(${expression} USING utf16)) DIV 2`,
  readsRowByRow: true,
  manyRows: valuesList,
};
