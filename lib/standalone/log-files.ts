import { appendFileSync, readdirSync, readFileSync, renameSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import type { AgentConfig } from '../config/model.ts';
import { messageOf } from '../data/errors.ts';
import { localReading } from '../data/moment.ts';
import type { LoggedRun, LogLevel } from '../monitoring/context.ts';
import { ifPresent, makeFolderSync, writeUnflushed } from '../state/disk.ts';
import { scenarioFileName } from '../state/file-names.ts';

const LEVELS: LogLevel[] = ['debug', 'info', 'warning', 'severe', 'fatal'];
const DAY_MS = 86_400_000;

export function reaches(level: LogLevel, least: LogLevel): boolean {
  return LEVELS.indexOf(level) >= LEVELS.indexOf(least);
}

/**
 * The files in `logs/`. Each line is appended by itself, so a crash loses none, and the service and a
 * command can share a file.
 */
export class LogFiles {
  readonly #config: AgentConfig;
  readonly #folder: string;
  readonly #warn: (message: string) => void;
  #sweptOn: string | undefined;
  #isFailing = false;

  constructor(config: AgentConfig, warn: (message: string) => void) {
    this.#config = config;
    this.#folder = join(config.home, 'logs');
    this.#warn = warn;
  }

  write(level: LogLevel, message: string, run?: LoggedRun): void {
    const now = Date.now();
    try {
      // Also for a line that is left out: a healthy agent may write none for months.
      if (this.#sweptOn !== dayOf(now)) this.#sweep(now);
      if (!reaches(level, this.#config.log.level)) return;
      const text = this.#config.redact(`${run ? `[${run.scenario}] ` : ''}${message}`);
      writeUnflushed(
        this.#todaysFile(run, now),
        `${localReading(now)} ${level.toUpperCase()} ${asEntry(text)}\n`,
        'a',
      );
      this.#isFailing = false;
    } catch (error) {
      if (!this.#isFailing) this.#warn(`Cannot write the log in ${this.#folder}: ${messageOf(error)}`);
      this.#isFailing = true;
    }
  }

  /** What a file holds of an earlier day first moves to a file named after that day. */
  #todaysFile(run: LoggedRun | undefined, now: number): string {
    const { app, log } = this.#config;
    const parts = [app.name];
    if (run && log.per !== 'agent') parts.push(scenarioFileName(run.scenario));
    if (run && log.per === 'run') parts.push(String(run.startedAt));
    const stem = join(this.#folder, parts.join('_'));
    const path = `${stem}.log`;
    const written = statSync(path, { throwIfNoEntry: false })?.mtimeMs;
    if (written === undefined) makeFolderSync(this.#folder);
    else if (dayOf(written) < dayOf(now) && !(run && log.per === 'run'))
      roll(path, `${stem}.${dayOf(written)}.log`);
    return path;
  }

  #sweep(now: number): void {
    const { app, log } = this.#config;
    this.#sweptOn = dayOf(now);
    for (const name of ifPresent(() => readdirSync(this.#folder)) ?? []) {
      if (!name.startsWith(app.name) || !/^([._].*)?\.log$/.test(name.slice(app.name.length))) continue;
      const path = join(this.#folder, name);
      const stats = statSync(path, { throwIfNoEntry: false });
      if (stats?.isFile() && now - stats.mtimeMs > log.keepDays * DAY_MS) rmSync(path, { force: true });
    }
  }
}

function dayOf(time: number): string {
  return localReading(time).slice(0, 10);
}

/** The day's file is there already if the clock was set back. */
function roll(path: string, dated: string): void {
  if (!statSync(dated, { throwIfNoEntry: false })) return renameSync(path, dated);
  appendFileSync(dated, readFileSync(path));
  rmSync(path);
}

/** Further lines are set in, so that no text can pass for an entry of its own. */
function asEntry(text: string): string {
  return text.replace(/\r?\n/g, '\n    ').replace(/(?![\n\t])\p{Cc}/gu, '\ufffd');
}
