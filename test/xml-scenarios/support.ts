import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'vitest';
import type { Host } from '../../lib/engine/host.ts';
import { testAgent } from '../support/agent.ts';
import type { TestDatabase, usePostgres } from '../support/postgres.ts';

export interface Server {
  url: string;
  sql: (text: string) => Promise<(string | null)[][]>;
}

export const PASSWORD = 'pw-of-the-test-server';

export const attribute = (text: string) =>
  text
    .replaceAll('&', '&amp;')
    .replaceAll('<', '&lt;')
    .replaceAll('>', '&gt;')
    .replaceAll('"', '&quot;')
    .replaceAll('\n', '&#10;');

export const database = (alias: string, url: string, more = '') =>
  `<connection alias="${alias}"><url>${url}</url><userid>test</userid><password>${PASSWORD}</password>${more}</connection>`;

/** A whole file. Each connection is active under its alias; those that start with `source` are sources. */
export function configXml(connections: Record<string, string>, body: string) {
  const uses = (isSource: boolean) =>
    Object.keys(connections)
      .filter((alias) => alias.startsWith('source') === isSource)
      .map((alias) => `<use alias="${alias}" name="${alias}"/>`)
      .join('');
  const declared = Object.entries(connections).map(([alias, text]) =>
    text.startsWith('<') ? text : database(alias, text),
  );
  return `<config><connections>${declared.join('')}</connections><active.connections><sources>${uses(true)}</sources><destinations>${uses(false)}</destinations></active.connections>\n${body}\n</config>`;
}

export const scenario = (body: string, name = 'main') => `<scenario><name>${name}</name>${body}</scenario>`;

export const source = (name: string, sql: string, more = '', attributes = '') =>
  `<source ${attributes}><name>${name}</name><extract><sql><![CDATA[${sql}]]></sql></extract>${more}</source>`;

export const destination = (name: string, more = '<metadata/>', attributes = '') =>
  `<destination ${attributes}><name>${name}</name>${more}</destination>`;

export const flow = (sources: string, destinations: string) =>
  `<sources>${sources}</sources><destinations>${destinations}</destinations>`;

export function task(kind: string, variables: Record<string, string> = {}, more = '', attributes = '') {
  const values = Object.entries(variables).map(([name, value]) => `<${name} value="${attribute(value)}"/>`);
  return `<task ${attributes}><name>step</name><class> com.toolsverse.etl.core.task.common.${kind} </class><variables>${values.join('')}</variables>${more}</task>`;
}

export const sqlTask = (sql: string, more = '', attributes = '') =>
  task('SqlTask', {}, `<sql><![CDATA[${sql}]]></sql>${more}`, attributes);

export function writeInto(home: string, path: string, content: string | Buffer) {
  mkdirSync(dirname(join(home, path)), { recursive: true });
  writeFileSync(join(home, path), content);
}

/** An agent whose only scenario is the file `job.xml`. */
export function xmlAgent(xml: string, more = '') {
  const agent = testAgent(`etl.config.1.file=job.xml\n${more}`);
  const write = (path: string, content: string | Buffer) => writeInto(agent.home, path, content);
  const hosted = (more: Partial<Host> = {}) => ({
    xmlScenarios: () => import('../../lib/xml-scenarios/runner.ts'),
    ...more,
  });
  write('config/job.xml', xml);
  return {
    ...agent,
    write,
    read: (path: string) => readFileSync(join(agent.home, path), 'utf8'),
    attempt: (more?: Partial<Host>) => agent.attempt(hosted(more)),
    run: (more?: Partial<Host>) => agent.run(hosted(more)),
    /** The run must fail. Gives its message. */
    error: async (more?: Partial<Host>) => (await agent.failure(hosted(more))).message,
  };
}

/** A table's rows as sorted lines, with `|` between cells and `-` for NULL. */
export async function lines(server: Server, table: string) {
  const rows = await server.sql(table.includes(' ') ? table : `select * from ${table}`);
  const text = rows.map((row) => row.map((cell) => cell ?? '-').join('|'));
  return table.includes('order by') ? text : text.sort();
}

export async function expectNoTable(server: Server, table: string) {
  await expect(server.sql(`select * from ${table}`)).rejects.toThrow(/exist/);
}

type Postgres = ReturnType<typeof usePostgres>;
const reused = new Map<string, TestDatabase>();

/** Emptying a database is much quicker than making one. */
async function emptied(postgres: Postgres, role: string): Promise<Server> {
  if (!reused.has(role)) reused.set(role, await postgres.createDatabase());
  const { url, session } = reused.get(role)!;
  const sql = await session();
  await sql('drop schema public cascade; create schema public');
  return { url, sql };
}

/** A source with a few parcels, an empty destination, and a way to run scenarios between them. */
export async function bed(postgres: Postgres, other?: { createDatabase(): Promise<Server> }) {
  const [from, to] = [
    await emptied(postgres, 'source'),
    await (other?.createDatabase() ?? emptied(postgres, 'dest')),
  ];
  await from.sql(`create table parcel (id int primary key, city varchar(20), kg numeric(7,2));
    create index on parcel (city);
    insert into parcel values (1, 'Oslo', 1.50), (2, 'O''Hara\\', 20.25), (3, null, 30.00)`);
  const agentOf = (body: string, more: Record<string, string> = {}) =>
    xmlAgent(configXml({ source: from.url, dest: to.url, ...more }, body));
  return {
    from,
    to,
    agentOf,
    one: (body: string, more?: Record<string, string>) => agentOf(scenario(body), more),
  };
}

export const PARCELS = source('parcel', 'select * from parcel order by id');
export const ALL = ['1|Oslo|1.50', "2|O'Hara\\|20.25", '3|-|30.00'];
