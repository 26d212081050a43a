/** By itself PGlite never waits for the disk, so a power cut could undo a commit that the agent has acted on. */
import { closeSync, fstatSync, fsyncSync, openSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { PGlite } from '@electric-sql/pglite';

/** `-F` switches fsync off, and Emscripten's fdatasync does nothing. */
const START = [...PGlite.defaultStartParams.filter((each) => each !== '-F'), '-c', 'wal_sync_method=fsync'];
/** As WASI numbers it. */
const EIO = 29;

/** Emscripten's bridge to Node's files, which calls `fsync` if there is one. */
interface NodeFiles {
  stream_ops: { fsync?: (stream: { nfd?: number }) => number };
}

export async function startDurably(folder: string, isNew: boolean): Promise<PGlite> {
  const database = await PGlite.create(folder, { startParams: START });
  (database.Module.NODEFS as unknown as NodeFiles).stream_ops.fsync = ({ nfd }) =>
    nfd === undefined ? 0 : flush(nfd);
  if (isNew) flushAll(folder);
  return database;
}

/** Gives an error number. Windows and some network drives cannot flush a folder. */
function flush(descriptor: number): number {
  try {
    fsyncSync(descriptor);
    return 0;
  } catch {
    return fstatSync(descriptor).isDirectory() ? 0 : EIO;
  }
}

function flushAll(folder: string): void {
  for (const name of [...readdirSync(folder, { recursive: true, encoding: 'utf8' }), '.']) {
    const descriptor = openSync(join(folder, name), 'r');
    flush(descriptor);
    closeSync(descriptor);
  }
}
