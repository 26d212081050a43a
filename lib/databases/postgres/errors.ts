import {
  AgentError,
  messageOf,
  networkError,
  terminal,
  transient,
  type ConnectionStep,
} from '../../data/errors.ts';
import { RefusedRow } from '../refusal.ts';

/** An error that the server sent. */
interface ServerError extends Error {
  severity: string;
  code: string;
  detail?: string;
  hint?: string;
  where?: string;
  column?: string;
  /** The server's function that raised it, which unlike the message is the same in every language. */
  routine?: string;
}

/** Lost connections, deadlocks, lack of memory or connections, lock time-outs and shutdowns. */
const TRANSIENT_STATES = /^(08(?!P01)|40(001|P01|003)|53[023]00|55P03|55006|57P0[1235]|25P0[34])/;
/** Bad values, broken constraints, and values that a type's own syntax or a limit forbids. */
const REFUSING_STATES = /^(2[23]|42601|54000)/;
const SYNTAX_ERROR = '42601';
const INVALID_BYTES = '22021';

const STEPS: Record<string, { step: ConnectionStep; advice: string }> = {
  '28P01': { step: 'login', advice: 'Check the user and the password.' },
  '28000': { step: 'login', advice: "Check the user, sslmode and the server's pg_hba.conf." },
  '3D000': { step: 'login', advice: 'Check the name of the database in the URL.' },
  '42501': { step: 'rights', advice: "Grant that right to the agent's user." },
};

/** The other end of a connection, for messages. */
export interface Peer {
  server: string;
  prefix: string;
  /** Set for a database in SQL_ASCII whose encoding the URL does not give. */
  lacksEncoding?: boolean;
}

export function classify(error: unknown, peer: Peer): AgentError {
  const { server } = peer;
  if (error instanceof AgentError) return error;
  if (!isServerError(error)) {
    const message = `The connection to ${server} failed: ${messageOf(error)}.`;
    if (/^(SASL|Unknown authentication)/.test(messageOf(error)))
      return terminal(message, { cause: error, step: 'login' });
    return networkError(error, server) ?? transient(message, { cause: error, step: 'tcp' });
  }
  const { step, advice: usual } = STEPS[isPoolersRefusal(error) ? '28P01' : error.code] ?? {};
  const advice = adviceFor(error, peer) ?? usual;
  const message = `${server} answered: ${explain(error)}${advice ? ` ${advice}` : ''}`;
  return new AgentError(TRANSIENT_STATES.test(error.code) ? 'transient' : 'terminal', message, {
    cause: error,
    step,
    // Outside COPY, a syntax error is the statement's.
    aboutRow: REFUSING_STATES.test(error.code) && error.code !== SYNTAX_ERROR,
  });
}

export function rowSecurityAdvice(prefix: string): string {
  return (
    "Row-level security would hide rows from the agent's user. Give that user BYPASSRLS (for a view, its owner), " +
    `or set ${prefix}.row.security=true to accept only the rows that the policies allow.`
  );
}

export function encodingAdvice(prefix: string): string {
  return (
    "The database's encoding is SQL_ASCII, so it does not know what its bytes mean, and these are not UTF-8. " +
    `Add their encoding to ${prefix}.url, such as encoding=windows-1252.`
  );
}

/** PgBouncer gives all of its own errors one code. */
function isPoolersRefusal({ code, message }: ServerError): boolean {
  return code === '08P01' && message.includes('authentication failed');
}

function adviceFor({ code, routine }: ServerError, { prefix, lacksEncoding }: Peer): string | undefined {
  if (routine === 'check_enable_rls') return rowSecurityAdvice(prefix);
  return code === INVALID_BYTES && lacksEncoding ? encodingAdvice(prefix) : undefined;
}

/** Names the row and column of a failed COPY, which began after `rowsBefore` rows of the load. */
export function asRefusal(error: unknown, rowsBefore = 0): unknown {
  const cause = (error as Error).cause;
  if (!isServerError(cause) || !REFUSING_STATES.test(cause.code)) return error;
  // The words are in the server's language: COPY orders, line 5, column total: "abc"
  const place = /^COPY .*?, \p{L}+ (\d+)(?:, \p{L}+ (.*?) ?(?::|$))?/mu.exec(cause.where ?? '');
  if (place === null) return error;
  return new RefusedRow(
    { row: rowsBefore + Number(place[1]), column: place[2] ?? cause.column },
    explain(cause),
    cause,
  );
}

export function closedError(server: string): AgentError {
  return terminal(`The connection to ${server} has been closed.`);
}

export function isServerError(error: unknown): error is ServerError {
  return error instanceof Error && 'severity' in error && 'code' in error;
}

function explain({ message, code, detail, hint }: ServerError): string {
  // The detail of these two is the whole row, which does not belong in logs and mail.
  const showsRow = code === '23502' || code === '23514';
  const brief = (text: string | undefined) => (text && text.length > 500 ? `${text.slice(0, 500)}…` : text);
  return [`${brief(message)} (${code}).`, showsRow ? undefined : brief(detail), hint]
    .filter(Boolean)
    .join(' ');
}
