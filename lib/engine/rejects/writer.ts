import { appendColumns, selectColumns } from '../../data/batch-columns.ts';
import type { Batches, RowBatch } from '../../data/batch.ts';
import type { AgentError } from '../../data/errors.ts';
import type { Adjusted, Database } from '../../databases/database.ts';
import type { StagedChange, TableName } from '../../databases/dialect.ts';
import { RefusedRow } from '../../databases/refusal.ts';
import type { FitOptions } from '../../databases/value-fit.ts';
import {
  keyIndexesOf,
  STAGING_NAME,
  stagingColumns,
  targetColumns,
  type Mapping,
} from '../destinations/table-mapping.ts';
import type { TableSession } from '../destinations/table-session.ts';
import { Attempts } from './attempts.ts';
import { tryFit } from './fit.ts';
import type { RejectLedger } from './ledger.ts';
import { writeAllBut, writeAllButInAnyOrder } from './search.ts';

/** Writes a load's rows by the bulk path, and hands those that are refused to the ledger. */
export class LenientWriter {
  readonly #db: Database;
  readonly #mapping: Mapping;
  readonly #ledger: RejectLedger;
  readonly #attempts: Attempts;
  readonly #keyIndexes: number[];

  constructor(session: TableSession, mapping: Mapping, ledger: RejectLedger, inTransaction: boolean) {
    this.#db = session.db;
    this.#mapping = mapping;
    this.#ledger = ledger;
    this.#attempts = new Attempts(session, mapping, inTransaction);
    this.#keyIndexes = keyIndexesOf(mapping);
  }

  /** Fills the table or its staging table, and gives the number of rows that it took. */
  fill(table: TableName, rows: Batches, adjusted: Adjusted): Promise<number> {
    const mapping = this.#mapping;
    const columns = table === mapping.table ? targetColumns(mapping) : stagingColumns(mapping);
    return this.#take(this.#fitted(rows, adjusted), writeAllBut, (some) =>
      this.#db.load(table, columns, some),
    );
  }

  /** Stages and applies rows a segment at a time, so that a refusal spoils only one. No key may repeat. */
  fillAndApply(change: StagedChange, rows: Batches, adjusted: Adjusted): Promise<number> {
    return this.#take(this.#fitted(rows, adjusted), writeAllButInAnyOrder, (some) =>
      this.#attempts.applyAlone(change, some),
    );
  }

  /** Applies staged rows, and gives the number that were refused. */
  async apply(change: StagedChange, spare: TableName): Promise<number> {
    return (await this.#attempts.applyWhole(change)) ? this.applyInParts(change, spare) : 0;
  }

  /** The same, for rows that were refused as a whole. */
  async applyInParts(change: StagedChange, spare: TableName): Promise<number> {
    await this.#ledger.begin(this.#mapping, this.#db.dialect);
    let refused = 0;
    await this.#attempts.applyInParts(
      change,
      spare,
      (row, error) => (refused++, this.#setAside(row, error, 'late')),
    );
    return refused;
  }

  async #take(
    rows: Batches,
    writeAll: typeof writeAllBut,
    write: (rows: Batches) => Promise<number>,
  ): Promise<number> {
    let taken = 0;
    await this.#ledger.begin(this.#mapping, this.#db.dialect);
    await writeAll(rows, {
      hasSlowAttempts: this.#attempts.areSlow,
      attempt: (some) => this.#attempts.attempt(async () => (taken += await write(some))),
      accepted: (some) => this.#ledger.noteLoaded(some),
      refused: (row, error) => this.#setAside(row, error, 'late'),
    });
    await this.#ledger.takeUnfit();
    return taken;
  }

  /** The rows as the staging table takes them, without those that can be told here not to fit. */
  async *#fitted(rows: Batches, adjusted: Adjusted): Batches {
    const { pairs, sourceWidth, sequence } = this.#mapping;
    const indexes = pairs.map(({ index }) => index);
    const from = pairs.map((pair) => pair.from);
    const options = { from, to: targetColumns(this.#mapping), dialect: this.#db.dialect, adjusted };
    let rowsBefore = 0;
    for await (const given of rows) {
      const batch = pairs.length === sourceWidth ? given : selectColumns(given, indexes);
      yield* this.#fitBatch(
        sequence ? appendColumns(batch, (row) => [`${rowsBefore + row + 1}`]) : batch,
        options,
      );
      rowsBefore += batch.rowCount;
    }
  }

  async *#fitBatch(batch: RowBatch, options: FitOptions): Batches {
    for (let rest = batch; rest.rowCount > 0;) {
      const fitted = await tryFit(rest, options);
      if (!(fitted instanceof RefusedRow)) return yield* this.#withKeys(fitted);
      yield* this.#fitBatch(rest.slice(0, fitted.row - 1), options);
      await this.#setAside(rest.slice(fitted.row - 1, fitted.row), fitted, 'early');
      rest = rest.slice(fitted.row);
    }
  }

  async *#withKeys(batch: RowBatch): Batches {
    if (this.#keyIndexes.length === 0) return yield batch;
    const keyless: RefusedRow[] = [];
    const kept = batch.filter((row) => {
      const at = this.#keyIndexes.findIndex((column) => batch.isNullAt(batch.cellStart(row, column)));
      if (at >= 0)
        keyless.push(new RefusedRow({ row: row + 1, column: this.#mapping.keys[at] }, 'the key is NULL.'));
      return at < 0;
    });
    for (const error of keyless) await this.#setAside(batch.slice(error.row - 1, error.row), error, 'late');
    if (kept.rowCount > 0) yield kept;
  }

  /** An `early` row still has the source's types. */
  #setAside(row: RowBatch, error: AgentError, when: 'early' | 'late'): Promise<void> {
    const { pairs, table } = this.#mapping;
    const cells = row.rows()[0]!;
    const isNamed = error instanceof RefusedRow;
    return this.#ledger.setAside({
      columns: pairs.map(({ from, to }) => (when === 'early' ? { ...from, name: to.name } : to)),
      cells: cells.slice(0, pairs.length),
      place: Number(cells[pairs.length] ?? 0),
      column: isNamed ? error.column : undefined,
      reason: (isNamed ? error.reason : error.message).replace(STAGING_NAME, () => table.name),
    });
  }
}
