import { createHash, randomUUID } from 'node:crypto';
import type { Cell, Column } from '../../data/columns.ts';
import { isTransient, terminal } from '../../data/errors.ts';
import { keys, type Checkpoint, type RejectFile } from '../../state/records.ts';
import type { Lease, StateStore } from '../../state/store.ts';
import { commandText } from '../command-text.ts';
import type { Run } from '../job.ts';
import { Tracked } from '../tracked.ts';

// A reject file is JSON Lines: its version, then entries, each row after the form that it has, then a digest.

const FORMAT_VERSION = 1;
const BLOB_PREFIX = 'rejects-';
const CHUNK_CHARACTERS = 256 * 1024;

/** What rows that were set aside together have in common. Names are those of the table. */
export interface Form {
  columns: Column[];
  /** Empty for rows that are appended. */
  keys: string[];
  watermark?: string;
  /** The columns that were masked before the rows got here. */
  masked: string[];
}

export interface Reject {
  id: string;
  form: Form;
  cells: Cell[];
  reason: string;
  column?: string;
  /** When and by which run it was last refused. */
  refusedAt: string;
  runId: string;
}

/** A slice's note that it has loaded a newer version of a row that waits in its dataset's file. */
export interface Overtaken {
  overtaken: string;
}

export type Entry = Reject | Overtaken;

type Line = { version: number } | { form: Form } | { digest: string } | Omit<Reject, 'form'> | Overtaken;

export async function writeEntries(lease: Lease, entries: AsyncIterable<Entry>): Promise<string> {
  const name = BLOB_PREFIX + randomUUID();
  await lease.writeBlob(name, encode(entries));
  return name;
}

async function* encode(entries: AsyncIterable<Entry>): AsyncGenerator<Buffer> {
  const hash = createHash('sha256');
  let text = '';
  const add = (line: Line): void => {
    const json = JSON.stringify(line);
    hash.update(json);
    text += `${json}\n`;
  };
  add({ version: FORMAT_VERSION });
  let last: Form | undefined;
  for await (const entry of entries) {
    if ('overtaken' in entry) add(entry);
    else {
      const { form, ...row } = entry;
      if (!last || !isSameForm(form, last)) add({ form });
      last = form;
      add(row);
    }
    if (text.length < CHUNK_CHARACTERS) continue;
    yield Buffer.from(text);
    text = '';
  }
  add({ digest: hash.copy().digest('hex') });
  yield Buffer.from(text);
}

export function isSameForm(a: Form, b: Form): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}

/** Read it to its end before acting on it: only then is it known to be whole. */
export async function* readEntries(
  state: StateStore,
  scenario: string,
  file: Pick<RejectFile, 'blob'> | undefined,
): AsyncGenerator<Entry> {
  if (file?.blob === undefined) return;
  const damaged = (): Error =>
    terminal(
      `The state's file of rejected rows, ${file.blob}, is damaged. Restore it from a backup, or load the dataset again with ${commandText('state', 'reset', scenario, 'DATASET', '--destination', 'NAME')}.`,
    );
  const hash = createHash('sha256');
  let form: Form | undefined;
  let isWhole = false;
  for await (const json of linesOf(state.readBlob(scenario, file.blob))) {
    const line = parse(json);
    if (!line || isWhole) throw damaged();
    if ('digest' in line) isWhole = line.digest === hash.copy().digest('hex');
    else if ('form' in line) form = line.form;
    else if ('overtaken' in line) yield line;
    else if ('version' in line) {
      if (line.version > FORMAT_VERSION)
        throw terminal('A newer agent set these rows aside. Upgrade this one.');
    } else if (form) yield { ...line, form };
    hash.update(json);
  }
  if (!isWhole) throw damaged();
}

export async function isReadable(...file: Parameters<typeof readEntries>): Promise<boolean> {
  try {
    for await (const _ of readEntries(...file));
    return true;
  } catch (error) {
    if (isTransient(error)) throw error;
    return false;
  }
}

export async function* readRejects(...file: Parameters<typeof readEntries>): AsyncGenerator<Reject> {
  for await (const entry of readEntries(...file)) if ('id' in entry) yield entry;
}

function parse(json: string): Line | undefined {
  try {
    const line: unknown = JSON.parse(json);
    return line instanceof Object ? (line as Line) : undefined;
  } catch {
    return undefined;
  }
}

async function* linesOf(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<string> {
  const decoder = new TextDecoder();
  let rest = '';
  for await (const chunk of chunks) {
    const lines = decoder.decode(chunk, { stream: true }).split('\n');
    lines[0] = rest + lines[0];
    rest = lines.pop()!;
    yield* lines;
  }
}

/** Removes the files that no checkpoint names. No load may be under way. */
export async function sweepRejects({ host: { state }, scenario, lease }: Run): Promise<void> {
  const names = await state.listBlobs(scenario.name, BLOB_PREFIX);
  if (names.length === 0) return;
  const lists = ['position', 'slice'].map((kind) => state.list<Checkpoint<unknown>>(scenario.name, [kind]));
  const checkpoints = (await Promise.all(lists)).flat();
  const kept = new Set(
    checkpoints.flatMap(({ value }) => [value.rejects?.blob, value.pending?.rejects?.blob]),
  );
  for (const name of names) if (!kept.has(name)) await lease.removeBlob(name);
}

/** For a repair, which brings every row as the source has it now. */
export async function voidRejects(
  { host, scenario, lease }: Run,
  dataset: string,
  destination: string,
): Promise<void> {
  const key = keys.position(dataset, destination);
  const stored = await host.state.read<Checkpoint<unknown>>(scenario.name, key);
  if (stored?.rejects?.waiting) await new Tracked(lease, key, stored).save({ rejects: undefined });
}
