import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

const PLACES = Array.from({ length: 16 }, (_, at) => at + 1);

/** An index has a column of the catalog for each of its parts. A descending part is negative. */
const placeIn = (index: string, column: string): string =>
  `CASE ${column}.colno ${PLACES.map((place) => `WHEN ABS(${index}.part${place}) THEN ${place}`).join(' ')} END`;

/** A name finds its table whoever the owner is. */
const QUERY = `
  SELECT f.constrname, c.owner, c.tabname, 1 AS child_is_own, cc.colname,
    p.owner AS parent_owner, p.tabname AS parent_name, 1 AS parent_is_own, pc.colname AS referenced,
    CASE r.delrule WHEN 'C' THEN 'CASCADE' ELSE 'NO ACTION' END AS on_delete
  FROM sysreferences r, sysconstraints f, sysconstraints k, systables c, systables p,
    sysindexes ci, sysindexes pi, syscolumns cc, syscolumns pc
  WHERE f.constrid = r.constrid AND k.constrid = r.primary AND c.tabid = f.tabid AND p.tabid = r.ptabid
    AND ci.idxname = f.idxname AND ci.tabid = c.tabid AND pi.idxname = k.idxname AND pi.tabid = p.tabid
    AND cc.tabid = c.tabid AND pc.tabid = p.tabid AND ${placeIn('ci', 'cc')} = ${placeIn('pi', 'pc')}
  ORDER BY 1, 5`.trim();

export const catalog: ForeignKeyCatalog = { read: (select) => select(QUERY) };
