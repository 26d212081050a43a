import type { Dataset } from '../../config/model.ts';
import type { Index, Shape } from '../../data/columns.ts';
import type { Table } from '../../databases/database.ts';
import type { Dialect, NewTable, TableName } from '../../databases/dialect.ts';
import { newColumnNames } from '../../databases/names.ts';
import { columnNamed } from '../extract.ts';
import type { Content } from './target.ts';

export type Keying = Pick<Shape, 'primaryKey' | 'indexes'>;

/** The table that the agent would create for this content, with the destination's spelling of each name. */
export function designTable(dialect: Dialect, dataset: Dataset, { shape, engine }: Content): Shape {
  const names = newColumnNames(dialect, shape.columns, engine);
  const renamed = (columns: string[]): string[] =>
    columns.map((name) => names[columnNamed(shape, name, 'keys')]!);
  const sourceKey = renamed(shape.primaryKey);
  const keys = dataset.keys.length > 0 ? renamed(dataset.keys) : sourceKey;

  // Where old rows stay beside newer ones, what is unique at the source need not be so here.
  const isSnapshot = dataset.action === 'replace' || (dataset.action === 'insert' && !accumulates(dataset));
  const primaryKey =
    dataset.action === 'merge' ? keys : dataset.action === 'insert' && !isSnapshot ? [] : sourceKey;
  const wanted: Index[] = [
    ...shape.indexes.map(({ columns, unique }) => ({
      columns: renamed(columns),
      unique: unique && isSnapshot,
    })),
    ...[sourceKey, keys].map((columns) => ({ columns, unique: false })),
  ];
  return {
    columns: shape.columns.map((column, at) => ({
      ...column,
      name: names[at]!,
      nullable: column.nullable && !primaryKey.includes(names[at]!),
    })),
    primaryKey,
    indexes: wanted
      .filter(
        ({ columns }, at) =>
          columns.length > 0 &&
          !same(columns, primaryKey) &&
          wanted.findIndex((other) => same(other.columns, columns)) === at,
      )
      .slice(-(dialect.maxIndexes ?? Infinity)),
  };
}

export function accumulates({ source }: Dataset): boolean {
  return source.kind === 'files' || source.delta !== undefined || source.alwaysFull;
}

export function asNewTable({ columns, primaryKey, indexes }: Shape): NewTable {
  return { columns, primaryKey, indexed: [...primaryKey, ...indexes.flatMap((index) => index.columns)] };
}

/** The statements that give a table the key and indexes that it lacks. */
export function keyingStatements(
  dialect: Dialect,
  table: Pick<Table, keyof Shape> & { name: TableName },
  { primaryKey, indexes }: Keying,
): string[] {
  const has = (columns: string[]): boolean =>
    columns.every((name) => table.columns.some((each) => each.name === name));
  const lacksKey = primaryKey.length > 0 && table.primaryKey.length === 0 && has(primaryKey);
  return [
    ...(lacksKey ? [dialect.addPrimaryKey(table.name, primaryKey)] : []),
    ...indexes
      .filter(({ columns }) => has(columns) && !table.indexes.some((built) => same(built.columns, columns)))
      .flatMap((index) => dialect.createIndex?.(table.name, index, table.columns) ?? []),
  ];
}

function same(a: string[], b: string[]): boolean {
  return a.length === b.length && a.every((name, at) => name === b[at]);
}
