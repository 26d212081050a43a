import type { Cell } from '../../data/columns.ts';
import { setting } from '../parameters.ts';
import { mostRowBytes, rowTooLarge } from '../reading/limits.ts';
import { RowGatherer } from '../reading/row-gatherer.ts';
import { BadFile } from '../reading/table.ts';
import type { Records } from './csv-parser.ts';

/** A line may lack its trailing spaces. */
export async function* fixedWidthRecords(
  name: string,
  text: AsyncIterable<Buffer>,
  widths: number[],
): AsyncIterable<Records> {
  let line = 0;
  function recordsOf(lines: string[]): Records {
    const rows = new RowGatherer();
    const filled = lines.map((each) => {
      const cells = cut(each.replace(/\r$/, ''), widths, `${name}, line ${++line}`);
      rows.add(cells, line);
      return cells.some((cell) => cell !== null);
    });
    return { ...rows.take(), widths: filled.map((each) => (each ? widths.length : -widths.length)) };
  }

  let rest = '';
  for await (const chunk of text) {
    const lines = chunk.toString().split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop()!;
    if (rest.length > mostRowBytes(name)) throw new BadFile(`${name}, line ${line + 1}`, rowTooLarge(name));
    yield recordsOf(lines);
  }
  if (rest !== '') yield recordsOf([rest]);
}

function cut(line: string, widths: number[], place: string): Cell[] {
  const characters = Array.from(line);
  let end = 0;
  const cells = widths.map(
    (width) =>
      characters
        .slice(end, (end += width))
        .join('')
        .replace(/^ +|(?<! ) +$/g, '') || null,
  );
  if (characters.slice(end).every((character) => character === ' ')) return cells;
  throw new BadFile(`${place}, column ${end + 1}`, `the line is longer than the sum of ${setting('fields')}`);
}
