import type { Printer } from '../lib/cli/terminal/printer.ts';
import { duration, styled, type Span } from '../lib/cli/terminal/text.ts';
import type { TimeTarget, Workload } from './workload.ts';

const MEMORY_MIB = { first: 300, goal: 220 };
/** Two runs of the same work differ by almost this much. */
const SAME_MEMORY_RATIO = 1.15;

/** The least times and the greatest memory of all rounds, or why there are none. */
export type Result = { workload: Workload } & (
  { agentMs: number; limitMs: number; peakBytes: number; limitPeakBytes: number } | { error: string }
);

type Grade = 'goal' | 'target' | 'missed';

const GRADES: Record<Grade, Span> = {
  goal: styled('green', 'goal met'),
  target: styled('green', 'target met'),
  missed: styled('red', 'MISSED'),
};

/** Prints the table, and tells whether every workload met its first targets. */
export function report(out: Printer, results: Result[]): boolean {
  const rows = results.map(rowOf);
  const titles = ['', '', 'agent', 'limit', 'result', 'target', 'goal', 'time', 'MiB', 'memory'];
  const figures = new Set(['agent', 'limit', 'result', 'target', 'goal', 'MiB']);
  out.line();
  out.table(
    titles.map((title) => ({ title, align: figures.has(title) ? 'right' : undefined })),
    rows.map(({ cells }) => cells),
  );
  out.line(`\nPeak memory: target ${MEMORY_MIB.first} MiB, goal ${MEMORY_MIB.goal} MiB.`);
  for (const result of results) {
    if ('error' in result) out.line(styled('red', `\n${result.workload.name} failed: `), result.error);
  }
  return rows.every(({ met }) => met);
}

function rowOf(result: Result): { cells: Span[]; met: boolean } {
  const { name, title, time, sameMemory } = result.workload;
  if ('error' in result) return { cells: [name, title, styled('red', 'FAILED')], met: false };

  const mebibytes = result.peakBytes / 2 ** 20;
  const limitMebibytes = result.limitPeakBytes / 2 ** 20;
  const keepsRatio = !sameMemory || mebibytes <= limitMebibytes * SAME_MEMORY_RATIO;
  const memory = keepsRatio ? grade(mebibytes, MEMORY_MIB) : 'missed';
  const shown = mebibytes.toFixed(0) + (sameMemory ? ` beside ${limitMebibytes.toFixed(0)}` : '');
  const timing = time ? timeCells(time, result) : { cells: ['', '', '', '', ''], met: true };
  return {
    cells: [name, title, duration(result.agentMs), ...timing.cells, shown, GRADES[memory]],
    met: timing.met && memory !== 'missed',
  };
}

function timeCells(
  target: TimeTarget,
  { agentMs, limitMs }: { agentMs: number; limitMs: number },
): { cells: Span[]; met: boolean } {
  const value = target.as === 'ratio' ? agentMs / limitMs : agentMs - limitMs;
  const shown = (figure?: number) =>
    figure === undefined ? '' : target.as === 'ratio' ? figure.toFixed(2) : `+${figure.toFixed(0)} ms`;
  const earned = grade(value, target);
  return {
    cells: [duration(limitMs), shown(value), shown(target.first), shown(target.goal), GRADES[earned]],
    met: earned !== 'missed',
  };
}

function grade(value: number, { first, goal = -Infinity }: { first: number; goal?: number }): Grade {
  return value <= goal ? 'goal' : value <= first ? 'target' : 'missed';
}
