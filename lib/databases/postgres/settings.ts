import type { Connection } from '../../config/model.ts';
import type { Cell } from '../../data/columns.ts';
import { runInitSql } from '../init-sql.ts';
import { quoteText } from './dialect.ts';
import { FUNCTIONS_READ } from './locking.ts';
import type { PooledSession } from './pooled-session.ts';
import { SERVER_START, type Session } from './session.ts';

export interface ServerFacts {
  /** Such as 150018. */
  version: number;
  inUtc: boolean;
  /** Decimals of the type `money`, which depend on the server's locale. */
  moneyScale: number;
  /** As `FUNCTIONS_READ`. */
  functionsRead: boolean;
  /** The user accepts that policies hide rows. */
  rowSecurity: boolean;
}

/** It gets this value if the condition holds, and otherwise keeps the one that it has. */
type Setting = [name: string, value: string, condition?: string];

/** Set before `init.sql`, which may change them. */
const DEFAULTS: Setting[] = [
  // So that the server ends the session of an agent that has died, and frees its locks.
  ['tcp_keepalives_idle', '60'],
  ['tcp_keepalives_interval', '10'],
  ['tcp_keepalives_count', '6'],
  [
    'client_connection_check_interval',
    '5s',
    `current_setting('server_version_num')::int >= 140000 AND version() LIKE '%linux%'`,
  ],
  ['lock_timeout', '10min', `current_setting('lock_timeout') = '0'`],
  ['jit', 'off'],
];

/**
 * Set after `init.sql`: with these the server writes canonical text. The time zone and the order of day
 * and month stay as they are, because the user's SQL and the columns' defaults depend on them.
 */
const CANONICAL_TEXT: Setting[] = [
  ['DateStyle', 'ISO'],
  ['IntervalStyle', 'postgres'],
  ['extra_float_digits', '3'],
  ['bytea_output', 'hex'],
  ['standard_conforming_strings', 'on'],
  ['array_nulls', 'on'],
  ['xmloption', 'content'],
  // Money is stored in the locale's smallest unit, so C would move the point of a currency without cents.
  ['lc_monetary', 'C', 'scale(0::money::numeric) = 2'],
  ['TimeZone', '', 'false'],
];

/** A position moves, and a source's file is removed, as soon as a commit is reported. */
const DURABLE: Setting = ['synchronous_commit', 'on', `current_setting('synchronous_commit') = 'off'`];

/** For the end of a transaction, in which a hook or a trigger may have changed the setting. */
export const COMMIT_DURABLY = `SELECT ${setConfig(DURABLE, 'true')}`;

const READ_ONLY: Setting[] = [
  ['default_transaction_read_only', 'on'],
  ['transaction_read_only', 'on'],
];

const FACTS = `current_setting('server_version_num'), current_setting('TimeZone'), scale(0::money::numeric),
  ${SERVER_START}, ${FUNCTIONS_READ}`;

/** Takes one round trip, unless there is an `init.sql`. Gives the session to go on with. */
export async function applySettings(
  opened: Session,
  connection: Connection,
): Promise<{ session: Session; facts: ServerFacts }> {
  const { initSql, readOnly, rowSecurity = false, parameters } = connection;
  // Only a backend whose id came with the login is sure to be this session's alone.
  const isShared = opened.announcedPid === undefined ? 'false' : `pg_backend_pid() <> ${opened.announcedPid}`;
  const first = [...startupSettings(parameters.options ?? '', isShared), ...DEFAULTS];
  if (parameters.currentschema) first.push(['search_path', parameters.currentschema]);
  const last: Setting[] = [['client_encoding', opened.clientEncoding ?? 'UTF8'], ...CANONICAL_TEXT, DURABLE];
  // The server then refuses a query that a policy would cut.
  if (!rowSecurity) last.push(['row_security', 'off']);
  if (readOnly || parameters.readonly === 'true') last.push(...READ_ONLY);

  let pooled: PooledSession | undefined;
  const apply = async (settings: Setting[]): Promise<Cell[]> => {
    const changes = settings.map((setting) => setConfig(setting, isShared));
    const values = settings.map(([name]) => `current_setting('${name}', true)`);
    const { rows } = await (pooled ?? opened).query(
      `SELECT ${changes.join(', ')}; SELECT ${values.join(', ')}, ${isShared}, ${FACTS}`,
    );
    const [shared, ...facts] = rows[0]!.slice(settings.length);
    if (shared === 't') pooled ??= await opened.asPooled!();
    await pooled?.keep(settings.flatMap(([name], at) => assignment(name, rows[0]![at] as Cell)));
    return facts;
  };

  if (initSql !== undefined) {
    await apply(first.splice(0));
    await runInitSql(connection, (statement) => pooled?.initialize(statement) ?? opened.query(statement));
  }
  const [version, zone, moneyScale, start, functionsRead] = await apply([...first, ...last]);
  opened.noteServer?.(start!);
  const inUtc = /^(Etc\/)?(UTC|GMT)$/.test(zone!);
  return {
    session: pooled ?? opened,
    facts: {
      version: Number(version),
      inUtc,
      moneyScale: Number(moneyScale),
      functionsRead: functionsRead === 't',
      rowSecurity,
    },
  };
}

/** A pooler may drop the URL's `options` without a word. In those, a backslash escapes a space. */
function startupSettings(options: string, isShared: string): Setting[] {
  return [...options.matchAll(/(?:-c\s*|--)([\w.-]+)=((?:\\.|\S)*)/g)].map(([, name, value]) => [
    name!.replaceAll('-', '_'),
    value!.replace(/\\(.)/g, '$1'),
    isShared,
  ]);
}

function setConfig([name, value, condition]: Setting, isLocal: string): string {
  const call = `set_config('${name}', ${quoteText(value)}, ${isLocal})`;
  return condition === undefined ? call : `CASE WHEN ${condition} THEN ${call} END`;
}

/** As it follows the word SET. A server that lacks the setting gives no value. */
function assignment(name: string, value: Cell): string[] {
  if (value === null) return [];
  const values = name === 'search_path' ? schemasIn(value) : [value];
  return [`"${name}" = ${values.map(quoteText).join(', ') || "''"}`];
}

function schemasIn(searchPath: string): string[] {
  return [...searchPath.matchAll(/"((?:[^"]|"")*)"|[^,\s]+/g)].map(
    ([plain, quoted]) =>
      quoted?.replaceAll('""', '"') ?? plain.replace(/[A-Z]+/g, (letters) => letters.toLowerCase()),
  );
}
