import type { TableSelection } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import type { ListedTable } from '../../databases/database.ts';
import type { TableName } from '../../databases/dialect.ts';
import { doubleQuoted } from '../../databases/sql.ts';
import type { FoundTable } from '../../state/records.ts';

const PART = /"(?:[^"]|"")+"|[^."]+/.source;
const PATTERN = new RegExp(`^(?:(${PART})\\.)?(${PART})$`);
const AGENT_TABLE = /^(integration_agent_receipts|agent_[a-z]+_[0-9a-f]{16}(_\w+)?)$/i;

export function idOf({ schema, name }: TableName): string {
  return JSON.stringify([schema, name]);
}

type Patterns = Pick<TableSelection, 'include' | 'exclude'>;

export type SelectedTable = ListedTable & Pick<FoundTable, 'ancestors' | 'only'>;

/**
 * The tables that the patterns ask for, in a fixed order, so that each row comes once. A partition's rows come
 * with its parent. A parent with an heir that it cannot stand for is read alone, and so is each of its heirs.
 */
export function selectTables(all: ListedTable[], { include, exclude }: Patterns): SelectedTable[] {
  const includes = include.map((pattern) => {
    const [matches, isName] = [matcher([pattern]), nameIn(pattern) !== undefined];
    return (table: ListedTable) => matches(table) && (isName || !table.onlyByName);
  });
  const isIncluded = (table: ListedTable): boolean => includes.some((matches) => matches(table));
  const isExcluded = matcher(exclude);
  const byId = new Map(all.map((table) => [idOf(table), table]));
  const parentsOf = ({ parents = [] }: ListedTable): ListedTable[] =>
    parents.flatMap((parent) => byId.get(idOf(parent)) ?? []);
  const ancestorsOf = (table: ListedTable): ListedTable[] =>
    parentsOf(table).flatMap((parent) => [parent, ...ancestorsOf(parent)]);
  const readAlone = new Set(
    all
      .filter((table) => table.extendsParent && (isIncluded(table) || isExcluded(table)))
      .flatMap(ancestorsOf),
  );

  /** To exclude a table excludes its partitions, unless a pattern asks for one and not for the table. */
  const isAskedFor = (table: ListedTable): boolean => {
    const excluded = table.extendsParent ? [] : ancestorsOf(table).filter(isExcluded);
    return includes.some((matches) => matches(table) && !excluded.some(matches));
  };
  const comesWithParent = (table: ListedTable): boolean =>
    ancestorsOf(table).some((each) => !readAlone.has(each) && isSelected(each));
  const isSelected = (table: ListedTable): boolean =>
    !isExcluded(table) && (isAskedFor(table) || parentsOf(table).some(isSelected)) && !comesWithParent(table);

  return all
    .filter((table) => isSelected(table) && !AGENT_TABLE.test(table.name))
    .map((table): SelectedTable => {
      const ancestors = ancestorsOf(table).map(({ schema, name }) => ({ schema, name }));
      return {
        ...table,
        ...(ancestors.length > 0 && { ancestors }),
        ...(readAlone.has(table) && { only: true }),
      };
    })
    .sort((a, b) => (idOf(a) < idOf(b) ? -1 : 1));
}

/** What a pattern names, if it has no wildcard. */
export function nameIn(pattern: string): TableName | undefined {
  const [schema, name] = partsOf(pattern);
  if ([schema ?? '', name].some((part) => !part.startsWith('"') && /[*?]/.test(part))) return undefined;
  return { schema: schema && unquoted(schema.trim()), name: unquoted(name.trim()) };
}

function unquoted(part: string): string {
  return part.startsWith('"') ? part.slice(1, -1).replaceAll('""', '"') : part;
}

export function matcher(patterns: string[]): (table: ListedTable) => boolean {
  const tests = patterns.map((pattern) => {
    const [schema, name] = partsOf(pattern);
    const [inSchema, isNamed] = [schema === undefined ? undefined : partMatcher(schema), partMatcher(name)];
    return (table: ListedTable) => (inSchema?.(table.schema) ?? table.inDefaultSchema) && isNamed(table.name);
  });
  return (table) => tests.some((test) => test(table));
}

function partMatcher(part: string): (name: string) => boolean {
  if (part.startsWith('"')) return (name) => doubleQuoted(name) === part;
  const source = part
    .trim()
    .replace(/[$()+[\\\]^{|}]/g, '\\$&')
    .replaceAll('?', '.')
    .replace(/\*+/g, '.*');
  const expression = new RegExp(`^${source}$`, 'isu');
  return (name) => expression.test(name);
}

function partsOf(pattern: string): [schema: string | undefined, name: string] {
  const [, schema, name] = PATTERN.exec(pattern) ?? [];
  if (name !== undefined) return [schema, name];
  throw terminal(
    `${pattern} is not a pattern of tables. Write table or schema.table; put a name that holds a dot in double quotes.`,
  );
}

/** Fills `{SCHEMA}` and `{TABLE}` in, so that no character of a name changes how the result is read. */
export function fillTableName(pattern: string, { schema, name }: Required<TableName>): string {
  const token = /\{(SCHEMA|TABLE)\}/gi;
  if (!pattern.match(token)) return pattern;
  const parts = partsOf(pattern).flatMap((part) => {
    if (part === undefined) return [];
    const isQuoted = part.startsWith('"');
    const filled = unquoted(part).replace(token, (use) => (use.toUpperCase() === '{TABLE}' ? name : schema));
    return isQuoted || /[."`[]|^\s|\s$/.test(filled) ? doubleQuoted(filled) : filled;
  });
  return parts.join('.');
}
