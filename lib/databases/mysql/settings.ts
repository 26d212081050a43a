import type { Connection } from '../../config/model.ts';
import { runInitSql } from '../init-sql.ts';
import { SERVER_NAME, type Session } from './session.ts';

export interface ServerFacts {
  /** A collation of utf8mb4 under which only equal texts are equal. */
  exactCollation: string;
  /** The session's zone as the server, or `init.sql`, set it. */
  zone: string;
  /** How far that zone is east of UTC now. */
  offsetMinutes: number;
  hasDefaultDatabase: boolean;
  localInfile: boolean;
  maxPacketBytes: number;
}

/** Set before `init.sql`, which may change them. A slow peer may keep a read or a load waiting for long. */
const DEFAULTS = `SET SESSION net_read_timeout = 86400, net_write_timeout = 86400, wait_timeout = 86400,
  innodb_lock_wait_timeout = 600, lock_wait_timeout = 600`;

const FACTS = `SELECT version(), @@sql_mode, @@time_zone, TIMESTAMPDIFF(MINUTE, UTC_TIMESTAMP(), NOW()),
  @@local_infile, @@max_allowed_packet, @@log_bin AND @@binlog_format = 'STATEMENT', DATABASE(), ${SERVER_NAME},
  @@max_error_count`;

/** With these a value that does not fit is an error, and an id of 0 stays 0. */
const NEEDED_MODES = ['STRICT_ALL_TABLES', 'NO_AUTO_VALUE_ON_ZERO', 'NO_ENGINE_SUBSTITUTION'];
const WARNINGS_KEPT = 64;
const HARMFUL_MODES = ['', 'EMPTY_STRING_IS_NULL', 'PAD_CHAR_TO_FULL_LENGTH'];

export async function applySettings(session: Session, connection: Connection): Promise<ServerFacts> {
  await session.run(DEFAULTS);
  await runInitSql(connection, (statement) => session.run(statement));
  const [facts] = await session.rows(FACTS);
  const [version, sqlMode, zone, offset, localInfile, maxPacket, logsStatements, database, name, warnings] =
    facts!;
  session.serverName = name!;
  const modes = new Set([
    ...sqlMode!.split(',').filter((mode) => !HARMFUL_MODES.includes(mode)),
    ...NEEDED_MODES,
  ]);
  await session.run(
    `SET NAMES utf8mb4, SESSION sql_mode = '${[...modes].join(',')}', time_zone = '+00:00', autocommit = 1,
     sql_notes = 1, sql_safe_updates = 0, sql_select_limit = 18446744073709551615`,
  );
  // MySQL lets only an administrator set this, and its default is enough.
  if (Number(warnings) < WARNINGS_KEPT) await session.run(`SET SESSION max_error_count = ${WARNINGS_KEPT}`);
  // Gap locks would make loads into different tables wait for each other at the receipts.
  if (logsStatements !== '1') await session.run('SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED');
  if (connection.readOnly) await session.run('SET SESSION TRANSACTION READ ONLY');
  return {
    exactCollation: exactCollation(version!),
    zone: zone!,
    offsetMinutes: Number(offset),
    hasDefaultDatabase: database !== null,
    localInfile: localInfile === '1' && session.options.allowLocalInfile,
    maxPacketBytes: Number(maxPacket),
  };
}

/** MySQL 5.7 has none that heeds trailing spaces. */
function exactCollation(version: string): string {
  if (version.includes('MariaDB')) return 'utf8mb4_nopad_bin';
  return parseInt(version) >= 8 ? 'utf8mb4_0900_bin' : 'utf8mb4_bin';
}
