import type { FormatSettings } from '../../config/model.ts';
import { RowBatch, type Batches } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import { FileLines } from '../../data/row-layout.ts';
import type { Bytes, FileContent, Format } from '../format.ts';
import { textParameter } from '../parameters.ts';
import { datePatterns } from '../values/date-pattern.ts';
import { respell, spellersFor, type Speller } from '../values/spelling.ts';
import { datasetHead } from '../xml/metadata.ts';
import { CsvEncoder, type CsvRules } from './csv-encoder.ts';
import { CsvQuoting } from './csv-quoting.ts';
import { writeFixedWidth } from './fixed-width-writer.ts';
import { escapeFormula } from './formulas.ts';
import { textOptions, type TextOptions } from './options.ts';

/** Quoted wherever a reader that must find the delimiter could be misled by them. */
const USUAL_DELIMITERS = ',;|\t';

export function createFormat(settings: FormatSettings): Format {
  const options = textOptions(settings);
  const spelling = { patterns: datePatterns(settings), legacy: options.legacy };
  const sidecar = (content: FileContent) => ({
    extension: 'xml',
    bytes: Buffer.from(`${datasetHead(content)}</dataset>\n`),
  });
  const spellersOf = (content: FileContent): (Speller | undefined)[] =>
    spellersFor(content, spelling).map((speller, index) =>
      options.escapeFormulas && isText(content.columns[index]!) ? escapeFormula : speller,
    );
  return {
    extension: options.legacy && !textParameter(settings, 'suffix') ? 'dat' : 'csv',
    write(content, batches) {
      const spelled = respell(batches, spellersOf(content));
      if (options.widths) return writeFixedWidth(content, spelled, options.widths, options);
      return writeDelimited(content.columns, spelled, options);
    },
    layout(content) {
      const rules = rulesFor(content.columns, options);
      const isPlain =
        !options.widths && !spellersOf(content).some(Boolean) && !rules.alwaysQuoted.includes(true);
      return isPlain ? CsvQuoting.layout(rules) : undefined;
    },
    ...(options.sidecar && { sidecar }),
  };
}

async function* writeDelimited(columns: Column[], batches: Batches, options: TextOptions): Bytes {
  const rules = rulesFor(columns, options);
  if (options.header ?? true) {
    const names = columns.map(({ name }) => (options.escapeFormulas ? escapeFormula(name) : name));
    const alwaysQuoted = names.map((name) => name !== name.trim());
    yield new CsvEncoder({ ...rules, alwaysQuoted, alsoQuote: USUAL_DELIMITERS }).encode(
      RowBatch.of([names]),
    );
  }
  const encoder = new CsvEncoder(rules);
  for await (const batch of batches) yield batch instanceof FileLines ? batch.bytes : encoder.encode(batch);
}

function rulesFor(columns: Column[], { delimiter, quote, lineEnd, legacy }: TextOptions): CsvRules {
  return {
    delimiter: delimiter ?? ',',
    quote: quote ?? '"',
    lineEnd,
    alwaysQuoted: columns.map((column) => legacy && quote !== undefined && isText(column)),
    alsoQuote: columns.length === 1 && !legacy ? USUAL_DELIMITERS : '',
  };
}

function isText({ type }: Column): boolean {
  return type.kind === 'text' || type.kind === 'other';
}
