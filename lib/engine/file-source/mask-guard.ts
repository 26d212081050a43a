/** A file may lack a masked column, unless it has another that may hold those values. */
import type { Mask } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import { looseName, MISSING_FIELDS, type FileRows } from '../../formats/read.ts';
import type { Position } from '../../state/records.ts';
import { datasetKey } from '../command-text.ts';
import { maskOf } from '../destinations/shaping.ts';
import type { Setting } from '../job.ts';
import { wouldLeak } from '../tables/computed-columns.ts';
import { isAmong } from '../tables/overrides.ts';

/** Gives the position's next `vetted`, or undefined if there are no masks. */
export async function vetFile(
  { scenario, dataset }: Pick<Setting, 'scenario' | 'dataset'>,
  { vetted = [] }: Position,
  file: string,
  rows: FileRows,
): Promise<string[] | undefined> {
  const { masks, unmasked = [] } = dataset;
  if (masks.length === 0) return undefined;
  if (rows.namedBy === 'nothing') return vetted;
  const key = datasetKey(scenario.name, dataset.name, 'mask');
  const columns = rows.columns
    .filter((column) => column !== MISSING_FIELDS)
    .map((column, at) => ({ name: column.name, at, mask: maskOf(column, masks) }));
  const known = new Set(vetted);
  const open = columns.filter(({ name, mask }) => !mask && !isAmong(unmasked, name));
  const added = open.filter(({ name }) => !known.has(looseName(name)));

  const suspectsFor = async (mask: Mask, places: number[], wasSeen: boolean): Promise<typeof open> => {
    if (places.length === 0) return wasSeen ? added : open;
    if (rows.namedBy !== 'records') return [];
    // The records of a first file may be of several kinds, so there only a name can raise a doubt.
    const doubtful = added.filter(({ name }) => wasSeen || looseName(name).includes(looseName(mask.column)));
    return neverBeside(rows, doubtful, places);
  };
  for (const mask of masks) {
    const places = columns.filter((each) => each.mask === mask).map(({ at }) => at);
    const wasSeen = known.has(looseName(mask.column));
    if (places.length === 0 && !wasSeen && mask.optional) continue;
    if (places.length === 0 && rows.namedBy === 'position')
      throw terminal(
        `${file} has no header, so the masked column ${mask.column} cannot be found. Add a header.`,
      );
    const suspects = (await suspectsFor(mask, places, wasSeen)).map(({ name }) => name);
    if (suspects.length === 0) continue;
    const lacking = places.length > 0 ? `Some records of ${file} lack` : `${file} lacks`;
    const cause =
      places.length > 0 || wasSeen
        ? `${lacking} the masked column ${mask.column}. In its place may be`
        : `mask names the column ${mask.column}, which the source does not give. Correct that if it is misspelt. Otherwise ${file} may have it as`;
    throw wouldLeak(key, cause, suspects);
  }
  return [...new Set([...vetted, ...columns.map(({ name, mask }) => looseName(mask?.column ?? name))])];
}

/** Those of the columns that no record has together with one at these places. */
async function neverBeside<T extends { at: number }>(
  rows: FileRows,
  columns: T[],
  places: number[],
): Promise<T[]> {
  let apart = columns;
  if (apart.length === 0) return apart;
  for await (const missing of rows.missingFields()) {
    if (places.some((at) => !missing.includes(at))) apart = apart.filter(({ at }) => missing.includes(at));
    if (apart.length === 0) break;
  }
  return apart;
}
