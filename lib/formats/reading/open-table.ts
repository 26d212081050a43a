import type { FormatName } from '../../config/model.ts';
import { sidecarNames } from '../text/sidecar-names.ts';
import type { Archive } from './archive.ts';
import { utf8Of } from './encoding.ts';
import { headOf, withHead } from './head.ts';
import type { Spool } from './spool.ts';
import { BadFile, isNamedAsOurs, type PlacedBatch, type Reading, type Table } from './table.ts';
import { gunzip, isGzip, isZip } from './unpack.ts';
import { refuseWebPage } from './web-page.ts';

type TextFormat = Exclude<FormatName, 'xlsx' | 'parquet'>;

const TEXT_READERS: Record<TextFormat, () => Promise<{ openTable(reading: Reading): Promise<Table> }>> = {
  csv: () => import('../text/reader.ts'),
  json: () => import('../json/reader.ts'),
  jsonl: () => import('../json/reader.ts'),
  xml: () => import('../xml/reader.ts'),
};

const OLE_MAGIC = 'd0cf11e0a1b11ae1';
/** Each layer has its own ratio, so layers would multiply it. */
const MOST_PACKINGS = 1;
const SNIFFED_BYTES = 64 * 1024;

/** Unpacks the file and hands it to the reader of its format. A binary format is always told by its first bytes. */
export async function openTable(packed: Reading, packings = 0): Promise<Table> {
  const file = await withHead(packed.file);
  const reading = { ...packed, file };
  const refuseLayers = () => {
    if (packings >= MOST_PACKINGS) throw new BadFile(file.name, 'it is compressed twice. Unpack it once');
  };
  if (isGzip(file.head)) {
    refuseLayers();
    const open = () => gunzip(file.name, file.open(), reading.settings);
    return openTable({ ...reading, file: { ...file, open } }, packings + 1);
  }
  if (isZip(file.head)) {
    const { openArchive } = await import('./archive.ts');
    const archive = await openArchive(file.name, await reading.spool(file.open()), reading.settings);
    if (archive.has('[Content_Types].xml'))
      return (await import('../excel/xlsx-reader.ts')).openTable(reading, archive);
    if (archive.has('META-INF/manifest.xml'))
      throw new BadFile(file.name, 'OpenDocument files are not read. Save it as .xlsx');
    refuseLayers();
    return openEntries(reading, archive);
  }
  if (file.head.toString('hex', 0, 8) === OLE_MAGIC)
    return (await import('../excel/xls-reader.ts')).openTable(reading);
  if (file.head.toString('latin1', 0, 5).match(/^PAR1[^ -~\r\n\t]/)) {
    return (await import('../parquet/reader.ts')).openTable(reading);
  }
  return (await TEXT_READERS[await textFormatOf(reading)]()).openTable(reading);
}

async function textFormatOf({ file, settings }: Reading): Promise<TextFormat> {
  const { bytes } = await headOf(utf8Of(file, settings), SNIFFED_BYTES);
  const isNamedXml = /\.xml(\.gz)?$/i.test(file.name);
  // A backup with no header may begin with any value.
  if (!isNamedAsOurs(file.name))
    refuseWebPage(file.name, bytes.toString('utf8', 0, SNIFFED_BYTES), isNamedXml || settings.name === 'xml');
  if (settings.name === 'xlsx' || settings.name === 'parquet') {
    throw new BadFile(
      file.name,
      `it is not in the format ${settings.name}. Correct or remove format.connector`,
    );
  }
  if (settings.name) return settings.name;
  const start = bytes.toString('utf8', 0, 4096);
  if (/\.(json|jsonl|ndjson)(\.gz)?$/i.test(file.name)) return 'json';
  if (isNamedXml) return 'xml';
  if (/\.[ct]sv(\.gz)?$/i.test(file.name) && !/^\s*(<\?xml|\[?\s*\{\s*")/.test(start)) return 'csv';
  if (/^\s*(\{\s*["}]|\[\s*[[{\]])/.test(start)) return 'json';
  return /^\s*<[?!\p{L}_]/u.test(start) ? 'xml' : 'csv';
}

/** Adds the entry's temporary files to `spools`. */
type OpenEntry = (name: string, spools?: Spool[]) => Promise<Table>;

/** The files of an archive are one load, so they must have the same columns. */
async function openEntries(reading: Reading, archive: Archive): Promise<Table> {
  const all = [...archive.keys()].filter((name) => !/(^|\/)(__MACOSX\/|\.[^/]*$|Thumbs\.db$)/.test(name));
  const sidecars = new Set(all.flatMap(sidecarNames));
  const names = all.filter((name) => !sidecars.has(name));
  const open: OpenEntry = (name, spools) => {
    const sibling = async (other: string) => {
      const wanted = sidecarNames(name).find((each) => archive.has(each));
      if (wanted) return archive.get(wanted)!();
      return reading.file.sibling?.(other.slice(other.lastIndexOf('/') + 1));
    };
    const file = { name: `${reading.file.name}/${name}`, open: archive.get(name)!, sibling };
    const spool: Reading['spool'] = async (bytes) => {
      const made = await reading.spool(bytes);
      spools?.push(made);
      return made;
    };
    return openTable({ ...reading, file, spool }, 1);
  };
  if (names.length === 0) throw new BadFile(reading.file.name, 'the archive holds no file');
  const first = await open(names[0]!);
  return names.length === 1 ? first : joinTables(first, names, open);
}

/** Positions of one file stay below this, so that one number tells the file and the line. */
const POSITIONS_A_FILE = 2 ** 36;

function joinTables(first: Table, names: string[], open: OpenEntry): Table {
  const places: Table['place'][] = [];
  const hints = first.names.map((_, column) => first.hints?.[column]);
  /** The file of the batch in hand, which says what its numbers mean. */
  let current = first;
  async function* scan(numeric?: boolean[]): AsyncIterable<PlacedBatch> {
    for (const [index, name] of names.entries()) {
      const spools: Spool[] = [];
      const table = index === 0 ? first : await open(name, spools);
      const place = table.place(0).replace(/0$/, '');
      places[index] = (position) => place + position;
      if (table.names.length > 0 && JSON.stringify(table.names) !== JSON.stringify(first.names)) {
        throw new BadFile(
          table.place(1),
          `its columns differ from those of ${names[0]}. Pack one table an archive`,
        );
      }
      for await (const { positions, ...rest } of table.scan(numeric)) {
        current = table;
        yield { ...rest, positions: positions.map((position) => index * POSITIONS_A_FILE + position) };
      }
      table.hints?.forEach((hint, column) => (hints[column] ??= hint));
      // Thousands of workbooks would otherwise each keep a file open.
      await Promise.all(spools.map((spool) => spool.close()));
    }
    current = first;
  }
  const place = (position: number) =>
    places[Math.floor(position / POSITIONS_A_FILE)]!(position % POSITIONS_A_FILE);
  return {
    ...first,
    get decimalMark() {
      return current.decimalMark;
    },
    spellsPoints: (column) => current.spellsPoints?.(column) ?? false,
    hints,
    scan,
    place,
  };
}
