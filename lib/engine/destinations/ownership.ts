import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { DatabaseDestination, Dataset } from '../../config/model.ts';
import { terminal, type AgentError } from '../../data/errors.ts';
import type { Table } from '../../databases/database.ts';
import { displayName, type TableName } from '../../databases/dialect.ts';
import { keys, type Checkpoint, type Position, type SourceColumns } from '../../state/records.ts';
import type { Key } from '../../state/store.ts';
import { datasetKey } from '../command-text.ts';
import type { Pairing } from '../compare/sides.ts';
import { databaseId, writersAt } from '../foreign-keys/known.ts';
import type { Job, Setting } from '../job.ts';
import type { Tracked } from '../tracked.ts';
import { differIn, KeyedTable } from './keyed-table.ts';
import { ReceiptRow } from './receipts.ts';
import { hasRow, hasRows } from './row-count.ts';
import { isAgentColumn } from './shaping.ts';
import type { TableKeeper } from './table-keeper.ts';
import { targetColumns, type Mapping } from './table-mapping.ts';
import type { TableSession } from './table-session.ts';
import type { Content } from './target.ts';

/** What of a destination's table is the agent's work. It outlasts a reset of the position. */
interface Written {
  /** The table, and a digest of its database's address. */
  table: string;
  database: string;
  /** Set if the table may hold rows from before the first load. */
  hasOthersRows?: true;
  /** Set with that, until a load has committed. */
  awaitsFirstLoad?: true;
  /** The source's columns that a replace has ever loaded. */
  columns?: string[];
  /** What the last replace that the agent chose left in the table. */
  left?: { rows: number; receipt: string };
}

function keyOf({ dataset }: Setting, destination: string): Key {
  return ['written', dataset.name, destination];
}

function read(setting: Setting, destination: string): Promise<Written | undefined> {
  return setting.host.state.read<Written>(setting.scenario.name, keyOf(setting, destination));
}

async function write(
  setting: Setting,
  destination: string,
  was: Written | undefined,
  now: Written,
): Promise<void> {
  if (isDeepStrictEqual(was, JSON.parse(JSON.stringify(now)))) return;
  await setting.run!.lease.write(keyOf(setting, destination), now);
}

function isOfTables({ dataset: { source } }: Setting): boolean {
  return source.kind === 'query' && source.table !== undefined;
}

/** Tells the agent's rows and columns in a table from those of others. */
export class Ownership {
  readonly #setting: Setting;
  readonly #destination: string;
  readonly #written: Written;
  #refuseShared = (): void => {};

  private constructor(setting: Setting, destination: string, written: Written) {
    this.#setting = setting;
    this.#destination = destination;
    this.#written = written;
  }

  /** Call it outside a transaction, before the table is altered. Gives nothing where nothing depends on it. */
  static async open<T>(
    session: TableSession,
    { destination, keeper, table }: { destination: DatabaseDestination; keeper: TableKeeper; table?: Table },
    { key, current }: Tracked<T>,
    content: Content,
  ): Promise<Ownership | undefined> {
    const { db, setting } = session;
    const { host, scenario, dataset } = setting;
    if (!isOfTables(setting) && dataset.action !== 'replace') return undefined;
    const stored = await read(setting, destination.name);
    const database = createHash('sha256')
      .update(JSON.stringify(destination.connection.address))
      .digest('hex');
    const written: Written = { table: displayName(keeper.name), database: database.slice(0, 16) };
    const isMoved = stored !== undefined && stored.table !== written.table;
    const isKnown = !isMoved && stored?.database === written.database;
    const { loaded, backfill } = current.value as Position;
    if (isKnown && loaded && table && dataset.action !== 'replace') {
      await write(setting, destination.name, stored, { ...stored, awaitsFirstLoad: undefined });
      return new Ownership(setting, destination.name, stored);
    }

    const earlier = await host.state.read<SourceColumns>(
      scenario.name,
      keys.columns(dataset.name, destination.name),
    );
    if (dataset.action === 'replace') {
      const names = [...(earlier?.columns ?? []), ...content.shape.columns].map(({ name }) => name);
      const dropped = dataset.masks.map(({ column }) => column);
      written.columns = [...new Set([...(stored?.columns ?? []), ...names, ...dropped])];
    }
    const isChosen = dataset.action === 'replace' && !dataset.replaceIsImplied;
    if (table && isOfTables(setting) && !isChosen && (await hasRows(db, table.name))) {
      const receipts = new ReceiptRow(db, setting, keeper.schemaBeside(table), key);
      const last = destination.receipts ? (await receipts.peek()).loadId : undefined;
      const hasReceipt = last === current.receipt ? last !== undefined : await receipts.hasLoad();
      // Some loads leave no receipt under this key: those with receipts=false, and the chunks of a long extract.
      const mayLackReceipt = !destination.receipts || current.receipt === undefined;
      const isInState = stored
        ? isKnown
        : (loaded && !current.edited) || (earlier && (backfill || !destination.receipts));
      const isForeign = isMoved || !(hasReceipt || (mayLackReceipt && isInState));
      if (isForeign || stored?.hasOthersRows) written.hasOthersRows = true;
      if (isForeign || (stored?.awaitsFirstLoad && !hasReceipt)) written.awaitsFirstLoad = true;
      if (stored?.left?.receipt === last) written.left = stored?.left;
    }
    await write(setting, destination.name, stored, written);

    const ownership = new Ownership(setting, destination.name, written);
    if (table) ownership.#refuseShared = () => refuseSharedTable(session, keeper.name, table.name);
    if (dataset.replaceIsImplied && written.hasOthersRows && keeper.columnsToAdd(table!, content).length > 0)
      throw ownership.#notOurs();
    return ownership;
  }

  get columns(): string[] {
    return this.#written.columns ?? [];
  }

  /** Throws if a replace that the agent chose would take away rows that it did not load. */
  async checkReplace(
    countRows: () => Promise<number>,
    harm: { removes: boolean; changes: boolean },
  ): Promise<void> {
    const { hasOthersRows, left } = this.#written;
    if (!this.#setting.dataset.replaceIsImplied) return;
    if (harm.removes) this.#refuseShared();
    if (hasOthersRows && (harm.removes || harm.changes)) throw this.#notOurs();
    if (left && harm.removes && (await countRows()) > left.rows) throw this.#notOurs();
  }

  /** Call it once a replace has committed. */
  async replaced(left: Written['left']): Promise<void> {
    const now = { ...this.#written, hasOthersRows: undefined, left };
    await write(this.#setting, this.#destination, this.#written, now);
  }

  #notOurs(): AgentError {
    const { scenario, dataset } = this.#setting;
    const key = (ending: string): string => datasetKey(scenario.name, dataset.name, ending);
    return terminal(
      `${this.#written.table} has rows that this agent did not load. The source's table has no watermark or no key, ` +
        `so its copy is replaced, and they would be lost. Load it elsewhere with ${key('table')}, or set ` +
        `${key('action')}=replace if they may go.`,
    );
  }
}

/** For the first merge into a table that `tables` chose. Rows that equal the source's, as from a dump, pass. */
export async function refuseOverwriting(
  { db, setting, destination }: TableSession,
  mapping: Mapping,
  staging: TableName,
): Promise<void> {
  const { host, scenario, dataset } = setting;
  if (!isOfTables(setting) || dataset.action !== 'merge') return;
  // Without it, equal text could not be told from text that differs.
  if (!db.dialect.rowsDiffer) return;
  const { defaults, overrides } = scenario.tables!;
  if ((overrides.find(({ name }) => name === dataset.name) ?? defaults).action !== undefined) return;
  if (!(await read(setting, destination.name))?.awaitsFirstLoad) return;
  const position = await host.state.read<Checkpoint<Position>>(
    scenario.name,
    keys.position(dataset.name, destination.name),
  );
  if (position?.value.loaded) return;

  const { dialect } = db;
  const values = targetColumns(mapping).filter(({ name }) => !isAgentColumn(name));
  const joined = new KeyedTable(db, mapping).joined(staging);
  const query = `SELECT 1 FROM ${joined} WHERE ${differIn(dialect, values)}`;
  if (!(await hasRow(db, mapping.table, query))) return;
  const key = (ending: string): string => datasetKey(scenario.name, dataset.name, ending);
  throw terminal(
    `${displayName(mapping.table)} has rows that this agent did not load, and a merge would overwrite some that ` +
      `differ from the source's. Load it elsewhere with ${key('table')}, or set ${key('action')}=merge if that is meant.`,
  );
}

/** For a comparison that is about to delete rows, where `tables` chose the table. */
export async function refuseOthersRows(
  job: Job,
  { destination, table, allowDeletes }: Pairing,
): Promise<void> {
  if (allowDeletes || !isOfTables(job) || !(await read(job, destination.name))?.hasOthersRows) return;
  throw terminal(
    `${displayName(table.name)} had rows before this agent first loaded it, and has some that are not in the source. ` +
      `Nothing was deleted. To keep them, set ${datasetKey(job.scenario.name, job.dataset.name, 'deletes')}=off. ` +
      'If they may go, do it once with --allow-deletes.',
  );
}

/** Throws if another dataset adds rows to the table, since those would pass for gone. `asked` is the name as it was set. */
export function refuseSharedTable(
  { db, setting, connection }: TableSession,
  asked: TableName,
  table: TableName,
): void {
  const { host, scenario, dataset } = setting;
  const own = dataset.source;
  // A second dataset may only bring the changes of the same rows.
  const readsTheSame = ({ source }: Dataset): boolean =>
    source.kind === 'query' &&
    own.kind === 'query' &&
    databaseId(source.connection) === databaseId(own.connection) &&
    (source.full ?? own.full) === own.full;
  const elsewhere = host.config.scenarios.filter(({ name }) => name !== scenario.name);
  const adding = [scenario, ...elsewhere]
    .flatMap(({ datasets }) => datasets)
    .filter((each) => each.action !== 'update' && each.action !== 'delete' && !readsTheSame(each));
  const linked = {
    schema: table.schema ?? '',
    name: table.name,
    inDefaultSchema: asked.schema === undefined,
  };
  const [other] = writersAt(adding, databaseId(connection), db.dialect)(linked);
  if (!other) return;
  throw terminal(
    `${other.name} fills ${displayName(table)} too, so the rows that ${dataset.name} does not give may be its rows. ` +
      `Nothing was deleted. Give each its own table, or let one dataset's full query give all the rows.`,
  );
}

/** Call it before rows are added to a replaced table in another way. */
export async function forgetRowCount(job: Job, destination: string): Promise<void> {
  const stored = await read(job, destination);
  if (stored) await write(job, destination, stored, { ...stored, left: undefined });
}

/** Call it when a comparison has left the table with the source's rows alone. */
export async function noteMirrored(job: Job, destination: string): Promise<void> {
  const stored = isOfTables(job) ? await read(job, destination) : undefined;
  if (stored) await write(job, destination, stored, { ...stored, hasOthersRows: undefined, left: undefined });
}
