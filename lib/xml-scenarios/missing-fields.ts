import { selectColumns } from '../data/batch-columns.ts';
import { terminal } from '../data/errors.ts';
import type { TableName } from '../databases/dialect.ts';
import { stagedParts } from '../databases/sql.ts';
import { hasRow } from '../engine/destinations/row-count.ts';
import { stagedChange, type Mapping } from '../engine/destinations/table-mapping.ts';
import type { MappedColumn } from './column-rules.ts';
import type { Rows } from './rows.ts';
import type { Target } from './tables/target.ts';

/**
 * The fields that some JSON or XML record of a transaction has lacked. Transformations lose track of single records, so
 * every NULL of such a field counts as missing.
 */
export class MissingFields {
  readonly #names = new Set<string>();

  /** Takes the reader's last column, which lists what each record lacks, off the rows. */
  note({ columns, batches }: Rows): Rows {
    const own = columns.slice(0, -1);
    const names = this.#names;
    async function* stripped(): Rows['batches'] {
      for await (const batch of batches) {
        for (let row = 0; row < batch.rowCount; row++)
          for (const index of batch.cell(row, own.length)?.split(',') ?? [])
            names.add(own[Number(index)]!.name.toLowerCase());
        yield selectColumns(batch, [...own.keys()]);
      }
    }
    return { columns: own, batches: stripped() };
  }

  /** Stops staged rows that would write NULL over a value in such a field. */
  async guard(
    { frame, link, destination }: Target,
    columns: MappedColumn[],
    mapping: Mapping,
    staging: TableName,
  ): Promise<void> {
    const used = frame.job.connections.get(destination.connection);
    if (destination.action === 'delete' || used?.kind !== 'database' || used.clearsMissingFields) return;
    const { db, dialect } = link;
    const { target, rows, match } = stagedParts(dialect, stagedChange(destination, mapping, staging));
    for (const { index, to } of mapping.pairs) {
      const field = columns[index]!.rule?.field ?? columns[index]!.name;
      if (!this.#names.has(field.toLowerCase())) continue;
      const column = dialect.quote(to.name);
      const cleared = `SELECT 1 FROM ${rows} s JOIN ${target} t ON ${match} WHERE s.${column} IS NULL AND t.${column} IS NOT NULL`;
      if (!(await hasRow(db, mapping.table, cleared))) continue;
      throw terminal(
        `Some records lack the field ${field}, and would clear values that the table has. Add it to them, or set ` +
          `${used.connection.prefix}.missing.fields=null to clear those.`,
      );
    }
  }
}
