import { expect, it } from 'vitest';
import { isUpperBound, plainBoundOf, withoutRowLimits } from '../../lib/sql-text/bounds.ts';
import { placesOf, selectListOf } from '../../lib/sql-text/select-list.ts';
import { findTokens } from '../../lib/sql-text/tokens.ts';

const W = '{T_HIGH_WATERMARK}';

it.each([
  [
    'postgres',
    `select * from t where c > ${W} order by c limit 100`,
    `select * from t where c > ${W} order by c`,
  ],
  ['sqlserver', `select top (100) with ties * from t where c > ${W}`, `select  * from t where c > ${W}`],
  ['sqlserver', `select distinct top 5 c from t where c > ${W}`, `select distinct  c from t where c > ${W}`],
  ['oracle', `select * from t where c > ${W} fetch first 10 rows only`, `select * from t where c > ${W}`],
  [
    'mysql',
    `with p as (select * from t where c > ${W} limit 9) table p`,
    `with p as (select * from t where c > ${W} ) table p`,
  ],
] as const)('takes the limit out of a delta on %s: %s', (flavor, query, sql) => {
  expect(withoutRowLimits(query, flavor)).toEqual({ sql, remains: false });
});

it.each([
  ['postgres', `select * from t, lateral (select * from u where u.c > ${W} limit 1) l`, false],
  ['postgres', `select (select x from u limit 1) from t where c > ${W}`, false],
  ['mysql', `select * from t where c > ${W} limit 5, 10`, true],
  ['sqlserver', `select top 10 percent * from t where c > ${W}`, true],
  ['oracle', `select * from t where c > ${W} and rownum <= 10`, true],
] as const)('leaves a limit of another meaning on %s: %s', (flavor, sql, remains) => {
  expect(withoutRowLimits(sql, flavor)).toEqual({ sql, remains });
});

it.each([
  [`c > ${W}`, false],
  [`c >= ${W} and d < 5`, false],
  [`${W} < c`, false],
  [`c between ${W} and now()`, false],
  [`a < 5 and c > date(${W})`, false],
  [`c <= ${W}`, true],
  [`${W} >= c`, true],
  [`c between now() and ${W}`, true],
])('tells whether "%s" bounds the rows from above', (condition, expected) => {
  const sql = `select * from t where ${condition}`;
  expect(isUpperBound(sql, 'postgres', findTokens(sql, 'postgres')[0]!)).toBe(expected);
});

it.each([
  [`t."Changed" >= '${W}' order by 1`, { column: 't."Changed"', name: 'Changed', includesEqual: true }],
  [`a = 1 and c > ${W}`, { column: 'c', includesEqual: false }],
  [`1 + c > ${W}`, undefined],
  [`c > ${W} - 1`, undefined],
  [`c <> ${W}`, undefined],
  [`c > ${W} or d > ${W}`, undefined],
])('finds a plain bound in "%s", or none', (condition, expected) => {
  const bound = plainBoundOf(`select * from t where ${condition}`, 'postgres', 'T_HIGH_WATERMARK');
  expect(bound).toEqual(expected && expect.objectContaining(expected));
});

it.each([
  ['now() a, t.*, array[1, 2], random() b', [0, -1]],
  ['a, extract(day from now()) d, b', [1]],
  ['t.*, now(), u.*', undefined],
])('places the volatile columns of "%s"', (items, places) => {
  const list = selectListOf(`select ${items} from t`, 'postgres')!;
  expect(placesOf(list, ({ isVolatile }) => isVolatile)).toEqual(places);
});
