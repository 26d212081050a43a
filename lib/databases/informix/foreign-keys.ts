import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

const PLACES = Array.from({ length: 16 }, (_, at) => at + 1);

/** A name finds its table whoever the owner is. */
const end = (table: string): string[] => [`${table}.owner`, `${table}.tabname`, '1', `${table}c.colname`];

/** An index has a column of the catalog for each of its parts. A descending part is negative. */
const placeIn = (table: string): string =>
  `CASE ${table}c.colno ${PLACES.map((place) => `WHEN ABS(${table}x.part${place}) THEN ${place}`).join(' ')} END`;

export const catalog: ForeignKeyCatalog = {
  columns: [
    'f.constrname',
    ...end('c'),
    ...end('p'),
    "CASE r.delrule WHEN 'C' THEN 'CASCADE' ELSE 'NO ACTION' END",
  ],
  from: `sysreferences r, sysconstraints f, sysconstraints k, systables c, systables p,
      sysindexes cx, sysindexes px, syscolumns cc, syscolumns pc
    WHERE f.constrid = r.constrid AND k.constrid = r.primary AND c.tabid = f.tabid AND p.tabid = r.ptabid
      AND cx.idxname = f.idxname AND cx.tabid = c.tabid AND px.idxname = k.idxname AND px.tabid = p.tabid
      AND cc.tabid = c.tabid AND pc.tabid = p.tabid AND ${placeIn('c')} = ${placeIn('p')}`,
};
