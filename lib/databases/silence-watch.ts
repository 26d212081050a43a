import { transient, type AgentError } from '../data/errors.ts';

export interface Patience {
  server: string;
  connectTimeoutMs: number;
  socketTimeoutMs: number;
}

export interface WatchedConnection {
  /** Changes whenever bytes move. Undefined while another time-out is in charge. */
  traffic(): number | undefined;
  /** Asks over a second connection. Never fails. */
  isAtWork(): Promise<boolean>;
  /** Must make the work end. */
  cut(error: AgentError): void;
}

/**
 * Cuts a connection whose server goes silent during `work`. A long sort or index build is silent too, so after each
 * `connectTimeout` of silence the server is asked whether it is still at work.
 */
export async function watchForSilence<T>(
  work: Promise<T>,
  connection: WatchedConnection,
  { server, connectTimeoutMs, socketTimeoutMs }: Patience,
): Promise<T> {
  const interval = Math.min(connectTimeoutMs, socketTimeoutMs);
  let seen = connection.traffic();
  let silentMs = 0;
  let waiting = true;
  const silent = () => waiting && seen !== undefined && connection.traffic() === seen;
  const check = async () => {
    silentMs = silent() ? silentMs + interval : 0;
    const lost = silent() && (silentMs >= socketTimeoutMs || !(await connection.isAtWork()));
    if (lost && silent()) {
      const message = `${server} has sent nothing for ${silentMs / 1000} s. Check the server and the network.`;
      connection.cut(transient(message, { step: 'tcp' }));
    }
    seen = connection.traffic();
    if (waiting) timer.refresh();
  };
  // By way of setImmediate, so that bytes which came while the process was busy are read first.
  const timer = setTimeout(() => setImmediate(() => void check()), interval);
  try {
    return await work;
  } finally {
    waiting = false;
    clearTimeout(timer);
  }
}
