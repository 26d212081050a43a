import { parse } from 'node:path';
import type { FormatSettings, Location } from '../config/model.ts';
import type { FileUse } from '../config/xml/model.ts';
import { localFolder } from '../config/xml/paths.ts';
import { terminal } from '../data/errors.ts';
import { openFormat } from '../formats/registry.ts';
import type { Frame } from './frame.ts';
import type { Rows } from './rows.ts';
import type { Setting } from './setting.ts';

export interface DataFile {
  location: Location;
  name: string;
  format: FormatSettings;
  dataset: string;
}

const XML_DATASET: FormatSettings = { name: 'xml', legacyClass: 'XmlConnector', parameters: {} };
const FORCED_EXTENSIONS = ['xml', 'xlsx'];

/** With no `use`, the file is the XML dataset that an extract saves. */
export async function fileFor(
  { job, dataFolder }: Setting,
  dataset: string,
  use?: FileUse,
  connectionName = '',
): Promise<DataFile> {
  const found = use && job.connections.get(connectionName);
  const connection = found?.kind === 'files' ? found : undefined;
  const own = use?.format ?? connection?.format ?? XML_DATASET;
  const inherits =
    connection?.format.name === own.name && !use?.fileName && Object.keys(own.parameters).length === 0;
  const format = inherits ? { ...own, parameters: connection?.format.parameters ?? {} } : own;
  const given = use?.fileName ?? connection?.fileName;
  const { extension } = await openFormat(format);
  const { name: base, ext } = given ? parse(given) : { name: dataset, ext: '' };
  return {
    location: use?.location ?? connection?.location ?? localFolder(dataFolder, 'data'),
    name: ext && !FORCED_EXTENSIONS.includes(extension) ? base + ext : `${base}.${extension}`,
    format,
    dataset,
  };
}

export function describeFile({ location: { transport, host, path }, name }: DataFile): string {
  return `${transport === 'file' ? path : `${transport}://${host}/${path.replace(/^\//, '')}`}/${name}`;
}

/** Gives undefined if there is no such file. */
export async function readFile(frame: Frame, file: DataFile): Promise<Rows | undefined> {
  const { files } = frame.transaction;
  // The old agent's Excel connector means .xls, which is read but not written.
  const names =
    file.format.legacyClass === 'ExcelConnector' ? [file.name, file.name.slice(0, -1)] : [file.name];
  for (const name of names) {
    const open = await files.find(file.location, name);
    if (!open) continue;
    const { readRows, MISSING_FIELDS } = await import('../formats/read.ts');
    const sibling = async (other: string) => (await files.find(file.location, other))?.();
    const rows = await readRows({ name, open, sibling }, file.format, {
      warn: frame.ledger.warn,
      listsMissing: true,
    });
    frame.cleanUps.push(() => rows.close());
    const { columns, batches } = rows;
    return columns.at(-1) === MISSING_FIELDS
      ? frame.transaction.missingFields.note({ columns, batches })
      : { columns, batches };
  }
  return undefined;
}

export async function writeFile(
  { transaction, ledger }: Frame,
  file: DataFile,
  { columns, batches }: Rows,
): Promise<number> {
  const format = await openFormat(file.format);
  const content = { dataset: file.dataset, columns, warn: ledger.warn, fileName: file.name };
  let count = 0;
  async function* counted(): Rows['batches'] {
    for await (const batch of batches) {
      count += batch.rowCount;
      if (count > (format.maxRows ?? Infinity))
        throw terminal(`${file.name} can hold at most ${format.maxRows} rows. Write a text file instead.`);
      yield batch;
    }
  }
  await transaction.files.write(file.location, file.name, format.write(content, counted()));
  const sidecar = format.sidecar?.(content);
  const sidecarName = `${parse(file.name).name}.${sidecar?.extension}`;
  if (sidecar && sidecarName !== file.name)
    await transaction.files.write(file.location, sidecarName, [sidecar.bytes]);
  return count;
}
