import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { BadRequest } from '../../lib/engine/request.ts';
import { Monitor } from '../../lib/monitoring/monitor.ts';
import { describeSchedule } from '../../lib/monitoring/status.ts';
import { healthAnswer } from '../../lib/monitoring/web-answers.ts';
import { MINUTE, scenarioKeys, watchedAgent } from './support.ts';

const BY_HAND = scenarioKeys('shop');
const EVERY_5_MINUTES = scenarioKeys('shop', '*/5 * * * *');

test.each([
  [799, '', 'ok', 200],
  [800, '', 'high', 200],
  [900, '', 'critical', 503],
  [500, 'memory.utilization.high.threshold=50', 'high', 200],
  [950, 'memory.utilization.critical.threshold=99', 'high', 200],
])('memory at %i of 1000 with "%s" is %s', async (usedBytes, keys, status, statusCode) => {
  const { monitor } = await watchedAgent(keys);
  const report = await monitor.report({ memory: { usedBytes, limitBytes: 1000 } });
  const answer = healthAnswer(report, { detailed: false });
  expect([answer.statusCode, JSON.parse(answer.body)]).toEqual([statusCode, { status }]);
});

test('the error ratio falls through the thresholds, and forgets after a day', async () => {
  const agent = await watchedAgent(BY_HAND);
  await agent.fail();
  expect((await agent.health()).reasons[0]!.message).toMatch(
    /1 of 1 .* falls with each good run.* last 20 runs/,
  );
  const levels: string[] = [];
  for (let good = 1; good <= 10; good++) {
    await agent.run();
    levels.push((await agent.health()).status);
  }
  expect(levels).toEqual([...Array(3).fill('critical'), ...Array(6).fill('high'), 'ok']);
  agent.clock.now += 25 * 60 * MINUTE;
  expect((await agent.health()).recentRuns).toEqual({ total: 0, failed: 0, percent: 0 });
});

test('a failed last run is never ok, however old, and a run of another dataset does not mend it', async () => {
  const agent = await watchedAgent(scenarioKeys('shop', undefined, ['ORDERS', 'ITEMS']));
  await agent.fail('No such table.');
  agent.clock.now += 100 * 60 * MINUTE;
  expect((await agent.health()).reasons).toEqual([
    {
      code: 'run-failed',
      level: 'high',
      scenario: 'shop',
      message: 'The last run of shop failed. ORDERS to warehouse: No such table.',
    },
  ]);
  await agent.run([{ dataset: 'ITEMS' }]);
  expect(await agent.codes()).toEqual(['run-failed']);
  await agent.run();
  expect(await agent.codes()).toEqual([]);
});

test('one cancelled run is no fault, but two in a row are', async () => {
  const agent = await watchedAgent(BY_HAND);
  const cancel = () => agent.store({ ...agent.reportOf([]), status: 'cancelled' }).then(() => agent.codes());
  expect([await cancel(), await cancel()]).toEqual([[], ['run-failed']]);
});

test('a run that fails before it begins counts as failed, but a mistyped request does not', async () => {
  const agent = await watchedAgent(BY_HAND);
  const attempt = (error: Error) =>
    expect(agent.monitor.observe('shop', () => Promise.reject(error))).rejects.toBe(error);
  await attempt(new BadRequest('There is no dataset X.'));
  expect(await agent.codes()).toEqual([]);
  await attempt(new Error('Cannot read the secret.'));
  agent.restart();
  expect(await agent.codes()).toEqual(['error-ratio', 'run-failed']);
  expect(agent.logged).toContain('severe: Cannot read the secret.');
});

test('a missed schedule shows, also if the scenario has never run, but not for the time of a stop', async () => {
  const agent = await watchedAgent(EVERY_5_MINUTES);
  await agent.monitor.heartbeat();
  agent.clock.now += 6 * MINUTE;
  expect(await agent.codes()).toEqual([]);
  agent.clock.now += 2 * MINUTE;
  expect((await agent.health()).reasons).toMatchObject([
    { message: 'shop has missed its schedule: a run was due 3 min ago.' },
  ]);
  await agent.run();
  expect(await agent.codes()).toEqual([]);

  await agent.monitor.heartbeat({ stopped: true });
  agent.clock.now += 600 * MINUTE;
  expect(await agent.codes({ stopped: true })).toEqual(['stopped']);
  expect(healthAnswer(await agent.monitor.report({ stopped: true }), { detailed: true }).statusCode).toBe(
    503,
  );
  expect(await agent.codes()).toEqual([]);
  await agent.monitor.heartbeat();
  agent.clock.now += 10 * MINUTE;
  expect(await agent.codes()).toEqual(['missed-schedule']);
});

test('another process sees a long run, its overrun, and that it died', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const agent = await watchedAgent(EVERY_5_MINUTES);
  await agent.monitor.heartbeat();
  void new Monitor(agent.context).observe('shop', (emit) => {
    emit({ scenario: 'shop', dataset: 'ORDERS', type: 'started', destinations: [] });
    emit({ scenario: 'shop', dataset: 'ORDERS', type: 'progress', rows: 4711 });
    return new Promise<never>(() => {});
  });
  agent.clock.now += 9 * MINUTE;
  vi.advanceTimersByTime(10_000);
  vi.clearAllTimers();
  await expect.poll(agent.codes, { timeout: 20_000 }).toEqual(['overrun']);
  expect((await agent.monitor.report()).scenarios[0]!.running?.datasets).toMatchObject([{ rowsRead: 4711 }]);
  agent.clock.now += MINUTE;
  expect(await agent.codes()).toEqual(['missed-schedule']);
});

test('damaged state is a reason, and a damaged note is not', async () => {
  const agent = await watchedAgent(BY_HAND);
  mkdirSync(join(agent.home, 'data', 'monitor'), { recursive: true });
  writeFileSync(join(agent.home, 'data', 'monitor', 'heartbeat.json'), 'null');
  expect(await agent.codes()).toEqual([]);
  writeFileSync(join(agent.home, 'data', 'shop'), 'a file in place of the folder');
  expect(await agent.health()).toMatchObject({
    status: 'critical',
    reasons: [{ code: 'state', scenario: 'shop' }],
  });
});

test.each([
  ['*/15 * * * *', 'every 15 min'],
  ['*/7 * * * *', '*/7 * * * * UTC'],
  ['5 2 * * *', 'daily at 02:05 UTC'],
  ['0 8 * * 1-5', '0 8 * * 1-5 UTC'],
])('%s reads as %s', (pattern, words) => {
  expect(describeSchedule({ kind: 'cron', pattern, timezone: 'UTC' })).toBe(words);
});
