import { expect } from 'vitest';
import { datasetKeys, testAgent } from '../support/agent.ts';
import { needsMariaDb, useMariaDb } from '../support/mariadb.ts';
import { needsPostgres, usePostgres } from '../support/postgres.ts';
import { describeWith } from '../support/servers.ts';

export interface Server {
  createDatabase(): Promise<{
    sql(text: string): Promise<(string | null)[][]>;
    properties(prefix: string): string;
  }>;
}

/** Declares the tests of each server in a suite of its own. */
export function onBothServers(tests: (server: Server, engine: 'PostgreSQL' | 'MariaDB') => void) {
  describeWith([needsPostgres], 'PostgreSQL', () => tests(usePostgres(), 'PostgreSQL'));
  describeWith([needsMariaDb], 'MariaDB', () => tests(useMariaDb(), 'MariaDB'));
}

/** A source with these tables and rows, and a copy with these tables. All are copied, by the watermark `n`. */
export async function mirror(server: Server, tables: string, rows: string, more = '', inCopy = tables) {
  const [source, copy] = [await server.createDatabase(), await server.createDatabase()];
  await source.sql(`${tables}; ${rows}`);
  if (inCopy) await copy.sql(inCopy);
  const agent = testAgent(
    `${source.properties('source')}${copy.properties('destination.db')}scenario.s.tables=*\n` +
      datasetKeys('tables', { destinations: 'db', 'high.watermark.field': 'n' }) +
      more,
  );
  const rowsIn = async (db: typeof copy, table: string) =>
    (await db.sql(`select * from ${table}`)).map((row) => row.join()).sort();
  return {
    source,
    copy,
    agent,
    rows: (table: string) => rowsIn(copy, table),
    expectEqual: async (...names: string[]) => {
      for (const name of names) expect(await rowsIn(copy, name), name).toEqual(await rowsIn(source, name));
    },
  };
}
