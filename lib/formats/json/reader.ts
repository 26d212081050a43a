import { BACKSLASH } from '../../data/batch.ts';
import type { ByteWriter } from '../byte-writer.ts';
import { matchNames } from '../reading/names.ts';
import { RowGatherer, putEscaped } from '../reading/row-gatherer.ts';
import { BadFile, isNamedAsOurs, type PlacedBatch, type Reading, type Table } from '../reading/table.ts';
import { Fields, type Field } from './fields.ts';
import { readRecords, type RecordHandler } from './records.ts';
import { findPath } from './wrapper.ts';

const QUOTE = 0x22;
const SLASH = 0x2f;
const LETTER_U = 0x75;

export async function openTable(reading: Reading): Promise<Table> {
  const path = await findPath(reading);
  const place = (line: number) => `${reading.file.name}, line ${line}`;
  const ours = isNamedAsOurs(reading.file.name);
  const fields = new Fields(place);
  const records = (use: RecordHandler['use']) =>
    readRecords(reading, path, { read: (scanner, line) => fields.readRecord(scanner, line), use });

  // Any record may bring a new key, so the columns take a pass of their own.
  for await (const _ of records(() => false));
  const names = fields.all.map(({ name }) => name);
  const hints = fields.all.map(({ hint }) => hint);
  const targets = matchNames(names, reading.targetColumns);
  // In our files a string in a JSON column holds a document. In others it is the document.
  const quotesStrings = targets.map(
    (target, index) => !ours && (target ? target.type.kind === 'json' : hints[index] === 'json'),
  );

  async function* scan(): AsyncIterable<PlacedBatch> {
    if (names.length === 0) return;
    const rows = new RowGatherer();
    const pauses = records((bytes, line) => {
      if (fields.all.length > names.length)
        throw new BadFile(place(line), 'the file changed while it was read');
      if (fields.isEmpty) return false;
      for (let column = 0; column < names.length; column++) {
        const field = fields.all[column]!;
        if (fields.isInRecord(field)) addValue(rows, bytes, field, quotesStrings[column]!);
        else rows.addMissing(column);
      }
      rows.endRow(line);
      return rows.isFull;
    });
    for await (const _ of pauses) yield rows.take();
    yield rows.take();
  }
  return { names, ours, hints, sparse: true, decimalMark: 'point', scan, place };
}

/** A string gives its content, and any other value its own text. */
function addValue(
  rows: RowGatherer,
  bytes: Buffer,
  { kind, start, end }: Field,
  quotesStrings: boolean,
): void {
  if (kind === 'null') rows.addCell(null);
  else if (kind !== 'string') {
    putEscaped(bytes, start, end, rows.output);
    rows.endCell();
  } else if (!quotesStrings && putContent(bytes, start + 1, end - 1, rows.output)) rows.endCell();
  else {
    const text = JSON.parse(bytes.toString('utf8', start, end)) as string;
    rows.addCell(quotesStrings && !isDocument(text) ? JSON.stringify(text) : text);
  }
}

/** JSON's escapes are a batch's too, except `\"`, `\/` and `\u`. For the last it writes nothing, and gives false. */
function putContent(bytes: Buffer, start: number, end: number, output: ByteWriter): boolean {
  const target = output.reserve(end - start);
  let written = output.length;
  for (let at = start; at < end; at++) {
    let byte = bytes[at]!;
    if (byte === BACKSLASH) {
      byte = bytes[++at]!;
      if (byte === LETTER_U) return false;
      if (byte !== QUOTE && byte !== SLASH) target[written++] = BACKSLASH;
    }
    target[written++] = byte;
  }
  output.length = written;
  return true;
}

function isDocument(text: string): boolean {
  try {
    return typeof JSON.parse(text) === 'object';
  } catch {
    return false;
  }
}
