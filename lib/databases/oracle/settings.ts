/** Set before `init.sql`. The driver would give the session the zone of the agent's machine. */
export const DEFAULTS = "ALTER SESSION SET TIME_ZONE = '+00:00' NLS_SORT = BINARY";

/** Set after `init.sql`: values cross as text, and a character that would be lost is an error. */
export const EXACT_TEXT =
  "ALTER SESSION SET NLS_NUMERIC_CHARACTERS = '.,' NLS_CALENDAR = 'GREGORIAN' NLS_NCHAR_CONV_EXCP = 'TRUE'";

/** Set after `init.sql` too. A server may be set to confirm commits before they are on disk. */
export const DURABLE_COMMITS = 'ALTER SESSION SET COMMIT_WAIT = FORCE_WAIT';
