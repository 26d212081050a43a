import { existsSync } from 'node:fs';
import { join, relative, sep } from 'node:path';
import { packageRoot } from '../../cdk/package-root.ts';
import { REFUSE_PLACEHOLDER } from '../../cdk/placeholder-client.ts';
import { configPath } from '../../config/load.ts';
import { shellQuoted } from '../terminal/text.ts';

const INSTALLED = 'node_modules/integration-agent/dist/cdk-app.js';

/** The text of a home's `cdk.json`. It names the home's own installation, or else the one that is running. */
export function cdkSettings(home: string, file: string): string {
  const app = existsSync(join(home, INSTALLED))
    ? INSTALLED
    : shellQuoted(join(packageRoot(), 'dist', 'cdk-app.js'));
  const config = file === configPath({ home }) ? undefined : relative(home, file).replaceAll(sep, '/');
  return `${JSON.stringify({ app: `node ${app}`, context: { home: '.', config, [REFUSE_PLACEHOLDER]: true } }, undefined, 2)}\n`;
}
