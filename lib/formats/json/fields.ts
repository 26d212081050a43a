import { LIMITS, TOO_MANY_COLUMNS } from '../reading/limits.ts';
import { BadFile, type Hint } from '../reading/table.ts';
import type { JsonScanner } from './scanner.ts';

type Kind = 'null' | 'string' | 'nested' | 'scalar';

/** One key of a file's records. Its latest value is not copied: it lies in the scanner's bytes. */
export class Field {
  readonly name: string;
  readonly quotedName: Buffer;
  /** The field that came next the last time. Most records repeat an order, so no key has to be decoded. */
  follower: Field | undefined;
  /** The number of the reading that found the value. */
  reading = 0;
  kind: Kind = 'null';
  start = 0;
  end = 0;
  readonly #kinds = new Set<Kind>();

  constructor(name: string) {
    this.name = name;
    this.quotedName = Buffer.from(JSON.stringify(name));
  }

  readValue(scanner: JsonScanner): void {
    const kind = kindOf(scanner.peek());
    this.start = scanner.offset;
    scanner.skip();
    this.end = scanner.offset;
    if (kind !== this.kind) this.#kinds.add((this.kind = kind));
  }

  get hint(): Hint | undefined {
    if (this.#kinds.has('nested')) return 'json';
    return this.#kinds.has('string') && !this.#kinds.has('scalar') ? 'quoted' : undefined;
  }
}

function kindOf(first: string): Kind {
  if (first === '"') return 'string';
  if (first === 'n') return 'null';
  return first === '{' || first === '[' ? 'nested' : 'scalar';
}

/** The keys of all records so far, in the order of their first use. */
export class Fields {
  readonly all: Field[] = [];
  /** The record that was read last has no key. */
  isEmpty = true;
  readonly #byName = new Map<string, Field>();
  readonly #beforeFirst = new Field('');
  readonly #place: (line: number) => string;
  #readings = 0;

  constructor(place: (line: number) => string) {
    this.#place = place;
  }

  readRecord(scanner: JsonScanner, line: number): void {
    const first = scanner.peek();
    if (first !== '{' && first !== '') {
      const fix = first === ']' ? 'Remove the comma before it' : 'Each must be an object, such as {"id": 1}';
      throw scanner.fault(`expected a JSON record, found ${first}. ${fix}`);
    }
    scanner.expect('{');
    this.#readings++;
    this.isEmpty = scanner.take('}');
    for (let field = this.#beforeFirst, more = !this.isEmpty; more; more = scanner.more('}')) {
      field = field.follower = this.#readKey(scanner, field.follower);
      if (this.isInRecord(field))
        throw new BadFile(this.#place(line), `the key ${field.name} comes twice in one record`);
      field.reading = this.#readings;
      scanner.expect(':');
      field.readValue(scanner);
    }
  }

  /** Whether the record that was read last has this key. */
  isInRecord(field: Field): boolean {
    return field.reading === this.#readings;
  }

  #readKey(scanner: JsonScanner, likely: Field | undefined): Field {
    if (likely && scanner.takeBytes(likely.quotedName)) return likely;
    const name = scanner.string();
    let field = this.#byName.get(name);
    if (field) return field;
    if (this.all.length === LIMITS.columns) throw scanner.fault(TOO_MANY_COLUMNS);
    this.#byName.set(name, (field = new Field(name)));
    this.all.push(field);
    return field;
  }
}
