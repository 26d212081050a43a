import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { expect, onTestFinished, vi } from 'vitest';

const AGENT = 'dist/integration-agent.js';
const PROBED = ['--expose-gc', '--require', './test/soak/memory-probe.cjs'];

export type AgentProcess = ReturnType<typeof startAgent>;

export function startAgent(command: string, home: string, scratch: string) {
  const child = spawn(process.execPath, [...PROBED, AGENT, command, '--home', home], {
    env: { ...process.env, TMPDIR: scratch, NODE_DISABLE_COMPILE_CACHE: '1' },
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  let output = '';
  for (const stream of [child.stdout!, child.stderr!])
    stream.on('data', (text) => (output = (output + text).slice(-3000)));
  const exited = once(child, 'exit');
  onTestFinished(() => void child.kill('SIGKILL'));

  async function memory(snapshot?: string): Promise<NodeJS.MemoryUsage & { code: number }> {
    child.send({ snapshot });
    return (await once(child, 'message'))[0];
  }

  return {
    child,
    output: () => output,
    end: (signal: NodeJS.Signals) => (child.kill(signal), exited),
    writeHeapSnapshot: memory,
    /** The least of several looks, because a run may be under way at each. */
    async usage(looks: number) {
      const least = { liveMib: Infinity, codeMib: Infinity, residentMib: Infinity, handles: Infinity };
      const lower = (key: keyof typeof least, value: number) => (least[key] = Math.min(least[key], value));
      for (let look = 0; look < looks; look++) {
        const { heapUsed, external, code, rss } = await memory();
        // V8 goes on compiling for hours, as rarer paths get warm. That is no leak, so it is counted apart.
        lower('liveMib', mebibytes(heapUsed - code + external));
        lower('codeMib', mebibytes(code));
        lower('residentMib', mebibytes(rss));
        for (let times = 0; times < 10; times++, await sleep(30))
          lower('handles', readdirSync(`/proc/${child.pid}/fd`).length);
      }
      return least;
    },
  };
}

/** Waits until so many pairs of dataset and destination have had a good load, begun from now on. */
export async function caughtUp(home: string, pairs: number, timeout: number) {
  const since = new Date().toISOString();
  const show = [AGENT, 'state', 'show', '--json', '--home', home];
  const isGood = ({ last }: any) => ['loaded', 'unchanged'].includes(last?.status) && last.startedAt > since;
  await vi.waitFor(
    async () => {
      const { positions } = JSON.parse((await promisify(execFile)(process.execPath, show)).stdout);
      expect(positions.filter(isGood), JSON.stringify(positions)).toHaveLength(pairs);
    },
    { timeout, interval: 1000 },
  );
}

function mebibytes(bytes: number) {
  return Number((bytes / 2 ** 20).toFixed(2));
}
