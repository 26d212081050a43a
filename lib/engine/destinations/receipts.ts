import { createHash } from 'node:crypto';
import type { DatabaseDestination } from '../../config/model.ts';
import type { Column, LogicalType } from '../../data/columns.ts';
import { isTransient, messageOf, terminal, transient } from '../../data/errors.ts';
import type { Database } from '../../databases/database.ts';
import { displayName, qualified, type TableName } from '../../databases/dialect.ts';
import { newColumnNames, tableNameFor } from '../../databases/names.ts';
import { insertRow, nameList } from '../../databases/sql.ts';
import type { Checkpoint } from '../../state/records.ts';
import type { Key } from '../../state/store.ts';
import { reloadAdvice, resetCommand, setCommand } from '../command-text.ts';
import { nowOf, type Setting } from '../job.ts';
import { runsFullEveryTime } from '../query-choice.ts';
import { isReconciled, PositionMismatch } from '../reconcile/mismatch.ts';
import type { Tracked } from '../tracked.ts';
import { despiteRace } from './race.ts';

export const RECEIPTS_TABLE = 'integration_agent_receipts';
const FORMAT_VERSION = 1;
const NONE = 'none';
const LABEL_LENGTH = 60;

const text = (length: number): LogicalType => ({ kind: 'text', length });
const TYPES = {
  id: text(64),
  format_version: { kind: 'integer', bits: 32 },
  generation: text(36),
  load_id: text(36),
  loaded_at: text(24),
  // These three only tell a person whose receipt it is.
  agent_id: text(255),
  scenario: text(255),
  position_name: text(255),
} satisfies Record<string, LogicalType>;

type Field = keyof typeof TYPES;
type Values = Partial<Record<Field, string>>;

export interface Receipt {
  generation: string;
  loadId: string;
}

/**
 * One checkpoint's row in the destination's receipts table. A load changes it first and commits it with
 * its rows, so the row says which load was the last, and its lock says whether one is still in flight.
 */
export class ReceiptRow {
  readonly #db: Database;
  readonly #setting: Setting;
  readonly #key: Key;
  readonly #id: string;
  #table: TableName;

  constructor(db: Database, setting: Setting, schema: string | undefined, key: Key) {
    const { agentId, client } = setting.host.config;
    this.#db = db;
    this.#setting = setting;
    this.#key = key;
    this.#id = createHash('sha256')
      .update(JSON.stringify([client, agentId, setting.scenario.name, ...key]))
      .digest('hex');
    this.#table = { ...tableNameFor(db.dialect, { dataset: RECEIPTS_TABLE }), schema };
  }

  /** Makes the table and the row if they are missing. Call it outside a transaction. */
  async open(destination: string): Promise<Receipt> {
    await despiteRace(() => this.#ensureTable()).catch((error: unknown) => {
      if (isTransient(error)) throw error;
      throw terminal(
        `Cannot create the table ${displayName(this.#table)}, which makes delivery exactly once: ` +
          `${messageOf(error)} Grant the right to create it, or set destination.${destination}.receipts=false.`,
        { cause: error, step: 'rights' },
      );
    });
    return despiteRace(async () => (await this.#read()) ?? (await this.#insert()));
  }

  /** The load that committed last. Waits for one that is in flight, so the answer is final. */
  async lastLoad(): Promise<string | undefined> {
    if (!(await this.#findTable())) return undefined;
    const version = this.#name('format_version');
    await this.#db.execute(`UPDATE ${this.#quotedTable} SET ${version} = ${version} WHERE ${this.#isMine}`);
    return (await this.#read())?.loadId;
  }

  /** Takes no lock, and makes nothing. */
  async peek(): Promise<Receipt> {
    return ((await this.#findTable()) && (await this.#read())) || { generation: NONE, loadId: NONE };
  }

  /** True if this load was the last and the table has rows. It fails unless all is spelt as expected. */
  async namesLoadOf(table: TableName, columns: string[], loadId: string): Promise<boolean> {
    const condition = this.#pairs({ id: this.#id, load_id: loadId }).join(' AND ');
    const hasRows = `EXISTS (SELECT ${nameList(this.#db.dialect, columns, 't') || 1} FROM ${qualified(this.#db.dialect, table)} t)`;
    const rows = await this.#db.select(
      `SELECT 1 AS n FROM ${this.#quotedTable} WHERE ${condition} AND ${hasRows}`,
    );
    return rows.length > 0;
  }

  /** Whether any load has committed, of any generation. */
  async hasLoad(): Promise<boolean> {
    return ((await this.lastLoad()) ?? NONE) !== NONE;
  }

  /** Compare-and-set, as the first statement of a load's transaction. */
  async advance(from: Receipt, { generation, loadId }: Receipt): Promise<void> {
    const changes = this.#pairs({ generation, load_id: loadId, loaded_at: this.#now() }).join(', ');
    const condition = this.#pairs({ id: this.#id, load_id: from.loadId }).join(' AND ');
    const changed = await this.#db.execute(`UPDATE ${this.#quotedTable} SET ${changes} WHERE ${condition}`);
    if (changed === 0) throw transient('Another process has just loaded this dataset into this destination.');
  }

  async #findTable(): Promise<boolean> {
    const found = await this.#db.describeTable(this.#table);
    this.#table = found?.name ?? this.#table;
    return found !== undefined;
  }

  async #ensureTable(): Promise<void> {
    if (await this.#findTable()) return;
    const { dialect } = this.#db;
    const fields = Object.keys(TYPES) as Field[];
    const wanted = fields.map((field): Column => ({
      name: this.#spelling(field),
      type: TYPES[field],
      nullable: false,
    }));
    const columns = await this.#db.prepareNewTable(this.#table, wanted);
    const key = [this.#spelling('id')];
    await this.#db.execute(dialect.createTable(this.#table, { columns, indexed: key, primaryKey: key }));
    if (!dialect.keyedAtCreation) await this.#db.execute(dialect.addPrimaryKey(this.#table, key));
  }

  async #read(): Promise<Receipt | undefined> {
    const fields = (['format_version', 'generation', 'load_id'] as const).map((field) => this.#name(field));
    const [row] = await this.#db.select(
      `SELECT ${fields.join(', ')} FROM ${this.#quotedTable} WHERE ${this.#isMine}`,
    );
    if (!row) return undefined;
    if (Number(row[0]) > FORMAT_VERSION) {
      throw terminal(`A newer agent wrote the receipts in ${displayName(this.#table)}. Upgrade this one.`);
    }
    return { generation: row[1]!, loadId: row[2]! };
  }

  async #insert(): Promise<Receipt> {
    const { host, scenario } = this.#setting;
    const values: Required<Values> = {
      id: this.#id,
      format_version: `${FORMAT_VERSION}`,
      generation: NONE,
      load_id: NONE,
      loaded_at: this.#now(),
      agent_id: label(host.config.agentId),
      scenario: label(scenario.name),
      position_name: label(this.#key.slice(1).join(' / ')),
    };
    const row = (Object.keys(values) as Field[]).map((field) => ({
      name: this.#spelling(field),
      value: this.#literal(field, values[field]),
    }));
    const { dialect } = this.#db;
    const byName = Object.fromEntries(row.map(({ name, value }) => [name, value]));
    await this.#db.execute(
      dialect.insertIfAbsent?.(this.#table, this.#spelling('id'), byName) ??
        insertRow(dialect, this.#table, row),
    );
    return { generation: NONE, loadId: NONE };
  }

  get #quotedTable(): string {
    return qualified(this.#db.dialect, this.#table);
  }

  get #isMine(): string {
    return this.#pairs({ id: this.#id }).join();
  }

  #pairs(values: Values): string[] {
    const entries = Object.entries(values) as [Field, string][];
    return entries.map(([field, value]) => `${this.#name(field)} = ${this.#literal(field, value)}`);
  }

  #literal(field: Field, value: string): string {
    return this.#db.dialect.literal(value, { type: TYPES[field] });
  }

  #spelling(field: Field): string {
    return newColumnNames(this.#db.dialect, [{ name: field }])[0]!;
  }

  #name(field: Field): string {
    return this.#db.dialect.quote(this.#spelling(field));
  }

  #now(): string {
    return new Date(nowOf(this.#setting.host)).toISOString();
  }
}

/** Gives the function that opens the transaction and claims the receipt. */
export async function prepareTransaction<T>(
  db: Database,
  setting: Setting,
  destination: DatabaseDestination,
  { checkpoint, loadId, schema }: { checkpoint: Tracked<T>; loadId: string; schema?: string },
): Promise<() => Promise<void>> {
  if (!destination.receipts) return () => db.begin();
  const row = new ReceiptRow(db, setting, schema, checkpoint.key);
  const last = await row.open(destination.name);
  const mismatch = isReconciled(setting.dataset) && receiptMismatch(last, checkpoint.current);
  if (mismatch && checkpoint.key[0] === 'position') throw mismatch;
  if (!agrees(last, checkpoint.current) && !runsFullEveryTime(setting.dataset)) {
    throw terminal(
      `${receiptMismatch(last, checkpoint.current)?.message} Give the watermark that the destination has ` +
        `with ${setCommand(setting, destination.name)}, or empty the table and use ${resetCommand(setting, destination.name)}.`,
    );
  }
  if (
    last.loadId === NONE &&
    checkpoint.current.receipt !== undefined &&
    !runsFullEveryTime(setting.dataset)
  ) {
    const message =
      'The destination has no receipt of the earlier loads. If it is another database than before, it lacks their rows. ' +
      reloadAdvice(setting, destination.name);
    setting.notify('warning', message, destination.name);
  }
  const mine: Receipt = { generation: checkpoint.current.generation, loadId };
  return async () => {
    await db.begin();
    await row.advance(last, mine);
  };
}

export function receiptMismatch<T>(last: Receipt, checkpoint: Checkpoint<T>): PositionMismatch | undefined {
  if (last.loadId === checkpoint.pending?.loadId) return undefined;
  if (!agrees(last, checkpoint)) {
    return new PositionMismatch(
      "The destination's receipt names another load than the agent's state does: one of the two was restored " +
        'from a backup, or a second agent has the same agent-id.',
    );
  }
  if (last.loadId !== NONE || checkpoint.receipt === undefined) return undefined;
  return new PositionMismatch(
    'The destination has no receipt of the earlier loads: it is another database, or was restored from before them.',
  );
}

/** ASCII, so that it fits a database of any character set. */
function label(name: string): string {
  return name.slice(0, LABEL_LENGTH).replace(/[^ -~]/g, '?');
}

/** False if the destination has had loads that the state does not know, or has lost some that it does. */
function agrees<T>(receipt: Receipt, checkpoint: Checkpoint<T>): boolean {
  if (receipt.loadId === NONE) return true;
  if (checkpoint.receipt === undefined) return receipt.generation !== checkpoint.generation;
  return receipt.loadId === checkpoint.receipt;
}
