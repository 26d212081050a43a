import { BatchBuilder, type Batches } from '../../data/batch.ts';
import type { Cell, Column } from '../../data/columns.ts';
import { terminal, transient } from '../../data/errors.ts';
import { floatText } from '../../data/float-text.ts';
import { columnsChanged } from '../results.ts';
import { fromServerText } from '../server-text.ts';
import { rowCount } from '../sql.ts';
import { inUtc } from '../time-text.ts';
import type { OdbcProfile } from './profile.ts';
import type { Session } from './session.ts';
import { isLong } from './types.ts';

const FETCH_ROWS = 500;
/** The package sets aside the declared size of every column for every row of a fetch. */
const FETCH_BYTES = 16 * 1024 * 1024;
const TEXT_BUFFER_BYTES = 4096;
const BINARY_BUFFER_BYTES = 1024 * 1024;

export async function* readRows(
  session: Session,
  profile: OdbcProfile,
  query: string,
  columns: Column[],
): Batches {
  let toSkip = profile.rowsToSkip?.(query) ?? 0;
  // Only in a block can a row go missing unseen. One that is skipped anyway may.
  const inBlocks = !profile.readsRowByRow || toSkip > 0;
  const fetching = {
    fetchSize: inBlocks ? fetchSize(profile, columns) : 1,
    initialBufferSize: bufferSize(columns),
  };
  const isCounted = !profile.readsRowByRow && fetching.fetchSize > 1;
  const lengths = textLengths(profile, columns);
  const checks = [
    ...lengths.map(({ expression }) => expression),
    ...(isCounted ? [`${rowCount(profile.dialect)} OVER ()`] : []),
  ];
  const readers = columns.map((column) => cellReader(column, fetching.initialBufferSize));
  const builder = new BatchBuilder();
  let fetched = 0;
  let sent = 0;
  for await (const rows of session.fetch(exactQuery(profile, query, columns, checks), fetching)) {
    if (rows[0]!.length !== columns.length + checks.length) throw columnsChanged();
    if (isCounted) sent = Number(rows[0]!.at(-1));
    for (const row of rows) {
      fetched++;
      if (toSkip-- > 0) continue;
      const cut = lengths.find(({ at }, place) => isShorter(row[at], row[columns.length + place]));
      if (cut) throw cutText(columns[cut.at]!, fetched);
      const batch = builder.add(readers.map((read, at): Cell => (row[at] === null ? null : read(row[at]))));
      if (batch) yield batch;
    }
  }
  if (fetched < sent) throw session.lostRow();
  const last = builder.flush();
  if (last) yield last;
}

/** `checks` become further columns, in which the server says what it sent. */
function exactQuery(profile: OdbcProfile, query: string, columns: Column[], checks: string[]): string {
  const { dialect } = profile;
  const plain = columns.map(({ name }) => `q.${dialect.quote(name)}`);
  const exact = [...plain.map((each, at) => profile.asText(each, columns[at]!) ?? each), ...checks];
  if (exact.every((expression, at) => expression === plain[at])) return query;
  const expressions = exact.map((expression, at) => `${expression} AS agent_${at}`);
  const names = columns.map(({ name }) => name);
  return (
    profile.selectInOrder?.(query, expressions, names) ?? dialect.selectFrom(query, { columns: expressions })
  );
}

/** The package ends text at a NUL, and at the size that the driver declared. */
function textLengths(profile: OdbcProfile, columns: Column[]): { at: number; expression: string }[] {
  return columns.flatMap(({ name, type }, at) => {
    if (type.kind !== 'text') return [];
    const value = `q.${profile.dialect.quote(name)}`;
    // A driver may drop the padding.
    const expression = profile.lengthOf?.(type.padded ? `RTRIM(${value})` : value, isLong(type));
    return expression === undefined ? [] : [{ at, expression }];
  });
}

function isShorter(value: unknown, length: unknown): boolean {
  return typeof value === 'string' && value.length < Number(length);
}

function cutText({ name }: Column, row: number): Error {
  return terminal(
    `Column ${name}, row ${row}: ODBC gave only a part of the text, as it does at a NUL character. Replace that character in the query.`,
  );
}

function fetchSize(profile: OdbcProfile, columns: Column[]): number {
  if (!profile.fetchesLongValuesInBlocks && columns.some(({ type }) => isLong(type))) return 1;
  const rowBytes = columns.reduce((sum, { type }) => sum + 4 * (('length' in type && type.length) || 64), 0);
  return Math.max(1, Math.min(FETCH_ROWS, Math.floor(FETCH_BYTES / rowBytes)));
}

/**
 * The package loses the rest of a fetch after a binary value that exactly fills its buffer. So the size is
 * one that is unlikely, and differs when the read is tried again.
 */
function bufferSize(columns: Column[]): number {
  if (!columns.some(({ type }) => type.kind === 'binary')) return TEXT_BUFFER_BYTES;
  return BINARY_BUFFER_BYTES + 2 * Math.ceil(Math.random() * BINARY_BUFFER_BYTES);
}

function cellReader(column: Column, bufferBytes: number): (value: unknown) => string {
  const { type, name } = column;
  const canonical = fromServerText(column);
  switch (type.kind) {
    case 'binary':
      return (value) => {
        const bytes = Buffer.from(value as ArrayBuffer);
        if (bytes.length === bufferBytes)
          throw transient(`ODBC could not read past a value of column ${name}.`);
        return `\\x${bytes.toString('hex')}`;
      };
    case 'float':
      return (value) => floatText(type.bits === 32 ? Math.fround(Number(value)) : Number(value), type.bits);
    case 'decimal':
      return (value) => {
        if (typeof value === 'number')
          throw terminal(`The driver rounded column ${name}. Cast it to text in the query.`);
        return canonical(String(value));
      };
    case 'timestamp':
      return (value) => (type.zoned ? inUtc(canonical(String(value))) : canonical(String(value)));
    default:
      return (value) => canonical(String(value));
  }
}
