import { indexesIn } from '../odbc/catalog.ts';
import { valuesList, type OdbcProfile } from '../odbc/profile.ts';
import { tableColumns } from './catalog.ts';
import { objectId, sqlServerDialect } from './dialect.ts';
import { FLUSH_LOG } from './durability.ts';
import { SECURED_TABLES } from './row-security.ts';
import { listTables } from './table-list.ts';

/** The driver's own types. */
const TIME = -154;
const DATETIMEOFFSET = -155;

const dialect = sqlServerDialect(() => undefined);

export const profile: OdbcProfile = {
  title: 'SQL Server',
  driver: 'Microsoft ODBC Driver for SQL Server',
  dialect,
  setup: ['SET ANSI_WARNINGS ON', 'SET NOCOUNT OFF'],
  awaitDurable: (select) => select(FLUSH_LOG),

  clock: 'SELECT CONVERT(varchar(40), SYSDATETIME(), 121), CONVERT(varchar(40), SYSUTCDATETIME(), 121)',
  searchPath: "SELECT SCHEMA_NAME(), 'dbo'",
  listTables,
  securedTables: SECURED_TABLES,
  indexes: async (select, table) =>
    indexesIn(
      await select(
        `SELECT i.name, COL_NAME(k.object_id, k.column_id), CAST(i.is_unique AS int) FROM sys.indexes i
         JOIN sys.index_columns k ON k.object_id = i.object_id AND k.index_id = i.index_id
         WHERE i.object_id = ${objectId(table)} AND i.type IN (1, 2) AND i.has_filter = 0 AND k.key_ordinal > 0
         ORDER BY i.index_id, k.key_ordinal`,
      ),
    ),
  // ODBC tells neither a type's name nor its collation, and ALTER COLUMN must restate both.
  alterColumn: async (select, table, change) => {
    const declared = (await tableColumns(select, table)).columns.find(
      ({ name }) => name === change.current.name,
    );
    return (
      declared &&
      dialect.alterColumn!(table, { ...change, current: { ...declared, nullable: change.current.nullable } })
    );
  },

  logicalType: ({ dataType, decimalDigits: precision }) => {
    if (dataType === TIME) return { kind: 'time', precision };
    return dataType === DATETIMEOFFSET ? { kind: 'timestamp', precision, zoned: true } : undefined;
  },
  asText: (expression, { type }) => {
    // Without style 2, `money` keeps two decimals.
    if (type.kind === 'decimal') return `CONVERT(varchar(50), ${expression}, 2)`;
    if (type.kind === 'time' || type.kind === 'timestamp') return `CONVERT(varchar(40), ${expression}, 121)`;
    return type.kind === 'float' && type.bits === 32 ? `CAST(${expression} AS float)` : undefined;
  },
  lengthOf: (expression) => `DATALENGTH(CAST(${expression} AS nvarchar(max))) / 2`,
  manyRows: valuesList,
};
