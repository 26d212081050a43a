/**
 * Stands in for `oracledb`, and runs the SQL on DuckDB with Oracle's rules: names fold up, DDL commits, an empty
 * string is NULL, and a temporary table's definition outlives its session and cannot be dropped while it is in use.
 */
import type { DuckDBConnection } from '@duckdb/node-api';
import oracledb from 'oracledb';
import { onTestFinished, vi } from 'vitest';
import { openDuckDb } from '../../support/duckdb.ts';
import { oracleError } from './fake-driver.ts';

const SETUP = `
  CREATE SCHEMA APP;
  CREATE MACRO sys_context(space, name) AS 'APP';
  CREATE MACRO to_number(text) AS text;
  CREATE MACRO stamp(text, model) AS text[:26]::TIMESTAMP;
  CREATE MACRO to_char(moment, model) AS ' ' || strftime(moment, '%Y-%m-%d %H:%M:%S.%f000') || if(model LIKE '%TZM', ' +00:00', '');
  CREATE VIEW dual AS SELECT 1;
  CREATE VIEW nls_database_parameters AS SELECT 'NLS_CHARACTERSET' AS parameter, 'AL32UTF8' AS value;
  CREATE VIEW all_users AS SELECT 'APP' AS username, 'N' AS oracle_maintained;
  CREATE VIEW all_tables AS SELECT schema_name AS owner, table_name, 'N' AS "temporary", 'N' AS secondary,
    'NO' AS nested, NULL AS dropped, NULL AS iot_name FROM duckdb_tables();
  CREATE VIEW all_objects AS SELECT owner, table_name AS object_name, 'TABLE' AS object_type FROM all_tables;
  CREATE VIEW all_tab_columns AS SELECT schema_name AS owner, table_name, column_name, data_type,
    column_index AS internal_column_id, comment FROM duckdb_columns();
  CREATE VIEW all_tab_cols AS SELECT *, 'NO' AS virtual_column, 'YES' AS user_generated,
    if(comment = 'invisible', 'YES', 'NO') AS hidden_column, NULL AS data_default, 0 AS default_length FROM all_tab_columns;
  CREATE VIEW all_constraints AS SELECT schema_name AS owner, table_name, constraint_name, 'P' AS constraint_type,
    'ENABLED' AS status, 'VALIDATED' AS validated, constraint_column_names AS names,
    '' AS r_owner, '' AS r_constraint_name, '' AS delete_rule
    FROM duckdb_constraints() WHERE constraint_type = 'PRIMARY KEY';
  CREATE VIEW all_cons_columns AS SELECT owner, constraint_name, unnest(names) AS column_name,
    generate_subscripts(names, 1) AS position FROM all_constraints;
  CREATE TABLE all_policies (object_owner TEXT, object_name TEXT, enable TEXT, sel TEXT);
  CREATE TABLE all_dependencies (owner TEXT, name TEXT, type TEXT, referenced_owner TEXT, referenced_name TEXT);
  CREATE TABLE session_privs (privilege TEXT);
  CREATE TABLE all_indexes (owner TEXT, index_name TEXT, table_owner TEXT, table_name TEXT, uniqueness TEXT, index_type TEXT);
  CREATE TABLE all_ind_columns (index_owner TEXT, index_name TEXT, column_name TEXT, column_position INT)`;

const REFUSALS: [RegExp, string][] = [
  [/NOT NULL constraint/, 'ORA-01400'],
  [/CHECK constraint/, 'ORA-02290'],
];

function translate(sql: string) {
  return sql
    .replace(/'(?:[^']|'')*'|"[^"]*"|\w+/g, (token) => (/^['"]/.test(token) ? token : token.toUpperCase()))
    .replace(/\bNUMBER\(/g, 'DECIMAL(')
    .replace(/\bVARCHAR2\(\d+( CHAR)?\)|\bCLOB\b/g, 'VARCHAR')
    .replace(/\bTIMESTAMP\(\d\)( WITH TIME ZONE)?/g, 'TIMESTAMP')
    .replace(/\bTO_TIMESTAMP\(/g, 'stamp(')
    .replace(/\bSYSTIMESTAMP\b/, `'${new Date().toISOString()}'::TIMESTAMP`)
    .replace(/ MODIFY \(("[^"]+") NULL\)$/, ' ALTER $1 DROP NOT NULL')
    .replace(/ MODIFY \(("[^"]+") (.*)\)$/, ' ALTER $1 TYPE $2')
    .replace(/ ADD \((.*)\)$/, ' ADD $1')
    .replace(/GLOBAL TEMPORARY | ON COMMIT PRESERVE ROWS$| PURGE$/g, '')
    .replace(/(?<=[ (]):(\d+)/g, '$$$1');
}

function described([name, type, nullable]: string[]) {
  const [, precision = 0, scale = -127] = /\((\d+),(\d+)\)/.exec(type) ?? [];
  const stamp = name === 'NOW' ? 'TIMESTAMP WITH TIME ZONE' : 'TIMESTAMP';
  const details = {
    VARCHAR: { dbTypeName: 'VARCHAR2', byteSize: 255 },
    TIMESTAMP: { dbTypeName: stamp, precision: 6 },
  }[type] ?? { dbTypeName: 'NUMBER', precision: Number(precision), scale: Number(scale) };
  return { name, nullable: nullable === 'YES', ...details };
}

function connectionOn(duck: DuckDBConnection, temporary: Set<string>) {
  const inUse = new Set<string>();
  let isOpen = false;
  /** DuckDB has no savepoints, and ends a transaction at an error. So one is undone whole, and done again in part. */
  let changes: [string, string[]?][] = [];
  const savepoints = new Map<string, number>();
  const rowsOf = async (sql: string) =>
    (await duck.runAndReadAll(sql)).getRows().map((row) => row.map((value) => value?.toString() ?? null));
  async function end(how: string) {
    if (isOpen) await duck.run(how);
    isOpen = false;
    changes = [];
  }
  async function keepOnly(count: number) {
    const kept = changes.slice(0, count);
    await end('ROLLBACK');
    for (const each of kept) await change(...each);
  }
  async function change(sql: string, values?: string[]) {
    if (!isOpen) await duck.run('BEGIN');
    isOpen = true;
    const table = /"AGENT_STAGE_\w+"/.exec(sql)?.[0];
    if (table && temporary.has(table)) inUse.add(table);
    try {
      const { rowsChanged } = await duck.run(translate(sql), values);
      changes.push([sql, values]);
      return rowsChanged;
    } catch (error) {
      await keepOnly(changes.length);
      const code = REFUSALS.find(([pattern]) => pattern.test((error as Error).message))?.[1];
      throw code ? oracleError(code, (error as Error).message) : error;
    }
  }

  async function run(sql: string): Promise<number> {
    if (sql === '') throw oracleError('ORA-00900');
    if (sql.startsWith('BEGIN ')) return runBlock(sql);
    if (/^(ALTER SESSION|LOCK TABLE) /.test(sql)) return 0;
    if (sql.startsWith('SAVEPOINT ')) return (savepoints.set(sql, changes.length), 0);
    if (sql.startsWith('ROLLBACK TO '))
      return keepOnly(savepoints.get(sql.replace('ROLLBACK TO ', ''))!).then(() => 0);
    if (/^commit$/i.test(sql)) return end('COMMIT').then(() => 0);
    if (!/^(CREATE|ALTER|DROP|TRUNCATE) /i.test(sql)) return change(sql);
    await end('COMMIT');
    const table = /"\w+"/.exec(sql)?.[0] ?? '';
    if (sql.includes('GLOBAL TEMPORARY')) temporary.add(table);
    if (sql.startsWith('TRUNCATE')) inUse.delete(table);
    if (sql.startsWith('DROP') && inUse.has(table)) throw oracleError('ORA-14452');
    if (!/^CREATE (UNIQUE )?INDEX/.test(sql)) await duck.run(translate(sql));
    return 0;
  }

  /** Knows the blocks that run one statement, and on certain errors some more or none. */
  async function runBlock(block: string) {
    const [first, ...more] = [...block.matchAll(/EXECUTE IMMEDIATE '((?:[^']|'')*)';/g)].map(([, text]) =>
      text.replaceAll("''", "'"),
    );
    await run(first).catch(async (error) => {
      const code = /does not exist/.test(error.message) ? -942 : -Number(error.code?.slice(4));
      if (block.includes(`SQLCODE = ${code} `)) for (const statement of more) await run(statement);
      else if (!block.includes(`SQLCODE <> ${code} `)) throw error;
    });
    return 0;
  }

  return {
    oracleServerVersion: 1900000000,
    getStatementInfo: async (query: string) => ({
      metaData: (await rowsOf(`DESCRIBE ${translate(query)}`)).map((row) => described(row as string[])),
    }),
    async execute(sql: string, _binds?: unknown, options: oracledb.ExecuteOptions = {}) {
      if (options.resultSet) {
        const rows = await rowsOf(translate(sql));
        return { resultSet: { getRows: async (count: number) => rows.splice(0, count), close() {} } };
      }
      const rowsAffected = await run(sql);
      if (options.autoCommit) await end('COMMIT');
      return { rowsAffected };
    },
    async executeMany(sql: string, rows: string[][]) {
      const batchErrors: Error[] = [];
      for (const [offset, row] of rows.entries()) {
        await change(sql, row.map((value) => value || null) as string[]).catch((error) => {
          if (!error.code) throw error;
          batchErrors.push(Object.assign(error, { offset }));
        });
      }
      return { batchErrors };
    },
    commit: () => end('COMMIT'),
    rollback: () => end('ROLLBACK'),
    break: async () => {},
    close: async () => duck.closeSync(),
    rowsOf,
  };
}

/** A database of the user APP for the current test. */
export async function runningOracle() {
  const instance = await openDuckDb();
  await (await instance.connect()).run(SETUP);
  const temporary = new Set<string>();
  async function connect() {
    const duck = await instance.connect();
    await duck.run("SET search_path = 'APP,main'");
    return connectionOn(duck, temporary);
  }
  const login = vi.spyOn(oracledb, 'getConnection').mockImplementation(connect as never);
  onTestFinished(() => {
    login.mockRestore();
    instance.closeSync();
  });
  const own = await connect();
  return {
    sql: (text: string) => own.rowsOf(translate(text)),
    properties: (prefix: string) =>
      `${prefix}.url=jdbc:oracle:thin:@127.0.0.1:9/shop\n${prefix}.userid=app\n${prefix}.password=secret\n`,
  };
}
