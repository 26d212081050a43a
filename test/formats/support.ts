import type { FormatSettings } from '../../lib/config/model.ts';
import { RowBatch } from '../../lib/data/batch.ts';
import type { Cell, Column, LogicalType } from '../../lib/data/columns.ts';
import { loadPrefix } from '../../lib/engine/destinations/file-names.ts';
import type { Bytes } from '../../lib/formats/format.ts';
import { readRows, type ReadOptions } from '../../lib/formats/read.ts';
import { BadFile, type Reading, type Table } from '../../lib/formats/reading/table.ts';
import { openFormat } from '../../lib/formats/registry.ts';
import { parseTypeText } from '../../lib/formats/stored-columns.ts';

/** A name such as the agent gives its files. */
export const BACKUP = `${loadPrefix('ORDERS', 1_767_225_600_000, 'c4ca4238')}000001`;

/** `columnsOf({ id: 'integer', amount: 'decimal precision=12 scale=2' })` */
export function columnsOf(types: Record<string, string>): Column[] {
  return Object.entries(types).map(([name, type]) => ({
    name,
    type: parseTypeText(type) as LogicalType,
    nullable: true,
  }));
}

export async function* chunksOf(content: string | Uint8Array, size = 65_536): Bytes {
  const bytes = Buffer.from(content);
  for (let at = 0; at < bytes.length; at += size) yield bytes.subarray(at, at + size);
}

export async function bufferOf(bytes: Bytes) {
  const chunks = [];
  for await (const chunk of bytes) chunks.push(chunk);
  return Buffer.concat(chunks);
}

export async function* batchesOf(rows: Cell[][], size = 1000) {
  for (let at = 0; at < rows.length; at += size) yield RowBatch.of(rows.slice(at, at + size));
}

export async function write(settings: Partial<FormatSettings>, columns: Column[], rows: Cell[][]) {
  const format = await openFormat({ parameters: {}, ...settings });
  const warnings = new Set<string>();
  const content = { dataset: 'ORDERS', columns, warn: (message: string) => void warnings.add(message) };
  const bytes = await bufferOf(format.write(content, batchesOf(rows)));
  const sidecar = format.sidecar?.(content);
  const siblings = sidecar ? { [`${BACKUP}.${sidecar.extension}`]: sidecar.bytes } : {};
  return { bytes, name: `${BACKUP}.${format.extension}`, siblings, warnings: [...warnings] };
}

export interface TestRead extends Partial<FormatSettings>, Partial<ReadOptions> {
  siblings?: Record<string, string | Uint8Array>;
}

export async function read(fileName: string, content: string | Uint8Array, options: TestRead = {}) {
  const { siblings = {}, name, legacyClass, parameters = {}, ...readOptions } = options;
  let open = 0;
  const file = {
    name: fileName,
    async *open() {
      if (open++ > 0) throw new Error('The file was opened twice at once.');
      try {
        yield* chunksOf(content);
      } finally {
        open--;
      }
    },
    sibling: async (other: string) => (siblings[other] ? chunksOf(siblings[other]) : undefined),
  };
  const warnings: string[] = [];
  const warn = (message: string) => void warnings.push(message);
  const opened = await readRows(file, { name, legacyClass, parameters }, { warn, ...readOptions });
  try {
    const rows: Cell[][] = [];
    for await (const batch of opened.batches) for (const row of batch.rows()) rows.push(row);
    const { columns } = opened;
    const kinds = columns.map(({ type }) => type.kind);
    const lastPlace = rows.length > 0 ? await opened.locate(rows.length - 1) : undefined;
    return { columns, names: columns.map((column) => column.name), kinds, rows, warnings, lastPlace };
  } finally {
    await opened.close();
  }
}

/** A file's cells before they are typed, with their positions, or else its fault. The reader gets chunks of `size`. */
export async function readInChunks(
  open: (reading: Reading) => Promise<Table>,
  name: string,
  content: string,
  size: number,
) {
  try {
    const table = await open({
      file: { name, open: () => chunksOf(content, size) },
      settings: { parameters: {} },
      targetColumns: [],
      warn() {},
      spool: () => Promise.reject(new Error('No temporary file was expected.')),
    });
    const rows: Cell[][] = [];
    const positions: number[] = [];
    for await (const placed of table.scan()) {
      rows.push(...placed.batch.rows());
      positions.push(...placed.positions);
    }
    return { names: table.names, rows, positions };
  } catch (error) {
    if (!(error instanceof BadFile)) throw error;
    return { fault: error.message };
  }
}
