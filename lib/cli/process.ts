import { closeSync } from 'node:fs';
import { constants } from 'node:os';
import { isatty } from 'node:tty';
import { codeOf } from '../data/errors.ts';
import { tuneCollector } from './garbage.ts';
import type { Shell } from './shell.ts';

/** `npm` passes on the Ctrl-C that the terminal has already sent, so one key press can arrive twice. */
const REPEATED_SIGNAL_MS = 500;

/** Runs a program on this process's streams and signals, and ends the process with its exit status. */
export async function runAsProcess(program: (shell: Shell) => Promise<number>): Promise<never> {
  const { stdout, stderr, env } = process;
  stdout.on('error', ignoreClosedPipe);
  // A full disk or a closed terminal under its messages must not end a load or the service.
  stderr.on('error', () => {});
  // It is about later releases of the SDK, and a user can do nothing with it.
  env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';

  tuneCollector();

  let interruption: AbortSignal | undefined;
  const status = await program({
    get stdin() {
      return process.stdin;
    },
    stdout,
    stderr,
    env,
    cwd: process.cwd(),
    interruption: () => (interruption ??= catchSignals()),
  });

  await Promise.all([stdout, stderr].map((stream) => new Promise((flushed) => stream.write('', flushed))));
  // A driver's idle socket or timer must not keep a finished command alive.
  process.exit(status);
}

/** The first signal asks for a clean stop. The second ends the process, which the next run recovers from. */
function catchSignals(): AbortSignal {
  const controller = new AbortController();
  let firstAt: number | undefined;
  for (const name of ['SIGINT', 'SIGTERM'] as const) {
    process.on(name, () => {
      firstAt ??= Date.now();
      if (Date.now() - firstAt > REPEATED_SIGNAL_MS) process.exit(128 + constants.signals[name]);
      controller.abort();
    });
  }
  // With a terminal, it has closed. With none, as under `nohup`, the agent is meant to outlive the login.
  const terminals = [0, 1, 2].filter(isatty);
  process.on('SIGHUP', () => {
    if (terminals.length === 0) return;
    // Node 20 crashes on its way out if it cannot restore a terminal's settings.
    process.once('exit', () => terminals.splice(0).forEach((descriptor) => closeSync(descriptor)));
    controller.abort();
  });
  return controller.signal;
}

/** A reader such as `head` may leave early, and a terminal may close. A load must not fail for that. */
function ignoreClosedPipe(error: Error): void {
  if (codeOf(error) !== 'EPIPE' && codeOf(error) !== 'EIO') throw error;
}
