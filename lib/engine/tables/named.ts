/** A pattern with no wildcard names one table or view, which is copied or else reported. */
import type { TableSelection } from '../../config/model.ts';
import { likelyMeant } from '../../config/problems.ts';
import { terminal } from '../../data/errors.ts';
import type { Database, ListedTable } from '../../databases/database.ts';
import { displayName } from '../../databases/dialect.ts';
import type { FoundTable, TableList } from '../../state/records.ts';
import { idOf, matcher, nameIn } from './patterns.ts';

/** Adds what is named but is not in the list of tables, such as a view. */
export async function withNamed(
  db: Database,
  tables: ListedTable[],
  include: string[],
): Promise<ListedTable[]> {
  const all = [...tables];
  for (const pattern of include) {
    const wanted = nameIn(pattern);
    const table = wanted && !all.some(matcher([pattern])) ? await db.describeTable(wanted) : undefined;
    if (!wanted || !table) continue;
    const { schema = '', name } = table.name;
    const inDefaultSchema = wanted.schema === undefined;
    const listed = all.find((each) => idOf(each) === idOf({ schema, name }));
    if (listed?.onlyByName) listed.inDefaultSchema ||= inDefaultSchema;
    if (listed) continue;
    const columns = table.columns.map((column) => column.name);
    all.push({
      schema,
      name,
      inDefaultSchema,
      keyed: table.primaryKey.length > 0,
      columns,
      onlyByName: true,
    });
  }
  return all;
}

export function refuseUncopiedNames(
  scenario: string,
  { include, exclude }: TableSelection,
  { all, found }: { all: ListedTable[]; found: FoundTable[] },
): void {
  const copied = new Set(found.map(idOf));
  const byId = new Map(all.map((table) => [idOf(table), table]));
  const isCopied = (table: ListedTable | undefined): boolean =>
    table !== undefined &&
    (copied.has(idOf(table)) || (table.parents ?? []).some((parent) => isCopied(byId.get(idOf(parent)))));
  const isExcluded = matcher(exclude);

  for (const pattern of include.filter(nameIn)) {
    const named = all.filter(matcher([pattern]));
    if (named.some((table) => isCopied(table) && !isExcluded(table))) continue;
    const start = `scenario.${scenario}.tables names ${pattern}`;
    if (named.some(isExcluded))
      throw terminal(`${start}, and a ! pattern excludes it. Remove one of the two.`);
    if (named.length > 0) throw terminal(`${start}, which the agent itself writes. Remove that name.`);
    const meant = likelyMeant(
      pattern,
      all.map(({ schema, name, inDefaultSchema }) => (inDefaultSchema ? name : `${schema}.${name}`)),
    );
    throw terminal(
      `${start}, but this login sees no such table or view. Correct the name${meant ? `, perhaps to ${meant}` : ''}, ` +
        'grant the right to read it, or remove it.',
    );
  }
}

/** Gives the excluded names that the source has. One that goes just as a new table comes may have been renamed. */
export function trackExclusions(
  scenario: string,
  { exclude }: TableSelection,
  { all, found, last }: { all: ListedTable[]; found: FoundTable[]; last: TableList },
): Pick<TableList, 'excluded'> {
  const excluded = exclude.filter((pattern) => nameIn(pattern) && all.some(matcher([pattern])));
  const lost = exclude.find((pattern) => last.excluded?.includes(pattern) && !excluded.includes(pattern));
  const known = new Set([...last.found, ...last.gone].map(idOf));
  const added = found.filter((table) => !known.has(idOf(table))).map(displayName);
  if (lost !== undefined && added.length > 0) {
    throw terminal(
      `The excluded table ${lost} has gone, and ${added.join(', ')} would now be copied. In scenario.${scenario}.tables, ` +
        `change !${lost} to its new name, or remove it if it was not renamed.`,
    );
  }
  return excluded.length > 0 ? { excluded } : {};
}
