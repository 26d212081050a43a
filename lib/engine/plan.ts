import type { Dataset, Destination, QuerySource, Scenario } from '../config/model.ts';
import { messageOf } from '../data/errors.ts';
import { applyEdit, type PositionEdit } from '../state/position-edit.ts';
import type { Position } from '../state/records.ts';
import { resetCommand } from './command-text.ts';
import { Connections } from './connections.ts';
import { databaseOf } from './destinations/database-of.ts';
import { targetOf } from './destinations/registry.ts';
import type { Content } from './destinations/target.ts';
import { prepareExtract, type Extract } from './extract.ts';
import { planFiles, type Steps } from './file-source/plan.ts';
import { groupBy, readSignature, referencedAt, type Referenced } from './grouping.ts';
import type { DestinationPlan, Host, ReadPlan, RunOptions } from './host.ts';
import { xmlRunnerOf, type Setting } from './job.ts';
import { editFor, readCheckpoint } from './positions.ts';
import { chooseQuery } from './query-choice.ts';
import { whyNoRange } from './range.ts';
import { contentOf, withSource } from './reading.ts';
import { copyMismatch } from './reconcile/copy-check.ts';
import { sourceMismatches, withMarks } from './reconcile/source-changes.ts';
import { warnOfScan } from './scan-warning.ts';
import { storeMemory } from './store-memory.ts';
import { watermarkFault, withTables } from './tables/discovery.ts';
import { withHorizon } from './watermark/horizon.ts';
import { chosenDatasets, inWaves } from './waves.ts';

/** What the next run would do, in its order. Takes no lease and writes nothing. */
export async function planScenario(
  host: Host,
  declared: Scenario,
  options: RunOptions = {},
): Promise<ReadPlan[]> {
  const notices: string[] = [];
  const emit: Host['emit'] = (event) => event.type === 'warning' && notices.push(event.message);
  const scenario = await withTables({ ...host, emit }, declared);
  const datasets = inWaves(chosenDatasets(scenario, options)).flat();
  if (scenario.xml) return (await xmlRunnerOf(host)).planXml(host, scenario.xml);
  const positions = await readPositions(host, scenario);
  const connections = new Connections(host.connectors, { memory: storeMemory(host.state, scenario.name) });
  const plans: ReadPlan[] = [];
  try {
    for (const dataset of datasets) {
      const signature = ({ name }: Destination): string => {
        const own = positions[dataset.name]![name]!;
        return readSignature(dataset, own, referencedAt(dataset, name, positions, own));
      };
      for (const group of groupBy(dataset.destinations, signature)) {
        plans.push(await planRead({ host, scenario, dataset, connections }, group, positions, options));
      }
    }
  } finally {
    await connections.close();
  }
  const [first] = plans;
  if (first) {
    first.error ??= watermarkFault(scenario);
    first.warnings.unshift(...notices.filter((notice) => notice !== first.error));
  }
  return plans;
}

/** As the next run would find them, with the edits that users have made since the last. */
async function readPositions(host: Host, scenario: Scenario): Promise<Referenced> {
  const edits: PositionEdit[] = (await host.sheet?.edits(scenario)) ?? [];
  const positionAt = async (dataset: Dataset, destination: string): Promise<Position> => {
    const stored = await readCheckpoint(host, scenario, dataset.name, destination);
    const edit = editFor(edits, dataset, destination);
    return (edit ? applyEdit(stored, edit) : stored)?.value ?? { loaded: false };
  };
  const positions: Referenced = {};
  for (const dataset of scenario.datasets) {
    const entries = dataset.destinations.map(
      async ({ name }) => [name, await positionAt(dataset, name)] as const,
    );
    positions[dataset.name] = Object.fromEntries(await Promise.all(entries));
  }
  return positions;
}

async function planRead(
  base: Omit<Setting, 'notify'>,
  group: Destination[],
  positions: Referenced,
  options: RunOptions,
): Promise<ReadPlan> {
  const { host, dataset } = base;
  const { redact } = host.config;
  const destinations = group.map(({ name }): DestinationPlan => ({ destination: name, steps: [] }));
  const plan: ReadPlan = { dataset: dataset.name, reason: '', destinations, warnings: [] };
  const notify = (_type: string, text: string): void =>
    void (plan.warnings = [...new Set([...plan.warnings, redact(text)])]);
  const setting: Setting = { ...base, notify };
  try {
    const reason = whyNoRange(dataset, positions[dataset.name]![group[0]!.name]!, options);
    if (reason) return { ...plan, reason };
    let stepsFor: (destination: Destination) => Promise<Steps>;
    if (dataset.source.kind === 'query') {
      const content = await planQuery(setting, dataset.source, group[0]!.name, { plan, positions, options });
      stepsFor = async (destination) => {
        const target = targetOf(setting, destination);
        const load = content ? await target.plan(content) : { steps: [] };
        const checkpoint = await readCheckpoint(host, base.scenario, dataset.name, destination.name);
        const isEdited = positions[dataset.name]![destination.name]!.runId !== checkpoint?.value.runId;
        const mismatch =
          content && checkpoint && !isEdited && (await copyMismatch(setting, destination, checkpoint));
        if (mismatch) notify('warning', mismatch.explain(setting, destination));
        else if (
          plan.query === 'delta' &&
          plan.watermark !== undefined &&
          target.columns &&
          !(await target.columns())
        ) {
          const fix = `Check its name, or use ${resetCommand(setting, destination.name)} to load all rows.`;
          notify(
            'warning',
            `The table is missing in ${destination.name}, and would get no rows from before the watermark. ${fix}`,
          );
        }
        return { ...load, steps: [...load.steps, ...deletesStep(dataset, destination, options)] };
      };
    } else {
      const files = await planFiles(setting, dataset.source, options);
      plan.reason = redact(files.reason);
      stepsFor = (destination) => files.stepsFor(destination, positions[dataset.name]![destination.name]!);
    }
    plan.destinations = await Promise.all(group.map((each) => planDestination(setting, each, stepsFor)));
  } catch (error) {
    plan.error = redact(messageOf(error));
  }
  return plan;
}

/** Fills in the plan's query, and gives what it would deliver. */
async function planQuery(
  setting: Setting,
  source: QuerySource,
  destination: string,
  { plan, positions, options }: { plan: ReadPlan; positions: Referenced; options: RunOptions },
): Promise<Content | undefined> {
  const { host, dataset } = setting;
  const position = positions[dataset.name]![destination]!;
  const { query, reason } = chooseQuery(setting, source, position, options);
  Object.assign(plan, { query, reason, watermark: position.watermark });
  if (!query) return undefined;
  const referenced = referencedAt(dataset, destination, positions, position);
  const extract = await withSource(setting, source, async (db) => {
    const prepared = await prepareExtract(setting, db, {
      source,
      query,
      position,
      referenced,
      range: options.range,
    });
    await warnOfScan(setting, db, source, prepared);
    const marked = await withMarks(setting, db, prepared);
    const mismatches = await sourceMismatches(setting, db, marked);
    for (const each of dataset.destinations.filter(({ name }) =>
      plan.destinations.some((planned) => planned.destination === name),
    )) {
      const mismatch = mismatches.find((found) => found.concerns(dataset, each));
      if (mismatch) setting.notify('warning', mismatch.explain(setting, each));
    }
    return withHorizon(setting, db, source, marked);
  });
  plan.sql = host.config.redact(extract.sql);
  plan.lookback = lookbackInWords(extract);
  return contentOf(extract, source);
}

function lookbackInWords({ watermark, rules }: Extract): string | undefined {
  if (rules.by === 'tokens') return `before ${rules.tokens.map(({ name }) => `{${name}}`).join(', ')}`;
  if (!watermark) return rules.isExposed ? `off: ${rules.off}` : undefined;
  return watermark.lookbackOff === undefined
    ? watermark.scale.describe(watermark.reach)
    : `off: ${watermark.lookbackOff}`;
}

async function planDestination(
  setting: Setting,
  destination: Destination,
  stepsFor: (destination: Destination) => Promise<Steps>,
): Promise<DestinationPlan> {
  const { redact } = setting.host.config;
  try {
    const { target, steps } = await stepsFor(destination);
    return { destination: destination.name, target, steps: steps.map(redact) };
  } catch (error) {
    return { destination: destination.name, steps: [], error: redact(messageOf(error)) };
  }
}

function deletesStep(
  { deletes, deletesMaxPercent, action }: Dataset,
  destination: Destination,
  { range }: RunOptions,
): string[] {
  if (!deletes || action !== 'merge' || range || !databaseOf(destination)) return [];
  const what = deletes.mode === 'hard' ? 'delete' : 'set _deleted_at on';
  const when = deletes.schedule ? ', if deletes.cron is due' : '';
  return [`${what} the rows that are gone from full, up to ${deletesMaxPercent}% of the table${when}`];
}
