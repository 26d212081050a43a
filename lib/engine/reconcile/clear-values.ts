import type { Mask } from '../../config/model.ts';
import { indexOfName, type Column } from '../../data/columns.ts';
import type { Database } from '../../databases/database.ts';
import { qualified } from '../../databases/dialect.ts';
import { newColumnNames } from '../../databases/names.ts';
import type { Delivery } from '../delivery.ts';
import type { Job } from '../job.ts';
import { tableDestination, withTable } from './copy-check.ts';

const ANY_HASH = `${'_'.repeat(64)}%`;

/** A reload reaches neither a column that is now dropped, nor the rows that are gone from the source. */
export async function removeClearValues(job: Job, { destination, checkpoint }: Delivery): Promise<void> {
  const { unconcealed = [], ...position } = checkpoint.value;
  const masks = job.dataset.masks.filter(({ column }) => unconcealed.includes(column.toLowerCase()));
  const at = tableDestination(destination);
  if (at)
    await withTable(job, at, async (db, keeper) => {
      const table = await keeper.find();
      for (const mask of table ? masks : []) {
        const [spelt] = newColumnNames(db.dialect, [{ name: mask.column }]);
        const column =
          table!.columns[Math.max(...[mask.column, spelt!].map((name) => indexOfName(table!.columns, name)))];
        if (column)
          await db.execute(`UPDATE ${qualified(db.dialect, table!.name)} ${concealing(db, column, mask)}`);
      }
    });
  await checkpoint.save({ value: position });
}

function concealing({ dialect }: Database, column: Column, { method }: Mask): string {
  const name = dialect.quote(column.name);
  const blank = column.nullable ? 'NULL' : dialect.literal('(masked)', column);
  return `SET ${name} = ${blank} WHERE ${name} ${method === 'hash' ? `NOT LIKE '${ANY_HASH}'` : 'IS NOT NULL'}`;
}
