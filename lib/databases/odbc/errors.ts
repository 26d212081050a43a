import { AgentError, messageOf, type ConnectionStep, type ErrorKind } from '../../data/errors.ts';

interface Diagnostic {
  state: string;
  message: string;
}

/** Tried in order on `STATE message`, since drivers give one state for every failure to connect. */
const RULES: { pattern: RegExp; kind: ErrorKind; step?: ConnectionStep }[] = [
  {
    pattern: /^28|^08.*(password|authenticat|login failed|SQL30082N|database .*not (exist|found))/i,
    kind: 'terminal',
    step: 'login',
  },
  {
    pattern: /^(08|HY000).*(certificate|\bSSL\b(?! (SYSCALL|connection has been closed))|\bTLS\b|GSKit)/i,
    kind: 'terminal',
    step: 'tls',
  },
  { pattern: /^08.*(translate host name|unknown .*host|SQL1336N)/i, kind: 'terminal', step: 'dns' },
  { pattern: /^(08|HYT01|57P0[123])/, kind: 'transient', step: 'tcp' },
  { pattern: /^(40(001|003|P01)|HYT00|570(11|14|33)|55P03|53300)|lock timeout|deadlock/i, kind: 'transient' },
  { pattern: /^4250[12]|permission/i, kind: 'terminal', step: 'rights' },
];

const REFUSING_STATES = /^2[23]/;
const NO_DRIVER = /^IM00[23]|Can't open lib/;

export function classify(
  error: unknown,
  server: string,
  vendorDriver: string,
  adviceFor?: (message: string) => string | undefined,
): AgentError {
  if (error instanceof AgentError) return error;
  const { state, message } = diagnosticOf(error);
  const said = `${state} ${message}`;
  const { kind = 'terminal', step } = RULES.find(({ pattern }) => pattern.test(said)) ?? {};
  const own = adviceFor?.(message);
  const advice = NO_DRIVER.test(said)
    ? ` Install ${vendorDriver} and register it in odbcinst.ini. If it has another name there, write that in the URL.`
    : own
      ? ` ${own}`
      : '';
  const details = { cause: error, step, aboutRow: REFUSING_STATES.test(state) };
  return new AgentError(kind, `${server}: ${message} (${state}).${advice}`, details);
}

/** What the server said of a bad value or a broken constraint. Undefined for any other error. */
export function refusalIn(error: unknown): string | undefined {
  const { state, message } = diagnosticOf((error as Error).cause);
  return REFUSING_STATES.test(state) ? `${message} (${state}).` : undefined;
}

/** Notices, whose states begin with 0 and 1, may come before the error. */
function diagnosticOf(error: unknown): Diagnostic {
  const all = (error as { odbcErrors?: Diagnostic[] } | undefined)?.odbcErrors ?? [];
  const { state = 'HY000', message = messageOf(error) } =
    all.find((each) => !/^0[01]/.test(each.state)) ?? all[0] ?? {};
  // The detail that some servers add is the whole row, which does not belong in logs and mail.
  return {
    state,
    message: message
      .replace(/^DETAIL: +Failing row[^]*/m, '')
      .trim()
      .replace(/\s*\n\s*/g, ' ')
      .replace(/[.;]$/, ''),
  };
}
