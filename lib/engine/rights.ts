import { randomBytes } from 'node:crypto';
import type { Action, Dataset, Scenario } from '../config/model.ts';
import type { Column } from '../data/columns.ts';
import { AgentError, messageOf } from '../data/errors.ts';
import type { Database, Table } from '../databases/database.ts';
import { qualified, type TableName } from '../databases/dialect.ts';
import { tableNameFor } from '../databases/names.ts';
import type { Store } from '../stores/store.ts';
import { RECEIPTS_TABLE } from './destinations/receipts.ts';
import { describeExtract } from './extract.ts';
import { runsFullEveryTime } from './query-choice.ts';

// Each engine keeps its grants in its own way, so rights are tried out, with statements that touch no row.

interface Target {
  /** For messages. */
  label: string;
  action: Action;
  name: TableName;
  /** Unset if a run would have to create it. */
  table?: Table;
}

const NO_ROW = '1 = 0';
const PROBE_COLUMN: Column = { name: 'probe', type: { kind: 'integer', bits: 32 }, nullable: true };

const WRITES: Record<Action, ('insert' | 'update' | 'delete')[]> = {
  insert: ['insert'],
  merge: ['insert', 'update'],
  update: ['update'],
  delete: ['delete'],
  replace: ['insert', 'delete'],
};

export async function tryReading(db: Database, scenario: Scenario, dataset: Dataset): Promise<void> {
  const { name, source } = dataset;
  if (source.kind !== 'query') return;
  const queries = runsFullEveryTime(dataset) ? (['full'] as const) : (['full', 'delta'] as const);
  for (const query of queries.filter((each) => source[each] !== undefined)) {
    try {
      const request = { source, query, position: { loaded: false }, referenced: {} };
      const { sql } = await describeExtract({ scenario, dataset, notify: () => {} }, db, request);
      await db.select(db.dialect.selectFrom(sql, { where: NO_ROW })).catch((error: unknown) => {
        // Not every good query can stand inside another, but that takes no right away.
        if (error instanceof AgentError && error.step) throw error;
      });
    } catch (error) {
      throw about(`${name}, ${query} query`, error);
    }
  }
}

/** Leaves a transaction open, which closing the session undoes. */
export async function tryWriting(db: Database, datasets: Dataset[], receipts: boolean): Promise<void> {
  const targets: Target[] = [];
  const schemas = new Set<string | undefined>();
  for (const { name: dataset, table: written, source, action } of datasets) {
    const sourceEngine = source.kind === 'query' ? source.connection.engine : undefined;
    const name = tableNameFor(db.dialect, { table: written, dataset, sourceEngine });
    const table = await db.describeTable(name);
    targets.push({ label: dataset, action, name, table });
    schemas.add(name.schema && (table?.name ?? name).schema);
  }
  for (const schema of receipts ? schemas : []) {
    const name = { ...tableNameFor(db.dialect, { dataset: RECEIPTS_TABLE }), schema };
    const label = `${RECEIPTS_TABLE}, which receipts=false would do without`;
    targets.push({ label, action: 'merge', name, table: await db.describeTable(name) });
  }

  if (targets.length > 0) await db.begin();
  const probed = new Set<string | undefined>();
  for (const { label, action, name, table } of targets) {
    if (!table && probed.has(name.schema)) continue;
    if (!table) probed.add(name.schema);
    const attempt = table ? tryChanging(db, table, action) : tryCreating(db, name.schema);
    await attempt.catch((error: unknown) => Promise.reject(about(label, error)));
  }
}

/** On a disk, to remove a file takes the same right as to write one. */
export async function tryRemoving(store: Store): Promise<void> {
  await store.check().catch((error: unknown) => {
    throw about('action=move has to remove files, which action=copy would do without', error);
  });
}

async function tryChanging(db: Database, table: Table, action: Action): Promise<void> {
  const target = qualified(db.dialect, table.name);
  const columns = table.columns.filter(({ name }) => !table.computed.includes(name));
  // A key may be an identity column, which some engines let nobody update.
  const plain = columns.findLast(({ name }) => !table.primaryKey.includes(name));
  for (const write of WRITES[action]) {
    if (write === 'insert') await db.load(table.name, columns, (async function* () {})());
    if (write === 'delete') await db.execute(`delete from ${target} where ${NO_ROW}`);
    if (write === 'update' && plain) {
      const column = db.dialect.quote(plain.name);
      await db.execute(`update ${target} set ${column} = ${column} where ${NO_ROW}`);
    }
  }
}

async function tryCreating(db: Database, schema: string | undefined): Promise<void> {
  // The schema may be missing too, and creating it could not be undone here.
  if (schema !== undefined && !db.dialect.transactionalDdl) return;
  const probe = { schema, name: `integration_agent_check_${randomBytes(3).toString('hex')}` };
  const columns = await db.prepareNewTable(probe, [PROBE_COLUMN]);
  await db.execute(db.dialect.createTable(probe, { columns, indexed: [] }));
  if (!db.dialect.transactionalDdl) await db.execute(db.dialect.dropTable(probe));
}

function about(label: string, cause: unknown): AgentError {
  const step = cause instanceof AgentError ? cause.step : undefined;
  return new AgentError('terminal', `${label}: ${messageOf(cause)}`, { cause, step });
}
