import {
  AgentError,
  codeOf,
  messageOf,
  networkError,
  terminal,
  transient,
  type ConnectionStep,
} from '../../data/errors.ts';
import { RefusedRow } from '../refusal.ts';

/** Too many connections, lack of memory, shutdowns, lost connections, lock time-outs and deadlocks. */
const TRANSIENT = new Set([
  1037, 1038, 1040, 1041, 1047, 1053, 1152, 1158, 1159, 1160, 1161, 1203, 1205, 1213, 1226, 1412, 1615, 1927,
  4031,
]);

const ROW_TOO_LARGE = 1118;

const LOGIN = { step: 'login', advice: 'Check the user and the password.' } as const;
const RIGHTS = { step: 'rights', advice: "Grant that right to the agent's user." } as const;
const STEPS: Record<number, { step: ConnectionStep; advice: string }> = {
  1044: RIGHTS,
  1045: LOGIN,
  1046: { step: 'login', advice: 'Name a database in the URL, or write database.table.' },
  1049: { step: 'login', advice: 'Check the name of the database in the URL.' },
  1130: { step: 'login', advice: "Allow the agent's user to connect from this host." },
  1142: RIGHTS,
  1143: RIGHTS,
  1227: RIGHTS,
  1698: LOGIN,
  3159: { step: 'tls', advice: 'Add sslMode=REQUIRED to the URL.' },
};

export function classify(error: unknown, server: string): AgentError {
  if (error instanceof AgentError) return error;
  const number = serverErrorNumber(error);
  const code = codeOf(error) ?? '';
  if (number !== undefined) {
    const { step, advice } = STEPS[number] ?? {};
    const message = `${server} answered: ${messageOf(error)} (${number}).${advice ? ` ${advice}` : ''}`;
    const details = { cause: error, step, aboutRow: breaksRule(error) };
    return new AgentError(TRANSIENT.has(number) ? 'transient' : 'terminal', message, details);
  }
  if (/^HANDSHAKE_(NO_SSL|SSL)/.test(code) && !/ECONNRESET|disconnected/.test(messageOf(error))) {
    const advice = 'Name its certificate authority in sslCa, or choose another sslMode.';
    return terminal(`TLS with ${server} failed: ${messageOf(error)}. ${advice}`, {
      cause: error,
      step: 'tls',
    });
  }
  if (messageOf(error).includes('LOCAL INFILE')) {
    return terminal(`${server} asked for a file, but the agent sends only the rows of a load.`, {
      cause: error,
    });
  }
  if (messageOf(error).includes('unknown plugin dialog')) {
    const message = `${server} asks for PAM's dialog, which the agent cannot hold. Set pam_use_cleartext_plugin=ON on the server, or use another account.`;
    return terminal(message, { cause: error, step: 'login' });
  }
  const message = `The connection to ${server} failed: ${messageOf(error).replace(/\.$/, '')}.`;
  if (/AUTH|PASSWORD/.test(code)) return terminal(message, { cause: error, step: 'login' });
  return networkError(error, server) ?? transient(message, { cause: error, step: 'tcp' });
}

/** The number of an error that the server sent. */
function serverErrorNumber(error: unknown): number | undefined {
  const { errno, sqlMessage } = (error instanceof AgentError ? (error.cause ?? {}) : error) as {
    errno?: number;
    sqlMessage?: string;
  };
  return sqlMessage === undefined ? undefined : errno;
}

export function isRefusal(error: unknown): boolean {
  return error instanceof AgentError && error.aboutRow && serverErrorNumber(error) !== undefined;
}

export function isRowTooLarge(error: unknown): boolean {
  return serverErrorNumber(error) === ROW_TOO_LARGE;
}

/** Bad values and broken constraints. */
function breaksRule(error: unknown): boolean {
  const { sqlState = '' } = error as { sqlState?: string };
  return /^(2[23]|01)/.test(sqlState) || [ROW_TOO_LARGE, 1366, 3819].includes(serverErrorNumber(error) ?? 0);
}

/** The row of a statement that the server's message names. */
export function rowNamedIn(message: string): number | undefined {
  const row = /at row (\d+)$/.exec(message)?.[1];
  return row === undefined ? undefined : Number(row);
}

export function refusal(message: string, row: number, columns: string[], cause?: unknown): RefusedRow {
  const reason = message.replace(/ at row \d+$/, '');
  const column = columns.find(
    (name) => reason.endsWith(`column '${name}'`) || reason.endsWith(`.\`${name.replaceAll('`', '``')}\``),
  );
  return new RefusedRow({ row, column }, `${reason}.`, cause);
}
