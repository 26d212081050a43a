import { createHmac } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { Dataset, Mask } from '../config/model.ts';
import { terminal } from '../data/errors.ts';
import type { Position } from '../state/records.ts';
import { resetCommand } from './command-text.ts';
import { databaseOf } from './destinations/database-of.ts';
import type { Extract } from './extract.ts';
import type { Setting } from './job.ts';

export function digestOfMasks({ masks }: Dataset): Position['masks'] {
  if (masks.length === 0) return undefined;
  return Object.fromEntries(masks.map((mask) => [mask.column.toLowerCase(), digestOf(mask)]));
}

function digestOf(mask: Mask): string {
  return mask.method === 'hash' ? createHmac('sha256', mask.key).digest('hex').slice(0, 8) : mask.method;
}

/** Rows that were loaded under other masks stay so. If a key is among them, a merge would add each row again. */
export function noticeChangedMasks(setting: Setting, { query, position, keys }: Extract): void {
  const { dataset } = setting;
  const [before, now] = [position.masks, digestOfMasks(dataset)];
  if (position.queries === undefined || dataset.action === 'replace' || isDeepStrictEqual(before, now))
    return;
  const reset = resetCommand(setting);
  const key = keys.find((name) => before?.[name.toLowerCase()] !== now?.[name.toLowerCase()]);
  if (key !== undefined && dataset.action === 'merge' && dataset.destinations.some(databaseOf)) {
    throw terminal(
      `The key ${key} is masked in another way than in the last load, so no row would find its old version. ` +
        `Put mask and mask.key back, or drop the table and use ${reset}.`,
    );
  }
  if (query !== 'delta') return;
  setting.notify(
    'warning',
    `mask or mask.key has changed. Rows loaded before stay as they are, until \`verify --repair\` or ${reset}.`,
  );
}
