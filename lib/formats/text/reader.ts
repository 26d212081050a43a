import type { Cell, Column } from '../../data/columns.ts';
import { plural } from '../../data/wording.ts';
import { booleanParameter } from '../parameters.ts';
import { refuseBinary, utf8Of } from '../reading/encoding.ts';
import {
  cutToWidth,
  emptyRowsWarning,
  findLayout,
  keepsEmptyRows,
  statedRows,
  type GridFacts,
  type GridLayout,
} from '../reading/grid.ts';
import { refuseDoubt, reportTitles } from '../reading/layout-notices.ts';
import { headOf } from '../reading/head.ts';
import { mostRowBytes, rowTooLarge } from '../reading/limits.ts';
import { matchNames } from '../reading/names.ts';
import { RowGatherer } from '../reading/row-gatherer.ts';
import {
  BadFile,
  isNamedAsOurs,
  type Hint,
  type PlacedBatch,
  type Reading,
  type Table,
} from '../reading/table.ts';
import { extentOf } from '../reading/titles.ts';
import { withoutTotals } from '../reading/totals.ts';
import { unpackJavaString } from '../values/packed.ts';
import { respellBatch } from '../values/spelling.ts';
import { CsvParser, type Records } from './csv-parser.ts';
import { fixedWidthRecords } from './fixed-width-reader.ts';
import { unescapeFormula } from './formulas.ts';
import { textOptions, type TextOptions } from './options.ts';
import { quoteCheck, quotesEveryText, quotingAdvice } from './quote-doubts.ts';
import { withoutRepeatedHeaders } from './repeated-headers.ts';
import { readSidecar } from './sidecar.ts';
import { findShape } from './syntax.ts';

interface Source extends Pick<Table, 'decimalMark' | 'blankIsNull' | 'hints'> {
  layout: GridLayout;
  records(): AsyncIterable<Records>;
}

export async function openTable(reading: Reading): Promise<Table> {
  const { file, settings } = reading;
  const options = textOptions(settings);
  const metadata = booleanParameter(settings, 'metadata') === false ? undefined : await readSidecar(reading);
  const ours = metadata?.ours ?? isNamedAsOurs(file.name);
  if (!ours) refuseBinary(file.name, (await headOf(utf8Of(file, settings), 0)).bytes, settings);
  const facts = {
    header: options.header,
    ...statedRows(settings),
    ours,
    described: metadata !== undefined,
    targetColumns: metadata?.columns ?? reading.targetColumns,
  };
  const source = await (options.widths ? fixedWidthSource : delimitedSource)(reading, options, facts);
  const { layout, decimalMark, blankIsNull, hints } = source;
  const place = (line: number) => `${file.name}, line ${line}`;
  refuseDoubt(reading, layout, place);
  if (!metadata) reportTitles(reading, layout);
  const columns = metadata && inOrderOfHeader(metadata.columns, layout.names);
  const javaStrings = new Set(metadata?.columns.filter((_, index) => metadata.javaStrings[index]));
  const names =
    columns?.map(({ name }) => name) ??
    layout.names.map((name) => (options.escapeFormulas ? unescapeFormula(name) : name));
  const spellers = names.map((_, column) =>
    javaStrings.has(columns?.[column] as Column)
      ? unpackJavaString
      : options.escapeFormulas
        ? unescapeFormula
        : undefined,
  );
  const keepsEmpty = keepsEmptyRows(reading, ours);

  async function* scan(): AsyncIterable<PlacedBatch> {
    let skip = layout.skip;
    for await (const records of source.records()) {
      const even = skip === 0 && records.widths.every((width) => width === names.length);
      const placed = even ? records : evenRows(records, skip);
      skip = Math.max(0, skip - records.widths.length);
      if (!spellers.some(Boolean)) yield placed;
      else yield { batch: respellBatch(placed.batch, spellers), positions: placed.positions };
    }
  }

  /** A quote that was misread leaves its mark: itself, its backslash, or a tab or line break that it took in. */
  const adviceFor = (row: Cell[]): string =>
    !ours && options.quoting === undefined && /["\\\t|\n]/.test(row.join())
      ? `. ${quotingAdvice(settings)}`
      : '';

  function evenRows({ batch, positions }: Records, skip: number): PlacedBatch {
    const rows = new RowGatherer();
    for (const [index, row] of batch.rows().entries()) {
      const here = () => place(positions[index]!);
      if (index < skip) continue;
      // Two quotes on their own are a value, unless every field is quoted.
      const empty =
        extentOf(row) === 0 &&
        (blankIsNull || row.length !== names.length || row.every((cell) => cell === null));
      if (empty && !(keepsEmpty && row.length === names.length)) {
        if (row.length === names.length && booleanParameter(settings, 'skipempty') === undefined) {
          reading.warn(emptyRowsWarning(reading));
        }
      } else if (row.length < names.length) {
        // DOS marks the end of a file with Ctrl-Z.
        if (row.length === 1 && row[0] === '\x1a') continue;
        const fault = `the row has ${plural(row.length, 'field')}, and the file has ${plural(names.length, 'column')}`;
        throw new BadFile(
          `${here()}, column ${row.length + 1}`,
          `${fault}. Complete or remove the row${adviceFor(row)}`,
        );
      } else
        rows.add(
          cutToWidth(row, names.length, here, () => adviceFor(row)),
          positions[index]!,
        );
    }
    return rows.take();
  }

  const positional = layout.positional && !metadata;
  return {
    names,
    positional,
    columns,
    ours,
    decimalMark,
    blankIsNull,
    hints,
    scan:
      ours || metadata ? scan : withoutTotals(reading, place, withoutRepeatedHeaders(reading, names, scan)),
    place,
  };
}

/** A person may have moved columns since the sidecar was written. */
function inOrderOfHeader(columns: Column[], header: string[]): Column[] {
  const matches = matchNames(header, columns);
  return matches.length > 0 && matches.every((match) => match !== undefined) ? matches : columns;
}

async function delimitedSource(
  { file, settings }: Reading,
  options: TextOptions,
  facts: GridFacts,
): Promise<Source> {
  let head = await headOf(utf8Of(file, settings));
  let shape = findShape(file.name, head, options, facts);
  while (shape.sample.length === 0 && !head.complete) {
    if (head.bytes.length > mostRowBytes(file.name))
      throw new BadFile(`${file.name}, line 1`, rowTooLarge(file.name));
    head = await headOf(utf8Of(file, settings), Math.min(head.bytes.length * 8, mostRowBytes(file.name)));
    shape = findShape(file.name, head, options, facts);
  }
  const { syntax, layout, quotesAll } = shape;
  const quotesFirstRow = quotesAll || (layout.positional && quotesEveryText(head.bytes, syntax.delimiter));
  const hints: Hint[] = [];
  async function* records(): AsyncIterable<Records> {
    const parser = new CsvParser(file.name, syntax);
    parser.countQuotesFromLine = layout.skip + 1;
    if (!facts.ours && options.quoting === undefined) {
      parser.advice = quotingAdvice(settings);
      const delimiter = syntax.delimiter || (/\.(tsv|tab)\b/i.test(file.name) ? '\t' : ',');
      const isQuotingSure = options.quote !== undefined || quotesFirstRow || /^[,;]$/.test(delimiter);
      if (!isQuotingSure)
        parser.checkQuotes = quoteCheck(file.name, settings, delimiter, layout.names.length);
    }
    yield* parser.records(utf8Of(file, settings));
    if (!options.legacy || quotesAll) return;
    for (const column of layout.names.keys()) if (parser.quotedColumns[column]) hints[column] = 'quoted';
  }
  const marks: Record<string, Table['decimalMark']> = { ',': 'comma separated', ';': 'unknown' };
  const decimalMark = (options.legacy ? undefined : marks[syntax.delimiter]) ?? 'probably point';
  return { layout, records, hints, decimalMark, blankIsNull: quotesAll };
}

async function fixedWidthSource(
  { file, settings }: Reading,
  options: TextOptions,
  facts: GridFacts,
): Promise<Source> {
  const records = () => fixedWidthRecords(file.name, utf8Of(file, settings), options.widths!);
  const wanted = facts.ours ? 1 : (facts.headerRow ?? 1);
  const rows: Cell[][] = [];
  for await (const { batch } of records()) {
    rows.push(...batch.rows().slice(0, wanted - rows.length));
    if (rows.length === wanted) break;
  }
  const layout = findLayout(rows, { ...facts, header: facts.header ?? true });
  // A name that is wider than its field was cut to it.
  layout.names = layout.names.map((name, column) => {
    const cut = name.length === options.widths![column];
    const whole = facts.targetColumns.filter((each) =>
      each.name.toLowerCase().startsWith(name.toLowerCase()),
    );
    return cut && whole.length === 1 ? whole[0]!.name : name;
  });
  return { layout, records, decimalMark: 'probably point' };
}
