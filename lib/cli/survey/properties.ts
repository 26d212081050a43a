import { escapeValue } from '../../config/properties.ts';
import { indexOfName } from '../../data/columns.ts';
import { displayName } from '../../databases/dialect.ts';
import { doubleQuoted } from '../../databases/sql.ts';
import { groupBy } from '../../engine/grouping.ts';
import { namesOf } from '../../engine/tables/naming.ts';
import { identityLines, WAREHOUSE_EXAMPLE } from '../starter.ts';
import type { Survey, SurveyedTable } from './survey.ts';

/** Under a scenario these start other keys than a dataset's. */
const RESERVED = new Set(['TABLES', 'SOURCE', 'FORMAT']);
const FIELD = 'high.watermark.field';

export function sourceLines(keys: Record<string, string>): string {
  return Object.entries(keys)
    .map(([ending, value]) => `source.${ending}=${escapeValue(value)}\n`)
    .join('');
}

/** What `init --from` writes. It runs as it stands. */
export function surveyedProperties(agentId: string, source: Record<string, string>, survey: Survey): string {
  const { schemas, otherSchemas, tables } = survey;
  const common = commonWatermark(tables);
  const lines = [
    '# Each table that matches is a dataset, also one that is added later. A pattern with ! leaves tables out.',
    ...(otherSchemas.length > 0 ? [comment(`Other schemas here: ${otherSchemas.join(', ')}`)] : []),
    `scenario.main.tables=${escapeValue(schemas.map(patternFor).join(', '))}`,
    ...(schemas.length > 1 ? ['scenario.main.tables.table={SCHEMA}_{TABLE}'] : []),
    '# Names, separated by commas: backup,warehouse',
    'scenario.main.tables.destinations=backup',
    '# The watermark columns were chosen by their names. Check that each is set whenever its row changes.',
    ...(common === undefined ? [] : [`scenario.main.tables.${FIELD}=${escapeValue(common)}`]),
    '# A row that is deleted at the source stays in a table that is merged: one with a key and a watermark.',
    '# This deletes it from a database copy too, at the cost of reading all keys in each run. Files get no deletes.',
    '#scenario.main.tables.deletes=hard',
    ...tables.flatMap((table) => ['', ...linesFor(table, common)]),
  ];
  return `# Integration Agent. docs/keeping-a-copy-true.md explains these keys, and docs/reference.md lists all.
# The docs come with the package, in node_modules/integration-agent.
#   integration-agent check  tries each connection and each table
#   integration-agent plan   shows what a run would do
#   integration-agent run    copies the rows; the next run moves only what changed

${identityLines(agentId)}

# --- Where the rows come from ---
${sourceLines(source)}
# --- Where they go ---
destination.backup.transport=file
destination.backup.url=backup

${WAREHOUSE_EXAMPLE}

# --- What to copy, and when ---
scenario.main.cron=*/15 * * * *
${lines.join('\n')}
`;
}

/** The column that most tables have, unless it would be taken in a table where it cannot serve. */
function commonWatermark(tables: SurveyedTable[]): string | undefined {
  const names = tables.flatMap(({ watermark }) => watermark?.name ?? []);
  const [name] = groupBy(names, (each) => each.toLowerCase()).sort((a, b) => b.length - a.length)[0] ?? [];
  const misleads = ({ table, watermark }: SurveyedTable): boolean =>
    !watermark && indexOfName(table.columns, name!) >= 0;
  return name === undefined || tables.some(misleads) ? undefined : name;
}

function linesFor(
  { table, dataset, watermark, ifAppendOnly, warnings }: SurveyedTable,
  common?: string,
): string[] {
  const owner = RESERVED.has(dataset) ? namesOf({ schema: '', ...table.name })[0] : dataset;
  const line = (column: string): string =>
    `scenario.main.${escapeValue(owner)}.${FIELD}=${escapeValue(column)}`;
  const name = displayName(table.name);
  if (!watermark) {
    return [
      comment(`${name}: no column seems to mark changes, so it is copied in full each time.`),
      ...(ifAppendOnly ? ['# If its rows are only ever added:', `#${line(ifAppendOnly.name)}`] : []),
    ];
  }
  return [
    comment(`${name}: by ${watermark.name}`),
    ...warnings.map((warning) => comment(`Warning: ${warning}`)),
    ...(watermark.name.toLowerCase() === common?.toLowerCase() ? [] : [line(watermark.name)]),
  ];
}

function patternFor(schema: string): string {
  return `${/[.*?"!]|^\s|\s$/.test(schema) ? doubleQuoted(schema) : schema}.*`;
}

function comment(text: string): string {
  return `# ${text.replace(/\p{Cc}/gu, ' ')}`;
}
