import { tooManyDigits } from '../odbc/dialect-parts.ts';
import type { OdbcProfile } from '../odbc/profile.ts';
import { alterColumn } from './alter.ts';
import { indexes } from './catalog.ts';
import { informixDialect } from './dialect.ts';
import { listTables } from './table-list.ts';
import { MAX_PRECISION } from './types.ts';

const ONE_ROW = 'FROM systables WHERE tabid = 1';

export const profile: OdbcProfile = {
  title: 'Informix',
  driver: 'the ODBC driver of the Informix Client SDK',
  dialect: informixDialect,

  addressKeywords: ({ host, port = 9088, database, parameter }) => ({
    Driver: 'IBM INFORMIX ODBC DRIVER',
    Host: host,
    Service: port,
    Server: parameter('informixserver'),
    Protocol: /^true$/i.test(parameter('sslconnection') ?? '') ? 'onsocssl' : 'onsoctcp',
    Database: database,
    DB_LOCALE: parameter('db_locale'),
  }),
  // Quoted names need DELIMIDENT. ODTYP reports smart large objects and opaque types as ODBC's own.
  keywords: { DELIMIDENT: 'y', CLIENT_LOCALE: 'en_US.utf8', ODTYP: '1' },
  setup: ['SET LOCK MODE TO WAIT 600', "EXECUTE PROCEDURE IFX_ALLOW_NEWLINE('T')"],
  // Without BUFFERED, and for this session only.
  durableCommits: 'SET LOG',

  clock: `SELECT CURRENT YEAR TO FRACTION(3), DBINFO('utc_current') ${ONE_ROW}`,
  listTables,
  indexes,
  alterColumn,

  // The driver writes every DATETIME in full, whereas a cast would leave out the units that its type lacks.
  asText: (expression, { type }) => {
    if (type.kind === 'float' && type.bits === 32) return `CAST(${expression} AS FLOAT)`;
    if (type.kind !== 'decimal') return undefined;
    // MONEY would bring its currency sign along.
    const decimal = type.precision === undefined ? `${MAX_PRECISION}` : `${type.precision},${type.scale}`;
    return `CAST(CAST(${expression} AS DECIMAL(${decimal})) AS LVARCHAR(170))`;
  },
  lengthOf: (expression, isLong) => (isLong ? undefined : `CHAR_LENGTH(${expression})`),
  objectionTo: (value, { type }) =>
    type.kind === 'text' && type.length && Buffer.byteLength(value) > type.length
      ? `has more than ${type.length} bytes, and Informix would cut it`
      : tooManyDigits(value, type, MAX_PRECISION),
};
