import { randomUUID } from 'node:crypto';
import { createWriteStream } from 'node:fs';
import { mkdir, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, sep } from 'node:path';
import { pipeline } from 'node:stream/promises';
import type { Batches } from '../../data/batch.ts';
import type { Column } from '../../data/columns.ts';
import { draftName, removeIfAbandoned } from '../../data/drafts.ts';
import { codeOf, AgentError, messageOf, terminal, transient } from '../../data/errors.ts';
import type { TableName } from '../dialect.ts';
import { rowsIn, type SentFile } from '../file-copier.ts';
import { copyFiles, encode } from './copy.ts';
import { text } from './dialect.ts';
import type { Session } from './session.ts';

/** Before compression. Snowflake loads files side by side, and the driver holds one in memory to upload it. */
const FILE_BYTES = 64 * 1024 * 1024;

/** Uploads rows to an internal stage and copies them in. One file is written while the last one uploads. */
export async function load(
  session: Session,
  stage: string,
  table: TableName,
  columns: Column[],
  batches: Batches,
): Promise<number> {
  const local = await newLocalFolder().catch(diskError);
  const folder = `${randomUUID()}/`;
  const files: SentFile[] = [];
  let upload = Promise.resolve();
  try {
    for await (const part of cutIntoFiles(batches)) {
      const name = `${String(files.length + 1).padStart(6, '0')}.csv.gz`;
      await pipeline(encode(columns, part.batches), createWriteStream(join(local, name))).catch(diskError);
      files.push({ name, rows: part.rows });
      await upload;
      upload = put(session, join(local, name), `@${stage}/${folder}`);
      upload.catch(() => {});
    }
    await upload;
  } finally {
    await upload.catch(() => {});
    await rm(local, { recursive: true, force: true });
  }
  await copyFiles(session, table, columns, { stage, folder, files, purge: true });
  return rowsIn(files);
}

/** The driver uploads only files that have a name, so a killed load leaves its folder to the next. */
async function newLocalFolder(): Promise<string> {
  for (const name of await readdir(tmpdir()).catch(() => [])) removeIfAbandoned(tmpdir(), name);
  const folder = join(tmpdir(), draftName());
  await mkdir(folder, { mode: 0o700 });
  return folder;
}

/** Read each file's batches to their end, which makes its `rows` final, before asking for the next. None is empty. */
async function* cutIntoFiles(batches: Batches): AsyncGenerator<{ batches: Batches; rows: number }> {
  const source = batches[Symbol.asyncIterator]();
  let next = await source.next();
  async function* fill(file: { rows: number }): Batches {
    for (let bytes = 0; !next.done && bytes < FILE_BYTES; next = await source.next()) {
      file.rows += next.value.rowCount;
      bytes += next.value.bytes.length;
      yield next.value;
    }
  }
  try {
    while (!next.done) {
      const file = { rows: 0 };
      yield Object.assign(file, { batches: fill(file) });
    }
  } finally {
    await source.return?.();
  }
}

async function put(session: Session, file: string, place: string): Promise<void> {
  const source = text(`file://${file.replaceAll(sep, '/')}`);
  const options = 'auto_compress = false source_compression = gzip overwrite = true';
  const [report] = await session.reports(`PUT ${source} ${text(place)} ${options}`);
  if (report?.status !== 'UPLOADED')
    throw transient(`An upload to Snowflake failed: ${report?.message ?? report?.status}`);
  await rm(file);
}

function diskError(error: unknown): never {
  if (error instanceof AgentError || !codeOf(error)) throw error;
  throw terminal(
    `Cannot write rows for Snowflake in ${tmpdir()}: ${messageOf(error)}. Free some space, or set TMPDIR.`,
    { cause: error },
  );
}
