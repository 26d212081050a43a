import { utf8Of } from '../reading/encoding.ts';
import { LIMITS, TOO_DEEP } from '../reading/limits.ts';
import { BadFile, type Reading } from '../reading/table.ts';
import { JsonScanner } from './scanner.ts';

/** The keys that lead to the array of records. With none, the file is an array or a run of objects. */
export type Path = string[];

export function scannerOf({ file, settings }: Reading): JsonScanner {
  return new JsonScanner(file.name, utf8Of(file, settings));
}

/** Goes through an object and those inside it, leaving each array to `onArray`. */
export async function walk(
  scanner: JsonScanner,
  path: Path,
  onArray: (path: Path) => Promise<void>,
  onValue?: (path: Path) => void,
): Promise<void> {
  if (path.length >= LIMITS.nesting) throw scanner.fault(TOO_DEEP);
  let more = await scanner.step(() => (scanner.expect('{'), !scanner.take('}')));
  while (more) {
    const [key, first] = await scanner.step(() => [scanner.key(), scanner.peek()] as const);
    if (first === '{') await walk(scanner, [...path, key], onArray, onValue);
    else if (first === '[') await onArray([...path, key]);
    else {
      await scanner.step(() => scanner.skip());
      onValue?.([...path, key]);
    }
    more = await scanner.step(() => scanner.more('}'));
  }
}

export async function skipItems(scanner: JsonScanner): Promise<void> {
  const item = () => (scanner.skip(), scanner.more(']'));
  let more = await scanner.step(() => !scanner.take(']'));
  while (more) more = (scanner.attempt(item) ?? { value: await scanner.step(item) }).value;
}

async function skipValue(scanner: JsonScanner): Promise<void> {
  const skipArray = async () => (await scanner.step(() => scanner.expect('[')), skipItems(scanner));
  const first = await scanner.step(() => scanner.peek());
  if (first === '{') await walk(scanner, [], skipArray);
  else if (first === '[') await skipArray();
  else await scanner.step(() => scanner.skip());
}

export interface RecordHandler {
  /** May be called again for the same record, if the bytes at hand end inside it. */
  read(scanner: JsonScanner, line: number): void;
  /** Called once for the record just read, while `bytes` still hold it. Gives true to ask for a pause. */
  use(bytes: Buffer, line: number): boolean;
}

/** Feeds the records to the handler, and pauses when it asks, so that the caller can pass on what it has gathered. */
export async function* readRecords(
  reading: Reading,
  path: Path,
  handler: RecordHandler,
): AsyncIterable<void> {
  const scanner = scannerOf(reading);
  let found = path.length === 0;

  /** `more` reads what follows a record. */
  async function* run(more: () => boolean): AsyncIterable<void> {
    let line = 0;
    const next = () => {
      handler.read(scanner, line);
      // To the start of the next record, for its line number.
      return more() && (scanner.peek(), true);
    };
    await scanner.step(() => scanner.peek());
    for (let goesOn = true; goesOn;) {
      line = scanner.line();
      goesOn = scanner.attempt(next)?.value ?? (await scanner.step(next));
      if (handler.use(scanner.bytes, line)) yield;
    }
  }

  async function* descend(keys: Path): AsyncIterable<void> {
    const first = await scanner.step(() => scanner.peek());
    if (keys.length === 0) {
      found = true;
      if (first === 'n') await skipValue(scanner);
      else if (first !== '[') yield* run(() => path.length === 0 && scanner.peek() === '{');
      else if (await scanner.step(() => (scanner.expect('['), !scanner.take(']'))))
        yield* run(() => scanner.more(']'));
      return;
    }
    if (first !== '{') return await skipValue(scanner);
    let more = await scanner.step(() => (scanner.expect('{'), !scanner.take('}')));
    while (more) {
      if ((await scanner.step(() => scanner.key())) === keys[0]) yield* descend(keys.slice(1));
      else await skipValue(scanner);
      more = await scanner.step(() => scanner.more('}'));
    }
  }

  try {
    while ((await scanner.step(() => scanner.peek())) !== '') yield* descend(path);
  } finally {
    await scanner.close();
  }
  if (!found)
    throw new BadFile(reading.file.name, `it has nothing at ${path.join('.')}. Correct the records path`);
}
