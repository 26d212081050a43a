import type { Connection } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import type { Database, ListedTable, Table } from '../../databases/database.ts';
import { displayName } from '../../databases/dialect.ts';
import { openDatabase } from '../../databases/registry.ts';
import { leadsAnIndex } from '../../engine/scan-warning.ts';
import { nameDatasets } from '../../engine/tables/naming.ts';
import { selectTables } from '../../engine/tables/patterns.ts';
import { proposeWatermark, type Proposal } from './watermarks.ts';

export interface SurveyedTable extends Proposal {
  table: Table;
  dataset: string;
  warnings: string[];
}

export interface Survey {
  /** The default schema, or if that has no table, all. */
  schemas: string[];
  otherSchemas: string[];
  tables: SurveyedTable[];
}

/** Looks at a database's tables, and reads none of their rows. */
export async function survey(connection: Connection, warn: (message: string) => void): Promise<Survey> {
  const db = await openDatabase(connection, { warn });
  try {
    const all = await db.listTables([]);
    const [own, any] = ['*', '*.*'].map((pattern) => selectTables(all, { include: [pattern], exclude: [] }));
    const chosen = own!.length > 0 ? own! : any!;
    if (chosen.length === 0)
      throw terminal('This login sees no table. Check the database in the URL, and the rights.');
    const tables: SurveyedTable[] = [];
    for (const { dataset, ...listed } of nameDatasets(chosen, [])) {
      const table = await db.describeTable(listed);
      if (!table) continue;
      const proposal = proposeWatermark(table);
      tables.push({ table, dataset, ...proposal, warnings: warningsOf(db, table, proposal) });
    }
    const schemas = schemasOf(chosen);
    return { schemas, otherSchemas: schemasOf(any!).filter((each) => !schemas.includes(each)), tables };
  } finally {
    await db.close();
  }
}

function schemasOf(tables: ListedTable[]): string[] {
  return [...new Set(tables.map(({ schema }) => schema))];
}

function warningsOf({ dialect }: Database, table: Table, { watermark }: Proposal): string[] {
  if (!watermark) return [];
  const column = `${displayName(table.name)}.${watermark.name}`;
  const scans = dialect.createIndex !== undefined && !leadsAnIndex(table, watermark.name);
  return [
    ...(scans ? [`${column} has no index, so each delta scans the whole table.`] : []),
    ...(table.primaryKey.length === 0
      ? [
          `${displayName(table.name)} has no primary key, so a database gets all its rows each time. Set its keys.`,
        ]
      : []),
  ];
}
