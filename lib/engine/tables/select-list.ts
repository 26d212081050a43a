import type { Mask } from '../../config/model.ts';
import { indexOfName } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { ListedTable } from '../../databases/database.ts';
import { displayName, type Dialect } from '../../databases/dialect.ts';
import type { StoredColumns } from '../../databases/table-list.ts';

/**
 * Every stored column once, without those that are dropped, and with NULL for one that is to be emptied and may
 * not be read. Undefined where `*` gives just that.
 */
export function selectListOf(
  dialect: Dialect,
  table: ListedTable,
  { columns, incomplete }: StoredColumns,
  masks: Mask[],
): string | undefined {
  if (incomplete) {
    throw terminal(
      `This login may not read every column of ${displayName(table)}. Grant it the others, or name each in mask, with drop.`,
    );
  }
  const methods = new Map(masks.map(({ column, method }) => [columns[indexOfName(columns, column)], method]));
  // Hidden columns come last, so that the others keep the places that `*` gives them.
  const items = columns
    .toSorted((a, b) => Number(a.hidden) - Number(b.hidden))
    .flatMap((column) => {
      const [method, name] = [methods.get(column), dialect.quote(column.name)];
      if (method === 'drop') return [];
      return method === 'null' && column.substitute ? `${column.substitute} AS ${name}` : name;
    });
  if (items.length === 0 && columns.length > 0)
    throw terminal(`mask drops every column of ${displayName(table)}. Keep one, or exclude the table.`);
  const list = items.join(', ');
  const isPlain = !table.hidesColumns && list === columns.map(({ name }) => dialect.quote(name)).join(', ');
  return isPlain ? undefined : list;
}
