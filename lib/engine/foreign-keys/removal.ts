import type { RowBatch } from '../../data/batch.ts';
import { terminal } from '../../data/errors.ts';
import { foreignKeyCatalog, type ForeignKey } from '../../databases/catalog/foreign-keys.ts';
import type { Table } from '../../databases/database.ts';
import { displayName, ownRows, qualified, type TableName } from '../../databases/dialect.ts';
import { batchesOf, KeyedTable, without } from '../destinations/keyed-table.ts';
import { hasRow } from '../destinations/row-count.ts';
import type { Mapping } from '../destinations/table-mapping.ts';
import type { TableSession } from '../destinations/table-session.ts';
import { isRefusal } from '../rejects/search.ts';
import { databaseId, writersAt } from './known.ts';
import { mayPostpone, noteDeletion, postpone } from './postponed.ts';
import {
  findReferred,
  isReferredBy,
  isSelfReference,
  lockRows,
  readingChild,
  stillReferred,
  type Referred,
} from './referrers.ts';

const NONE = new Set<string>();

/** Deletes rows of one table by key, in an open transaction, and never one to which a row that stays refers. */
export class Removal {
  readonly #session: TableSession;
  readonly #table: Table;
  readonly #keyed: KeyedTable;
  #staged: TableName | undefined;
  #isFilled = false;
  /** The rows that were left. */
  referred: Referred | undefined;

  constructor(session: TableSession, table: Table, mapping: Mapping) {
    this.#session = session;
    this.#table = table;
    this.#keyed = new KeyedTable(session.db, mapping);
  }

  /** Call it before the transaction. */
  async prepare(): Promise<void> {
    if (!this.#session.createsLate) await this.#keyTable();
  }

  /** Deletes the rows with these keys, in the order of the mapping's, apart from those that are referred to. */
  async remove(keys: Iterable<RowBatch>, spared: ReadonlySet<string> = NONE): Promise<void> {
    const session = this.#session;
    const foreignKeys = await session.keysTo(this.#table.name);
    const staging = await this.#fill(keys, spared);
    noteDeletion(session.setting, session.destination);
    // A key that only forbids needs no look at a table that is none of ours, and that we may not be able to read.
    const checked = foreignKeys.filter((key) => key.onDelete !== 'NO ACTION' || this.#mayBeLoaded(key));
    this.referred = await findReferred(session, this.#keyed, staging, checked);
    if (this.referred) await this.#fill(keys, new Set([...spared, ...this.referred.keys]));
    const change = { target: this.#table.name, staging, keys: this.#keyed.keys, columns: this.#keyed.keys };
    await unlessRefused(this.#table, async () => {
      await unlink(
        session,
        this.#table,
        foreignKeys,
        (set) => `UPDATE ${this.#keyed.joined(staging)} SET ${set}`,
      );
      await session.apply({ ...change, action: 'delete' });
    });
  }

  /** The keys of the table's rows that its own rules take for one of these. */
  async matching(keys: Iterable<RowBatch>): Promise<Set<string>> {
    return this.#keyed.keysIn(this.#keyed.joined(await this.#fill(keys, NONE)));
  }

  /**
   * Call it once the table's other rows are written. What is still referred to waits for the end of the run, when
   * the tables that refer to it have been loaded. `receipt` makes that outlast the run.
   */
  async finish(receipt?: string): Promise<void> {
    if (this.referred?.by.some(isSelfReference)) await this.remove(batchesOf(this.referred.keys));
    if (!this.referred) return;
    const { setting, destination } = this.#session;
    const obstacle = this.referred.by.find((key) => !mayPostpone(setting.run) || !this.#mayBeLoaded(key));
    if (obstacle) throw stillReferred(this.#session, obstacle);
    await postpone(setting, destination.name, { columns: this.#keyed.keys, receipt }, this.referred.keys);
  }

  /** Another scenario's tables are not known here. */
  #mayBeLoaded({ child }: ForeignKey): boolean {
    const { db, connection, setting } = this.#session;
    if (setting.host.config.scenarios.length > 1) return true;
    return writersAt(setting.scenario.datasets, databaseId(connection), db.dialect)(child).length > 0;
  }

  async #keyTable(): Promise<TableName> {
    return (this.#staged ??= await this.#session.temporaryTable(this.#keyed.keyColumns));
  }

  async #fill(keys: Iterable<RowBatch>, left: ReadonlySet<string>): Promise<TableName> {
    const { db } = this.#session;
    const table = await this.#keyTable();
    if (this.#isFilled) await db.execute(`DELETE FROM ${qualified(db.dialect, table)}`);
    this.#isFilled = true;
    await db.load(table, this.#keyed.keyColumns, without(keys, left));
    return table;
  }
}

/** For `action=delete`. The table itself refuses what a key only forbids, and such rows can be set aside. */
export async function refuseCascade(
  session: TableSession,
  mapping: Mapping,
  staging: TableName,
): Promise<void> {
  const foreignKeys = (await session.keysTo(mapping.table)).filter(reachesChild);
  const referred = await findReferred(session, new KeyedTable(session.db, mapping), staging, foreignKeys);
  if (referred) throw stillReferred(session, referred.by[0]!);
}

/** Deletes every row, unless that would reach another table. */
export async function removeAll(session: TableSession, table: Table): Promise<void> {
  const { db } = session;
  const rows = ownRows(db.dialect, table.name);
  const foreignKeys = await session.keysTo(table.name);
  const reaching = foreignKeys.filter((key) => reachesChild(key) && !isSelfReference(key));
  if (reaching.length > 0) await lockRows(session, `${rows} t`);
  for (const key of reaching) {
    const query = `SELECT 1 FROM ${rows} t WHERE ${isReferredBy(db.dialect, key)}`;
    if (!(await readingChild(key, hasRow(db, table.name, query)))) continue;
    throw terminal(
      `To replace ${displayName(table.name)}, all its rows would be deleted, and the foreign key ${key.name} would ` +
        `reach rows of ${displayName(key.child)} (ON DELETE ${key.onDelete}). Give the table a primary key or a ` +
        'unique index on NOT NULL columns that are loaded: then only the differences are applied.',
    );
  }
  await unlessRefused(table, async () => {
    await unlink(session, table, foreignKeys, (set) => `UPDATE ${rows} t SET ${set}`);
    await db.execute(`DELETE FROM ${rows}`);
  });
}

function reachesChild({ onDelete }: ForeignKey): boolean {
  return onDelete !== 'NO ACTION';
}

/** Where each row is checked by itself, rows that leave together must first stop referring to each other. */
async function unlink(
  { db }: TableSession,
  table: Table,
  foreignKeys: ForeignKey[],
  update: (assignments: string) => string,
): Promise<void> {
  const links = optionalSelfLinks(table, foreignKeys);
  if (links.length === 0 || !(await foreignKeyCatalog(db.dialect.engine))?.checksEachRow) return;
  await db.execute(update(links.map((name) => `t.${db.dialect.quote(name)} = NULL`).join(', ')));
}

/** The columns that allow NULL, and by which a row refers to another of its table. */
export function optionalSelfLinks({ columns }: Pick<Table, 'columns'>, foreignKeys: ForeignKey[]): string[] {
  const linking = foreignKeys.filter(isSelfReference).flatMap((key) => key.columns);
  return columns.filter(({ name, nullable }) => nullable && linking.includes(name)).map(({ name }) => name);
}

/** No loaded row is refused, so `max.rejects` would not help. */
async function unlessRefused(table: Table, remove: () => Promise<void>): Promise<void> {
  await remove().catch((cause: unknown) => {
    if (!isRefusal(cause)) throw cause;
    throw terminal(
      `Rows are gone from the source, and ${displayName(table.name)} refuses their deletion: ${cause.message} ` +
        'Nothing was deleted. Remove what refers to them, or change the constraint.',
      { cause },
    );
  });
}
