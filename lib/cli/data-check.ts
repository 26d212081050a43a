import { existsSync } from 'node:fs';
import { mkdtemp, rmdir } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, messageOf } from '../data/errors.ts';
import type { CheckResult } from '../engine/host.ts';
import { scenarioFolder } from '../state/file-names.ts';

/** Gives a failure if a run could not keep its state in the home's `data` folder. It leaves nothing behind. */
export async function checkDataFolder(home: string, scenarios: { name: string }[]): Promise<CheckResult[]> {
  const data = join(home, 'data');
  const folders = scenarios.map(({ name }) => nearestExisting(scenarioFolder(data, name)));
  for (const folder of new Set(folders)) {
    try {
      await rmdir(await mkdtemp(join(folder, '.check-')));
    } catch (error) {
      const message =
        `Cannot keep the state in ${folder} (${codeOf(error) ?? messageOf(error)}). ` +
        "Make it a folder in which the agent's account may write.";
      return [{ connection: 'data', target: data, ok: false, step: 'rights', message }];
    }
  }
  return [];
}

function nearestExisting(path: string): string {
  return existsSync(path) || dirname(path) === path ? path : nearestExisting(dirname(path));
}
