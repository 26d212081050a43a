import { setTimeout as sleep } from 'node:timers/promises';
import type { TableSelection } from '../../config/model.ts';
import { AgentError, isTransient } from '../../data/errors.ts';
import type { Database, ListedTable } from '../../databases/database.ts';
import type { Dialect } from '../../databases/dialect.ts';
import { listColumns, type StoredColumns } from '../../databases/table-list.ts';
import { Connections } from '../connections.ts';
import type { Host } from '../host.ts';
import { RETRY_DELAYS_MS } from '../retry.ts';
import { storeMemory } from '../store-memory.ts';
import { columnsNamedBy } from './datasets.ts';
import { withNamed } from './named.ts';
import { idOf, selectTables, type SelectedTable } from './patterns.ts';

export type Notify = (type: 'warning' | 'retry', message: string) => void;

/** What the source's catalog says. */
export interface Listing {
  dialect: Dialect;
  all: ListedTable[];
  selected: SelectedTable[];
  /** By a table's id. Only where there are masks or hidden columns. */
  stored: Map<string, StoredColumns>;
}

export async function askSource(
  host: Host,
  scenario: string,
  tables: TableSelection,
  notify: Notify,
): Promise<Listing> {
  const { connection } = tables;
  const warn = (text: string): void => notify('warning', text);
  const connections = new Connections(host.connectors, { memory: storeMemory(host.state, scenario) });
  const cancel = (): void => void connections.close();
  host.signal?.addEventListener('abort', cancel);
  try {
    for (const delays = [...(host.retryDelaysMs ?? RETRY_DELAYS_MS)]; ;) {
      try {
        return await connections.withDatabase(connection, { warn }, (db) => readCatalog(db, tables));
      } catch (error) {
        if (!(error instanceof AgentError)) throw error;
        const message = `Cannot list the tables of the source (${connection.prefix}.url). ${error.message}`;
        const delay = isTransient(error) ? delays.shift() : undefined;
        if (delay === undefined)
          throw new AgentError(error.kind, message, { cause: error, step: error.step });
        notify('retry', `${message} Trying again in ${delay / 1000} s.`);
        await sleep(delay, undefined, { signal: host.signal });
      }
    }
  } finally {
    host.signal?.removeEventListener('abort', cancel);
    await connections.close();
  }
}

async function readCatalog(db: Database, tables: TableSelection): Promise<Listing> {
  const settings = [tables.defaults, ...tables.overrides];
  const listed = await db.listTables([...new Set(settings.flatMap(columnsNamedBy))]);
  const all = await withNamed(db, listed, tables.include);
  const selected = selectTables(all, tables);
  const masks = settings.flatMap((each) => each.masks);
  const wanted = selected.filter(({ hidesColumns }) => hidesColumns || masks.length > 0);
  const unread = new Set(masks.flatMap(({ column, method }) => (method === 'hash' ? [] : column)));
  const columns = await listColumns(db, wanted, [...unread]);
  const stored = new Map(wanted.map((table, at) => [idOf(table), columns[at]!]));
  return { dialect: db.dialect, all, selected, stored };
}
