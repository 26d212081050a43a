import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { synthesize } from '../../lib/cdk/app.ts';
import { cdkSettings } from '../../lib/cli/aws/cdk-settings.ts';
import { configPath } from '../../lib/config/load.ts';
import { temporaryFolder } from '../support/servers.ts';
import { SHOP } from './synth.ts';

test(
  'a new home needs a client of its own, and an older one keeps its stack',
  { timeout: 120_000 },
  async () => {
    const home = temporaryFolder();
    const file = configPath({ home });
    mkdirSync(dirname(file));
    writeFileSync(file, `agent-id=agent-1\nclient=My Company\n${SHOP}`, { mode: 0o600 });
    const errors = vi.spyOn(console, 'error').mockImplementation(() => {});
    onTestFinished(() => void (errors.mockRestore(), vi.unstubAllEnvs()));
    vi.stubEnv('CDK_VALIDATION', 'false');
    vi.stubEnv('CDK_OUTDIR', join(home, 'cdk.out'));

    const { context } = JSON.parse(cdkSettings(home, file)) as { context: object };
    vi.stubEnv('CDK_CONTEXT_JSON', JSON.stringify({ ...context, home }));
    expect(await synthesize()).toBe(2);
    expect(errors).toHaveBeenCalledWith(expect.stringContaining('client: It is still "My Company"'));

    vi.stubEnv('CDK_CONTEXT_JSON', JSON.stringify({ home }));
    expect(await synthesize()).toBe(0);
    expect(existsSync(join(home, 'cdk.out', 'manifest.json'))).toBe(true);
  },
);
