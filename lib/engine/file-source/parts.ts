import type { FileSource } from '../../config/model.ts';
import { terminal } from '../../data/errors.ts';
import { plural } from '../../data/wording.ts';
import type { StoredFile } from '../../stores/store.ts';
import { partOf, type Part } from '../destinations/file-names.ts';
import { groupBy } from '../grouping.ts';
import { DATE } from './dated-names.ts';
import { matcherOf } from './listing.ts';

/** No export takes this long between two of its files. */
const SURELY_APART_MS = 3_600_000;
const PART_NUMBER = /(?<![a-z])part[-_. ]?(\d+)/i;

/** What the files of one load have in common. For a whole table, so have the chunks of a long extract. */
export function loadKeyOf(name: string, { replaceWith }: FileSource, isWholeTable: boolean): string {
  if (isWholeTable && replaceWith === 'all') return '';
  const part = partOf(name);
  return (isWholeTable ? part?.extract : undefined) ?? part?.load ?? name;
}

/** Stops a load of the agent's own files that lacks a part. `isLoaded` tells of a part that an earlier load took. */
export async function requireAllParts(
  files: StoredFile[],
  { pattern }: FileSource,
  isWholeTable: boolean,
  isLoaded: (name: string) => Promise<boolean>,
): Promise<void> {
  const isWanted = matcherOf(pattern);
  const parts = files.flatMap(({ name }) => partOf(name) ?? []);
  for (const ofLoad of groupBy(parts, ({ load }) => load)) {
    const { nameOf, countFrom } = ofLoad[0] as Part;
    const numbers = new Set(ofLoad.map(({ number }) => number));
    const count = countFrom(ofLoad.reduce((most, { number }) => Math.max(most, number), 0));
    for (let number = 1; number <= count; number++) {
      const name = nameOf(number);
      if (numbers.has(number) || !isWanted(name)) continue;
      const hasLeft = await isLoaded(name);
      if (hasLeft && !isWholeTable) continue;
      throw terminal(
        `${name} is missing: it is part ${number} of the load that ${nameOf(ofLoad[0]!.number)} belongs to. ` +
          (hasLeft
            ? 'It came earlier and was loaded without this one, so the table lacks rows. Put all the parts there together.'
            : 'Put it there, or remove the other parts.'),
      );
    }
  }
}

/**
 * Under `action=replace`, each load removes the rows of the one before. That is right for snapshots, and loses rows
 * if the files are parts of one. `latest` is the name of the file that the table holds.
 */
export function requireSnapshots(
  loads: StoredFile[][],
  source: FileSource,
  latest: string | undefined,
): void {
  if (source.replaceWith === 'all') refuseLaterParts(loads.flat(), source, latest);
  if (source.replaceWith) return;
  const files = loads.flatMap(([file]) => (file && file.size > 0 && !partOf(file.name) ? file : []));
  const follower = files.findIndex((file, at) => {
    const before = files[at - 1];
    if (!before) return latest !== undefined && isLaterPart(file.name, latest);
    const [date, dateBefore] = [file, before].map(({ name }) => DATE.exec(name)?.[0]);
    if (date !== dateBefore && file.name.replace(DATE, '') === before.name.replace(DATE, '')) return false;
    return isLaterPart(file.name, before.name) || file.modifiedAt - before.modifiedAt < SURELY_APART_MS;
  });
  if (follower < 0) return;
  const key = `${source.location.prefix}.replace.with`;
  throw terminal(
    `With action=replace, ${files[follower]!.name} would remove the rows of ${files[follower - 1]?.name ?? latest}, though both ` +
      `may be parts of one export. If they are, set ${key}=all. If each is a whole snapshot, set ${key}=newest. ` +
      `None of the ${plural(loads.flat().length, 'new file')} was loaded.`,
  );
}

function refuseLaterParts(files: StoredFile[], source: FileSource, latest: string | undefined): void {
  const [first] = files;
  if (!first || latest === undefined || !files.every(({ name }) => isLaterPart(name, latest))) return;
  throw terminal(
    `With action=replace, ${first.name} would remove the rows of ${latest}, an earlier part that has left the source. ` +
      `Put the earlier parts back. With ${source.location.prefix}.action=copy, the parts need not come together.`,
  );
}

function isLaterPart(name: string, earlier: string): boolean {
  const [number, before] = [name, earlier].map((each) => Number(PART_NUMBER.exec(each)?.[1]));
  return number! > before!;
}
