import { parquetSchema, type FileMetaData, type SchemaTree } from 'hyparquet';
import type { Column } from '../../data/columns.ts';
import { AgentError, messageOf } from '../../data/errors.ts';
import { LIMITS, TOO_MANY_COLUMNS } from '../reading/limits.ts';
import { RowGatherer } from '../reading/row-gatherer.ts';
import { BadFile, type PlacedBatch, type Reading, type Table } from '../reading/table.ts';
import { checkRatio } from '../reading/unpack.ts';
import { restoreColumns } from '../stored-columns.ts';
import { calendarCheck, inOurCalendar } from './calendar.ts';
import { decoderFor, Unreadable, type ColumnDecoder } from './column-decoders.ts';
import { COLUMNS_KEY, MISFITS_KEY, type Misfit } from './footer.ts';
import { entryOf, readMetadata } from './metadata.ts';
import { flatPages, nestedPages, nestedText, type Pages } from './pages.ts';

const NESTED_DECODER: ColumnDecoder = { type: { kind: 'json' }, decode: nestedText };

export async function openTable(reading: Reading): Promise<Table> {
  try {
    const table = await openParquet(reading);
    async function* scan(): AsyncIterable<PlacedBatch> {
      try {
        yield* table.scan();
      } catch (error) {
        throw damaged(reading, error);
      }
    }
    return { ...table, scan };
  } catch (error) {
    throw damaged(reading, error);
  }
}

function damaged({ file }: Reading, error: unknown): AgentError {
  if (error instanceof AgentError) return error;
  if (error instanceof Unreadable) return new BadFile(file.name, error.message);
  return new BadFile(
    file.name,
    `the Parquet file cannot be read; it may be cut short (${messageOf(error)})`,
    error,
  );
}

async function openParquet({ file, settings, spool: spoolOf }: Reading): Promise<Table> {
  const spool = await spoolOf(file.open());
  const { file: metadata, groups } = await readMetadata(spool);
  if (metadata.schema.length > LIMITS.columns + 1) throw new BadFile(file.name, TOO_MANY_COLUMNS);
  let unpacked = 0;
  for (const {
    row_groups: [group],
  } of groups())
    unpacked += Number(group!.total_byte_size);
  checkRatio(file.name, spool.size, unpacked, settings);
  const root = parquetSchema(metadata);
  const decoders = root.children.map((node) =>
    isFlat(node) ? inOurCalendar(metadata, node, decoderFor(node.element)) : nestedDecoder(file.name, node),
  );
  const names = root.children.map(({ element }) => element.name);
  const stored = restoreColumns(entryOf(metadata, COLUMNS_KEY) ?? '');
  // A tool that rewrites the file may keep our entries while it changes the columns.
  const ours = JSON.stringify(stored?.map(({ name }) => name)) === JSON.stringify(names);
  const columns = ours
    ? stored!
    : names.map((name, index): Column => ({ name, type: decoders[index]!.type, nullable: true }));
  const misfits = JSON.parse((ours && entryOf(metadata, MISFITS_KEY)) || '[]') as Misfit[];
  const misfitAt = new Map(misfits.map(([row, column, text]) => [row * names.length + column, text]));

  function pagesOf(node: SchemaTree, group: FileMetaData): Pages {
    const { name } = node.element;
    if (!isFlat(node)) return nestedPages(spool, group, node, calendarCheck(metadata, node) ?? String);
    const chunk = group.row_groups[0]!.columns.find(
      ({ meta_data: each }) => each?.path_in_schema[0] === name,
    );
    return flatPages(spool, root, node, chunk!.meta_data!);
  }

  async function* scan(): AsyncIterable<PlacedBatch> {
    const rows = new RowGatherer();
    let row = 0;
    for (const group of groups()) {
      const cursors = root.children.map((node) => ({
        pages: pagesOf(node, group),
        page: [] as ArrayLike<unknown>,
        at: 0,
      }));
      for (const end = row + Number(group.row_groups[0]!.num_rows); row < end; row++) {
        for (let column = 0; column < cursors.length; column++) {
          const cursor = cursors[column]!;
          while (cursor.at === cursor.page.length) {
            const next = await cursor.pages.next();
            if (next.done) throw new Error(`column ${names[column]} ends early`);
            [cursor.page, cursor.at] = [next.value, 0];
          }
          const value = cursor.page[cursor.at++];
          const decoder = decoders[column]!;
          if (value == null) rows.addCell(misfitAt.get(row * names.length + column) ?? null);
          else if (decoder.put?.(value as never, rows.output)) rows.endCell();
          else rows.addCell(decoder.decode(value as never));
        }
        rows.endRow(row + 1);
        if (rows.isFull) yield rows.take();
      }
    }
    yield rows.take();
  }
  return { names, columns, ours, decimalMark: 'point', scan, place: (row) => `${file.name}, row ${row}` };
}

function isFlat({ children, element }: SchemaTree): boolean {
  return children.length === 0 && element.repetition_type !== 'REPEATED';
}

/** The library makes doubles of the decimals inside a list or struct, so long ones are refused. */
function nestedDecoder(file: string, node: SchemaTree): ColumnDecoder {
  const rounds = ({ element, children }: SchemaTree): boolean =>
    (element.precision ?? 0) > 15 || children.some(rounds);
  if (!rounds(node)) return NESTED_DECODER;
  throw new BadFile(
    `${file}, column ${node.element.name}`,
    'a nested decimal of over 15 digits would be rounded. Store it as text',
  );
}
