import type { RunEvent, RunReport } from '../engine/host.ts';
import { BadRequest } from '../engine/request.ts';
import type { VerifyReport } from '../engine/verify.ts';
import { harmlessly, nowOf, timeOf, type MonitorContext } from './context.ts';
import { allowsWork, checkLicense, type LicenseCheck } from './license.ts';
import { licenseLetters, stopLetter } from './mail/letters.ts';
import { sendMail } from './mail/send.ts';
import { followTrouble } from './mail/trouble.ts';
import { notes, type HeartbeatNote } from './notes.ts';
import { readReport, type HostView, type Report } from './report.ts';
import { RunWatch } from './run-watch.ts';
import { describeSchedule } from './status.ts';
import { watchVerify } from './verify-watch.ts';

const DELIVERY_TIMEOUT_MS = 40_000;

/** Watches an agent for any host: health, events, mail and the licence. A fault of its own is only logged. */
export class Monitor {
  /** May be replaced. Runs under way keep the one that they began with. */
  context: MonitorContext;
  readonly #running = new Set<{ scenario: string; watch: RunWatch }>();
  #delivery: Promise<unknown> = Promise.resolve();

  constructor(context: MonitorContext) {
    this.context = context;
  }

  /** Does a run, or this process's part of one, and gives its result. `work` passes `emit` to the engine. */
  async observe<T extends RunReport | { finished: boolean }>(
    scenario: string,
    work: (emit: (event: RunEvent) => void) => Promise<T>,
  ): Promise<T> {
    const watch = new RunWatch(this.context, scenario);
    const entry = { scenario, watch };
    this.#running.add(entry);
    try {
      const result = await work(watch.emit).finally(() => this.#running.delete(entry));
      await watch.ended('runId' in result ? result : undefined);
      return result;
    } catch (error) {
      await (error instanceof BadRequest ? watch.ended() : watch.failed(error));
      throw error;
    }
  }

  /** Does a scheduled verify. If it is `busy`, the host tries again. */
  observeVerify(scenario: string, work: () => Promise<VerifyReport>): Promise<VerifyReport> {
    return watchVerify(this.context, scenario, work);
  }

  report(view: HostView = {}): Promise<Report> {
    const activities = new Map(view.activities);
    for (const { scenario, watch } of this.#running) {
      activities.set(scenario, { ...activities.get(scenario), running: watch.progress });
    }
    return readReport(this.context, { ...view, activities });
  }

  /** Checks the licence, records the health, and delivers what waits. If not `licensed`, the host must stop. */
  async heartbeat(view: HostView = {}): Promise<Report & { licensed: boolean }> {
    const { context } = this;
    const licensed = allowsWork(await this.checkLicense());
    await harmlessly(context, 'note the heartbeat', () =>
      notes.heartbeat(context.spool).update(async (note) => {
        note.at = timeOf(context);
        note.schedules = view.stopped ? {} : schedulesInForce(context, note);
      }),
    );
    const report = await this.report(view);
    if (context.config.monitor.heartbeats) {
      await harmlessly(context, 'spool the heartbeat', async () =>
        (await import('./events/record.ts')).spoolHeartbeat(context, report.health),
      );
    }
    await this.deliverEvents();
    return { ...report, licensed };
  }

  /** Tells whether the sinks are taking events. Calls wait for each other. */
  async deliverEvents(timeoutMs = DELIVERY_TIMEOUT_MS): Promise<boolean> {
    const earlier = this.#delivery;
    let arrived = false;
    this.#delivery = harmlessly(this.context, 'deliver the events', async () => {
      await earlier;
      arrived = await (await import('./events/courier.ts')).deliverEvents(this.context, timeoutMs);
    });
    await this.#delivery;
    return arrived;
  }

  /** Mails if the licence is not valid. */
  async checkLicense(): Promise<LicenseCheck> {
    const { context } = this;
    const check = checkLicense(context.config, nowOf(context));
    if (check.status === 'not-needed') return check;
    const message = allowsWork(check) ? undefined : check.message;
    if (message) context.log('fatal', message);
    await harmlessly(context, 'note the licence', () =>
      notes.heartbeat(context.spool).update(async (note) => {
        const letters = licenseLetters(context.config);
        note.license = await followTrouble(context, note, { earlier: note.license, message, letters });
      }),
    );
    return check;
  }

  /** `cause` ends the sentence "The agent has stopped: …". */
  async announceStop(cause: string): Promise<void> {
    const { config } = this.context;
    if (config.notifications.onShutdown) await sendMail(this.context, stopLetter(config, cause));
  }
}

function schedulesInForce(context: MonitorContext, note: HeartbeatNote): HeartbeatNote['schedules'] {
  return Object.fromEntries(
    context.config.scenarios.flatMap(({ name, schedule }) => {
      if (!schedule) return [];
      const text = describeSchedule(schedule);
      const seen = note.schedules?.[name];
      return [[name, seen?.text === text ? seen : { text, since: timeOf(context) }]];
    }),
  );
}
