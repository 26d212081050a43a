import type { DatabaseDestination } from '../../config/model.ts';
import type { Column } from '../../data/columns.ts';
import { plural } from '../../data/wording.ts';
import type { Database, Table } from '../../databases/database.ts';
import { displayName } from '../../databases/dialect.ts';
import type { DestinationPlan } from '../host.ts';
import type { Setting } from '../job.ts';
import { scriptOf } from './hooks.ts';
import { asNewTable, keyingStatements } from './table-design.ts';
import type { TableKeeper } from './table-keeper.ts';
import { mapColumns } from './table-mapping.ts';
import type { Content } from './target.ts';

const ROW_STEPS = {
  insert: 'append the rows',
  replace: 'replace all rows',
  merge: 'merge the rows',
  update: 'update the rows that match',
  delete: 'delete the rows that match',
};

export async function planTableLoad(
  db: Database,
  keeper: TableKeeper,
  { dataset }: Setting,
  destination: DatabaseDestination,
  content: Content,
): Promise<Pick<DestinationPlan, 'target' | 'steps'>> {
  const { dialect } = db;
  const found = await keeper.find();
  const added = found ? keeper.columnsToAdd(found, content) : [];
  const table: Table = found ? { ...found, columns: [...found.columns, ...added] } : keeper.designed(content);
  const { keys } = mapColumns(dialect, dataset, content, table);
  const options = { dialect, tokens: content.tokens, autoCommit: destination.connection.autoCommit };
  const bare = { ...table, indexes: [], primaryKey: dialect.keyedAtCreation ? table.primaryKey : [] };
  // The schema is left out, because it would be created.
  const typed = async (columns: Column[]): Promise<Column[]> =>
    columns.length > 0
      ? keeper.withChosenTypes(await db.prepareNewTable({ name: table.name.name }, columns), content)
      : [];
  const steps = [
    ...(found
      ? []
      : [dialect.createTable(table.name, asNewTable({ ...table, columns: await typed(table.columns) }))]),
    ...(await typed(added)).map((column) => dialect.addColumn(table.name, column)),
    ...(found ? await keeper.refit(content).statements(found) : []),
    ...scriptOf('before.sql', dataset.beforeSql, options).statements.map(({ sql }) => sql),
    ROW_STEPS[dataset.action] + (keys.length > 0 ? `, by ${keys.join(', ')}` : ''),
    ...(dataset.maxRejects > 0
      ? [`set aside up to ${plural(dataset.maxRejects, 'row')} that the table refuses`]
      : []),
    ...(found ? [] : keyingStatements(dialect, bare, table)),
    ...scriptOf('after.sql', dataset.afterSql, options).statements.map(({ sql }) => sql),
  ];
  return { target: displayName(table.name), steps };
}
