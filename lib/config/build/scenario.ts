import type { Entry } from '../entries.ts';
import { FORMAT_KEYS } from '../keys/endpoint-keys.ts';
import { FORMAT_PARAMETERS, isFormatParameter } from '../keys/format-parameters.ts';
import { nearestKey } from '../keys/lookup.ts';
import { DATASET_KEYS, SCENARIO_KEYS } from '../keys/scenario-keys.ts';
import type { FormatSettings, Scenario, TableSelection } from '../model.ts';
import { likelyMeant } from '../problems.ts';
import { escapeKey } from '../properties.ts';
import type { Reader } from '../reader.ts';
import { Section } from '../section.ts';
import { buildDataset, buildTableDataset } from './dataset.ts';
import { type DatasetKeys, Links } from './links.ts';
import { inZone } from './schedule.ts';
import { checkTokens } from './tokens.ts';

type ScenarioKeys = Section<typeof SCENARIO_KEYS>;

/** With `scenario.S.tables` set, the keys of this dataset are the defaults of the tables. */
const TABLES = 'TABLES';

export function buildScenario(reader: Reader, name: string): Scenario {
  const keys = new Section(reader, SCENARIO_KEYS, `scenario.${name}`);
  const links = new Links(keys);
  const hasTables = keys.has('tables');
  const names = datasetNames(reader, name).filter((dataset) => !hasTables || dataset !== TABLES);
  const overrides = hasTables ? names.filter((dataset) => !readsOnItsOwn(keys, dataset)) : [];
  const declared = names.filter((dataset) => !overrides.includes(dataset));
  const built = declared.flatMap((each) => {
    const inherits = hasTables && !keys.has(`${each}.destinations`);
    const own = datasetKeys(keys, each, inherits);
    const dataset = buildDataset(own, each, links);
    return dataset ? [{ dataset, keys: own }] : [];
  });
  for (const each of built) checkTokens(each, built, hasTables ? undefined : names);
  checkShape(keys, name, names.length > 0 || hasTables);

  return {
    name,
    schedule: inZone(keys.get('cron'), reader),
    maxParallel: keys.get('parallel') ? keys.get('max.parallel') : 1,
    emptyDatasets: keys.get('empty.datasets'),
    format: buildFormat(keys),
    datasets: built.map(({ dataset }) => dataset),
    tables: hasTables ? buildTables(keys, overrides, links) : undefined,
    verifySchedule: inZone(keys.get('verify.cron'), reader),
    memoryMb: keys.get('memory'),
  };
}

function datasetKeys({ reader, prefix }: ScenarioKeys, dataset: string, inherits: boolean): DatasetKeys {
  return new Section(
    reader,
    DATASET_KEYS,
    `${prefix}.${dataset}`,
    inherits ? `${prefix}.${TABLES}` : undefined,
  );
}

function readsOnItsOwn(keys: ScenarioKeys, dataset: string): boolean {
  return ['full', 'delta', 'source'].some((ending) => keys.has(`${dataset}.${ending}`));
}

/** A slip such as `orders.allways.full` reads as a key of a dataset ORDERS.ALLWAYS. It is reported as the slip. */
function datasetNames(reader: Reader, scenario: string): string[] {
  const entries = new Map<string, Entry[]>();
  for (const entry of reader.origin.entries.under(`scenario.${scenario}`)) {
    if (entry.dataset !== undefined)
      entries.set(entry.dataset, [...(entries.get(entry.dataset) ?? []), entry]);
  }
  const names = [...entries.keys()];
  return names.filter((name) => {
    const [only, ...others] = entries.get(name) ?? [];
    if (!only || others.length > 0 || !names.some((other) => name.startsWith(`${other}.`))) return true;
    const nearest = nearestKey(only.key);
    if (nearest.edits > 3) return true;
    reader.problems.fault(only, `Unknown key. Did you mean ${nearest.key}?`);
    return false;
  });
}

function checkShape(keys: ScenarioKeys, name: string, hasDatasets: boolean): void {
  const { origin, problems } = keys.reader;
  const first = origin.entries.under(keys.prefix)[0]!;
  if (/[/\\\p{Cc}]/u.test(name)) {
    problems.fault(
      first,
      "A scenario's name also names its folder. Write it without slashes or control characters.",
    );
  }
  const twin = origin.entries.owners('scenario').find((other) => other.toLowerCase() === name.toLowerCase());
  if (twin !== name) {
    // They would share a folder under data/ on macOS and Windows.
    problems.fault(
      first,
      `It differs from the scenario ${twin} only in letter case. Spell them alike, or rename one.`,
    );
  } else if (!hasDatasets) {
    problems.warn(
      first,
      `The scenario ${name} has no dataset. Check its spelling, or add ${keys.prefix}.DATASET.full.`,
    );
  }
  const schedule = keys.get('cron');
  if (schedule?.kind === 'interval' && schedule.ms < 1000) {
    keys.warn(
      'cron',
      `A bare number is milliseconds. For seconds or minutes, write ${schedule.ms}s or ${schedule.ms}m.`,
    );
  }
}

function buildFormat({ reader, prefix }: ScenarioKeys): FormatSettings {
  const keys = new Section(reader, FORMAT_KEYS, `${prefix}.format`, 'format');
  const parameters = keys.get('connector.params') ?? {};
  for (const name of Object.keys(parameters).filter((each) => !isFormatParameter(each))) {
    const meant = likelyMeant(name, [...FORMAT_PARAMETERS]);
    const fix = meant ? `Did you mean ${meant}?` : 'Remove it, or look it up in docs/formats.md.';
    keys.warn('connector.params', `The parameter ${name} is unknown, and ignored. ${fix}`);
  }
  return {
    ...keys.get('connector'),
    parameters,
    parametersKey: escapeKey(keys.entry('connector.params')?.key ?? `${keys.prefix}.connector.params`),
    maxRowsInFile: keys.get('max.rows.in.file') || undefined,
  };
}

function buildTables(keys: ScenarioKeys, overrides: string[], links: Links): TableSelection {
  const patterns = keys.get('tables') ?? ['*'];
  const include = patterns.filter((pattern) => !pattern.startsWith('!'));
  if (include.length === 0)
    keys.fault('tables', 'Every pattern excludes. Start with one that includes, such as public.*.');
  const defaults = datasetKeys(keys, TABLES, false);
  for (const ending of ['full', 'delta', 'source'].filter((each) => defaults.has(each))) {
    defaults.fault(ending, 'The queries of tables are generated. Remove this key, or set it on one dataset.');
  }
  return {
    connection: links.source(),
    include,
    exclude: patterns.filter((pattern) => pattern.startsWith('!')).map((pattern) => pattern.slice(1).trim()),
    defaults: buildTableDataset(defaults, TABLES, links),
    overrides: overrides.map((name) => buildTableDataset(datasetKeys(keys, name, true), name, links)),
  };
}
