import { PassThrough } from 'node:stream';
import { afterEach, expect, test, vi } from 'vitest';
import { printRuns } from '../../lib/cli/run-summary.ts';
import type { Shell } from '../../lib/cli/shell.ts';
import { Printer } from '../../lib/cli/terminal/printer.ts';
import { Progress } from '../../lib/cli/terminal/progress.ts';
import { readSecret } from '../../lib/cli/terminal/secret-prompt.ts';
import { count, duration, styled } from '../../lib/cli/terminal/text.ts';

afterEach(() => void vi.useRealTimers());

function screen(features = {}) {
  const written: string[] = [];
  const redact = (text: string) => text.replaceAll('hunter2', '***');
  return { written, printer: new Printer({ write: (text) => written.push(text), ...features }, redact) };
}

test('columns line up after masking, and with wide letters', () => {
  const { printer } = screen();
  const rows = [
    ['東京', '1'],
    ['hunter2', '1,000'],
    ['a\nb', '20'],
  ];
  expect(printer.layOut([{ title: 'name' }, { title: 'rows', align: 'right' }], rows)).toEqual([
    '  name   rows',
    '  東京      1',
    '  ***   1,000',
    '  a b      20',
  ]);
});

test('only styles make escape sequences, and only where there is colour', () => {
  const [plain, colored] = [screen(), screen({ hasColors: () => true })];
  for (const { printer } of [plain, colored]) printer.line(styled('red', 'a\x1b[0m\rb'));
  expect(plain.written).toEqual(['a\\u001b[0m\\u000db\n']);
  expect(colored.written).toEqual(['\x1b[31ma\\u001b[0m\\u000db\x1b[0m\n']);
});

test('JSON reads back as it was, apart from secrets', () => {
  const { printer, written } = screen();
  printer.json({ text: '\x1b\x9b\x7f\t hunter2' });
  expect(JSON.parse(written.join(''))).toEqual({ text: '\x1b\x9b\x7f\t ***' });
});

test('numbers and times', () => {
  expect([999, 1000, 1234567.6].map(count)).toEqual(['999', '1,000', '1,234,568']);
  expect([12, 999.7, 59_990, 3_725_000].map(duration)).toEqual(['12 ms', '1.0 s', '1 min', '1 h 2 min']);
});

test('progress shows rows, rate and time, keeps running datasets on a short screen, and erases itself', () => {
  vi.useFakeTimers();
  const { printer, written } = screen({ rows: 4 });
  const progress = new Progress(printer);
  const scenario = 'shop';
  for (const dataset of ['A', 'B', 'C'])
    progress.record({ scenario, dataset, type: 'started', destinations: [] });
  progress.record({ scenario, dataset: 'A', type: 'progress', rows: 6000 });
  progress.record({ scenario, dataset: 'B', type: 'finished', loads: [] });
  vi.advanceTimersByTime(1200);
  expect(written.at(-1)).toMatch(/ A {2}6,000 rows {2}5,000 rows\/s {2}1\.2 s\n.* C +0 rows/);
  expect(written.at(-1)).not.toContain(' B ');

  progress.finish();
  vi.advanceTimersByTime(1200);
  expect(written.at(-1)).toBe('\r\x1b[2A\x1b[J');
});

test.each([
  ['hunterX\x7f2\r', 'hunter2'],
  ['hunt\x03', ''],
])('the prompt does not show %j', async (keys, secret) => {
  const stdin = Object.assign(new PassThrough(), { isTTY: true });
  const { printer, written } = screen();
  const reading = readSecret({ stdin, stderr: printer.screen } as unknown as Shell, 'Password: ');
  stdin.write(keys);
  expect(await reading).toBe(secret);
  expect(written.join('')).toBe('Password: \n');
});

test('the advice on rejected rows can be typed for a name with a space', () => {
  const { written, printer } = screen();
  const times = { startedAt: '2030-01-01T00:00:00Z', finishedAt: '2030-01-01T00:00:01Z' };
  const rows = { rowsRead: 1, rowsLoaded: 0, rowsWaiting: 1 };
  const load = { dataset: 'ORDERS', destination: 'copy', status: 'loaded', ...rows, ...times } as const;
  printRuns(printer, [{ scenario: 'NEW CFO', runId: 'r', status: 'succeeded', loads: [load], ...times }]);
  expect(written.join('')).toContain('see `rejects show "NEW CFO"`');
});
