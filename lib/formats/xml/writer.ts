import type { FormatSettings } from '../../config/model.ts';
import { decodeCell, type RowBatch } from '../../data/batch.ts';
import type { Cell } from '../../data/columns.ts';
import { ByteWriter } from '../byte-writer.ts';
import type { Format } from '../format.ts';
import { badParameter, textParameter } from '../parameters.ts';
import { datePatterns } from '../values/date-pattern.ts';
import { respell, spellersFor } from '../values/spelling.ts';
import { NOT_XML, escapeText, isPlainCell } from './escape.ts';
import { datasetHead } from './metadata.ts';

const ROW_START = Buffer.from('    <row>');
const ROW_END = Buffer.from('</row>\n');
const VALUE_START = Buffer.from('<value>');
const VALUE_END = Buffer.from('</value>');

export function createFormat(settings: FormatSettings): Format {
  refuseStyleSheets(settings);
  const spelling = { patterns: datePatterns(settings), legacy: settings.legacyClass !== undefined };
  return {
    extension: 'xml',
    async *write(content, batches) {
      yield Buffer.from(`${datasetHead(content)}  <data>\n`);
      const output = new ByteWriter(0);
      for await (const batch of respell(batches, spellersFor(content, spelling))) {
        output.length = 0;
        putRows(batch, output);
        yield Buffer.from(output.written());
      }
      yield Buffer.from('  </data>\n</dataset>\n');
    },
  };
}

export function refuseStyleSheets(settings: FormatSettings): void {
  for (const name of ['xsl', 'xslfrom', 'xslto'] as const) {
    const value = textParameter(settings, name);
    if (value)
      throw badParameter(name, value, 'style sheets are not run; transform the file outside the agent');
  }
}

/** Most values are copied as bytes: a string for each would swell the heap. */
function putRows({ bytes, cellEnds, rowCount, width }: RowBatch, output: ByteWriter): void {
  for (let row = 0, start = 0; row < rowCount; row++) {
    output.put(ROW_START);
    for (let column = 0; column < width; column++) {
      const end = cellEnds[row * width + column]!;
      if (isPlainCell(bytes, start, end)) {
        output.put(VALUE_START);
        output.put(bytes, start, end);
        output.put(VALUE_END);
      } else output.write(valueElement(decodeCell(bytes.toString('utf8', start, end))));
      start = end + 1;
    }
    output.put(ROW_END);
  }
}

/** Readers trim a value and take an empty one for NULL, unless an attribute says otherwise. */
export function valueElement(cell: Cell): string {
  if (cell === null) return '<value/>';
  if (NOT_XML.test(cell)) return `<value encoding="base64">${Buffer.from(cell).toString('base64')}</value>`;
  if (cell === '' || cell !== cell.trim()) return `<value xml:space="preserve">${escapeText(cell)}</value>`;
  return `<value>${escapeText(cell)}</value>`;
}
