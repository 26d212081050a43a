import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { openTable } from '../../lib/formats/json/reader.ts';
import { endOfScalar } from '../../lib/formats/json/scalars.ts';
import { fuzzing, mutated } from '../support/fuzz.ts';
import { readInChunks } from './support.ts';
import { anyText } from './values.ts';

const asciiOnly = (json: string) =>
  json.replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
const spellings = fc.constantFrom(String, asciiOnly, (json: string) => json.replaceAll('/', '\\/'));

/** A value as a file may spell it, and the cell that it must give. */
const anyValue = fc.oneof(
  fc.tuple(anyText, spellings).map(([text, spell]) => [spell(JSON.stringify(text)), text]),
  fc.constantFrom('true', 'false', '-0', '1.10', '1E+400', '12345678901234567890', 'NaN').map((t) => [t, t]),
  fc.constant(['null', null]),
);
const anyRecord = fc
  .shuffledSubarray(['a', 'ab', 'a"', 'é', '\\', ''], { minLength: 1 })
  .chain((keys) => fc.tuple(...keys.map((key) => fc.tuple(fc.constant(key), spellings, anyValue))));
const chunkSize = fc.integer({ min: 1, max: 200 });

describe('JSON', () => {
  it('gives each value as it is spelled, whatever the order of keys, the escapes and the chunks', async () => {
    const property = fc.asyncProperty(
      fc.array(anyRecord, { minLength: 1, maxLength: 12 }),
      fc.constantFrom('', ' ', '\r\n\t'),
      chunkSize,
      async (records, gap, size) => {
        const objects = records.map((members) => {
          const pairs = members.map(
            ([key, spell, [json]]) => `${spell(JSON.stringify(key))}${gap}:${gap}${json}`,
          );
          return `{${gap}${pairs.join(`${gap},${gap}`)}${gap}}`;
        });
        const names = [...new Set(records.flat().map(([key]) => key))];
        const rows = records.map((members) =>
          names.map((name) => members.find(([key]) => key === name)?.[2][1] ?? null),
        );
        expect(await readInChunks(openTable, 'f.json', `[${objects.join(',')}]`, size)).toMatchObject({
          names,
          rows,
        });
        expect(await readInChunks(openTable, 'f.jsonl', objects.join('\n'), size)).toMatchObject({
          names,
          rows,
        });
      },
    );
    await fc.assert(property, fuzzing(150));
  });

  it('refuses what JSON.parse refuses, at the same place whatever the chunks', async () => {
    const record = String.raw`{"id": -1.5e3, "né": "東京 \"\u00e9\n😀", "tags": [true, {"k": null}]}`;
    const damaged = mutated(
      [`${record},${record},\n${record},${record}`],
      [...'"\\,:{[é0\n\t'.split(''), '\\u'],
    );
    const property = fc.asyncProperty(damaged, chunkSize, async (items, size) => {
      const json = Buffer.from(`[{"id": 1},${items},{"id": 2}]`).toString();
      const whole = await readInChunks(openTable, 'f.json', json, Infinity);
      expect(await readInChunks(openTable, 'f.json', json, size)).toEqual(whole);
      // Two arrays in a row are read too.
      if (whole.fault === undefined)
        expect(() => JSON.parse(`[${json.replace(/\]\s*\[/g, '],[')}]`)).not.toThrow();
    });
    await fc.assert(property, fuzzing(300));
  });

  it('ends a number or word where the grammar does', () => {
    const grammar = /^(-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?|true|false|null|NaN|-?Infinity)?/;
    const piece = fc.constantFrom(...'0 1 9 1 - + . e E / : true false null nul NaN Infinity'.split(' '));
    const property = fc.property(fc.array(piece, { maxLength: 7 }), (pieces) => {
      const text = pieces.join('');
      expect(endOfScalar(Buffer.from(`:${text}`), 1) - 1).toBe(grammar.exec(text)![0].length);
    });
    fc.assert(property, { ...fuzzing(3000), examples: [[['-1.0E+10']], [['1.e1']], [['1e-']]] });
  });

  it('counts a column in characters, also on a line longer than a chunk', async () => {
    const start = `[${'{"é": "東京"},'.repeat(50)}{"é" `;
    expect((await readInChunks(openTable, 'f.json', `${start}ü}]`, 100)).fault).toBe(
      `f.json, line 1, column ${start.length + 1}: this is not valid JSON: expected :, found "ü".`,
    );
  });
});
