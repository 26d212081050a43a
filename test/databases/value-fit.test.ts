import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RowBatch } from '../../lib/data/batch.ts';
import type { Cell, LogicalType } from '../../lib/data/columns.ts';
import type { ValueLimits } from '../../lib/databases/dialect.ts';
import { chooseFit, fitValues } from '../../lib/databases/value-fit.ts';
import { fuzzing } from '../support/fuzz.ts';
import { batchesOf, column, rowsOf } from './rows.ts';

const [boolean, text, date, uuid, json, binary, anyDecimal] = [
  'boolean',
  'text',
  'date',
  'uuid',
  'json',
  'binary',
  'decimal',
].map((kind) => ({ kind }) as LogicalType);
const int = (bits, unsigned = false) => ({ kind: 'integer', bits, unsigned }) as const;
const decimal = (precision, scale) => ({ kind: 'decimal', precision, scale }) as const;
const float = (bits) => ({ kind: 'float', bits }) as const;
const chars = (length, padded = false) => ({ kind: 'text', length, padded }) as const;
const time = (precision) => ({ kind: 'time', precision }) as const;
const stamp = (precision, zoned = false) => ({ kind: 'timestamp', precision, zoned }) as const;
const strict: ValueLimits = {
  secondDecimals: 6,
  noNulInText: true,
  emptyIsNull: true,
  finiteOnly: ['decimal', 'float'],
  fourDigitYears: true,
};

async function fit(
  from: LogicalType,
  to: LogicalType,
  values: Cell[],
  limits: ValueLimits = { secondDecimals: 6 },
) {
  const rules: string[] = [];
  const other = column('other', { kind: 'other' });
  const rows = await rowsOf(
    fitValues(
      batchesOf(
        values.map((value) => ['é\t\\', value]),
        2,
      ),
      {
        from: [other, column('V', from)],
        to: [other, column('v', to)],
        dialect: { engine: 'postgres', limits },
        adjusted: (name, rule) => rules.push(`${name}: ${rule}`),
      },
    ),
  );
  expect(rows.map(([first]) => first)).toEqual(values.map(() => 'é\t\\'));
  return { values: rows.map(([, value]) => value), rules };
}

test.each([
  [boolean, int(8), 't', '1'],
  [boolean, int(8), 'f', '0'],
  [boolean, float(64), 't', '1'],
  [boolean, decimal(1, 0), 'f', '0'],
  [int(8), boolean, '0', 'f'],
  [text, boolean, 'TRUE', 't'],
  [int(64), int(8), '-128', '-128'],
  [decimal(20, 2), int(64), '9007199254740993.00', '9007199254740993'],
  [text, int(32), ' +007 ', '7'],
  [float(64), int(64), '1e+18', '1000000000000000000'],
  [anyDecimal, decimal(5, 2), '-1.5000', '-1.50'],
  [anyDecimal, decimal(2, 2), '0.00', '0.00'],
  [int(32), decimal(5, -2), '1200', '1200'],
  [float(64), anyDecimal, '-1.5e-07', '-0.00000015'],
  [text, anyDecimal, '1.50', '1.50'],
  [float(64), anyDecimal, 'NaN', 'NaN'],
  [anyDecimal, float(64), '0.10', '0.1'],
  [text, float(64), '0.10000000000000001', '0.1'],
  [float(64), float(32), '0.5', '0.5'],
  [text, chars(2), '😀😀', '😀😀'],
  [chars(5, true), chars(3), 'a    ', 'a  '],
  [text, binary, 'é', '\\xc3a9'],
  [text, binary, '\\x00FF', '\\x00ff'],
  [text, uuid, '{0123ABCD-4567-89EF-A123-456789ABCDEF}', '0123abcd-4567-89ef-a123-456789abcdef'],
  [uuid, binary, '0123abcd-4567-89ef-a123-456789abcdef', '\\x0123abcd456789efa123456789abcdef'],
  [boolean, json, 't', 'true'],
  [date, stamp(0), '0044-03-15 BC', '0044-03-15 00:00:00 BC'],
  [date, stamp(6), 'infinity', 'infinity'],
  [stamp(6), date, '2024-02-29 00:00:00', '2024-02-29'],
  [stamp(6, true), stamp(6), '2025-01-01 10:00:00.5+00', '2025-01-01 10:00:00.5'],
  [stamp(7), stamp(3), '2025-01-01 10:00:00.123', '2025-01-01 10:00:00.123'],
  [text, stamp(6, true), '2025-01-01T10:00:00.500+0530', '2025-01-01 10:00:00.5+05:30'],
  [text, time(0), '09:30', '09:30:00'],
])('%j to %j: %j becomes %j, with nothing to report', async (from, to, value, expected) => {
  expect(await fit(from, to, [null, value])).toEqual({ values: [null, expected], rules: [] });
});

test.each([
  [int(8), boolean, '5', 'neither true nor false'],
  [int(64, true), int(64), '9223372036854775808', 'outside the range'],
  [int(8), int(64, true), '-1', 'outside the range'],
  [anyDecimal, int(32), '1.5', 'not a whole number'],
  [text, int(32), '', 'not a number'],
  [text, anyDecimal, '1,5', 'not a number'],
  [decimal(10, 3), decimal(10, 2), '1.005', 'rounded to 2 decimals'],
  [int(32), decimal(5, 2), '1000', 'more than 3 digits'],
  [int(32), decimal(5, -2), '1250', 'rounded'],
  [float(64), decimal(38, 20), '1e-21', 'rounded'],
  [int(64), float(64), '9007199254740993', 'rounded'],
  [int(32), float(32), '16777217', 'rounded'],
  [float(64), float(32), '0.30000000000000004', 'rounded'],
  [float(64), float(32), '1e+300', 'rounded'],
  [float(64), float(32), '1e-300', 'rounded'],
  [text, chars(3), 'abc ', 'has 4 characters'],
  [binary, { kind: 'binary', length: 1 }, '\\x0000', 'has 2 bytes'],
  [text, uuid, 'abc', 'not a UUID'],
  [text, json, '{', 'not JSON'],
  [text, date, '01/02/2025', 'not a date'],
  [text, date, '2023-02-29', 'not a date'],
  [text, stamp(6), 'now', 'not a time stamp'],
  [stamp(6), date, '2025-01-01 00:00:00.1', 'time of day'],
  [stamp(6), stamp(3), '2025-01-01 00:00:00.1234', 'rounded to 3 decimals'],
  [time(6), time(0), '00:00:00.5', 'rounded to 0 decimals'],
  [stamp(6), time(6), '2025-01-01 10:00:00', 'not a time'],
  [float(64), float(64), 'NaN', 'cannot hold'],
  [anyDecimal, anyDecimal, 'Infinity', 'cannot hold'],
  [date, date, '0044-03-15 BC', 'years 1 to 9999'],
  [stamp(6), stamp(6), '-infinity', 'years 1 to 9999'],
  [stamp(6, true), stamp(6), '10000-01-01 00:00:00+00', 'years 1 to 9999'],
])('%j to %j: %j is refused', async (from, to, value, reason) => {
  const refusal = new RegExp(`column v of row 4: .*${reason}`);
  await expect(fit(from, to as LogicalType, [null, null, null, value], strict)).rejects.toThrow(refusal);
});

test.each([
  [text, text, 'a\0b\0', 'a\uFFFDb\uFFFD', 'NUL replaced'],
  [text, text, '', null, 'stored as NULL'],
  [binary, binary, '\\x', null, 'stored as NULL'],
  [stamp(7), stamp(6), '2025-12-31 23:59:59.9999999', '2025-12-31 23:59:59.999999', 'cut to 6 decimals'],
  [time(7), time(6), '10:00:00.0000001', '10:00:00', 'cut to 6 decimals'],
  [stamp(6), stamp(6, true), '2025-01-01 10:00:00', '2025-01-01 10:00:00+00', 'taken as UTC'],
  [stamp(6, true), stamp(6), '2024-03-01 01:00:00+05:30', '2024-02-29 19:30:00', 'shifted to UTC'],
])('%j to %j: %j becomes %j, and is counted once', async (from, to, value, expected, rule) => {
  expect(await fit(from, to, [null, value], strict)).toEqual({
    values: [null, expected],
    rules: [expect.stringMatching(`^v: .*${rule}`)],
  });
});

test('the batches themselves go on when a column stays in its engine and is not narrowed', () => {
  const batches = batchesOf([]);
  const native = { engine: 'postgres', name: 'any' };
  const same = [boolean, text, chars(3), date, json, binary, anyDecimal, float(32), time(3), stamp(6, true)];
  const from = [...same, int(16), int(32), decimal(5, 2)].map((type) => ({ ...column('v', type), native }));
  const to = [...same, int(32), float(64), decimal(7, 3)].map((type) => column('v', type));
  const dialect = { engine: 'postgres', limits: strict } as const;
  expect(fitValues(batches, { from, to, dialect, adjusted: () => {} })).toBe(batches);
});

test('any double survives the way through a decimal', async () => {
  const doubles = fc
    .sample(fc.double({ noNaN: true }), { seed: 1, numRuns: 500 })
    .filter((value) => value !== 0);
  const decimals = await fit(float(64), anyDecimal, doubles.map(String));
  expect(decimals.values.join()).not.toContain('e');
  expect((await fit(anyDecimal, float(64), decimals.values)).values.map(Number)).toEqual(doubles);
});

test('cells change in place in any column, and the rows keep their bounds', async () => {
  const from = [column('a', text), column('b', json), column('c', boolean), column('d', text)];
  const to = from.with(2, column('c', int(8)));
  const rows = [
    ['', '"é"', 't', '東\0\n'],
    ['\\N', null, null, 'é'],
    ['x', '1', 'f', ''],
  ];
  const dialect = { engine: 'oracle', limits: strict } as const;
  const batches = [];
  for await (const batch of fitValues(batchesOf(rows), { from, to, dialect, adjusted: () => {} }))
    batches.push(batch);
  expect(batches).toEqual([RowBatch.of([[null, '"é"', '1', '東\uFFFD\n'], rows[1], ['x', '1', '0', null]])]);
});

const digits = (width: number, min: number, max: number) =>
  fc.integer({ min, max }).map((number) => String(number).padStart(width, '0'));
const joined = (...parts: fc.Arbitrary<string>[]) => fc.tuple(...parts).map((texts) => texts.join(''));
const day = joined(
  fc.oneof(digits(4, 1, 9999), digits(4, 1, 294_276), fc.constantFrom('0001', '9999', '10000')),
  digits(2, 1, 12).map((month) => `-${month}-`),
  digits(2, 1, 28),
);
const clock = fc.constantFrom(' 00:00:00', ' 10:00:00.5', ' 23:59:59.999999');
const zone = fc.constantFrom('+00', '+00', '+10', '-03', '+05:30', '+00:30', '-00:01:15');
const moments = (...parts: fc.Arbitrary<string>[]) =>
  fc.oneof(
    { weight: 9, arbitrary: joined(day, ...parts, fc.constantFrom('', '', ' BC')) },
    { weight: 1, arbitrary: fc.constantFrom('infinity', '-infinity') },
  );
const numbers = fc.oneof(fc.double().map(String), fc.constantFrom('NaN', 'Infinity', '-Infinity', '0', '9'));

test.each([
  ['dates', date!, date!, moments()],
  ['time stamps', stamp(6), stamp(6), moments(clock)],
  ['zoned time stamps', stamp(6, true), stamp(6, true), moments(clock, zone)],
  ['time stamps that lose their zone', stamp(6, true), stamp(6), moments(clock, zone)],
  ['floats', float(64), float(64), numbers],
  ['decimals', anyDecimal!, anyDecimal!, numbers],
])('a glance at %s gives what the whole rule would, and hides no change', (_, from, to, values) => {
  const counted: string[] = [];
  const rule = chooseFit({ from, to, limits: strict, count: (change) => counted.push(change) })!;
  const outcomes = new Set<boolean>();
  fc.assert(
    fc.property(values, (value) => {
      const bytes = Buffer.from(`+00\t${value}\t----\n`);
      const end = rule.glance!(bytes, 4, 4 + value.length);
      outcomes.add(end >= 0);
      if (end >= 0) expect([rule(value), ...counted]).toEqual([bytes.toString('latin1', 4, end)]);
    }),
    fuzzing(300),
  );
  expect(outcomes.size).toBe(2);
});
