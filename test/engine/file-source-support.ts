import { mkdirSync, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { openDatabase } from '../../lib/databases/registry.ts';
import type { Host } from '../../lib/engine/host.ts';
import { FileStateStore } from '../../lib/state/file-store.ts';
import { openStore } from '../../lib/stores/registry.ts';
import type { Store } from '../../lib/stores/store.ts';
import { datasetKeys, testAgent, type TestAgent } from '../support/agent.ts';
import type { usePostgres } from '../support/postgres.ts';

type Settings = Parameters<typeof datasetKeys>[1];

/** A dataset ITEMS on the file source `drop`, which is the folder `in`, with the destinations `db` and `files`. */
export async function inbox(
  server: ReturnType<typeof usePostgres>,
  source: Settings = {},
  dataset: Settings = {},
  more = '',
) {
  const db = await server.createDatabase();
  const sourceKeys = Object.entries({ url: 'in/*.csv', settle: 0, ...source });
  const agent = testAgent(
    sourceKeys.map(([key, value]) => `file.source.drop.${key}=${value}\n`).join('') +
      db.properties('destination.db') +
      'destination.files.transport=file\ndestination.files.url=out\n' +
      datasetKeys('items', { source: 'drop', destinations: 'db', ...dataset }) +
      more,
  );
  mkdirSync(join(agent.home, 'in'));
  return {
    agent,
    db,
    /** `minute` is the modified time, counted from long ago. */
    drop: (name: string, content: string | Buffer, minute?: number, folder = 'in') => {
      const path = join(agent.home, folder, name);
      mkdirSync(dirname(path), { recursive: true });
      writeFileSync(path, content);
      if (minute !== undefined) utimesSync(path, 0, 1_700_000_000 + minute * 60);
      return path;
    },
    /** In the order in which they were inserted. */
    ids: async (table = 'items') =>
      (await db.sql(`select id from ${table} order by ctid`)).map(([id]) => Number(id)),
    copies: () =>
      Object.fromEntries(
        agent.files().map((name) => [name, readFileSync(join(agent.home, 'out', name), 'latin1')]),
      ),
  };
}

/** A host whose stores have some methods replaced. */
export function withStores(change: (store: Store) => Partial<Store>): Partial<Host> {
  const open: typeof openStore = async (...args) => {
    const store = await openStore(...args);
    return patched(store, change(store));
  };
  return { connectors: { openDatabase, openStore: open } };
}

/** A host that dies just before its lasting effect number `step`, and has none after it. */
export function dyingAt(step: number, agent: TestAgent) {
  let steps = 0;
  function mortal<T extends object>(target: T, methods: (keyof T)[]) {
    const guard =
      (name: keyof T) =>
      async (...args: unknown[]) => {
        if (steps++ >= step) throw new Error('The process is dead.');
        return (target[name] as (...all: unknown[]) => unknown)(...args);
      };
    return patched(target, Object.fromEntries(methods.map((name) => [name, guard(name)])));
  }
  const state = new FileStateStore(join(agent.home, 'data'));
  async function acquire(scenario: string, ttlMs: number) {
    const lease = await state.acquire(scenario, ttlMs);
    return lease.held ? lease : mortal(lease, ['write', 'advance', 'remove', 'writeBlob', 'removeBlob']);
  }
  const host: Partial<Host> = {
    state: patched(state, { acquire }),
    connectors: {
      openDatabase: async (...args) => mortal(await openDatabase(...args), ['commit']),
      openStore: async (...args) =>
        mortal(await openStore(...args), ['stage', 'publish', 'discard', 'remove', 'hide']),
    },
  };
  return { host, died: () => steps > step };
}

function patched<T extends object>(target: T, changes: object): T {
  return new Proxy(target, {
    get(_, name) {
      const value: unknown = Reflect.get(Object.hasOwn(changes, name) ? changes : target, name);
      return typeof value === 'function' ? value.bind(target) : value;
    },
  });
}
