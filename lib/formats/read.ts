import type { FormatSettings } from '../config/model.ts';
import type { Batches } from '../data/batch.ts';
import type { Column } from '../data/columns.ts';
import { plural } from '../data/wording.ts';
import { indexOfRepeat } from './column-names.ts';
import { newSetting, setting, textParameter } from './parameters.ts';
import { Conventions } from './reading/conventions.ts';
import { inferTypes } from './reading/inference.ts';
import { tiedToMasks, type MaskNames } from './reading/masked-columns.ts';
import { distinctNames, matchNames } from './reading/names.ts';
import { withNullMarkers } from './reading/null-markers.ts';
import { openTables } from './reading/open-table.ts';
import { Spool } from './reading/spool.ts';
import { BadFile, type Reading, type SourceFile, type Table } from './reading/table.ts';
import { TypedRows, skipRows, type Reject, type RejectedRow } from './reading/typed-rows.ts';

export { isNumeric } from './reading/conventions.ts';
export { looseName } from './reading/names.ts';
export { BadFile, NeedsDecimal, timeInOurName } from './reading/table.ts';
export { sidecarNames } from './text/sidecar-names.ts';
export type { RejectedRow, SourceFile };

/** Holds the indexes of the columns for which a row's record has no field, such as `1,4`. NULL if it has them all. */
export const MISSING_FIELDS: Column = { name: '(missing fields)', type: { kind: 'text' }, nullable: true };

export interface ReadOptions {
  /** Those of the table, if it exists. A column of the file that matches one takes its name and type. */
  targetColumns?: Column[];
  /** The path to the array of a JSON file, or to the repeated element of an XML file: `data.items`. */
  records?: string;
  /** A workbook's sheet of this name is the one to read. */
  dataset?: string;
  /** If the format lets a record lack a field, the last column is to be `MISSING_FIELDS`. */
  listsMissing?: boolean;
  /** Columns that will be created as text, so that their values stay as they are spelled. */
  textColumns?: string[];
  /** The loose names of the table's columns that hold numbers only by inference, and so may turn out to hold codes. */
  inferredNumbers?: string[];
  warn: (message: string) => void;
  /** Takes each row that has a value which does not fit its column. Without it, such a row fails the read. */
  reject?: Reject;
  /** Columns whose values no message may quote. */
  hiddenColumns?: string[];
  maskNames?: MaskNames;
}

export interface FileRows {
  /** Empty only for a file with nothing in it, when there is no target. */
  columns: Column[];
  /** Those of them whose types were inferred from their values. */
  inferred: Column[];
  /** Where the columns' names come from. With `records`, a record may lack some. */
  namedBy: 'header' | 'records' | 'position' | 'nothing';
  /** For each record, the indexes of the columns that it has no field for. It reads the file again. */
  missingFields(): AsyncIterable<number[]>;
  /** Canonical text that fits the columns' types. To be read once. */
  batches: Batches;
  /** Where a row of `batches`, counted from 0, is in the file: `orders.csv, line 7`. It reads the file again. */
  locate(row: number): Promise<string>;
  /** Frees the temporary files. Call it in any case; twice is harmless. */
  close(): Promise<void>;
}

/** Reads a file of any format. A fault of the file is a terminal error that names its line and column. */
export async function readRows(
  file: SourceFile,
  settings: FormatSettings,
  options: ReadOptions,
): Promise<FileRows> {
  const spools: Spool[] = [];
  const warned = new Set<string>();
  const reading: Reading = {
    file,
    settings,
    targetColumns: options.targetColumns ?? [],
    hiddenColumns: options.hiddenColumns,
    records: options.records ?? textParameter(settings, 'records'),
    dataset: options.dataset,
    inferredNumbers: options.inferredNumbers,
    warn(message) {
      if (!warned.has(message)) options.warn(message);
      warned.add(message);
    },
    async spool(bytes) {
      spools.push(await Spool.of(bytes));
      return spools.at(-1)!;
    },
  };
  async function close(): Promise<void> {
    await Promise.all(spools.splice(0).map((spool) => spool.close()));
  }

  try {
    const table = await openTables(reading);
    table.scan = withNullMarkers(table, settings);
    const headings = table.names;
    if (!table.sparse) numberRepeatedNames(table, reading);
    const conventions = new Conventions(table, reading);
    const typed = await columnsOf(table, reading, conventions, options.textColumns ?? []);
    const { maskNames } = options;
    const columns = maskNames ? tiedToMasks(typed, headings, reading.targetColumns, maskNames) : typed;
    const rows = new TypedRows(table, columns, conventions, reading, options.reject);
    const listsMissing = Boolean(options.listsMissing && table.sparse && table.names.length > 0);
    return {
      columns: listsMissing ? [...columns, MISSING_FIELDS] : columns,
      inferred: table.columns ? [] : columns.filter((_, at) => !reading.targetColumns.includes(typed[at]!)),
      namedBy: namedBy(table),
      async *missingFields() {
        for await (const { positions, missing } of table.scan())
          yield* positions.map((_, row) => missing?.[row] ?? []);
      },
      batches: rows.batches(listsMissing),
      locate: (row) => locate(table, row, rows.rejectedRows),
      close,
    };
  } catch (error) {
    await close();
    throw error;
  }
}

function namedBy({ names, positional, sparse }: Table): FileRows['namedBy'] {
  if (names.length === 0) return 'nothing';
  if (positional) return 'position';
  return sparse ? 'records' : 'header';
}

async function columnsOf(
  table: Table,
  reading: Reading,
  conventions: Conventions,
  textColumns: string[],
): Promise<Column[]> {
  if (table.names.length === 0) {
    // A scan fails on any value that lies beyond where the header was looked for.
    for await (const _ of table.scan());
    reading.warn(`${reading.file.name} has no rows.`);
    return reading.targetColumns;
  }
  refuseRepeatedNames(table, reading);
  const known = targetsOf(table, reading).map((target, index) => target ?? table.columns?.[index]);
  const textual = new Set(textColumns.map((name) => name.toLowerCase()));
  const types = await inferTypes(
    table,
    known.map(
      (column, index) =>
        column?.type ?? (textual.has(table.names[index]!.toLowerCase()) ? { kind: 'text' } : undefined),
    ),
    conventions,
    reading,
  );
  return table.names.map((name, index) => known[index] ?? { name, type: types[index]!, nullable: true });
}

/** Only where columns have an order, or another file could give a name to another field. */
function numberRepeatedNames(table: Table, { targetColumns }: Reading): void {
  const names = distinctNames(
    table.names,
    table.ours || table.columns ? table.names : targetColumns.map(({ name }) => name),
  );
  table.columns &&= table.columns.map((column, index) => ({ ...column, name: names[index]! }));
  table.names = names;
}

function refuseRepeatedNames({ names }: Table, { file }: Reading): void {
  const repeated = indexOfRepeat(names);
  if (repeated < 0) return;
  throw new BadFile(
    `${file.name}, column ${repeated + 1}`,
    `a second column is named ${names[repeated]}. Rename it`,
  );
}

function targetsOf({ names, positional }: Table, reading: Reading): (Column | undefined)[] {
  const { file, settings, targetColumns } = reading;
  const matches = matchNames(names, targetColumns);
  if (targetColumns.length === 0 || matches.some(Boolean)) return matches;
  if (positional && names.length <= targetColumns.length) return targetColumns.slice(0, names.length);
  const listed = (all: string[]) => all.slice(0, 5).join(', ') + (all.length > 5 ? ', …' : '');
  const fault = positional
    ? `it has no header and ${plural(names.length, 'column')}, and the table has ${targetColumns.length}. Add a header`
    : `none of its columns (${listed(names)}) is in the table (${listed(targetColumns.map(({ name }) => name))}). ` +
      (textParameter(settings, 'headerrow') === undefined
        ? `If its first row is data, set ${newSetting(settings, 'firstrow=true')}`
        : `Check ${setting('headerrow')}`);
  throw new BadFile(file.name, fault);
}

async function locate(table: Table, row: number, rejectedRows: number[]): Promise<string> {
  const inTable = rejectedRows.reduce((index, rejected) => (rejected <= index ? index + 1 : index), row);
  for await (const { positions } of skipRows(table.scan(), inTable)) return table.place(positions[0]!);
  return `row ${row + 1}`;
}
