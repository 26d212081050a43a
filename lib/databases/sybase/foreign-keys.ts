import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

const PLACES = Array.from({ length: 16 }, (_, at) => at + 1);

const end = (table: string, column: string): string =>
  `user_name(${table}.uid), ${table}.name, CASE WHEN object_id(${table}.name) = ${table}.id THEN 1 ELSE 0 END, ${column}.name`;

/** Each key refuses a delete or an update: there are no other rules. */
const QUERY = `
  SELECT object_name(r.constrid), ${end('c', 'cc')}, ${end('p', 'pc')}
  FROM sysreferences r, sysobjects c, sysobjects p, syscolumns cc, syscolumns pc
  WHERE r.frgndbname IS NULL AND r.pmrydbname IS NULL AND c.id = r.tableid AND p.id = r.reftabid
    AND cc.id = c.id AND pc.id = p.id
    AND (${PLACES.map((place) => `(cc.colid = r.fokey${place} AND pc.colid = r.refkey${place})`).join(' OR ')})`.trim();

export const catalog: ForeignKeyCatalog = { read: (select) => select(QUERY) };
