import type { FormatName } from '../../config/model.ts';
import { sidecarNames } from '../text/sidecar-names.ts';
import type { Archive } from './archive.ts';
import { refuseBinary, utf8Of } from './encoding.ts';
import { headOf, withHead } from './head.ts';
import { joinTables, type OpenPart } from './joined-tables.ts';
import type { Spool } from './spool.ts';
import { BadFile, isNamedAsOurs, type Reading, type SourceFile, type Table } from './table.ts';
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

/** A file and those that follow it, as one table. */
export function openTables(reading: Reading): Promise<Table> {
  const files = new Map([reading.file, ...(reading.file.followedBy ?? [])].map((file) => [file.name, file]));
  const open: OpenPart = (name, spools) => openTable(readingOf(reading, files.get(name)!, spools));
  return joinTables([...files.keys()], open, 'The files of one load need the same columns');
}

function readingOf(reading: Reading, file: SourceFile, spools: Spool[] | undefined): Reading {
  const spool: Reading['spool'] = async (bytes) => {
    const made = await reading.spool(bytes);
    spools?.push(made);
    return made;
  };
  return { ...reading, file, spool };
}

/** Unpacks the file and hands it to the reader of its format. A binary format is always told by its first bytes. */
async function openTable(packed: Reading, packings = 0): Promise<Table> {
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
    if ([...archive.keys()].some((name) => name.toLowerCase() === '[content_types].xml'))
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
  const { bytes } = await headOf(utf8Of(file, reading.settings), SNIFFED_BYTES);
  const format = textFormatOf(reading, bytes);
  // Only its sidecar may tell that a text file is a backup, whose first value can be anything.
  if (format !== 'csv') refuseBinary(file.name, bytes, reading.settings);
  return (await TEXT_READERS[format]()).openTable(reading);
}

function textFormatOf({ file, settings }: Reading, bytes: Buffer): TextFormat {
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

/** The files of an archive are one load, so they must have the same columns. */
async function openEntries(reading: Reading, archive: Archive): Promise<Table> {
  const all = [...archive.keys()].filter((name) => !/(^|\/)(__MACOSX\/|\.[^/]*$|Thumbs\.db$)/.test(name));
  const sidecars = new Set(all.flatMap(sidecarNames));
  const open: OpenPart = (name, spools) => {
    const sibling = async (other: string) => {
      const wanted = sidecarNames(name).find((each) => archive.has(each));
      if (wanted) return archive.get(wanted)!();
      return reading.file.sibling?.(other.slice(other.lastIndexOf('/') + 1));
    };
    const file = { name: `${reading.file.name}/${name}`, open: archive.get(name)!, sibling };
    return openTable(readingOf(reading, file, spools), 1);
  };
  const names: string[] = [];
  // A file of data may only have the name of a sidecar.
  for (const name of all)
    if (!sidecars.has(name) || (await hasRows(reading, name, archive))) names.push(name);
  if (names.length === 0) throw new BadFile(reading.file.name, 'the archive holds no file');
  return joinTables(names, open, 'Pack one table an archive');
}

async function hasRows(reading: Reading, name: string, archive: Archive): Promise<boolean> {
  const file = { name: `${reading.file.name}/${name}`, open: archive.get(name)! };
  const table = await openTable({
    ...reading,
    file,
    settings: { name: 'xml', parameters: {} },
    records: undefined,
  });
  for await (const { batch } of table.scan()) if (batch.rowCount > 0) return true;
  return false;
}
