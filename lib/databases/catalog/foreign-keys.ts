import type { Engine } from '../../config/model.ts';
import type { Cell } from '../../data/columns.ts';
import type { Database } from '../database.ts';
import type { TableName } from '../dialect.ts';
import { numbered } from '../sql.ts';

/** What happens to the rows that refer to a row which is deleted, or whose referenced columns change. */
export type Rule = 'NO ACTION' | 'CASCADE' | 'SET NULL' | 'SET DEFAULT';

export interface LinkedTable extends Required<TableName> {
  /** A name with no schema finds it. */
  inDefaultSchema: boolean;
  /** Set for a partition with a key of its own: the table through which it is written too. */
  root?: LinkedTable;
}

export interface ForeignKey {
  name: string;
  child: LinkedTable;
  columns: string[];
  parent: LinkedTable;
  referenced: string[];
  onDelete: Rule;
  onUpdate: Rule;
}

export interface ForeignKeyCatalog {
  /**
   * Expressions for the key's name; the child's schema, name, 1 if that is the default schema, and column; the same
   * four of the parent; and the rules for a delete and an update, where the engine has any.
   * Then, where it has partitions, the first three of the child's root and of the parent's.
   */
  columns: string[];
  /** What follows FROM. It gives a row for each column of each foreign key that is enforced. */
  from: string;
  /** A query for the names of the triggers that an insert or update of the table sets off. */
  triggers?(table: TableName): string;
  /** Ends a SELECT so that no row can begin to refer to its rows of the table `t`. */
  lockClause?: string;
  /** True where a key is checked after each row, and not at the end of the statement. */
  checksEachRow?: boolean;
}

const CATALOGS: Record<Engine, (() => Promise<{ catalog: ForeignKeyCatalog }>) | undefined> = {
  postgres: () => import('../postgres/foreign-keys.ts'),
  mysql: () => import('../mysql/foreign-keys.ts'),
  sqlserver: () => import('../sqlserver/foreign-keys.ts'),
  oracle: () => import('../oracle/foreign-keys.ts'),
  db2: () => import('../db2/foreign-keys.ts'),
  informix: () => import('../informix/foreign-keys.ts'),
  sybase: () => import('../sybase/foreign-keys.ts'),
  snowflake: undefined,
};

const RULES: Rule[] = ['CASCADE', 'SET NULL', 'SET DEFAULT'];

export function enforcesForeignKeys(engine: Engine): boolean {
  return CATALOGS[engine] !== undefined;
}

export async function foreignKeyCatalog(engine: Engine): Promise<ForeignKeyCatalog | undefined> {
  return (await CATALOGS[engine]?.())?.catalog;
}

/** All those of the database that this login sees, in one query. */
export async function readForeignKeys(db: Database): Promise<ForeignKey[]> {
  const catalog = await foreignKeyCatalog(db.dialect.engine);
  if (!catalog) return [];
  const found = new Map<string, ForeignKey>();
  for (const row of await db.select(`SELECT ${numbered(catalog.columns)} FROM ${catalog.from}`)) {
    const [name, child, parent] = [row[0]!, tableAt(row, 1, 11), tableAt(row, 5, 14)];
    const id = JSON.stringify([name, child, parent]);
    const rules = { onDelete: ruleOf(row[9]), onUpdate: ruleOf(row[10]) };
    const key = found.get(id) ?? { name, child, parent, columns: [], referenced: [], ...rules };
    key.columns.push(row[4]!);
    key.referenced.push(row[8]!);
    found.set(id, key);
  }
  return [...found.values()];
}

/** Empty where the catalog has no query for them. */
export async function readTriggers(db: Database, table: TableName): Promise<string[]> {
  const query = (await foreignKeyCatalog(db.dialect.engine))?.triggers?.(table);
  return query === undefined ? [] : (await db.select(query)).map(([name]) => name!).sort();
}

export function isSameTable(linked: LinkedTable, { schema, name }: TableName): boolean {
  if (linked.root && isSameTable(linked.root, { schema, name })) return true;
  return linked.name === name && (schema === undefined ? linked.inDefaultSchema : linked.schema === schema);
}

/** Some catalogs pad a schema's name. */
function tableAt(row: Cell[], at: number, rootAt?: number): LinkedTable {
  const root = rootAt !== undefined && row[rootAt] ? tableAt(row, rootAt) : undefined;
  return { root, schema: row[at]!.trimEnd(), name: row[at + 1]!, inDefaultSchema: Number(row[at + 2]) === 1 };
}

function ruleOf(cell: Cell | undefined): Rule {
  return RULES.find((rule) => rule === cell?.trim().replace('_', ' ')) ?? 'NO ACTION';
}
