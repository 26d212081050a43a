import { BatchBuilder, type Batches } from '../../data/batch.ts';
import type { Cell, Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { floatText } from '../../data/float-text.ts';
import { columnsChanged } from '../results.ts';
import { fromServerText } from '../server-text.ts';
import { orderedSelect } from '../sql.ts';
import { quote } from './dialect.ts';
import type { Session } from './session.ts';
import { asText, withEra } from './values.ts';

const FETCH_ROWS = 2000;
/** Each large object of a fetch is held whole. */
const FETCH_ROWS_WITH_LOBS = 20;

export async function* readRows(session: Session, query: string, columns: Column[]): Batches {
  const readers = columns.map(cellReader);
  const hasLobs = columns.some(({ native }) => /LOB$|^JSON$|^XMLTYPE$/.test(native?.name ?? ''));
  const builder = new BatchBuilder();
  for await (const rows of session.fetch(
    exactQuery(query, columns),
    hasLobs ? FETCH_ROWS_WITH_LOBS : FETCH_ROWS,
  )) {
    if (rows[0]!.length !== columns.length) throw columnsChanged();
    for (const row of rows) {
      const batch = builder.add(row.map((value, at): Cell => (value === null ? null : readers[at]!(value))));
      if (batch) yield batch;
    }
  }
  const last = builder.flush();
  if (last) yield last;
}

/** Refuses a column whose values have no text: an object, a collection, a cursor or a file. */
export function checkReadable(column: Column): void {
  if (column.type.kind !== 'other' || asText('', column) !== undefined) return;
  throw terminal(
    `Column ${column.name} is a ${column.native?.name}, which cannot be read. Convert it in the query.`,
  );
}

function exactQuery(query: string, columns: Column[]): string {
  if (columns.every((column) => asText('', column) === undefined)) return query;
  const names = columns.map(({ name }) => name);
  if (new Set(names).size === names.length && !names.some((name) => name.includes('"'))) {
    return wrapped(query, columns, names);
  }
  // A column such as MAX("A") cannot be named. A union takes its names from its first part.
  const aliases = names.map((_, index) => `C${index}`);
  const header = `SELECT ${aliases.map((alias) => `NULL AS ${alias}`).join(', ')} FROM dual WHERE 1 = 0`;
  return wrapped(`${header} UNION ALL SELECT * FROM (\n${query}\n)`, columns, aliases);
}

function wrapped(query: string, columns: Column[], names: string[]): string {
  const expressions = names.map((name) => `q.${quote(name)}`);
  return orderedSelect(query, { columns: expressions.map((each, at) => asText(each, columns[at]!) ?? each) });
}

function cellReader(column: Column): (value: unknown) => string {
  const { type } = column;
  const canonical = fromServerText(column);
  switch (type.kind) {
    case 'binary':
      return (value) => `\\x${(value as Buffer).toString('hex')}`;
    case 'float':
      return (value) =>
        floatText(type.bits === 32 ? Math.fround(value as number) : (value as number), type.bits);
    case 'date':
    case 'timestamp':
      return (value) => canonical(withEra(value as string));
    default:
      return (value) => canonical(String(value));
  }
}
