import type { Dataset } from '../config/model.ts';
import type { Column } from '../data/columns.ts';
import { terminal } from '../data/errors.ts';
import type { SourceClock } from '../databases/database.ts';
import type { Dialect } from '../databases/dialect.ts';
import { findTokens, replaceTokens, type TokenUse } from '../sql-text/tokens.ts';
import type { Position, TokenValue, TokenValues } from '../state/records.ts';
import { databaseOf } from './destinations/database-of.ts';
import { scaleOf } from './watermark/scale.ts';
import { READING } from './watermark/source-clock.ts';

/** The tokens in a dataset's queries and hooks, each once. */
export function tokensOf({ source, destinations, beforeSql, afterSql }: Dataset): TokenUse[] {
  const flavors = destinations.flatMap((destination) => databaseOf(destination)?.engine ?? []);
  const uses = [
    ...(source.kind === 'query'
      ? [source.full, source.delta].flatMap((sql) => findTokens(sql ?? '', source.connection.engine))
      : []),
    ...[...beforeSql, ...afterSql].flatMap(({ sql }) => flavors.flatMap((flavor) => findTokens(sql, flavor))),
  ];
  return [...new Map(uses.map((use) => [use.name, use])).values()];
}

export function watermarkToken(
  column: Pick<Column, 'type' | 'native'>,
  value: string | undefined,
  clock: SourceClock,
): TokenValue {
  const { type, native } = column;
  if (value === undefined || type.kind !== 'timestamp' || !type.zoned) return { type, native, value };
  const reading = scaleOf({ name: '', type: { ...type, zoned: false } }).parse(value, clock);
  return { type, native, value, reading };
}

/** The value that a token is made from. A dataset's `LAST_` tokens are all parts of one time. */
export function boundName({ name, kind, dataset }: TokenUse): string {
  return kind === 'HIGH_WATERMARK' ? name : `${dataset}_LAST_TIMESTAMP`;
}

export function lastReadOf({ extractedAt, loaded }: Position): string | undefined {
  return loaded ? extractedAt?.local : undefined;
}

export function lastExtractToken(kind: TokenUse['kind'], position: Position): TokenValue {
  return readingToken(kind, lastReadOf(position));
}

export function readingToken(kind: TokenUse['kind'], local: string | undefined): TokenValue {
  if (kind === 'LAST_DATE') return { type: { kind: 'date' }, value: local?.slice(0, 10) };
  if (kind === 'LAST_TIME')
    return { type: { kind: 'time', precision: 6 }, value: local?.slice(11) ?? '00:00:00' };
  return { type: READING, value: local };
}

/** Writes each token as a typed constant of the dialect. */
export function fillTokens(sql: string, dialect: Dialect, tokens: TokenValues): string {
  return replaceTokens(sql, dialect.engine, (use) => {
    const token = tokens[use.name];
    if (!token) throw terminal(`The token {${use.name}} has no value here. Check its dataset's name.`);
    const value = token.value ?? dialect.lowest(token.type);
    return use.asText ? bareText(token.reading ?? value, use) : dialect.literal(value, token);
  });
}

/** For describing a query before the types of its tokens are known. */
export function blankTokens(sql: string, dialect: Dialect): string {
  return replaceTokens(sql, dialect.engine, (use) => (use.asText ? '2000-01-01' : 'NULL'));
}

function bareText(value: string, { name, pattern }: TokenUse): string {
  const text = /infinity$| BC$/.test(value) ? '0001-01-01' : value;
  if (pattern === undefined || !text.includes('-', 1)) return text;
  if (!/^(YYYY-MM-DD|%Y-%m-%d)/i.test(pattern)) {
    throw terminal(
      `The query reads {${name}} by the pattern ${pattern}, but the token is a typed value. ` +
        'Write the token on its own, with no conversion round it.',
    );
  }
  return /FF|MS|US|%f/i.test(pattern) ? text : text.replace(/\.\d+/, '');
}
