import { parquetRead, type ColumnMetaData, type FileMetaData, type SchemaTree } from 'hyparquet';
import { compressors } from 'hyparquet-compressors';
import { parquetHeader, readPage } from 'hyparquet/src/column.js';
import { DEFAULT_PARSERS, convert } from 'hyparquet/src/convert.js';
import { LIMITS } from '../reading/limits.ts';
import type { Spool } from '../reading/spool.ts';
import { Unreadable, binaryText, dateText, decoderFor, ticksText, utf8Text } from './column-decoders.ts';
import { hasLostItsDay } from './int96.ts';

/** Some of a column's values, in order. */
export type Pages = AsyncGenerator<ArrayLike<unknown>, void>;

const HEADER_BYTES = 64 * 1024;
const INT96_AS_BYTES = { type: 'FIXED_LEN_BYTE_ARRAY', type_length: 12 } as const;

function asyncBuffer(spool: Spool): {
  byteLength: number;
  slice(start: number, end?: number): Promise<ArrayBuffer>;
} {
  return {
    byteLength: spool.size,
    slice: async (start, end = spool.size) => (await spool.read(start, end)).buffer,
  };
}

/** The physical values of a plain column, a page at a time, so that a row group of any size takes little memory. */
export async function* flatPages(
  spool: Spool,
  root: SchemaTree,
  column: SchemaTree,
  chunk: ColumnMetaData,
): Pages {
  // Without its annotations the library leaves values as they are stored, rather than rounding them.
  const plain = { ...column.element, converted_type: undefined, logical_type: undefined };
  // It also loses the day of an INT96 whose nanoseconds are negative.
  const element = plain.type === 'INT96' ? { ...plain, ...INT96_AS_BYTES } : plain;
  const decoder = {
    ...chunk,
    type: element.type!,
    pathInSchema: column.path,
    element,
    schemaPath: [root, column],
    parsers: DEFAULT_PARSERS,
    compressors,
    utf8: false,
  };
  let at = Number(chunk.dictionary_page_offset || chunk.data_page_offset);
  const end = at + Number(chunk.total_compressed_size);
  const readerAt = async (length: number) => ({
    view: new DataView((await spool.read(at, at + length)).buffer),
    offset: 0,
  });
  let dictionary: Parameters<typeof readPage>[3];
  while (at < end) {
    const start = await readerAt(HEADER_BYTES);
    const header = parquetHeader(start);
    const values = (header.data_page_header ?? header.data_page_header_v2)?.num_values ?? 0;
    if (header.compressed_page_size < 0) throw new Error('a page has a negative size');
    const size = Math.max(header.uncompressed_page_size, header.compressed_page_size, values * 8);
    if (size > LIMITS.parquetPageBytes) {
      throw new Unreadable(
        `column ${element.name} has a page over the limit of ${LIMITS.parquetPageBytes >> 20} MiB`,
      );
    }
    at += start.offset;
    const { data } = readPage(await readerAt(header.compressed_page_size), header, decoder, dictionary, 0);
    at += header.compressed_page_size;
    if (header.type === 'DICTIONARY_PAGE') dictionary = data && convert(data, decoder);
    else if (data) yield data;
  }
}

/** A document inside a nested value, as the file spells it. Parsing it would round its numbers. */
class JsonText {
  readonly text: string;

  constructor(text: string) {
    this.text = text;
  }
}

/** `vet` is given each date and time stamp. */
function nestedParsers(
  { element, children }: SchemaTree,
  vet: (moment: string) => string,
): Partial<typeof DEFAULT_PARSERS> {
  const zones = children.flatMap(zonesOf);
  const zoned = zones.length > 0 && !zones.includes(false);
  return {
    jsonFromBytes: (bytes?: Uint8Array) => bytes && new JsonText(utf8Text(bytes, 'a nested column')),
    stringFromBytes: (bytes?: Uint8Array) => bytes && utf8Text(bytes, 'a nested column'),
    dateFromDays: (days: number) => vet(dateText(days)),
    timestampFromMilliseconds: (ticks: bigint) => vet(ticksText(ticks, 3, zoned)),
    timestampFromMicroseconds: (ticks: bigint) => vet(ticksText(ticks, 6, zoned)),
    timestampFromNanoseconds(ticks: bigint) {
      if (!hasLostItsDay(ticks)) return vet(ticksText(ticks, 9, zoned));
      throw new Unreadable(
        `column ${element.name} has a nested INT96 that is out of range. Write it as TIMESTAMP_MICROS`,
      );
    },
  };
}

/** For each time stamp within a column, whether it is an instant. */
function zonesOf({ element, children }: SchemaTree): boolean[] {
  if (children.length > 0) return children.flatMap(zonesOf);
  const { type } = decoderFor(element);
  return type.kind === 'timestamp' ? [type.zoned] : [];
}

/** The values of a list, map or struct column, for the one row group that `metadata` has. */
export async function* nestedPages(
  spool: Spool,
  metadata: FileMetaData,
  column: SchemaTree,
  vet: (moment: string) => string,
): Pages {
  let values: unknown[] = [];
  const onComplete = (rows: unknown[][]) => (values = rows.map(([value]) => value));
  const file = asyncBuffer(spool);
  await parquetRead({
    file,
    metadata,
    columns: [column.element.name],
    compressors,
    utf8: false,
    parsers: nestedParsers(column, vet),
    onComplete,
  });
  yield values;
}

export function nestedText(value: unknown): string {
  if (typeof value === 'bigint') return String(value);
  if (value instanceof JsonText) return value.text;
  if (value instanceof Uint8Array) return JSON.stringify(binaryText(value));
  if (Array.isArray(value)) return `[${value.map(nestedText).join(',')}]`;
  if (typeof value === 'number' && !Number.isFinite(value)) return `"${value}"`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value ?? null);
  return `{${Object.entries(value)
    .map(([key, member]) => `${JSON.stringify(key)}:${nestedText(member)}`)
    .join(',')}}`;
}
