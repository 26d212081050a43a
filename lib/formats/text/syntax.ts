import type { Cell } from '../../data/columns.ts';
import { SAMPLE_ROWS, countNames, findLayout, type GridFacts, type GridLayout } from '../reading/grid.ts';
import type { Head } from '../reading/head.ts';
import type { BadFile } from '../reading/table.ts';
import { extentOf } from '../reading/titles.ts';
import { CsvParser, type CsvSyntax } from './csv-parser.ts';
import type { TextOptions } from './options.ts';

/** In order of preference: the rarer a character is in values, the surer it is to be the delimiter. */
const DELIMITERS = ['\t', ';', '|', ','];
/** For a backup with no header to tell: it has commas by default, and does not quote the others in its values. */
const BACKUP_DELIMITERS = [...new Set([',', ...DELIMITERS])];

export interface TextShape {
  syntax: CsvSyntax;
  layout: GridLayout;
  sample: Cell[][];
  /** Even the header is in quotes, so quotes say nothing about a value. */
  quotesAll: boolean;
}

interface Candidate extends TextShape {
  /** It is the file's fault only if this candidate wins. */
  fault: BadFile | undefined;
}

/** Finds, from the start of a file, whatever the parameters leave open. */
export function findShape(name: string, head: Head, options: TextOptions, facts: GridFacts): TextShape {
  const { fault, ...shape } = bestCandidate(name, head, options, facts);
  if (fault) throw fault;
  return shape;
}

function bestCandidate(name: string, head: Head, options: TextOptions, facts: GridFacts): Candidate {
  const start = head.bytes.toString('utf8', 0, 16);
  // Excel takes the delimiter from such a first line.
  const stated = /^"?sep=([^\r\n"])"?[\r\n]/i.exec(start)?.[1];
  const quoting = facts.ours ? undefined : options.quoting;
  const quote = quoting === 'none' ? '' : (options.quote ?? '"');
  const shapeWith = (delimiter: string): Candidate => {
    const syntax = {
      delimiter,
      quote,
      backslashes: quoting === 'backslash',
      padded: false,
      strayQuotes: true,
    };
    const sampleOf = () => {
      const parser = new CsvParser(name, syntax);
      let fault: BadFile | undefined;
      parser.onTooWide = (met) => (fault ??= met);
      const mostRows = SAMPLE_ROWS + (facts.headerRow ?? 0);
      const { records } = parser.parse([head.bytes], head.complete, mostRows);
      const rows = records.batch.rows();
      return { sample: stated ? rows.with(0, []) : rows, lines: records.positions, fault };
    };
    let { sample, lines, fault } = sampleOf();
    syntax.padded = !facts.ours && isPadded(sample.filter((_, row) => lines[row]! >= (facts.headerRow ?? 0)));
    if (syntax.padded) ({ sample, lines, fault } = sampleOf());
    const layout = findLayout(sample, facts, lines);
    const quotesAll = !facts.ours && quote !== '' && head.bytes.includes(quotedHeader(layout, syntax));
    const strayQuotes = options.legacy && options.quote === undefined && quoting === undefined;
    return {
      syntax: { ...syntax, strayQuotes },
      layout: { ...layout, skip: layout.skip || (stated ? 1 : 0) },
      sample,
      quotesAll,
      fault,
    };
  };
  const given = stated ?? options.delimiter;
  const delimiters = facts.ours && facts.header === false ? BACKUP_DELIMITERS : DELIMITERS;
  const shapes = (given === undefined ? delimiters : [given]).map(shapeWith);
  if (given !== undefined) return shapes[0]!;
  const scores = shapes.map((shape) => scoreOf(shape, facts));
  const best = Math.max(...scores);
  const single = shapeWith('');
  const namesOneColumn = countNames(single.layout.names, facts.targetColumns) > 0 && best < 2;
  return best > 0 && !namesOneColumn ? shapes[scores.indexOf(best)]! : single;
}

function quotedHeader({ names }: GridLayout, { quote, delimiter }: CsvSyntax): string {
  return names.map((name) => quote + name + quote).join(delimiter);
}

/** `id, name` and `1, Ann`: a space follows every delimiter. */
function isPadded(sample: Cell[][]): boolean {
  const rows = sample.filter((row) => extentOf(row) > 1);
  const spaced = (row: Cell[]) => row.slice(1).every((cell) => cell === null || cell.startsWith(' '));
  // Quoted values blur this, so only the first row must show it throughout.
  const partlySpaced = (row: Cell[]) => row.slice(1).some((cell) => cell?.startsWith(' '));
  return rows.length > 0 && spaced(rows[0]!) && rows.every(partlySpaced);
}

/** Known names count most, and then the share of rows that are as wide as the header. */
function scoreOf({ layout, sample, syntax }: TextShape, { targetColumns }: GridFacts): number {
  const width = layout.names.length;
  const header = sample[layout.skip - 1];
  if (width < 2) return 0;
  const rows = sample.slice(layout.skip).filter((row) => extentOf(row) > 0);
  const fitting = rows.filter((row) => row.length >= width && extentOf(row) <= width).length;
  // Without a header, one column of decimal commas would pass for two.
  if (layout.positional && fitting * 2 <= rows.length) return 0;
  // A title is more likely than a row that does not fit.
  const share = (fitting + 1) / (rows.length + 1 + layout.titles / 2);
  // A quote left over at the start of a name shows that the header was split inside quotes.
  const splitWrongly = syntax.quote !== '' && layout.names.some((name) => name.startsWith(syntax.quote));
  return (header ? countNames(header, targetColumns) : 0) + (splitWrongly ? share / 10 : share);
}
