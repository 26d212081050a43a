import type { Cell } from '../../data/columns.ts';
import { LIMITS, TOO_MANY_COLUMNS } from '../reading/limits.ts';
import { matchNames } from '../reading/names.ts';
import { RowGatherer } from '../reading/row-gatherer.ts';
import {
  BadFile,
  isNamedAsOurs,
  type Hint,
  type PlacedBatch,
  type Reading,
  type Table,
} from '../reading/table.ts';
import { recordsAt } from './records.ts';
import type { JsonScanner } from './scanner.ts';
import { findPath } from './wrapper.ts';

interface Member {
  key: string;
  /** A string's content, and any other value's own text. */
  text: Cell;
  kind: 'string' | 'nested' | 'scalar';
}

export async function openTable(reading: Reading): Promise<Table> {
  const path = await findPath(reading);
  const records = () => recordsAt(reading, path, readMembers);
  const place = (line: number) => `${reading.file.name}, line ${line}`;
  const ours = isNamedAsOurs(reading.file.name);

  // Any record may bring a new key, so the columns take a pass of their own.
  const kinds = new Map<string, Set<Member['kind']>>();
  for await (const run of records()) {
    for (const { record, line } of run) {
      for (const { key, text, kind } of record) {
        let seen = kinds.get(key);
        if (!seen) kinds.set(key, (seen = new Set()));
        if (text !== null) seen.add(kind);
      }
      if (kinds.size > LIMITS.columns) throw new BadFile(place(line), TOO_MANY_COLUMNS);
    }
  }
  const names = [...kinds.keys()];
  const indexes = new Map(names.map((name, index) => [name, index]));
  const hints = [...kinds.values()].map(hintOf);
  // In our files a string in a JSON column holds a document. In others it is the document.
  const quotesStrings = matchNames(names, reading.targetColumns).map(
    (target, index) => !ours && (target ? target.type.kind === 'json' : hints[index] === 'json'),
  );

  async function* scan(): AsyncIterable<PlacedBatch> {
    const rows = new RowGatherer();
    for await (const run of names.length === 0 ? [] : records()) {
      for (const { record, line } of run) {
        const cells: (Cell | undefined)[] = names.map(() => undefined);
        for (const { key, text, kind } of record) {
          const index = indexes.get(key);
          if (index === undefined) throw new BadFile(place(line), 'the file changed while it was read');
          if (cells[index] !== undefined)
            throw new BadFile(place(line), `the key ${key} comes twice in one record`);
          cells[index] =
            kind === 'string' && quotesStrings[index] && !isDocument(text!) ? JSON.stringify(text) : text;
        }
        if (record.length > 0)
          rows.add(
            cells.map((cell) => cell ?? null),
            line,
          );
        if (rows.isFull) yield rows.take();
      }
    }
    yield rows.take();
  }
  return { names, ours, hints, decimalMark: 'point', scan, place };
}

function isDocument(text: string): boolean {
  try {
    return typeof JSON.parse(text) === 'object';
  } catch {
    return false;
  }
}

function hintOf(kinds: Set<Member['kind']>): Hint | undefined {
  if (kinds.has('nested')) return 'json';
  return kinds.has('string') && !kinds.has('scalar') ? 'quoted' : undefined;
}

function readMembers(scanner: JsonScanner): Member[] {
  if (scanner.peek() !== '{' && scanner.peek() !== '') {
    const fix =
      scanner.peek() === ']' ? 'Remove the comma before it' : 'Each must be an object, such as {"id": 1}';
    throw scanner.fault(`expected a JSON record, found ${scanner.peek()}. ${fix}`);
  }
  const members: Member[] = [];
  scanner.expect('{');
  for (let more = !scanner.take('}'); more; more = scanner.more('}')) {
    if (members.length === LIMITS.columns) throw scanner.fault(TOO_MANY_COLUMNS);
    const key = scanner.key();
    const first = scanner.peek();
    const kind = first === '"' ? 'string' : first === '{' || first === '[' ? 'nested' : 'scalar';
    const text = kind === 'string' ? scanner.string() : scanner.raw();
    members.push({ key, text: kind === 'scalar' && text === 'null' ? null : text, kind });
  }
  return members;
}
