import type { ForeignKeyCatalog } from '../catalog/foreign-keys.ts';

const end = (key: string): string[] => [
  `${key}.tabschema`,
  `${key}.tabname`,
  `CASE WHEN ${key}.tabschema = CURRENT SCHEMA THEN 1 ELSE 0 END`,
  `${key}.colname`,
];

export const catalog: ForeignKeyCatalog = {
  columns: [
    'r.constname',
    ...end('c'),
    ...end('p'),
    "CASE r.deleterule WHEN 'C' THEN 'CASCADE' WHEN 'N' THEN 'SET NULL' END",
  ],
  from: `syscat.references r
    JOIN syscat.keycoluse c ON c.constname = r.constname AND c.tabschema = r.tabschema AND c.tabname = r.tabname
    JOIN syscat.keycoluse p ON p.constname = r.refkeyname AND p.tabschema = r.reftabschema
      AND p.tabname = r.reftabname AND p.colseq = c.colseq`,
};
