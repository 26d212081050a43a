/** A column that the source computes from a masked one carries its values past the mask. */
import type { Engine } from '../../config/model.ts';
import { terminal, type AgentError } from '../../data/errors.ts';
import { displayName, type TableName } from '../../databases/dialect.ts';
import type { StoredColumn } from '../../databases/table-list.ts';
import { lex } from '../../sql-text/lexer.ts';
import { isAmong, maskedAmong, type Masking } from './overrides.ts';

export function refuseComputed(
  { table, columns, engine }: { table: TableName; columns: StoredColumn[]; engine: Engine },
  masking: Masking,
  key: string,
): void {
  const masked = maskedAmong(
    columns.map(({ name }) => name),
    masking,
  );
  for (const { name, formula } of columns) {
    if (formula === undefined || isAmong(masking.decided, name)) continue;
    const used = formula === '' ? masked : namesIn(formula, engine);
    const origins = masked.filter((each) => isAmong(used, each));
    if (origins.length === 0) continue;
    const verb = formula === '' ? 'may compute' : 'computes';
    throw wouldLeak(key, `From the masked column ${origins.join(', ')}, ${displayName(table)} ${verb}`, [
      name,
    ]);
  }
}

function namesIn(formula: string, engine: Engine): string[] {
  return lex(formula, engine).flatMap(({ kind, start, end, quoting }) => {
    if (kind === 'word') return formula.slice(start, end);
    if (kind !== 'name') return [];
    return formula.slice(quoting!.start, quoting!.end).replaceAll(quoting!.close.repeat(2), quoting!.close);
  });
}

/** `cause` goes on with the columns. */
export function wouldLeak(key: string, cause: string, columns: string[]): AgentError {
  const entries = columns.map((column) => `${column}:METHOD`).join(', ');
  return terminal(
    `${cause} ${columns.join(', ')}, which would go out in the clear. Add ${entries} to ${key}. ` +
      'METHOD is null, hash or drop for a column that holds masked values, and keep for one that may be copied.',
  );
}
