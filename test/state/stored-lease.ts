import { expect } from 'vitest';
import { LeaseLost, type StateStore } from '../../lib/state/store.ts';
import { leaseOn, TTL } from './contract.ts';

const TOKEN = '3f6c1d9e-8a42-4b7d-9c15-6e0b2a7d4f83';
const EXPIRES_AT = 1_700_000_060_000;

/** What the sample lease of either store means. `open` gives a store that holds it, on that clock. */
export async function expectSampleLease(open: (now: () => number) => Promise<StateStore>): Promise<void> {
  let now = EXPIRES_AT - 1;
  const store = await open(() => now);
  const holder = store.resume('shop', TOKEN);
  expect(await store.acquire('shop', TTL)).toEqual({ held: true, holder: 'process 4711 on etl-1' });
  await holder.write(['note'], { by: 'holder' });

  now = EXPIRES_AT;
  await leaseOn(store);
  await expect(holder.write(['note'], { by: 'stale holder' })).rejects.toThrow(LeaseLost);
  expect(await store.read('shop', ['note'])).toEqual({ by: 'holder' });
}
