import { parse } from 'csv-parse/sync';
import { messageOf, terminal, type AgentError } from '../data/errors.ts';
import { decodeSingleBytes } from '../data/single-byte-text.ts';

const columns = [
  'name',
  'extractStarted',
  'extractFinished',
  'numberOfExtractedRecords',
  'exceptionDuringExtract',
  'loadStarted',
  'loadFinished',
  'numberOfLoadedRecords',
  'exceptionDuringLoad',
  'lastSuccessfulExtractStarted',
  'lastSuccessfulExtractFinished',
  'lastSuccessfulLoadStarted',
  'lastSuccessfulLoadFinished',
  'highWatermarkOnExtract',
  'highWatermarkOnLoad',
] as const;

type Column = (typeof columns)[number];

export type Cells = Record<Column, string>;

export interface SheetRow {
  cells: Cells;
  /** File and line, for messages. */
  place: string;
}

const required: Column[] = ['name', 'lastSuccessfulLoadStarted', 'highWatermarkOnLoad'];
const MAX_BYTES = 32 * 1024 * 1024;
const formulaStart = /^[=+\-@'](?!\d+([.,]\d+)?$)/;

/** Reads the metrics CSV as editors and spreadsheets save it. Gives undefined for an empty file. */
export function parseSheet(bytes: Uint8Array, file: string): SheetRow[] | undefined {
  if (bytes.length > MAX_BYTES) throw terminal(`${file} is over 32 MB, too large for a metrics file.`);
  const lines = decode(bytes).split(/\r\n|\r|\n/);
  if (lines.every((line) => line.trim() === '')) return undefined;
  const headerAt = lines.findIndex((line) => /highWatermarkOnLoad/i.test(line));
  if (headerAt < 0) throw missingColumn(file, 'highWatermarkOnLoad');

  const [header, ...records] = recordsOf(lines, headerAt, file);
  const names = header!.values.map((name) => name.toLowerCase());
  const indexOf = (column: Column): number => names.indexOf(column.toLowerCase());
  const missing = required.find((column) => indexOf(column) < 0);
  if (missing) throw missingColumn(file, missing);

  const width = names.findLastIndex(Boolean) + 1;
  return records.flatMap(({ values, line }) => {
    if (!values.some(Boolean)) return [];
    const place = `${file}, line ${line}`;
    // A cell in the wrong column would read as a reset, or as another watermark.
    if (values.length < width || values.slice(width).some(Boolean)) {
      throw terminal(
        `${place} has ${values.length} cells, but the header has ${width}. Keep every separator of the row, ` +
          `and put quotes round a value that holds one.`,
      );
    }
    const cells = Object.fromEntries(
      columns.map((column) => [column, values[indexOf(column)] ?? '']),
    ) as Cells;
    if (cells.name === '')
      throw terminal(`${place} has no name. Enter the dataset's name or delete the row.`);
    return [{ cells, place }];
  });
}

export function renderSheet(rows: Cells[]): string {
  const lines = [columns, ...rows.map((cells) => columns.map((column) => quoted(cells[column])))];
  const text = lines.map((line) => `${line.join(',')}\n`).join('');
  // Without the mark, Excel reads other letters wrongly and saves the names changed.
  return /\P{ASCII}/u.test(text) ? `\uFEFF${text}` : text;
}

function missingColumn(file: string, column: Column): AgentError {
  return terminal(`${file} has no column ${column}. Its first line should be: ${columns.join(',')}`);
}

function decode(bytes: Uint8Array): string {
  if (bytes[0] === 0xff && bytes[1] === 0xfe) return new TextDecoder('utf-16le').decode(bytes);
  if (bytes[0] === 0xfe && bytes[1] === 0xff) return new TextDecoder('utf-16be').decode(bytes);
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(bytes);
  } catch {
    return decodeSingleBytes(bytes);
  }
}

function recordsOf(lines: string[], headerAt: number, file: string): { values: string[]; line: number }[] {
  const delimiter = /[,;\t|]/.exec(lines[headerAt]!)?.[0] ?? ',';
  const options = {
    delimiter,
    record_delimiter: '\n',
    relax_column_count: true,
    relax_quotes: true,
    trim: true,
  };
  // The lines above the header stay as empty ones, so that line numbers hold.
  const text = '\n'.repeat(headerAt) + lines.slice(headerAt).join('\n');
  const records: { values: string[]; line: number }[] = [];
  try {
    parse(text, {
      ...options,
      skip_empty_lines: true,
      on_record: (record: string[], { lines: line }) => {
        // A spreadsheet that expects another separator takes a line for one cell, and may save it in quotes.
        const whole = record.length === 1 && record[0]!.includes(delimiter);
        records.push({ values: (whole ? parse(record[0]!, options)[0]! : record).map(plain), line });
        return null;
      },
    });
  } catch (cause) {
    throw terminal(`${file} is not valid CSV: ${messageOf(cause)}. Mend its quotes.`, { cause });
  }
  return records;
}

function plain(value: string): string {
  const text = value.trim().replace(/^'/, '');
  return text === 'null' ? '' : text;
}

/** One line, with an apostrophe before whatever a spreadsheet would run, whichever separator it expects. */
function quoted(value: string): string {
  const line = value.replace(/[\p{Cc}\u2028\u2029]+/gu, ' ').trim();
  const inert = (formulaStart.test(line) ? `'${line}` : line).replace(/;(?=[\s"]*[=+\-@])/g, ";'");
  return /[",;]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}
