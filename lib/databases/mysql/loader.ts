import { Readable } from 'node:stream';
import { RowBatch, type Batches } from '../../data/batch.ts';
import type { Cell, Column } from '../../data/columns.ts';
import { messageOf, terminal } from '../../data/errors.ts';
import { displayName, type TableName } from '../dialect.ts';
import { RefusedRow } from '../refusal.ts';
import { nameList } from '../sql.ts';
import { quote, quoteText, tableName } from './dialect.ts';
import { isRefusal, refusal, rowNamedIn } from './errors.ts';
import { LoadText } from './load-text.ts';
import type { Session } from './session.ts';
import type { ServerFacts } from './settings.ts';
import { refuseSilentChanges } from './silent-changes.ts';
import { checkNullable, converterFor, isBits, type Converter } from './values.ts';

/** A statement's warnings show only at its end. Its batches are kept until then, to find a refused row. */
const STATEMENT_BYTES = 8 * 1024 * 1024;
const PACKET_BYTES = 512 * 1024;

const MARK = 'SAVEPOINT agent_rows';
const UNDO = 'ROLLBACK TO SAVEPOINT agent_rows';

export async function vetRow(columns: Column[], row: Cell[]): Promise<void> {
  for await (const batch of refuseSilentChanges(Readable.from([RowBatch.of([row])]), columns)) {
    new LoadText(columns).encode(batch, 0);
  }
}

/**
 * Appends rows inside a transaction: by LOAD DATA LOCAL, or by INSERT where that is forbidden. LOAD DATA
 * LOCAL turns every error into a warning and carries on, so any warning fails the load.
 */
export class Loader {
  readonly #session: Session;
  readonly #facts: ServerFacts;
  readonly #table: TableName;
  readonly #columns: Column[];
  readonly #names: string[];
  readonly #converters: (Converter | undefined)[];
  #loaded = 0;

  constructor(session: Session, facts: ServerFacts, table: TableName, columns: Column[]) {
    this.#session = session;
    this.#facts = facts;
    this.#table = table;
    this.#columns = columns;
    this.#names = columns.map((column) => column.name);
    this.#converters = columns.map(converterFor);
  }

  async load(unchecked: Batches): Promise<number> {
    const batches = refuseSilentChanges(unchecked, this.#columns);
    if (!this.#facts.localInfile) {
      for await (const batch of batches) await this.#insert(batch.rows());
      return this.#loaded;
    }
    const source = batches[Symbol.asyncIterator]();
    try {
      for (let next = await source.next(); !next.done; next = await source.next()) {
        await this.#loadData(next.value, source);
      }
      return this.#loaded;
    } finally {
      // Not awaited: after a lost connection, it would wait for a batch that nobody needs.
      void source.return?.().catch(() => {});
    }
  }

  async #loadData(first: RowBatch, source: AsyncIterator<RowBatch>): Promise<void> {
    const sent: RowBatch[] = [];
    let sourceFailure: { error: unknown } | undefined;
    const packets = () => {
      const stream = Readable.from(this.#packets(first, source, sent), { highWaterMark: 1 });
      return stream.once('error', (error) => (sourceFailure = { error }));
    };
    await this.#session.run(MARK);
    const result = await this.#session.run(this.#loadStatement(), packets).catch((error: unknown) => {
      if (sourceFailure) throw sourceFailure.error;
      if (!isRefusal(error) || sent.length === 0) throw error;
      return { rows: 0, warnings: 0 };
    });
    const count = sent.reduce((sum, batch) => sum + batch.rowCount, 0);
    if (result.warnings === 0 && result.rows === count) {
      this.#loaded += count;
      return;
    }
    const reason =
      result.warnings > 0 ? await this.#firstWarning() : `it took ${result.rows} of ${count} rows`;
    const row = rowNamedIn(reason);
    if (row !== undefined) throw refusal(reason, this.#loaded + row, this.#names);
    // The warning for a broken constraint names no row, so INSERT looks for it.
    await this.#session.run(UNDO);
    for (const batch of sent) await this.#insert(batch.rows());
    throw terminal(this.#notExact(reason));
  }

  #notExact(reason: string): string {
    return `${this.#session.options.server} did not load ${displayName(this.#table)} exactly: ${reason}.`;
  }

  async *#packets(first: RowBatch, source: AsyncIterator<RowBatch>, sent: RowBatch[]): AsyncIterable<Buffer> {
    const text = new LoadText(this.#columns);
    const packetBytes = Math.min(PACKET_BYTES, this.#facts.maxPacketBytes / 2);
    let rows = this.#loaded;
    let size = 0;
    for (let batch: RowBatch | undefined = first; batch !== undefined;) {
      const bytes = text.encode(batch, rows);
      sent.push(batch);
      for (let at = 0; at < bytes.length; at += packetBytes) yield bytes.subarray(at, at + packetBytes);
      rows += batch.rowCount;
      size += bytes.length;
      batch = size < STATEMENT_BYTES ? ((await source.next()).value as RowBatch | undefined) : undefined;
    }
  }

  #loadStatement(): string {
    const assignments: string[] = [];
    const hasSet = this.#columns.some((column) => column.type.kind === 'binary' || isBits(column));
    const fields = this.#columns.map((column, index) => {
      const variable = `@agent_${index}`;
      const value = hasSet ? assignedValue(column, variable) : undefined;
      if (value === undefined) return quote(column.name);
      assignments.push(`${quote(column.name)} = ${value}`);
      return variable;
    });
    return (
      `LOAD DATA LOCAL INFILE 'rows' INTO TABLE ${tableName(this.#table)} CHARACTER SET utf8mb4 ` +
      `FIELDS TERMINATED BY x'09' ESCAPED BY x'5c' LINES TERMINATED BY x'0a' (${fields.join(', ')})` +
      (hasSet ? ` SET ${assignments.join(', ')}` : '')
    );
  }

  /** Halves a statement that is too large, or that is refused with no word of which row. */
  async #insert(rows: Cell[][]): Promise<void> {
    const tuples = rows.map((row, index) => this.#tuple(row, this.#loaded + index + 1));
    const statement = `INSERT INTO ${tableName(this.#table)} (${nameList({ quote }, this.#names)}) VALUES ${tuples.join(',')}`;
    const fits = Buffer.byteLength(statement) < this.#facts.maxPacketBytes - 16;
    if (!fits && rows.length === 1) {
      throw new RefusedRow({ row: this.#loaded + 1 }, "it is larger than the server's max_allowed_packet.");
    }
    if (fits && (await this.#tryInsert(statement, rows.length))) return;
    await this.#insert(rows.slice(0, rows.length >> 1));
    await this.#insert(rows.slice(rows.length >> 1));
  }

  async #tryInsert(statement: string, count: number): Promise<boolean> {
    let warnings: number;
    try {
      ({ warnings } = await this.#session.run(statement));
    } catch (error) {
      if (!isRefusal(error)) throw error;
      const { cause } = error as Error;
      const row = count === 1 ? 1 : rowNamedIn(messageOf(cause));
      if (row === undefined) return false;
      throw refusal(messageOf(cause), this.#loaded + row, this.#names, cause);
    }
    if (warnings > 0) {
      const reason = await this.#firstWarning();
      const row = count === 1 ? 1 : rowNamedIn(reason);
      if (row === undefined) throw terminal(this.#notExact(reason), { aboutRow: true });
      throw refusal(reason, this.#loaded + row, this.#names);
    }
    this.#loaded += count;
    return true;
  }

  #tuple(cells: Cell[], row: number): string {
    const values = cells.map((cell, index) => {
      const column = this.#columns[index]!;
      if (cell === null) return (checkNullable(column, row), 'NULL');
      if (column.type.kind === 'binary') return `x${quoteText(cell.slice(2))}`;
      const text = quoteText(this.#converters[index]?.(cell, row) ?? cell);
      return isBits(column) ? `CAST(${text} AS UNSIGNED)` : text;
    });
    return `(${values.join(',')})`;
  }

  async #firstWarning(): Promise<string> {
    return (await this.#session.rows('SHOW WARNINGS LIMIT 1'))[0]?.[2] ?? 'it gave a warning';
  }
}

function assignedValue(column: Column, variable: string): string | undefined {
  if (column.type.kind === 'binary') return `UNHEX(SUBSTRING(${variable}, 3))`;
  if (isBits(column)) return `CAST(${variable} AS UNSIGNED)`;
  // Beside a SET clause that leaves it out, an AUTO_INCREMENT column would get a new number in place of 0.
  return column.type.kind === 'integer' && !column.nullable ? variable : undefined;
}
