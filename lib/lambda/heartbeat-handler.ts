import type { AgentConfig } from '../config/model.ts';
import { checkMail } from '../monitoring/mail/send.ts';
import type { Report } from '../monitoring/report.ts';
import { checkVersion, handlerOf, memoryOf, replyWith, unknownMessage } from './handler.ts';
import type { Ask, Reply, Stopped, Tick, Versioned } from './messages.ts';
import type { Site } from './site.ts';
import { logger, publish } from './telemetry.ts';

export const handler = handlerOf(async (site, message: Versioned<Tick | Stopped | Ask>, context) => {
  checkVersion(message);
  const { config, stopped } = await site.current();
  if (message.action === 'ask') return replyWith(() => checkMonitor(site, config));
  if (message.action !== 'tick' && message.action !== 'stopped') throw unknownMessage();

  const monitor = site.monitor(config);
  if (message.action === 'stopped')
    await monitor.announceStop('its schedules were switched off through /stop');
  const report = await monitor.heartbeat({ stopped, memory: memoryOf(context) });
  const { health } = report;
  logger.info(`Health is ${health.status}`, { health });
  publishHealth(report);
  return { status: health.status };
});

/** Only this Lambda may read the monitor's secrets, so it answers that part of `check --aws`. */
async function checkMonitor(site: Site, config: AgentConfig): Promise<Reply> {
  const { checkConnections } = await import('../engine/check.ts');
  site.secrets.forget();
  const connections = await checkConnections(
    { config, state: site.state },
    [config.monitor],
    site.secrets.fetch,
  );
  return { answer: [...connections, ...(await checkMail(site.monitor(config).context))] };
}

function publishHealth({ client, at, scenarios, health }: Report): void {
  publish({ client }, { Heartbeats: 1 });
  for (const { name: scenario, schedule, runs } of scenarios) {
    const succeededAt = runs.findLast(({ status }) => status === 'succeeded')?.finishedAt;
    const isLate = health.reasons.some(
      (reason) =>
        reason.scenario === scenario && (reason.code === 'missed-schedule' || reason.code === 'overrun'),
    );
    publish(
      { client, scenario },
      {
        SinceSuccess:
          succeededAt === undefined ? undefined : (Date.parse(at) - Date.parse(succeededAt)) / 1000,
        Late: schedule === undefined ? undefined : Number(isLate),
      },
    );
  }
}
