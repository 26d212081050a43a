import type { Select } from '../database.ts';
import type { ColumnChange, TableName } from '../dialect.ts';
import { keepsDigits } from '../widening.ts';
import { tableColumns } from './catalog.ts';
import { quote, tableName } from './dialect.ts';
import { typeBeside } from './row-limits.ts';
import { typeOf, withoutCollation } from './types.ts';

const NAME = /^\s+(`(?:[^`]|``)+`|"(?:[^"]|"")+"|\S+) (.*?),?$/;

export async function alterColumn(
  select: Select,
  table: TableName,
  change: ColumnChange,
): Promise<string[] | undefined> {
  const { name } = change.current;
  const [row] = await select(`SHOW CREATE TABLE ${tableName(table)}`);
  const others = (await tableColumns(select, table)).columns.filter((column) => column.name !== name);
  const changed = changedDefinition(definitionIn(row![1]!, name), change, others.map(typeOf));
  return changed ? [`ALTER TABLE ${tableName(table)} MODIFY ${quote(name)} ${changed}`] : undefined;
}

/** What follows a column's name in the text of SHOW CREATE TABLE. */
function definitionIn(createTable: string, column: string): string | undefined {
  for (const line of createTable.split('\n')) {
    const [, name = '', definition] = NAME.exec(line) ?? [];
    const mark = /^[`"]/.exec(name)?.[0];
    if ((mark ? name.slice(1, -1).replaceAll(mark + mark, mark) : name) === column) return definition;
  }
  return undefined;
}

/** MODIFY forgets what it is not told again: collation, default, comment and AUTO_INCREMENT. */
function changedDefinition(
  definition: string | undefined,
  { current, wider, relax, indexed }: ColumnChange,
  otherTypes: string[],
): string | undefined {
  const oldType = withoutCollation(typeOf(current));
  if (!definition?.startsWith(oldType)) return undefined;
  const wanted = wider ? withoutCollation(typeOf(wider)) : oldType;
  const type = wider && !indexed ? typeBeside(otherTypes, wanted) : wanted;
  if (wider && !keepsDigits(current, wider, type)) return undefined;
  const rest = definition.slice(oldType.length);
  return type + (relax ? rest.replace(' NOT NULL', ' NULL') : rest);
}
