import { BlockList } from 'node:net';
import { onTestFinished, vi } from 'vitest';
import type { Connection } from '../../lib/config/model.ts';
import { parseDatabaseUrl } from '../../lib/config/urls/database-url.ts';
import type { Database } from '../../lib/databases/database.ts';
import { openDatabase } from '../../lib/databases/registry.ts';
import { rowsOf } from './rows.ts';

export function connectionOf(url: string, more: Partial<Connection> = {}): Connection {
  const { engine, ...parsed } = parseDatabaseUrl(url, process.cwd());
  return { prefix: 'source', engine: engine!, autoCommit: false, readOnly: false, ...parsed, ...more };
}

/** Closed when the current test ends. */
export async function connect(connection: Connection, warn: (message: string) => void = () => {}) {
  const database = await openDatabase(connection, { warn });
  onTestFinished(() => database.close());
  return database;
}

export async function readAll(database: Database, query: string) {
  return rowsOf(database.read(query, (await database.describeQuery(query)).columns));
}

/** Until the test ends, every loopback server seems to be on another machine. */
export function seemRemote() {
  const spy = vi.spyOn(BlockList.prototype, 'check').mockReturnValue(false);
  onTestFinished(() => spy.mockRestore());
}
