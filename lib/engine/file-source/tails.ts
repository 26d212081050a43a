/** A writer that opens its file anew for each write, as `>>` does, starts a second file once `move` has taken the first. */
import type { Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { looseName } from '../../formats/read.ts';
import type { Store, StoredFile } from '../../stores/store.ts';
import type { Delivery } from '../delivery.ts';
import type { Job } from '../job.ts';
import { endsLine } from './contents.ts';
import { tellsItsEnd } from './writers.ts';

const HEAD_BYTES = 64 * 1024;

/** Stops a file that is the rest of `start`, which is kept aside, unless its rows can be loaded on their own. */
export async function refuseTail(
  { dataset }: Job,
  { target }: Delivery,
  store: Store,
  { file, start }: { file: StoredFile; start: StoredFile },
): Promise<void> {
  if (file.size === 0 || tellsItsEnd(file.name)) return;
  const head = await headOf(store, file);
  const isCut = !/^[\r\n]/.test(head) && !(await endsLine(store, start));
  if (!isCut && dataset.action !== 'replace') return;
  const columns = (await target.columns?.()) ?? [];
  if (namesAny(head, columns) || !namesAny(await headOf(store, start), columns)) return;
  const harm = isCut ? 'whose last row was cut short' : 'whose rows it would remove';
  throw terminal(
    `${file.name} has no header, and seems to be the rest of the ${file.name} that was loaded before, ${harm}. ` +
      `That is kept as ${start.name} in ${store.description}. ` +
      `${dataset.action === 'insert' ? 'Delete its rows at the destination. ' : ''}` +
      `When the writer has ended, join the two as ${file.name}. If this is a file of its own, rename it.`,
  );
}

async function headOf(store: Store, { name }: StoredFile): Promise<string> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of store.read(name)) {
    chunks.push(chunk);
    if ((size += chunk.length) >= HEAD_BYTES) break;
  }
  return Buffer.concat(chunks).toString('utf8', 0, HEAD_BYTES);
}

function namesAny(text: string, columns: Column[]): boolean {
  const names = new Set(columns.map(({ name }) => looseName(name)));
  return text.split(/[,;|\t\r\n"]/).some((field) => names.has(looseName(field)));
}
