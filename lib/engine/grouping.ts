import type { Dataset } from '../config/model.ts';
import type { HandedOverRun, Position } from '../state/records.ts';
import { tokensOf } from './tokens.ts';
import { scaleOf } from './watermark/scale.ts';

export type Referenced = HandedOverRun['referenced'];

/** The other datasets whose positions this one's tokens name. */
export function referencedBy(dataset: Dataset): string[] {
  const names = new Set(tokensOf(dataset).map((use) => use.dataset));
  return [...names].filter((name) => name !== dataset.name);
}

/**
 * Another dataset's token stands for its position at the same destination, or else at its slowest.
 * If the dataset's `own` position has kept an earlier one, that counts.
 */
export function referencedAt(
  dataset: Dataset,
  destination: string,
  all: Referenced,
  own?: Position,
): Record<string, Position> {
  const entries = referencedBy(dataset).map((name): [string, Position] => {
    const byDestination = all[name] ?? {};
    const now = byDestination[destination] ??
      Object.values(byDestination).sort(byProgress)[0] ?? { loaded: false };
    const kept = own?.referenced?.[name];
    // Without its column, a watermark was typed since, and a user's edit wins.
    const wasEdited = now.watermark !== undefined && now.watermarkColumn === undefined;
    return [name, kept && !wasEdited && byProgress(kept, now) <= 0 ? kept : now];
  });
  return Object.fromEntries(entries);
}

function byProgress(a: Position, b: Position): number {
  if (!a.loaded || !b.loaded) return Number(a.loaded) - Number(b.loaded);
  if (a.watermarkColumn && b.watermarkColumn && a.watermark !== undefined && b.watermark !== undefined) {
    const order = scaleOf(a.watermarkColumn).compare(a.watermark, b.watermark);
    if (order !== 0) return order;
  }
  return (a.extractedAt?.local ?? '').localeCompare(b.extractedAt?.local ?? '');
}

/** Equal for destinations that can share one read. */
export function readSignature(
  dataset: Dataset,
  position: Position,
  referenced: Record<string, Position>,
): string {
  if (position.backfill) return position.backfill.id;
  const usesClock = tokensOf(dataset).some(({ kind }) => kind !== 'HIGH_WATERMARK');
  const essence = ({ loaded, watermark, extractedAt }: Position): unknown[] => [
    loaded,
    watermark,
    usesClock && extractedAt,
  ];
  const { floor, window, watermarkColumn, queries, masks, forms, marks, doubt, unconcealed } = position;
  return JSON.stringify([
    essence(position),
    queries,
    masks,
    [forms, marks, doubt, unconcealed],
    floor,
    position.deliveredUpTo,
    window,
    watermarkColumn?.type,
    Object.values(referenced).map(essence),
  ]);
}

export function groupBy<T>(items: T[], signature: (item: T) => unknown): T[][] {
  const groups = new Map<unknown, T[]>();
  for (const item of items) {
    const key = signature(item);
    groups.set(key, [...(groups.get(key) ?? []), item]);
  }
  return [...groups.values()];
}
