import { indexOfName } from '../../data/columns.ts';
import { AgentError, isTransient } from '../../data/errors.ts';
import type { Database, ListedTable } from '../database.ts';
import { qualified } from '../dialect.ts';
import { catalogColumns, isOneOf, listedTables, type ColumnLister } from '../table-list.ts';
import { quoteText } from './dialect.ts';

const HIDDEN = "CASE WHEN extra LIKE '%INVISIBLE%' THEN 'hidden' END AS hidden";
const SUBSTITUTE = 'CAST(NULL AS CHAR(1))';

const rowsOf = (view: string, more = ''): string =>
  `SELECT table_schema, table_name${more} FROM information_schema.${view}
   WHERE table_schema NOT IN ('mysql', 'sys', 'information_schema', 'performance_schema')`;

export async function listTables(db: Pick<Database, 'select'>, columns: string[]): Promise<ListedTable[]> {
  return listedTables({
    tables: await db.select(
      `${rowsOf('tables', ', DATABASE()')} AND table_type IN ('BASE TABLE', 'SYSTEM VERSIONED')`,
    ),
    keyed: await db.select(`${rowsOf('statistics')} AND index_name = 'PRIMARY'`),
    columns: await db.select(
      `${rowsOf('columns', `, column_name, ${HIDDEN}`)}
       AND (extra LIKE '%INVISIBLE%' OR ${isOneOf('column_name', columns, quoteText)})`,
    ),
  });
}

/** The catalog omits a column on which the account has no right at all. Only a query shows that there is one. */
export const listColumns: ColumnLister = async (db, tables, expected) => {
  const listed = await catalogColumns(
    db,
    tables,
    quoteText,
    (schemas, names) =>
      `SELECT table_schema, table_name, column_name, ordinal_position, ${HIDDEN},
         CASE WHEN generation_expression <> '' THEN 'computed' END AS computed,
         CAST(generation_expression AS CHAR(8000)) AS formula,
         CASE WHEN privileges NOT LIKE '%select%' THEN '${SUBSTITUTE}' END AS substitute
       FROM information_schema.columns WHERE table_schema IN (${schemas}) AND table_name IN (${names})`,
  );
  for (const [at, table] of tables.entries()) {
    const found = listed[at]!;
    const { columns } = found;
    const isDenied = (list: string): Promise<boolean> =>
      lacksRight(db, `SELECT ${list} FROM ${qualified(db.dialect, table)} LIMIT 0`);
    const needsList = columns.some(({ hidden }) => hidden) || expected.length > 0;
    if (!needsList || !(await isDenied('*'))) continue;
    const last = columns.at(-1)?.position ?? 0;
    for (const name of expected) {
      if (indexOfName(columns, name) >= 0 || !(await isDenied(db.dialect.quote(name)))) continue;
      const gap = columns.findIndex(({ position }, place) => position > place + 1);
      const place = gap < 0 ? columns.length : gap;
      columns.splice(place, 0, { name, position: place + 1, hidden: false, substitute: SUBSTITUTE });
    }
    found.incomplete = columns.length < last || !columns.some(({ substitute }) => substitute);
  }
  return listed;
};

async function lacksRight(db: Pick<Database, 'select'>, query: string): Promise<boolean> {
  try {
    await db.select(query);
    return false;
  } catch (error) {
    if (!(error instanceof AgentError) || isTransient(error)) throw error;
    return /command denied|\(114[23]\)/.test(error.message);
  }
}
