import { mkdtempSync, rmSync } from 'node:fs';
import { availableParallelism, cpus, tmpdir } from 'node:os';
import { join } from 'node:path';
import { InvalidArgumentError, Argument, program } from 'commander';
import { tuneCollector } from '../lib/cli/garbage.ts';
import { Printer } from '../lib/cli/terminal/printer.ts';
import { count, duration, plural, styled } from '../lib/cli/terminal/text.ts';
import { messageOf } from '../lib/data/errors.ts';
import { Bed, SOURCE } from './bed.ts';
import { startPostgres } from './postgres.ts';
import { report, type Result } from './report.ts';
import type { Workload } from './workload.ts';
import { workloads } from './workloads.ts';

const out = new Printer(process.stdout, (text) => text);

function positiveInteger(text: string): number {
  if (!/^[1-9]\d*$/.test(text)) throw new InvalidArgumentError('Give a whole number above 0.');
  return Number(text);
}

async function compete(workload: Workload, bed: Bed, rounds: number): Promise<Result> {
  const contest = await workload.prepare(bed);
  const result = { workload, agentMs: Infinity, limitMs: Infinity, peakBytes: 0, limitPeakBytes: 0 };
  for (let round = 1; round <= rounds; round++) {
    await contest.beforeRound?.();
    const limit = await contest.limit?.();
    const agent = await contest.agent();
    // Only a run whose result is right may set the figure.
    if (agent.ms < result.agentMs) await contest.verify();
    result.agentMs = Math.min(result.agentMs, agent.ms);
    result.limitMs = Math.min(result.limitMs, limit?.ms ?? Infinity);
    result.peakBytes = Math.max(result.peakBytes, agent.peakBytes ?? NaN);
    result.limitPeakBytes = Math.max(result.limitPeakBytes, limit?.peakBytes ?? NaN);
    const beside = limit ? `, limit ${duration(limit.ms)}` : '';
    out.line(styled('dim', `${workload.name}, round ${round}: agent ${duration(agent.ms)}${beside}`));
    for (const note of agent.notes ?? []) out.line(styled('dim', `  ${note}`));
  }
  return result;
}

async function benchmark(names: string[], { rows, rounds }: { rows: number; rounds: number }): Promise<void> {
  // Ending through `exit` stops the server and removes the folders.
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
  // The proxy's bytes pass through this process.
  tuneCollector();
  const postgres = await startPostgres();
  const folder = mkdtempSync(join(tmpdir(), 'agent-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));

  const shared = new Bed(postgres, folder, rows);
  out.line(`${count(rows)} rows, least of ${plural(rounds, 'round')}. The targets are for 1,000,000 rows.`);
  out.line(`${availableParallelism()} cores (${cpus()[0]?.model}), Node ${process.versions.node}`);
  out.line(`PostgreSQL ${await shared.sql('postgres', 'show server_version')}`);
  await shared.newDatabase(SOURCE);
  await shared.fillOrders(SOURCE, rows);

  const results: Result[] = [];
  for (const workload of workloads.filter(({ name, long }) =>
    names.length > 0 ? names.includes(name) : !long,
  )) {
    const bed = new Bed(postgres, folder, rows);
    results.push(
      await compete(workload, bed, rounds).catch((error) => ({ workload, error: messageOf(error) })),
    );
    await bed.close();
  }
  process.exitCode = report(out, results) ? 0 : 1;
}

await program
  .name('npm run bench --')
  .addArgument(
    new Argument('[workloads...]', 'default: all but the long ones').choices(
      workloads.map(({ name }) => name),
    ),
  )
  .option('--rows <number>', 'rows in the table', positiveInteger, 1_000_000)
  .option('--rounds <number>', 'runs of each side', positiveInteger, 5)
  .action(benchmark)
  .parseAsync();
