/**
 * A vendor's profile on PostgreSQL, through its real ODBC driver. The catalogs have the columns that the vendors
 * document, and DB2's own syntax is rewritten. This runs the agent's logic; it cannot show that a vendor takes the SQL.
 */
import { OdbcDatabase } from '../../../lib/databases/odbc/database.ts';
import { loadDriver, type Driver } from '../../../lib/databases/odbc/driver.ts';
import type { OdbcProfile } from '../../../lib/databases/odbc/profile.ts';
import { Session } from '../../../lib/databases/odbc/session.ts';
import { connectionOf } from '../connect.ts';
import { postgresOdbcDriver } from '../../support/odbc.ts';
import { postgresPassword, postgresUser } from '../../support/postgres.ts';

export async function openAs(
  profile: OdbcProfile,
  { port, name }: { port: number; name: string },
  translate = (sql: string) => sql,
) {
  const driver: Driver = {
    async connect(options) {
      const connection = await loadDriver('', '').connect(options);
      const query = connection.query.bind(connection) as (...all: unknown[]) => never;
      connection.query = (sql: string, ...rest: unknown[]) => query(translate(sql), ...rest);
      return connection;
    },
  };
  const connectionString =
    `Driver={${postgresOdbcDriver}};Servername=127.0.0.1;Port=${port};Database=${name};` +
    `UID=${postgresUser};PWD=${postgresPassword}`;
  const options = { server: profile.title, connectionString, loginSeconds: 10, querySeconds: 10 };
  return new OdbcDatabase(
    await Session.open(driver, options, ''),
    profile,
    connectionOf('jdbc:db2://127.0.0.1/none'),
  );
}

/** DB2 pads a short schema name with spaces. */
export const DB2_CATALOG = `
  create schema syscat; create schema sysibm; create schema sysproc;
  create view sysibm.sysdummy1 as select 1;
  create table sysibm.sqlstatistics (table_schem text, table_name text, index_name text, column_name text,
    non_unique int, ordinal_position int);
  create view syscat.tables as select schemaname::char(10) tabschema, tablename::text tabname, 'T' as type,
    (select count(*) from pg_index where indisprimary and indrelid = format('%I.%I', schemaname, tablename)::regclass) keycolumns
    from pg_tables where schemaname = 'public';
  create view syscat.columns as select table_schema::char(10) tabschema, table_name::text tabname, column_name::text colname,
    ordinal_position::int colno, case when column_name ~* '^hidden' then 'I' else ' ' end hidden, generation_expression::text as text
    from information_schema.columns;
  create table syscat.references (constname text, tabschema text, tabname text, refkeyname text, reftabschema text,
    reftabname text, deleterule text);
  create table syscat.keycoluse (constname text, tabschema text, tabname text, colname text, colseq int);
  create table syscat.colidentattributes (tabschema text, tabname text, colname text, start int, increment int,
    minvalue int, maxvalue int, cache int, nextcachefirstvalue int);
  create table sysibm.control as select 'Y' controlauth;
  create view syscat.tabauth as select tabschema, tabname, controlauth, session_user::text grantee from syscat.tables, sysibm.control;
  create function sysproc.auth_list_authorities_for_authid(name, text)
    returns table (authority text, d_user text, d_group text, role_user text, role_group text)
    as $$ values ('DBADM', 'N', 'N', 'N', 'N'), ('CONNECT', 'Y', 'N', 'N', 'N') $$ language sql;
  create table sysibm.pending (tabname text);
  create function sysproc.admin_get_tab_info(text, text) returns table (reorg_pending text)
    as $$ select case when $2 in (table sysibm.pending) then 'Y' else 'N' end $$ language sql;
  create function sysibm.must_be_open(name text) returns void language plpgsql
    as $$ begin if name in (table sysibm.pending) then raise 'SQL0668N Operation not allowed for reason code "7"'; end if; end $$`;

/** A table takes no rows between an ALTER COLUMN, except to a VARCHAR, and a REORG. */
export function fromDb2(sql: string) {
  return sql
    .replace(
      /^BEGIN DECLARE .* IMMEDIATE '(.*)'; END$/,
      'DO $$$$ BEGIN $1; EXCEPTION WHEN undefined_table THEN END $$$$',
    )
    .replace(
      /^ALTER TABLE \S+\."(\w+)" ALTER COLUMN (?!.*VARCHAR).*/,
      "$&; INSERT INTO sysibm.pending VALUES ('$1')",
    )
    .replace(
      /^CALL SYSPROC.ADMIN_CMD\('REORG TABLE \S+\."(\w+)"'\)$/,
      "DELETE FROM sysibm.pending WHERE tabname = '$1'",
    )
    .replace(/^MERGE INTO \S+\."(\w+)"/, "DO $$$$ BEGIN PERFORM sysibm.must_be_open('$1'); END $$$$; $&")
    .replace('DECLARE GLOBAL', 'CREATE')
    .replaceAll('"SESSION".', 'pg_temp.')
    .replace(/FROM TABLE\((.*?\))\) AS T/g, 'FROM $1 AS T')
    .replace(/VARCHAR_FORMAT\((.*?), ('.*?')\)/g, 'to_char($1, $2)::varchar(40)')
    .replaceAll('CURRENT SCHEMA', 'current_schema')
    .replaceAll('COUNT_BIG', 'count')
    .replace(/, CODEUNITS16| ON ROLLBACK RETAIN CURSORS| ORDER BY ORDER OF q/g, '')
    .replaceAll('TIMESTAMP(12)', 'timestamp');
}

const PARTS = Array.from({ length: 16 }, (_, at) => `part${at + 1} smallint default 0`);

export const INFORMIX_CATALOG = `
  create table systables (tabid int, tabname varchar(128), owner char(32), tabtype char(1));
  create table syscolumns (tabid int, colno smallint, colname varchar(128), coltype smallint, collength smallint);
  create table sysconstraints (tabid int, constrid int, constrname varchar(128), constrtype char(1), idxname varchar(128));
  create table sysindexes (tabid int, idxname varchar(128), idxtype char(1), ${PARTS.join()});
  create table syscoldepend (tabid int, constrid int, colno smallint);
  create table sysdefaults (tabid int, colno smallint);
  create table sysreferences (constrid int, "primary" int, ptabid int)`;

export const SYBASE_CATALOG = `
  create table sysobjects (id int, name varchar(255), uid int, type char(2));
  create table sysindexes (id int, indid smallint, status smallint);
  create table syscolumns (id int, name varchar(255));
  create function user_name(int) returns varchar as $$ select (array['dbo', 'ann'])[$1] $$ language sql`;
