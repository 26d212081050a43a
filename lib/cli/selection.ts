import type { AgentConfig, Scenario } from '../config/model.ts';
import { indexOfName } from '../data/columns.ts';
import type { RunRequest } from '../engine/agent.ts';
import { BadRequest, findNamed } from '../engine/request.ts';

export interface RunFlags {
  dataset?: string[];
  full?: boolean;
  allowDeletes?: boolean;
  from?: string;
  to?: string;
}

export const NO_SCENARIO =
  'The configuration has no scenario. Add keys that start with "scenario.", or remove the # before them.';

/** The named scenario, or else all. */
export function selectScenarios(config: AgentConfig, name: string | undefined): Scenario[] {
  if (name !== undefined) return [findNamed('scenario', config.scenarios, name)];
  if (config.scenarios.length > 0) return config.scenarios;
  throw new BadRequest(NO_SCENARIO);
}

/** For a command that takes one scenario. Its name may be left out if there is no other. */
export function selectScenario(config: AgentConfig, name: string | undefined): string {
  const names = selectScenarios(config, name).map((scenario) => scenario.name);
  if (names.length > 1) throw new BadRequest(`Name a scenario: one of ${names.join(', ')}.`);
  return names[0]!;
}

/** One request for each scenario that has something of what the flags ask for. */
export function selectRuns(config: AgentConfig, name: string | undefined, flags: RunFlags): RunRequest[] {
  const scenarios = selectScenarios(config, name);
  const { dataset, full, from, to, allowDeletes } = flags;
  const range = from === undefined && to === undefined ? undefined : { from, to };
  if (range && full)
    throw new BadRequest('--full loads all rows, and --from and --to a range. Use one or the other.');
  if (!dataset) return scenarios.map((scenario) => ({ scenario: scenario.name, full, range, allowDeletes }));

  const known = scenarios.flatMap(({ datasets }) => datasets);
  const finders = scenarios.filter(({ tables }) => tables);
  // Only its source can tell whether a scenario with `tables` has such a dataset.
  const undeclared = finders.length > 0 ? dataset.filter((each) => indexOfName(known, each) < 0) : [];
  if (undeclared.length > 0 && finders.length > 1) {
    throw new BadRequest(
      `Name the scenario of ${undeclared[0]}: one of ${finders.map((each) => each.name).join(', ')}.`,
    );
  }
  const declared = dataset.filter((each) => !undeclared.includes(each));
  const wanted = new Set(declared.map((each) => findNamed('dataset', known, each).name));
  return scenarios.flatMap((scenario) => {
    const datasets = scenario.datasets.map((each) => each.name).filter((each) => wanted.has(each));
    if (scenario.tables) datasets.push(...undeclared);
    return datasets.length > 0 ? [{ scenario: scenario.name, datasets, full, range, allowDeletes }] : [];
  });
}
