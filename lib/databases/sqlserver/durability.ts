import { text } from './literals.ts';

const FORCED = 2;
const FLUSH_IF_DELAYED = `IF EXISTS (SELECT 1 FROM sys.databases WHERE name = DB_NAME() AND delayed_durability = ${FORCED}) EXEC sys.sp_flush_log`;

/**
 * Follows a commit, because a database that forces delayed durability ignores what a COMMIT asks for. It is
 * dynamic SQL for the sake of version 2012, which has neither the column nor the procedure.
 */
export const FLUSH_LOG = `IF OBJECT_ID(N'sys.sp_flush_log') IS NOT NULL EXEC(${text(FLUSH_IF_DELAYED)})`;
