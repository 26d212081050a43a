import type { Engine } from '../config/model.ts';
import type { Column } from '../data/columns.ts';
import { terminal, type AgentError } from '../data/errors.ts';
import type { Dialect, TableName } from './dialect.ts';

type Naming = Pick<Dialect, 'engine' | 'naturalCase' | 'maxNameBytes' | 'reservedColumns'>;
type Named = Pick<Column, 'name'>;

const PLAIN_NAME = /^[A-Za-z_][\w$]*$/;
const NAME_PART = /"(?:[^"]|"")+"|`(?:[^`]|``)+`|\[(?:[^\]]|\]\])+\]|[^."`[][^.]*/.source;
const TABLE_NAME = new RegExp(`^(?:(${NAME_PART})\\.)?(${NAME_PART})$`);

/** The table to look for, and to create if it is missing. A part that the user quoted keeps its spelling. */
export function tableNameFor(
  dialect: Naming,
  { table, dataset, sourceEngine }: { table?: string; dataset: string; sourceEngine?: Engine },
): TableName {
  if (table === undefined) return { name: newName(dialect, dataset) };
  const [, schema, name] = TABLE_NAME.exec(table) ?? [];
  if (name === undefined) {
    throw terminal(
      `${table} is not a table name. Write table or schema.table; quote a name that holds a dot.`,
    );
  }
  const spell = (part: string): string => {
    if (/^["`[]/.test(part)) return shorten(dialect, unquote(part));
    // Where names fold up, people still type them in lower case, and mean the folded name.
    const isTyped = dialect.naturalCase === 'upper' && part === part.toLowerCase();
    return newName(dialect, part.trim(), isTyped ? undefined : sourceEngine);
  };
  return schema === undefined ? { name: spell(name) } : { schema: spell(schema), name: spell(name) };
}

/** The names that these columns get in a table that the agent creates. */
export function newColumnNames(dialect: Naming, columns: readonly Named[], sourceEngine?: Engine): string[] {
  const owners = new Map<string, string>();
  return columns.map((column) => {
    const name = newColumnName(dialect, column.name, sourceEngine);
    const key = tellsCaseApart(dialect, sourceEngine) ? name : name.toLowerCase();
    const owner = owners.get(key);
    if (owner !== undefined) throw collision(owner, column.name, name);
    owners.set(key, column.name);
    return name;
  });
}

/** For each column, the table's column that takes its values: by exact spelling first, then ignoring case. */
export function matchColumns(
  dialect: Naming,
  columns: readonly Named[],
  table: { columns: Column[] },
  sourceEngine?: Engine,
): (Column | undefined)[] {
  const exact = columns.map(({ name }) => table.columns.find((each) => each.name === name));
  const owners = new Map<Column, string>();
  return columns.map(({ name }, index) => {
    const match = exact[index] ?? looseMatch(name);
    if (match === undefined) return undefined;
    const owner = owners.get(match);
    if (owner !== undefined) throw collision(owner, name, match.name);
    owners.set(match, name);
    return match;
  });

  function looseMatch(name: string): Column | undefined {
    const wanted = newColumnName(dialect, name, sourceEngine);
    const alike = table.columns.filter((each) => each.name.toLowerCase() === wanted.toLowerCase());
    const free = alike.find((each) => !exact.includes(each));
    // Where "a" and "A" can stand side by side, the one that the table lacks is new.
    const taken = tellsCaseApart(dialect, sourceEngine) ? undefined : alike[0];
    return alike.find((each) => each.name === wanted) ?? free ?? taken;
  }
}

function tellsCaseApart(dialect: Naming, sourceEngine?: Engine): boolean {
  return sourceEngine === dialect.engine && dialect.naturalCase !== 'any';
}

function newColumnName(dialect: Naming, name: string, sourceEngine?: Engine): string {
  const spelt = newName(dialect, name, sourceEngine);
  return dialect.reservedColumns?.includes(spelt) ? `${spelt}_` : spelt;
}

function newName(dialect: Naming, name: string, sourceEngine?: Engine): string {
  const { engine, naturalCase } = dialect;
  if (sourceEngine === engine || naturalCase === 'any' || !PLAIN_NAME.test(name))
    return shorten(dialect, name);
  return shorten(dialect, naturalCase === 'lower' ? name.toLowerCase() : name.toUpperCase());
}

function shorten({ maxNameBytes }: Naming, name: string): string {
  const { read } = new TextEncoder().encodeInto(name, new Uint8Array(maxNameBytes));
  return name.slice(0, read);
}

function unquote(part: string): string {
  const closing = part.at(-1)!;
  return part.slice(1, -1).replaceAll(closing + closing, closing);
}

function collision(first: string, second: string, name: string): AgentError {
  return terminal(
    `The columns ${first} and ${second} would both be ${name} in the destination. Give one of them another name.`,
  );
}
