import { RowGatherer } from './row-gatherer.ts';
import type { Spool } from './spool.ts';
import { BadFile, type PlacedBatch, type Table } from './table.ts';

/** Opens a file or a sheet, and adds its temporary files to `spools`. */
export type OpenPart = (name: string, spools?: Spool[]) => Promise<Table>;

/** Positions of one file stay below this, so that one number tells the file and the line. */
const POSITIONS_A_FILE = 2 ** 36;

/** One table of several. Unless they hold records, they need the same columns, and `fix` says what to do if not. */
export async function joinTables(all: string[], open: OpenPart, fix: string): Promise<Table> {
  let parts = all;
  let first = await open(parts[0]!);
  while (first.names.length === 0 && parts.length > 1) {
    // It fails if there are values all the same.
    for await (const _ of first.scan());
    parts = parts.slice(1);
    first = await open(parts[0]!);
  }
  if (parts.length === 1) return first;
  const names = first.sparse ? await allFields(first, parts.slice(1), open) : first.names;
  const places: Table['place'][] = [];
  const hints = names.map((_, column) => first.hints?.[column]);
  /** The file of the batch in hand, which says what its numbers mean. */
  let current = first;
  async function* scan(numeric?: boolean[]): AsyncIterable<PlacedBatch> {
    for (const [index, part] of parts.entries()) {
      const spools: Spool[] = [];
      const table = index === 0 ? first : await open(part, spools);
      const place = table.place(0).replace(/0$/, '');
      places[index] = (position) => place + position;
      const differs = table.names.length > 0 && JSON.stringify(table.names) !== JSON.stringify(names);
      if (differs && !(first.sparse && table.sparse))
        throw new BadFile(table.place(1), `its columns differ from those of ${parts[0]}. ${fix}`);
      const sources = names.map((name, column) => (differs ? table.names.indexOf(name) : column));
      for await (const own of table.scan(numeric)) {
        current = table;
        const placed = differs ? rearranged(own, sources) : own;
        yield {
          ...placed,
          positions: placed.positions.map((position) => index * POSITIONS_A_FILE + position),
        };
      }
      sources.forEach((source, column) => (hints[column] ??= table.hints?.[source]));
      // Thousands of workbooks would otherwise each keep a file open.
      await Promise.all(spools.map((spool) => spool.close()));
    }
    current = first;
  }
  const place = (position: number) =>
    places[Math.floor(position / POSITIONS_A_FILE)]!(position % POSITIONS_A_FILE);
  return {
    ...first,
    names,
    get decimalMark() {
      return current.decimalMark;
    },
    spellsPoints: (column) => current.spellsPoints?.(column) ?? false,
    hints,
    scan,
    place,
  };
}

async function allFields(first: Table, others: string[], open: OpenPart): Promise<string[]> {
  const names = [...first.names];
  for (const part of others) {
    const spools: Spool[] = [];
    const table = await open(part, spools);
    const known = new Set(names);
    if (table.sparse) names.push(...table.names.filter((name) => !known.has(name)));
    await Promise.all(spools.map((spool) => spool.close()));
  }
  return names;
}

/** `sources` has the file's own column for each of the whole, or -1. */
function rearranged({ batch, positions, missing }: PlacedBatch, sources: number[]): PlacedBatch {
  const rows = new RowGatherer();
  for (const [row, cells] of batch.rows().entries()) {
    const lacked = new Set([-1, ...(missing?.[row] ?? [])]);
    sources.forEach((source, column) =>
      lacked.has(source) ? rows.addMissing(column) : rows.addCell(cells[source]!),
    );
    rows.endRow(positions[row]!);
  }
  return rows.take();
}
