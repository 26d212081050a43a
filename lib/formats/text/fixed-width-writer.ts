import type { Batches } from '../../data/batch.ts';
import type { Cell } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { plural } from '../../data/wording.ts';
import type { Bytes, FileContent } from '../format.ts';
import { setting } from '../parameters.ts';
import type { TextOptions } from './options.ts';

export async function* writeFixedWidth(
  { dataset, columns, warn }: FileContent,
  batches: Batches,
  widths: number[],
  { header, lineEnd }: TextOptions,
): Bytes {
  if (widths.length !== columns.length) {
    const counts = `${plural(widths.length, 'width')}, and ${dataset} has ${plural(columns.length, 'column')}`;
    throw terminal(`${setting('fields')} gives ${counts}. Give one width for each column.`);
  }
  const warned = new Set<number>();
  let row = 0;

  function field(cell: Cell, index: number): string {
    const text = cell ?? '';
    const { name } = columns[index]!;
    const spare = widths[index]! - Array.from(text).length;
    if (spare < 0 || /[\r\n]/.test(text)) {
      const fault =
        spare < 0
          ? `needs a width of ${widths[index]! - spare}. Widen ${setting('fields')}`
          : 'has a line break, which a fixed-width file cannot hold. Remove it in the query';
      throw terminal(`${dataset}, column ${name}, row ${row}: the value ${fault}.`);
    }
    if (!warned.has(index) && (cell === '' || /^ | $/.test(text))) {
      warned.add(index);
      warn(
        `${dataset}: a fixed-width file cannot keep the empty strings and outer spaces of column ${name}.`,
      );
    }
    return text + ' '.repeat(spare);
  }

  if (header ?? true) {
    const names = widths.map((width, index) => columns[index]!.name.slice(0, width).padEnd(width));
    yield Buffer.from(names.join('') + lineEnd);
  }
  for await (const batch of batches) {
    let text = '';
    for (const cells of batch.rows()) {
      row++;
      text += cells.map(field).join('') + lineEnd;
    }
    yield Buffer.from(text);
  }
}
