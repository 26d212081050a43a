import { expect, test } from 'vitest';
import { columnsOf, read } from './support.ts';

const point = { type: 'Point', coordinates: [1, 2] };

test.each([
  [
    { type: 'FeatureCollection', name: 'x', features: [{ type: 'Feature', geometry: point }] },
    ['type', 'geometry'],
  ],
  [
    { type: 'Topology', objects: { a: { type: 'GeometryCollection', geometries: [point] } }, arcs: [[1]] },
    ['type', 'coordinates'],
  ],
  [{ total_count: 1, incomplete_results: false, items: [{ id: 1 }] }, ['id']],
  [{ updated_at: '2026-01-31', source: 'shop', users: [{ id: 1 }] }, ['id']],
])('the list in %j gives the rows', async (document, names) => {
  expect(await read('f.json', JSON.stringify(document))).toMatchObject({ names, rows: { length: 1 } });
});

test('a record that has features is not taken for GeoJSON', async () => {
  const product = { type: 'lamp', sku: 7, features: [{ type: 'dimmer' }] };
  await expect(read('f.json', JSON.stringify(product))).rejects.toThrow('it may be one record');
});

test('the advice for a feed names its items', async () => {
  const item = '<item><title>a</title></item>';
  await expect(read('f.xml', `<rss><channel><title>t</title>${item}${item}</channel></rss>`)).rejects.toThrow(
    'records=rss.channel.item',
  );
});

test.each([
  ['# exported\n# by x, y\nid,v\n1,2\n3,4\n', ['id', 'v']],
  ['# id, v\n1,2\n3,4\n', ['# id', 'v']],
])('a comment with a comma is the header only if no other follows: %j', async (content, names) => {
  expect(await read('f.csv', content)).toMatchObject({
    names,
    rows: [
      ['1', '2'],
      ['3', '4'],
    ],
  });
});

test.each([undefined, columnsOf({ id: 'integer bits=32', v: 'text' })])(
  'files that were joined lose their further headers (%#)',
  async (targetColumns) => {
    expect(await read('f.csv', 'id,v\n1,a\nid,v\n2,v\n\ufeffid,v\n3,c\n', { targetColumns })).toMatchObject({
      kinds: ['integer', 'text'],
      rows: [
        ['1', 'a'],
        ['2', 'v'],
        ['3', 'c'],
      ],
      lastPlace: 'f.csv, line 6',
    });
  },
);

test('the advice to name an encoding says that it holds for other files too', async () => {
  await expect(read('f.csv', Buffer.from('city\nCaf\xe9\n', 'latin1'))).rejects.toThrow(
    /encoding=windows-1252.*only if none is in UTF-8/,
  );
});
