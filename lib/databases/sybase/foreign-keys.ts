import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

const PLACES = Array.from({ length: 16 }, (_, at) => at + 1);

const end = (table: string): string[] => [
  `user_name(${table}.uid)`,
  `${table}.name`,
  `CASE WHEN object_id(${table}.name) = ${table}.id THEN 1 ELSE 0 END`,
  `${table}c.name`,
];

export const catalog: ForeignKeyCatalog = {
  columns: ['object_name(r.constrid)', ...end('c'), ...end('p')],
  from: `sysreferences r, sysobjects c, sysobjects p, syscolumns cc, syscolumns pc
    WHERE r.frgndbname IS NULL AND r.pmrydbname IS NULL AND c.id = r.tableid AND p.id = r.reftabid
      AND cc.id = c.id AND pc.id = p.id
      AND (${PLACES.map((place) => `(cc.colid = r.fokey${place} AND pc.colid = r.refkey${place})`).join(' OR ')})`,
};
