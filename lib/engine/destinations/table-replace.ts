import { indexOfName } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import { ScratchFile } from '../../data/scratch-file.ts';
import type { Table } from '../../databases/database.ts';
import {
  displayName,
  qualified,
  type Dialect,
  type StagedChange,
  type TableName,
} from '../../databases/dialect.ts';
import { nameList, rowCount } from '../../databases/sql.ts';
import { isSelfReference } from '../foreign-keys/referrers.ts';
import { Removal, removeAll } from '../foreign-keys/removal.ts';
import { Attempts } from '../rejects/attempts.ts';
import { nameCulprit } from '../rejects/culprit.ts';
import type { RejectLedger } from '../rejects/ledger.ts';
import { LenientWriter } from '../rejects/writer.ts';
import { RowSpool } from '../row-spool.ts';
import { differIn, hasDuplicates, KeyedTable } from './keyed-table.ts';
import type { Ownership } from './ownership.ts';
import { hasRows, rowsIn } from './row-count.ts';
import { isAgentColumn } from './shaping.ts';
import { isSourceKey, stagedChange, stagingColumns, targetColumns, type Mapping } from './table-mapping.ts';
import type { TableSession } from './table-session.ts';
import { AlteredRows } from './triggers.ts';

/** The mapping with the table's own key, if the loaded columns hold one. */
export function byTableKey(dialect: Dialect, mapping: Mapping): Mapping | undefined {
  const isRequired = (name: string): boolean =>
    mapping.pairs.some(({ to }) => to.name === name && !to.nullable);
  const keys = dialect.keysUnenforced
    ? undefined
    : mapping.uniques.find((unique) => unique.every(isRequired));
  return keys && { ...mapping, keys, byPrimaryKey: true };
}

interface Counts {
  staged: number;
  matched: number;
  changed: number;
}

export interface Replacing {
  table: Table;
  mapping: Mapping;
  ownership: Ownership | undefined;
  rejects: RejectLedger | undefined;
  /** The load's id, if the destination keeps receipts. */
  receipt: string | undefined;
}

/** Makes a table hold the rows of one load and no others, in an open transaction and under the table's lock. */
export class Replacement {
  readonly #session: TableSession;
  readonly #replacing: Replacing;
  readonly #keyed: Mapping | undefined;
  readonly #removal: Removal | undefined;
  #changes: TableName | undefined;

  constructor(session: TableSession, replacing: Replacing) {
    this.#session = session;
    this.#replacing = replacing;
    this.#keyed = byTableKey(session.db.dialect, replacing.mapping);
    this.#removal = this.#keyed && new Removal(session, replacing.table, this.#keyed);
  }

  /** False if the rows can as well go straight into the emptied table. */
  async wantsStaging(): Promise<boolean> {
    const { table } = this.#replacing;
    if (!this.#keyed) return false;
    return (
      (await hasRows(this.#session.db, table.name)) ||
      (await this.#session.keysTo(table.name)).some(isSelfReference)
    );
  }

  /** Call it before the transaction, if `applyDifferences` will follow. */
  async prepare(): Promise<void> {
    if (this.#session.createsLate || !this.#removal) return;
    await this.#removal.prepare();
    await this.#changeTable();
  }

  /** Deletes every row. */
  async clear(): Promise<void> {
    const { table, ownership } = this.#replacing;
    const { db } = this.#session;
    // A hook or another load may have left rows in a table that was empty.
    if (!(await hasRows(db, table.name))) return;
    await ownership?.checkReplace(() => rowsIn(db, table.name), { removes: true, changes: true });
    await removeAll(this.#session, table);
  }

  /**
   * Deletes the rows that are gone, updates those that differ and inserts the new ones. Gives the number that were
   * set aside, or nothing if it has emptied the table instead: all staged rows are then still to be inserted.
   */
  async applyDifferences(staging: TableName): Promise<number | undefined> {
    const session = this.#session;
    const { table, mapping, rejects, receipt } = this.#replacing;
    const keyed = this.#keyed;
    if (!keyed) return this.clear().then(() => undefined);
    const repeats =
      (!isSourceKey(keyed) || mapping.sequence !== undefined) &&
      (await hasDuplicates(session.db, staging, keyed.keys));
    const isReferenced = (await session.keysTo(table.name)).length > 0;
    if (repeats && !isSourceKey(keyed)) {
      if (!isReferenced) return this.clear().then(() => undefined);
      throw terminal(
        `Several rows have the same ${keyed.keys.join(', ')}, which is the key of ${displayName(table.name)}. Give each key one row.`,
      );
    }

    const counts = await this.#count(keyed, staging);
    await this.#removeGone(keyed, staging, counts, { repeats, isReferenced });
    let refused = 0;
    if (counts.changed > 0 || counts.staged > counts.matched) {
      const change = await this.#changeOf(keyed, staging, repeats);
      const refusal = await new Attempts(session, keyed, true)
        .applyWhole(change, this.#removal!.referred?.keys)
        .catch((error: unknown) =>
          error instanceof AlteredRows && !isReferenced ? error : Promise.reject(error),
        );
      // Only so can rows swap the values of an index on an expression, or one that is partial, or avoid an update's trigger.
      if (refusal && !isReferenced) return removeAll(session, table).then(() => undefined);
      if (refusal && !rejects) throw await nameCulprit(session, keyed, change, refusal);
      if (refusal)
        refused = await new LenientWriter(session, keyed, rejects!, true).applyInParts(
          change,
          await this.#changeTable(),
        );
    }
    await this.#removal!.finish(receipt);
    await this.#clearUnloadedColumns();
    return refused;
  }

  /** The time and id of a load are no difference, unless the row has none yet. */
  #differs(keyed: Mapping): string {
    const { dialect } = this.#session.db;
    const { loadColumns } = this.#session.setting.dataset;
    const columns = targetColumns(keyed);
    const stamps = columns.filter(({ name }) => loadColumns && isAgentColumn(name));
    const values = differIn(
      dialect,
      columns.filter((column) => !stamps.includes(column)),
    );
    return [values, ...stamps.map(({ name }) => `t.${dialect.quote(name)} IS NULL`)].join(' OR ');
  }

  #beside(keyed: Mapping, staging: TableName): { from: string; isNew: string } {
    const { db } = this.#session;
    const table = new KeyedTable(db, keyed);
    return {
      from: `${qualified(db.dialect, staging)} s LEFT JOIN ${table.rows} t ON ${table.match}`,
      isNew: `t.${db.dialect.quote(keyed.keys[0]!)} IS NULL`,
    };
  }

  async #count(keyed: Mapping, staging: TableName): Promise<Counts> {
    const { db } = this.#session;
    const { from, isNew } = this.#beside(keyed, staging);
    const where = (test: string): string => rowCount(db.dialect).replace('*', () => `CASE ${test} END`);
    const [row] = await db.select(
      `SELECT ${rowCount(db.dialect)} AS staged, ${where(`WHEN ${isNew} THEN NULL ELSE 1`)} AS paired, ` +
        `${where(`WHEN ${isNew} THEN NULL WHEN ${this.#differs(keyed)} THEN 1`)} AS differing FROM ${from}`,
    );
    const [staged, matched, changed] = row!.map(Number);
    return { staged: staged!, matched: matched!, changed: changed! };
  }

  async #removeGone(
    keyed: Mapping,
    staging: TableName,
    { matched, changed }: Counts,
    { repeats, isReferenced }: { repeats: boolean; isReferenced: boolean },
  ): Promise<void> {
    const { db } = this.#session;
    const { ownership, rejects } = this.#replacing;
    const table = new KeyedTable(db, keyed);
    const rows = await rowsIn(db, table.name);
    const scratch = new ScratchFile();
    try {
      const gone = new RowSpool(scratch);
      // The staging table has no index, without which some servers would scan it for each row of an anti-join.
      const keys = table.keyList();
      const both = `SELECT ${keys}, 0 AS agent_side FROM ${table.rows} UNION ALL SELECT ${keys}, 1 FROM ${qualified(db.dialect, staging)}`;
      const query = `SELECT ${keys} FROM (${both}) u GROUP BY ${keys} HAVING MAX(agent_side) = 0`;
      for await (const batch of rows > matched || repeats ? db.read(query, table.keyColumns) : [])
        for (let row = 0; row < batch.rowCount; row++) gone.add(batch, row);
      await ownership?.checkReplace(async () => rows, { removes: gone.count > 0, changes: changed > 0 });
      if (gone.count === 0) return;
      // A row whose new version was set aside is not gone, and others may refer to it.
      const setAside =
        isReferenced && rejects ? await rejects.keysSetAside(table.keyColumns, db.dialect) : [];
      await this.#removal!.remove(
        gone,
        setAside.length > 0 ? await this.#removal!.matching(setAside) : undefined,
      );
    } finally {
      scratch.close();
    }
  }

  /** If a row was read twice, one version may agree with the table and the other not, so all rows are merged. */
  async #changeOf(keyed: Mapping, staging: TableName, repeats: boolean): Promise<StagedChange> {
    const { db } = this.#session;
    const changes = await this.#changeTable();
    const { from, isNew } = this.#beside(keyed, staging);
    const names = stagingColumns(keyed).map(({ name }) => name);
    await db.execute(
      `INSERT INTO ${qualified(db.dialect, changes)} (${nameList(db.dialect, names)}) ` +
        `SELECT ${nameList(db.dialect, names, 's')} FROM ${from}${repeats ? '' : ` WHERE ${isNew} OR ${this.#differs(keyed)}`}`,
    );
    return {
      ...stagedChange({ action: 'merge', keys: keyed.keys }, keyed, changes),
      byTargetCollation: true,
    };
  }

  async #changeTable(): Promise<TableName> {
    return (this.#changes ??= await this.#session.temporaryTable(stagingColumns(this.#keyed!)));
  }

  /** A column that was loaded once, and is now dropped or masked at the source, must not keep its values. */
  async #clearUnloadedColumns(): Promise<void> {
    const { db } = this.#session;
    const { table, mapping, ownership } = this.#replacing;
    const loadedOnce = (ownership?.columns ?? []).map((name) => ({ name }));
    const kept = [...targetColumns(mapping).map(({ name }) => name), ...table.computed];
    const names = table.columns
      .filter(({ name, nullable }) => nullable && !kept.includes(name) && indexOfName(loadedOnce, name) >= 0)
      .map(({ name }) => db.dialect.quote(name));
    if (names.length === 0) return;
    await db.execute(
      `UPDATE ${new KeyedTable(db, mapping).rows} SET ${names.map((name) => `${name} = NULL`).join(', ')} ` +
        `WHERE ${names.map((name) => `${name} IS NOT NULL`).join(' OR ')}`,
    );
  }
}
