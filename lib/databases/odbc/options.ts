import type { Address, Connection } from '../../config/model.ts';
import { listedParameters } from '../../config/urls/parts.ts';
import { terminal } from '../../data/errors.ts';
import type { OdbcProfile } from './profile.ts';

export interface OdbcOptions {
  /** For messages. */
  server: string;
  connectionString: string;
  loginSeconds: number;
  querySeconds: number;
  adviceFor: (message: string) => string | undefined;
}

const DEFAULT_LOGIN_SECONDS = 30;
const DEFAULT_QUERY_SECONDS = 3600;
const PASSED_ON = 'odbc.';

type Keywords = Record<string, string | number | undefined>;

export function readOptions(
  connection: Connection,
  profile: OdbcProfile,
  warn: (message: string) => void,
): OdbcOptions {
  const { address, prefix, user, password } = connection;
  const unread = new Map(Object.entries(connection.parameters));
  const parameter = (name: string): string | undefined => (unread.delete(name), connection.parameters[name]);
  const seconds = (name: string, fallback: number): number => {
    const value = Number(parameter(name) ?? 0);
    if (Number.isInteger(value) && value >= 0 && value < 2e6) return value || fallback;
    throw terminal(`The parameter ${name} of ${prefix}.url must be a number of seconds.`);
  };
  const loginSeconds = seconds('logintimeout', DEFAULT_LOGIN_SECONDS);
  const querySeconds = seconds('querytimeout', DEFAULT_QUERY_SECONDS);

  const written = address.kind === 'odbc' ? address.connectionString.replace(/[;\s]+$/, '') : '';
  const server = address as Extract<Address, { kind: 'server' }>;
  const translated = written ? {} : profile.addressKeywords!({ ...server, parameter });
  const passedOn: Keywords = {};
  for (const [name, value] of unread) {
    if (name.startsWith(PASSED_ON)) passedOn[name.slice(PASSED_ON.length)] = value;
    else if (written) passedOn[name] = value;
    else
      warn(
        `The parameter ${name} of ${prefix}.url is ignored. Write an ODBC keyword as ${PASSED_ON}NAME=value.`,
      );
  }
  const added = joined(
    Object.keys(listedParameters(written)),
    passedOn,
    translated,
    { UID: user, PWD: password },
    profile.keywords ?? {},
  );
  return {
    server: written ? `${profile.title} at ${prefix}.url` : `${profile.title} at ${server.host}`,
    connectionString: [written, ...added].filter(Boolean).join(';'),
    loginSeconds,
    querySeconds,
    adviceFor: (message) => profile.adviceFor?.(message, prefix),
  };
}

/** Of a keyword that repeats, the first counts. */
function joined(taken: string[], ...lists: Keywords[]): string[] {
  const seen = new Set(taken);
  return lists.flatMap(Object.entries).flatMap(([name, value]: [string, Keywords[string]]) => {
    if (value === undefined || seen.has(name.toLowerCase())) return [];
    seen.add(name.toLowerCase());
    const text = String(value);
    return `${name}=${/^[\w./:@-]*$/.test(text) ? text : `{${text.replaceAll('}', '}}')}}`}`;
  });
}
