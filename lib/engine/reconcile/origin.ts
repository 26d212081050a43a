import { createHash, createHmac } from 'node:crypto';
import type { Dataset, Mask, QuerySource } from '../../config/model.ts';
import { indexOfName, type Column } from '../../data/columns.ts';
import { selectListOf, wordsOf } from '../../sql-text/select-list.ts';
import { trimQuery } from '../../sql-text/statements.ts';
import { replaceTokens } from '../../sql-text/tokens.ts';
import type { Position } from '../../state/records.ts';
import { formOf } from '../watermark/row-hasher.ts';

/** What a position records of how its rows came about, to notice when that changes. */
export type Origin = Pick<Position, 'queries' | 'queryParts' | 'masks' | 'forms' | 'skew'>;

export function originOf(dataset: Dataset, source: QuerySource, columns: Column[]): Origin {
  const masks = dataset.masks.filter(
    ({ column, optional }) => !optional || source.table !== undefined || indexOfName(columns, column) >= 0,
  );
  return {
    ...digestsOfQueries(source),
    masks: masks.length === 0 ? undefined : Object.fromEntries(masks.map(digestOfMask)),
    forms: formsOf(dataset, columns),
  };
}

/** A column whose values are never delivered has no form. */
export function formsOf(
  { masks }: Dataset,
  columns: Pick<Column, 'name' | 'type' | 'native'>[],
): Record<string, string> {
  const hidden = masks.filter(({ method }) => method !== 'hash').map(({ column }) => ({ name: column }));
  const shown = columns.filter(({ name }) => indexOfName(hidden, name) < 0);
  return Object.fromEntries(shown.map((column) => [column.name, formOf(column)]));
}

function digestOfMask(mask: Mask): [string, string] {
  const digest =
    mask.method === 'hash' ? createHmac('sha256', mask.key).digest('hex').slice(0, 8) : mask.method;
  return [mask.column.toLowerCase(), digest];
}

/** The same for queries that differ only in white space, comments, letter case or the spelling of a token. */
function digestsOfQueries(source: QuerySource): Origin {
  const { engine } = source.connection;
  const written = [source.full, source.delta].map((sql) => withStar(source, sql ?? ''));
  const queries = written.map((sql) => replaceTokens(trimQuery(sql, engine), engine, ({ name }) => name));
  const digestOf = (texts: string[], length: number): string => {
    const words = JSON.stringify(texts.map((text) => wordsOf(text, engine)));
    return createHash('sha256').update(words).digest('hex').slice(0, length);
  };
  const lists = queries.map((sql) => selectListOf(sql, engine));
  const items = lists.flatMap((list) => list?.items.map(({ text }) => digestOf([text], 8)) ?? []);
  const rest = queries.map((sql, at) => lists[at]?.rest ?? sql);
  return {
    queries: digestOf(queries, 32),
    queryParts: { rest: digestOf(rest, 32), items: [...new Set(items)] },
  };
}

/** A table's queries are the agent's own, and give all its columns however they are spelt. */
export function withStar({ table, full }: QuerySource, sql: string): string {
  if (table === undefined) return sql;
  return sql.replace(full!, () => `SELECT * FROM ${full!.endsWith(` ONLY ${table}`) ? 'ONLY ' : ''}${table}`);
}
