import { selectColumns } from '../../data/batch-columns.ts';
import { isTransient, messageOf, terminal, type AgentError } from '../../data/errors.ts';
import { foreignKeyCatalog, isSameTable, type ForeignKey } from '../../databases/catalog/foreign-keys.ts';
import { displayName, qualified, type Dialect, type TableName } from '../../databases/dialect.ts';
import { datasetKey } from '../command-text.ts';
import { textsOf } from '../compare/comparable.ts';
import type { KeyedTable } from '../destinations/keyed-table.ts';
import type { TableSession } from '../destinations/table-session.ts';
import { databaseId, writersAt } from './known.ts';

/** Rows that are to be deleted, and to which rows that stay still refer. */
export interface Referred {
  keys: Set<string>;
  by: ForeignKey[];
}

export function isSelfReference({ child, parent }: ForeignKey): boolean {
  return isSameTable(child, parent);
}

/** That the row `c` refers to the row `t`. */
export function refers({ quote }: Pick<Dialect, 'quote'>, { columns, referenced }: ForeignKey): string {
  return columns.map((name, at) => `c.${quote(name)} = t.${quote(referenced[at]!)}`).join(' AND ');
}

export function isReferredBy(dialect: Dialect, key: ForeignKey): string {
  return `EXISTS (SELECT 1 FROM ${qualified(dialect, key.child)} c WHERE ${refers(dialect, key)})`;
}

/** Which of the rows with the staged keys are referred to by one of these foreign keys. Undefined if none is. */
export async function findReferred(
  session: TableSession,
  table: KeyedTable,
  staged: TableName,
  foreignKeys: ForeignKey[],
): Promise<Referred | undefined> {
  const { db } = session;
  const joined = table.joined(staged);
  if (foreignKeys.some(({ onDelete }) => onDelete !== 'NO ACTION')) await lockRows(session, joined);
  const found: Referred = { keys: new Set(), by: [] };
  for (const key of foreignKeys.filter((each) => !isSelfReference(each))) {
    const keys = await readingChild(key, table.keysIn(`${joined} WHERE ${isReferredBy(db.dialect, key)}`));
    if (keys.size > 0) found.by.push(key);
    for (const each of keys) found.keys.add(each);
  }
  const own = foreignKeys.filter(isSelfReference);
  if (own.length > 0) await addAncestors(session, table, joined, own, found);
  return found.keys.size > 0 ? found : undefined;
}

/** A row that began to refer to one of them after the check would go with it. */
export async function lockRows({ db }: TableSession, from: string): Promise<void> {
  const clause = (await foreignKeyCatalog(db.dialect.engine))?.lockClause;
  if (clause) await db.select(`SELECT COUNT(*) AS n FROM (SELECT 1 AS one FROM ${from} ${clause}) locked`);
}

export function readingChild<T>(key: ForeignKey, reading: Promise<T>): Promise<T> {
  return reading.catch((cause: unknown) => {
    if (isTransient(cause)) throw cause;
    throw terminal(
      `Cannot tell which rows of ${displayName(key.child)} refer to ${displayName(key.parent)}: ${messageOf(cause)} ` +
        'Let this account read that table.',
      { cause },
    );
  });
}

/** Within one table, a row is kept by a row that stays, and by one that is kept itself. */
async function addAncestors(
  { db }: TableSession,
  table: KeyedTable,
  joined: string,
  own: ForeignKey[],
  found: Referred,
): Promise<void> {
  const parentsOf = new Map<string, { parent: string; key: ForeignKey }[]>();
  const places = table.keys.map((_, at) => at);
  const aliased = table.keyColumns.map((column, at) => ({ ...column, name: `agent_child_${at}` }));
  const childKeys = aliased.map(
    ({ name }, at) => `c.${db.dialect.quote(table.keys[at]!)} AS ${db.dialect.quote(name)}`,
  );
  for (const key of own) {
    const query = `SELECT ${table.keyList('t')}, ${childKeys.join(', ')} FROM ${joined} JOIN ${table.rows} c ON ${refers(db.dialect, key)}`;
    for await (const batch of db.read(query, [...table.keyColumns, ...aliased])) {
      const parents = textsOf(selectColumns(batch, places));
      textsOf(
        selectColumns(
          batch,
          places.map((at) => at + places.length),
        ),
      ).forEach((child, row) =>
        parentsOf.set(child, [...(parentsOf.get(child) ?? []), { parent: parents[row]!, key }]),
      );
    }
  }
  const leaving = await table.keysIn(joined);
  const staying = new Set(
    [...parentsOf.keys()].filter((child) => !leaving.has(child) || found.keys.has(child)),
  );
  for (const child of staying) {
    for (const { parent, key } of parentsOf.get(child) ?? []) {
      staying.add(parent);
      found.keys.add(parent);
      if (!leaving.has(child) && !found.by.includes(key)) found.by.push(key);
    }
  }
}

/** The error for a delete that would reach, or be refused by, the rows of this key's table. */
export function stillReferred({ db, setting, connection }: TableSession, key: ForeignKey): AgentError {
  const { scenario } = setting;
  const child = displayName(key.child);
  const [writer] = writersAt(scenario.datasets, databaseId(connection), db.dialect)(key.child);
  const keepsRows = writer?.action === 'merge' && writer.deletes?.mode !== 'hard';
  const step = keepsRows
    ? `If they are gone from the source too, set ${datasetKey(scenario.name, writer.name, 'deletes')}=hard.`
    : `${writer ? `Load ${writer.name} in the same run, or delete` : 'Delete'} those rows or point them elsewhere.`;
  const outcome = { 'NO ACTION': 'forbids that', CASCADE: 'would delete them too' }[key.onDelete as string];
  return terminal(
    `Rows of ${displayName(key.parent)} are to be deleted, but rows of ${child} refer to them, and the foreign key ` +
      `${key.name} ${outcome ?? 'would change them'} (ON DELETE ${key.onDelete}). They were not deleted. ${step}`,
  );
}
