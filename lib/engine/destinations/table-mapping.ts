import { randomBytes } from 'node:crypto';
import type { Dataset } from '../../config/model.ts';
import { indexOfName, type Column } from '../../data/columns.ts';
import { terminal } from '../../data/errors.ts';
import type { Database, Table } from '../../databases/database.ts';
import { displayName, type Dialect, type StagedChange, type TableName } from '../../databases/dialect.ts';
import { matchColumns, newColumnNames } from '../../databases/names.ts';
import { mayReadRowTwice } from '../../databases/sql.ts';
import { columnNamed } from '../extract.ts';
import type { Content } from './target.ts';

/** A column of the content, and the table's column for it. */
export interface Pair {
  index: number;
  from: Column;
  to: Column;
}

/** How the columns of some content go into one table. */
export interface Mapping {
  table: TableName;
  /** Only those that are loaded. */
  pairs: Pair[];
  /** The columns that tell a user which row is meant, whatever the action. Empty if none do. */
  identity: Pair[];
  sourceWidth: number;
  /** As the table spells them. Empty for an action that needs none. */
  keys: string[];
  /** The source's primary key, as the table spells it. Empty unless all of it is loaded. */
  sourceKey: string[];
  byPrimaryKey: boolean;
  insertOnly?: string[];
  /** The table's unique indexes, its primary key included. */
  uniques: string[][];
  /** Set if a key may repeat within a load: which row wins. It ends with `sequence`. */
  newestBy?: string[];
  /** An extra column of the staging table, which numbers the rows. */
  sequence?: Column;
}

type Change = Pick<Dataset, 'action' | 'keys'>;
type Described = Pick<Content, 'shape' | 'watermarkColumn'> & Partial<Pick<Content, 'engine'>>;

export function isKeyed({ action }: Change): boolean {
  return action === 'merge' || action === 'update' || action === 'delete';
}

export function mapColumns(dialect: Dialect, dataset: Change, content: Described, table: Table): Mapping {
  const { columns, primaryKey } = content.shape;
  const matched = matchColumns(dialect, columns, table, content.engine);
  const keyIndexes = isKeyed(dataset) ? findKeys(dataset, content, table, matched) : [];
  const pairs = matched
    .flatMap((to, index) =>
      to && !table.computed.includes(to.name) ? [{ index, from: asSent(columns[index]!, content), to }] : [],
    )
    .filter(({ index }) => dataset.action !== 'delete' || keyIndexes.includes(index));
  if (pairs.length === 0) {
    throw terminal(`${displayName(table.name)} has none of the source's columns. Check the table setting.`);
  }
  const keys = keyIndexes.map((index) => {
    const pair = pairs.find((each) => each.index === index);
    if (pair) return pair.to.name;
    throw terminal(`${displayName(table.name)} has no column that takes the key ${columns[index]!.name}.`);
  });
  const byPrimaryKey = table.primaryKey.length > 0 && table.primaryKey.every((key) => keys.includes(key));
  const named = dataset.keys.length > 0 ? dataset.keys : primaryKey;
  const identifying = named.map((name) => indexOfName(columns, name));
  const identity = pairs.filter(({ index, to }) =>
    named.length > 0 ? identifying.includes(index) : table.primaryKey.includes(to.name),
  );
  const inTable = primaryKey.flatMap((name) => pairs.find(({ from }) => from.name === name)?.to.name ?? []);
  const sourceKey = inTable.length === primaryKey.length ? inTable : [];
  const uniques = [
    table.primaryKey,
    ...table.indexes.flatMap((index) => (index.unique ? [index.columns] : [])),
  ];
  const mapping = {
    table: table.name,
    pairs,
    identity,
    sourceWidth: columns.length,
    keys,
    sourceKey,
    byPrimaryKey,
    insertOnly: table.insertOnly,
    uniques: uniques.filter((each) => each.length > 0),
  };

  const readsTwice = mayReadRowTwice(content.engine);
  const mayRepeat =
    dataset.action === 'replace'
      ? sourceKey.length > 0 && readsTwice
      : keys.length > 0 && (!isSourceKey(mapping) || dialect.keysUnenforced || readsTwice);
  if (!mayRepeat || dataset.action === 'delete') return mapping;
  const [name] = newColumnNames(dialect, [{ name: 'agent_row_number' }]);
  const sequence: Column = { name: name!, type: { kind: 'integer', bits: 64 }, nullable: true };
  const watermark = pairs.find(({ from }) => from.name === content.watermarkColumn)?.to.name;
  return { ...mapping, sequence, newestBy: watermark === undefined ? [name!] : [watermark, name!] };
}

/** A file's column takes the name of the table's type, but no reader has checked its values against that. */
function asSent(column: Column, { engine }: Described): Column {
  return engine === undefined && column.type.kind === 'other' ? { ...column, native: undefined } : column;
}

function findKeys(
  dataset: Change,
  { shape }: Described,
  table: Table,
  matched: (Column | undefined)[],
): number[] {
  const named = dataset.keys.length > 0 ? dataset.keys : shape.primaryKey;
  if (named.length > 0) return named.map((key) => columnNamed(shape, key, 'keys'));
  const ofTable = table.primaryKey.map((key) => matched.findIndex((column) => column?.name === key));
  if (ofTable.length > 0 && !ofTable.includes(-1)) return ofTable;
  throw terminal(
    `action=${dataset.action} needs the columns that identify a row, and no primary key was found. Set keys.`,
  );
}

/** True if the keys include the source's primary key, so that two rows with one key are one row. */
export function isSourceKey({ keys, sourceKey }: Mapping): boolean {
  return sourceKey.length > 0 && sourceKey.every((name) => keys.includes(name));
}

/** Where each of the keys is among the loaded columns. */
export function keyIndexesOf({ keys, pairs }: Mapping): number[] {
  return keys.map((key) => pairs.findIndex(({ to }) => to.name === key));
}

export function targetColumns({ pairs }: Mapping): Column[] {
  return pairs.map(({ to }) => to);
}

export function stagingColumns(mapping: Mapping): Column[] {
  const columns = targetColumns(mapping).map((column) => ({ ...column, nullable: true }));
  return mapping.sequence ? [...columns, mapping.sequence] : columns;
}

export const STAGING_NAME = /agent_stage_[0-9a-f]{16}/gi;

export async function createStaging(db: Database, columns: Column[]): Promise<TableName> {
  const name = `agent_stage_${randomBytes(8).toString('hex')}`;
  const { table, create } = db.dialect.temporaryTable(
    name,
    columns.map((column) => ({ ...column, nullable: true })),
  );
  await db.execute(create);
  return table;
}

export function stagedChange({ action }: Change, mapping: Mapping, staging: TableName): StagedChange {
  const { table: target, newestBy, byPrimaryKey } = mapping;
  const keys = action === 'replace' && newestBy ? mapping.sourceKey : mapping.keys;
  const columns = targetColumns(mapping).map(({ name }) => name);
  const keyPairs = mapping.pairs.filter(({ to }) => keys.includes(to.name));
  return {
    action: action === 'replace' ? 'insert' : action,
    target,
    staging,
    columns,
    keys,
    newestBy,
    byPrimaryKey,
    keyColumns: keyPairs,
    insertOnly: mapping.insertOnly,
  };
}
