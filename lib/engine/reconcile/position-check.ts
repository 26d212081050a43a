import type { Scenario } from '../../config/model.ts';
import { newCheckpoint } from '../../state/position-edit.ts';
import { Connections } from '../connections.ts';
import type { CheckResult, Host } from '../host.ts';
import { editFor, readCheckpoint } from '../positions.ts';
import { storeMemory } from '../store-memory.ts';
import { copyMismatch } from './copy-check.ts';

/** For `check`: the destinations that are not as their positions left them. Others tell of one that cannot be reached. */
export async function checkPositions(
  host: Host,
  scenario: Scenario,
  reachable: Set<string>,
): Promise<CheckResult[]> {
  const connections = new Connections(host.connectors, { memory: storeMemory(host.state, scenario.name) });
  const edits = (await host.sheet?.edits(scenario).catch(() => [])) ?? [];
  const results: CheckResult[] = [];
  try {
    for (const dataset of scenario.datasets.filter(({ source }) => source.kind === 'query')) {
      const setting = { host, scenario, dataset, connections, notify: () => {} };
      for (const destination of dataset.destinations) {
        const { prefix } = destination.kind === 'database' ? destination.connection : destination.location;
        if (!reachable.has(prefix) || editFor(edits, dataset, destination.name)) continue;
        const mismatch = await readCheckpoint(host, scenario, dataset.name, destination.name)
          .then((stored) => copyMismatch(setting, destination, stored ?? newCheckpoint({ loaded: false })))
          .catch(() => undefined);
        if (!mismatch) continue;
        results.push({
          connection: prefix,
          target: `the position of ${dataset.name}`,
          ok: mismatch.allowsReload(dataset, destination),
          message: host.config.redact(mismatch.explain(setting, destination)),
        });
      }
    }
  } finally {
    await connections.close();
  }
  return results;
}
