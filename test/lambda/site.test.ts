import { afterEach, expect, test, vi } from 'vitest';
import type { Snapshot } from '../../lib/lambda/deployment/snapshot.ts';
import { Site } from '../../lib/lambda/site.ts';
import { temporaryFolder } from '../support/servers.ts';
import sample from './fixtures/format-1-snapshot.json' with { type: 'json' };

afterEach(() => vi.unstubAllEnvs());

test('a Lambda that looked in the middle of a push sees the old file once that is pushed again', async () => {
  for (const name of ['AGENT_TABLE', 'AGENT_BUCKET', 'AGENT_DEPLOYMENT']) vi.stubEnv(name, 'example');
  vi.stubEnv('LAMBDA_TASK_ROOT', temporaryFolder());
  const site = new Site();
  const stored = new Map<string, unknown>();
  vi.spyOn(site.state, 'read').mockImplementation(async (_scope, key) => stored.get(key[0]!) as never);
  const push = (snapshot: object, afterWrite = (): unknown => undefined) => {
    const write = (key: string[], value: unknown) => (stored.set(key[0]!, value), afterWrite());
    return site.setPushed({ write } as never, snapshot as Snapshot);
  };

  await push(sample);
  let looked: Promise<unknown> | undefined;
  await push({ ...sample, text: `${sample.text}\n# edited` }, () => (looked ??= site.current()));
  await push(sample);
  expect((await site.current()).snapshot).toEqual(sample);
});
