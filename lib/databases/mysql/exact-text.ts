/** The server sends whatever a text column holds: bytes that are no UTF-8, and `?` for what Unicode lacks. */
import { isUtf8 } from 'node:buffer';
import mysql from 'mysql2';
import type { Batches, RowBatch } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { halfCharacter } from '../server-text.ts';
import { orderedSelect } from '../sql.ts';
import { quote } from './dialect.ts';
import type { Session } from './session.ts';

const QUESTION_MARK = 0x3f;
const ENCODINGS = (mysql as unknown as { CharsetToEncoding: (string | undefined)[] }).CharsetToEncoding;
/** Each of their characters has one in Unicode. */
const COMPLETE = /^(utf|cesu8|ucs2|latin1|binary)/;

/** Fails before the end of `batches`, the rows of `query`, if a text in them is not the one that is stored. */
export async function* exactText(
  session: Session,
  query: string,
  columns: Column[],
  batches: Batches,
): Batches {
  let rows = 0;
  let hasQuestionMark = false;
  for await (const batch of batches) {
    if (!isUtf8(batch.bytes)) refuseHalfCharacter(batch, columns, rows);
    hasQuestionMark ||= batch.bytes.includes(QUESTION_MARK);
    rows += batch.rowCount;
    yield batch;
  }
  if (hasQuestionMark) await refuseUnconverted(session, query);
}

function refuseHalfCharacter(batch: RowBatch, columns: Column[], rowsBefore: number): never {
  const cell = batch.cellEnds.findIndex((end, at) => !isUtf8(batch.bytes.subarray(batch.startOf(at), end)));
  throw halfCharacter(columns[cell % batch.width]!, rowsBefore + Math.floor(cell / batch.width) + 1);
}

/** Only the server can tell its own `?` from a stored one, so the query runs again if it has a column in doubt. */
async function refuseUnconverted(session: Session, query: string): Promise<void> {
  await session.run('SET character_set_results = NULL');
  const stored = await session
    .describe(query)
    .finally(() => session.run('SET character_set_results = utf8mb4'));
  const isInDoubt = stored.map(({ characterSet }) => !COMPLETE.test(ENCODINGS[characterSet] ?? 'utf8'));
  if (!isInDoubt.includes(true)) return;
  const names = (await session.describe(query)).filter((_, at) => isInDoubt[at]).map(({ name }) => name);
  const others = (text: string): string => `CHAR_LENGTH(REPLACE(${text}, '?', ''))`;
  const cases = names
    .map((name) => `q.${quote(name)}`)
    .map((text, at) => `WHEN ${others(text)} <> ${others(`CONVERT(${text} USING utf8mb4)`)} THEN ${at}`);
  const fault = `CASE ${cases.join(' ')} END`;
  const [found] = await session.rows(
    `${orderedSelect(query, { columns: [fault], where: `${fault} IS NOT NULL` })} LIMIT 1`,
  );
  if (!found) return;
  throw terminal(
    `Column ${names[Number(found[0])]} holds bytes that are no character of its character set, which the server sends as "?". ` +
      'Mend the values, or cast the column to binary.',
  );
}
