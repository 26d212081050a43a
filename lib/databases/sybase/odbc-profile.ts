import type { Column } from '../../data/columns.ts';
import { indexesIn } from '../odbc/catalog.ts';
import type { OdbcProfile } from '../odbc/profile.ts';
import { SQL } from '../odbc/types.ts';
import { singleQuoted } from '../sql.ts';
import { inTicks, objectId, stagingType, sybaseDialect } from './dialect.ts';
import { rowsToSkip, selectInOrder } from './queries.ts';
import { listTables } from './table-list.ts';
import { MAX_PRECISION } from './types.ts';

const UNIQUE_STATUS = 2;
/** The CONVERT styles that give `bigdatetime` and `bigtime` in full. */
const BIGDATETIME_STYLE = 140;
const BIGTIME_STYLE = 137;

export const profile: OdbcProfile = {
  title: 'Sybase',
  driver: "SAP's ODBC driver for Adaptive Server Enterprise",
  dialect: sybaseDialect,

  addressKeywords: ({ host, port = 5000, database, parameter }) => {
    const isOn = (name: string) => !/^(false|off|0)$/i.test(parameter(name) ?? 'off');
    return {
      Driver: 'Adaptive Server Enterprise',
      Server: host,
      Port: port,
      Database: database,
      Encryption: [isOn('ssl'), isOn('enable_ssl')].includes(true) ? 'ssl' : undefined,
      EncryptPassword: isOn('encrypt_password') ? 1 : undefined,
    };
  },
  keywords: { CharSet: 'utf8', TextSize: '2147483647' },
  // Left alone, the server cuts long values in silence, both in reading and in writing.
  setup: ['SET TEXTSIZE 2147483647', 'SET STRING_RTRUNCATION ON', 'SET ARITHABORT ON', 'SET NOCOUNT OFF'],
  durableCommits: 'SET DELAYED_COMMIT OFF',

  clock: 'SELECT getdate(), getutcdate()',
  searchPath: "SELECT user_name(), 'dbo'",
  listTables,
  indexes: async (select, table) =>
    indexesIn(
      await select(
        `SELECT i.name, index_col(${singleQuoted(table.name)}, i.indid, v.number, o.uid), sign(i.status & ${UNIQUE_STATUS})
         FROM sysindexes i, sysobjects o, master.dbo.spt_values v
         WHERE o.id = ${objectId(table)} AND i.id = o.id AND i.indid BETWEEN 1 AND 254
           AND v.type = 'P' AND v.number BETWEEN 1 AND 31
           AND index_col(${singleQuoted(table.name)}, i.indid, v.number, o.uid) IS NOT NULL
         ORDER BY i.indid, v.number`,
      ),
    ),

  // ODBC's TIME has no decimals, so the driver may report none for `time` and `bigtime`.
  logicalType: ({ dataType, decimalDigits }) =>
    dataType === SQL.time ? { kind: 'time', precision: decimalDigits || 3 } : undefined,
  asText: (expression, { type }) => {
    // Converted directly, `money` keeps two decimals.
    if (type.kind === 'decimal')
      return `CONVERT(varchar(50), CONVERT(numeric(${MAX_PRECISION},${type.scale ?? 0}), ${expression}))`;
    if (type.kind === 'time') return `CONVERT(varchar(20), ${expression}, ${BIGTIME_STYLE})`;
    if (type.kind === 'timestamp' && type.precision > 3)
      return `CONVERT(varchar(30), ${expression}, ${BIGDATETIME_STYLE})`;
    return type.kind === 'float' && type.bits === 32 ? `CONVERT(double precision, ${expression})` : undefined;
  },
  lengthOf: (expression) => `char_length(${expression})`,
  readsRowByRow: true,
  selectInOrder,
  rowsToSkip,

  // A union of SELECTs is one statement, so that no error hides behind the result of an earlier one.
  manyRows: (rows, columns) =>
    rows
      .map(
        (row) =>
          `SELECT ${row.map((value, at) => value ?? `CONVERT(${nullType(columns[at]!)}, NULL)`).join(', ')}`,
      )
      .join(' UNION ALL '),
  maxRowsPerInsert: 50,
  objectionTo,
};

/** A bare NULL would be an `int`, and a union holds no large objects. */
function nullType(column: Column): string {
  return stagingType(column).replace('unitext', 'varchar(1)').replace('image', 'varbinary(1)');
}

function objectionTo(value: string, { type }: Column): string | undefined {
  if (type.kind === 'binary' && type.length && value.endsWith('00'))
    return 'ends in a zero byte, which Sybase would drop';
  if (type.kind !== 'timestamp' && type.kind !== 'time') return undefined;
  if (type.precision === 3 && !inTicks(value, 3)) return 'would be rounded to a 300th of a second';
  return type.precision === 0 && !value.endsWith(':00') ? 'would be rounded to a minute' : undefined;
}
