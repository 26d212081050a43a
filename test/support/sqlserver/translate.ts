import { duckName, duckText } from '../duckdb.ts';

export const STRING = /N?'(?:[^']|'')*'/.source;
export const PART = /(?:\[(?:[^\]]|\]\])+\]|#?\w+)/.source;
export const NAME = `${PART}(?:\\.${PART})?`;
const TYPE = /\w+(?:\([\w, ]+\))?/.source;

/** Times are kept as ISO text with seven decimals; `datetime` has its true value, in 300ths of a second. */
export const MACROS = `
  CREATE MACRO decimals(x) AS rpad(regexp_extract(x, '\\.(\\d+)', 1), 7, '0');
  CREATE MACRO as_time(x) AS CASE WHEN x[:8]::TIME IS NOT NULL THEN x[:8] || '.' || decimals(x) END;
  CREATE MACRO as_date(x) AS CASE WHEN regexp_matches(x, '^\\d{4}-\\d\\d-\\d\\d') AND TRY_CAST(x[:10] AS DATE) IS NOT NULL THEN x[:10] END;
  CREATE MACRO as_datetime2(x) AS CASE WHEN x[11] = 'T' THEN as_date(x) || 'T' || as_time(x[12:]) END;
  CREATE MACRO as_smalldatetime(x) AS as_datetime2(x);
  CREATE MACRO as_datetime(x) AS regexp_replace(regexp_replace(as_datetime2(x), '30000$', '33333'), '70000$', '66667');
  CREATE MACRO as_datetimeoffset(x) AS as_datetime2(x) || nullif(regexp_extract(x, '[+-]\\d\\d:\\d\\d$'), '');
  CREATE MACRO as_varchar(x) AS regexp_replace(x, '[^\\x00-\\xff]', '?', 'g');
  CREATE MACRO as_varbinary(x) AS encode(x);
  CREATE MACRO as_geography(x) AS x`;

const DUCK_TYPES: [RegExp, string][] = [
  [/^bit$/, 'BOOLEAN'],
  [/^tinyint$/, 'UTINYINT'],
  [/^float$/, 'DOUBLE'],
  [/^money$/, 'DECIMAL(19,4)'],
  [/^smallmoney$/, 'DECIMAL(10,4)'],
  [/binary|rowversion|sql_variant|geography/, 'BLOB'],
  [/char|date|time|uniqueidentifier|xml/, 'VARCHAR'],
];

export function duckType(type: string) {
  const bare = type.replace(/ collate .*/i, '');
  return DUCK_TYPES.find(([pattern]) => pattern.test(bare))?.[1] ?? bare;
}

export const unquote = (part: string) => (part[0] === '[' ? part.slice(1, -1).replaceAll(']]', ']') : part);
export const partsOf = (name: string) => name.match(new RegExp(PART, 'g'))!.map(unquote);

/** As the server does, this drops a backslash together with the line break after it. */
export const stringOf = (literal: string) =>
  literal
    .replace(/^N?'|'$/g, '')
    .replaceAll("''", "'")
    .replace(/\\\r?\n/g, '');

/** From the T-SQL of queries and changes to DuckDB's SQL. */
export function translate(sql: string) {
  const hidden: string[] = [];
  const hide = (text: string) => `§${hidden.push(text) - 1}`;
  let plain = sql
    .replace(
      new RegExp(`\\[(?:[^\\]]|\\]\\])+\\]|#\\w+|${STRING}|\\b0x[\\da-f]*|\\b\\d[\\d.]{18,}`, 'gi'),
      (token) => {
        if (token.startsWith('0x')) return hide(`unhex('${token.slice(2)}')`);
        if (/^\d/.test(token)) return hide(`'${token}'::DECIMAL(38,${token.split('.')[1]?.length ?? 0})`);
        return hide(token.endsWith("'") ? `(${duckText(stringOf(token))})` : duckName(unquote(token)));
      },
    )
    .replace(
      /SYSDATETIMEOFFSET\(\)/i,
      () => `'${new Date(Date.now() - 8 * 3_600_000).toISOString().replace('Z', '-08:00')}' AS now`,
    )
    .replace(/\bCOUNT_BIG\(/gi, 'count(')
    .replace(/^SELECT TOP (\d+)(.*)/is, 'SELECT $2 LIMIT $1')
    .replace(/^UPDATE t SET (.*?) FROM (\S+) t JOIN (.*) s ON /s, 'UPDATE $2 t SET $1 FROM $3 s WHERE ')
    .replace(/^DELETE t FROM (\S+) t JOIN (.*) s ON /s, 'DELETE FROM $1 t USING $2 s WHERE ')
    .replace(/ collate \w+/gi, '')
    .replace(/\bRTRIM\(([^()]*)\)/g, (call) => hide(call))
    .replace(/\bLOWER\(([^()]*)\)/g, (call) => hide(call));
  const innermostCast = new RegExp(`\\b(TRY_)?CAST\\(([^()]*?) AS (${TYPE})\\)`, 'i');
  while (innermostCast.test(plain)) {
    plain = plain.replace(innermostCast, (_, tries = '', value, type) => {
      const base = type.replace(/\(.*/, '').toLowerCase();
      return hide(
        MACROS.includes(`MACRO as_${base}(`)
          ? `as_${base}(${value})`
          : `${tries}CAST(${value} AS ${duckType(type)})`,
      );
    });
  }
  const reveal = (text: string): string => text.replace(/§(\d+)/g, (_, at) => reveal(hidden[at]!));
  return reveal(plain.replace(/(§\d+) \+ (?=§)/g, '$1 || '));
}
