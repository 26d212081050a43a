import { openDatabase } from '../../lib/databases/registry.ts';
import type { Host } from '../../lib/engine/host.ts';
import type { StateStore } from '../../lib/state/store.ts';
import { openStore } from '../../lib/stores/registry.ts';

const CHANGING = new Set(
  'write advance remove writeBlob removeBlob execute load commit stage publish replace hide discard'.split(
    ' ',
  ),
);

/** Calls `step` before and after each call that changes the state, a database or a store, and before each batch. */
export function steppedHost(state: StateStore, step: (name: string) => void | Promise<void>): Partial<Host> {
  const stepped = <T extends object>(target: T): T =>
    new Proxy(target, {
      get(_, name: string) {
        const member = (target as Record<string, any>)[name];
        if (typeof member !== 'function') return member;
        if (name === 'read') {
          return async function* (...args: unknown[]) {
            for await (const batch of member.apply(target, args)) {
              await step('batch');
              yield batch;
            }
          };
        }
        if (!CHANGING.has(name)) return member.bind(target);
        return async (...args: unknown[]) => {
          await step(`before ${name}`);
          const result = await member.apply(target, args);
          await step(`after ${name}`);
          return result;
        };
      },
    });
  return {
    state: Object.assign(
      new Proxy({} as StateStore, { get: (own: any, name) => own[name] ?? (state as any)[name].bind(state) }),
      {
        acquire: async (scenario: string, ttlMs: number) => stepped(await state.acquire(scenario, ttlMs)),
      },
    ),
    connectors: {
      openDatabase: async (...args) => stepped(await openDatabase(...args)),
      openStore: async (...args) => stepped(await openStore(...args)),
    },
  };
}

/** A host that dies at its nth step: from then on nothing that it does takes effect, clean-up included. */
export function crashingHost(state: StateStore, crashAt: number) {
  let steps = 0;
  const host = steppedHost(state, (name) => {
    // To die after one call leaves the same behind as to die before the next.
    if (!name.startsWith('after') && steps++ >= crashAt) throw new Error('crashed');
  });
  return { host: { ...host, sheet: undefined }, crashed: () => steps > crashAt };
}
