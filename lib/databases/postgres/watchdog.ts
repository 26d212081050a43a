import type { AgentError } from '../../data/errors.ts';
import { watchForSilence, type WatchedConnection } from '../silence-watch.ts';
import { logIn, type Login } from './login.ts';
import type { ServerOptions } from './options.ts';
import { SERVER_START } from './session.ts';

/** Ends a connection whose server goes silent during `work`. */
export function watched<T>(work: Promise<T>, login: Login, options: ServerOptions): Promise<T> {
  const connection: WatchedConnection = {
    traffic: () => login.wire.activity,
    isAtWork: () => isAtWork(login, options),
    cut: (error) => login.wire.destroy(error),
  };
  return watchForSilence(work, connection, options);
}

interface Sighting {
  /** Null if the session is not found. */
  busy: boolean | null;
  pooled: boolean;
  start: string;
  uptimeMs: number;
}

/** A session that is not found has ended, unless a pooler hides it or a balancer has picked another server. */
async function isAtWork({ client, server, wire, isPooled }: Login, options: ServerOptions): Promise<boolean> {
  let second: Login | undefined;
  let timedOut = false;
  const giveUp = () => {
    timedOut = true;
    second?.wire.destroy();
  };
  const timer = setTimeout(giveUp, 2 * options.connectTimeoutMs).unref();
  try {
    second = await logIn({ ...options, hadTls: wire.encrypted });
    const { rows } = await second.client.query<Sighting>(
      `SELECT (SELECT wait_event_type IS DISTINCT FROM 'Client' FROM pg_stat_activity WHERE pid = ${client.processID}) AS busy,
       pg_backend_pid() <> ${second.client.processID} AS pooled, ${SERVER_START}::text AS start,
       extract(epoch FROM now() - pg_postmaster_start_time())::float8 * 1000 AS "uptimeMs"`,
    );
    const { busy, pooled, start, uptimeMs } = rows[0]!;
    if (busy !== null) return busy;
    if (pooled || !server) return pooled;
    const hasRestarted = uptimeMs < performance.now() - server.notedAt;
    return start !== server.start && !hasRestarted;
  } catch (error) {
    // A pooler that has let the second connection in may have no backend to spare for it.
    if (second && isPooled) return timedOut;
    // A refusal, as for too many connections, shows that the server is alive.
    return second === undefined && (error as AgentError).step !== 'tcp';
  } finally {
    clearTimeout(timer);
    second?.wire.destroy();
  }
}
