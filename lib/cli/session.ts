import { join, resolve } from 'node:path';
import type { AgentConfig } from '../config/model.ts';
import { describeProblem, type Problem } from '../config/problems.ts';
import type { Agent } from '../engine/agent.ts';
import type { Host, RunEvent } from '../engine/host.ts';
import type { Shell } from './shell.ts';
import { Printer } from './terminal/printer.ts';
import { styled } from './terminal/text.ts';

/** What a command found, for programs and for people. */
export interface Outcome {
  /** False gives exit status 1. */
  ok: boolean;
  json: object;
  print(out: Printer): void;
}

export interface GlobalFlags {
  home?: string;
  config?: string;
  json?: boolean;
  /** Only the commands that talk to an agent have it. */
  aws?: boolean;
}

/** One use of the command: its home, its configuration, its screens, and the agent that it talks to. */
export class Session {
  readonly shell: Shell;
  readonly out: Printer;
  readonly err: Printer;
  /** Filled in once the arguments have been read. */
  flags: GlobalFlags = {};
  readonly #retriesTold = new Set<string>();
  #loaded: { config: AgentConfig; warnings: Problem[] } | undefined;

  constructor(shell: Shell) {
    const redact = (text: string): string => this.#loaded?.config.redact(text) ?? text;
    this.shell = shell;
    this.out = new Printer(shell.stdout, redact);
    this.err = new Printer(shell.stderr, redact);
  }

  get home(): string {
    return resolve(this.shell.cwd, this.flags.home ?? this.shell.env.AGENT_HOME ?? '');
  }

  get file(): string {
    return resolve(
      this.shell.cwd,
      this.flags.config ?? join(this.home, 'config', 'integration-agent.properties'),
    );
  }

  get warnings(): Problem[] {
    return this.#loaded?.warnings ?? [];
  }

  /** Reads the file on first use, and prints its warnings. */
  async config({ passwordsOptional = false } = {}): Promise<AgentConfig> {
    if (!this.#loaded) {
      const { loadConfig } = await import('../config/load.ts');
      this.#loaded = await loadConfig({
        home: this.home,
        file: this.file,
        env: this.shell.env,
        passwordsOptional,
      });
      for (const warning of this.warnings) this.warn(describeProblem(warning));
    }
    return this.#loaded.config;
  }

  async agent(watch: Pick<Host, 'emit' | 'signal'> = {}): Promise<Agent> {
    if (this.flags.aws)
      return (await import('./aws/deployed-agent.ts')).deployedAgent(await this.config(), watch);
    const { agentInHome } = await import('./home-agent.ts');
    return agentInHome(await this.config(), watch, (message) => this.warn(message));
  }

  warn(message: string): void {
    this.err.line(styled('yellow', 'warning: '), message);
  }

  /** Prints an event that has something to say. Of the datasets that wait out one fault, the first speaks for all. */
  tell(event: RunEvent): void {
    if (!('message' in event)) return;
    if (event.type === 'retry') {
      const retry = JSON.stringify([event.scenario, event.message]);
      if (this.#retriesTold.has(retry)) return;
      this.#retriesTold.add(retry);
    }
    const text = `${event.dataset}${event.destination ? ` → ${event.destination}` : ''}: ${event.message}`;
    if (event.type === 'warning') this.warn(text);
    else this.err.line(styled('cyan', 'note: '), text);
  }
}
